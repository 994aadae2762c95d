"""Swing a pendulum upright with a weak motor, and plot the trajectory and the convergence.

Needs the extra `plot`. Writes optimal_control.png.
"""

import math

import pyomo.environ as pyo
from matplotlib.figure import Figure
from pyomo.dae import ContinuousSet, DerivativeVar

HORIZON = 10

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, HORIZON))
m.angle = pyo.Var(m.t, initialize=lambda _, t: math.pi * t / HORIZON)
m.speed = pyo.Var(m.t, initialize=0)
m.torque = pyo.Var(m.t, bounds=(-0.45, 0.45), initialize=0)
m.effort = pyo.Var(m.t, initialize=0)
m.turning, m.speeding, m.working = (DerivativeVar(v) for v in (m.angle, m.speed, m.effort))
m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.turning[t] == m.speed[t])
m.force = pyo.Constraint(m.t, rule=lambda m, t: m.speeding[t] == m.torque[t] - pyo.sin(m.angle[t]))
m.work = pyo.Constraint(m.t, rule=lambda m, t: m.working[t] == m.torque[t] ** 2)
for state in (m.angle, m.speed, m.effort):
    state[0].fix(0)
m.angle[HORIZON].fix(math.pi)
m.speed[HORIZON].fix(0)
m.cost = pyo.Objective(expr=m.effort[HORIZON])
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=25, ncp=3)

results = pyo.SolverFactory("snopt").solve(m)
pyo.assert_optimal_termination(results)
print(f"effort = {pyo.value(m.cost):.3f} after {results.solver.major_iterations} major iterations")

figure = Figure(figsize=(10, 4), layout="constrained")
trajectory, convergence = figure.subplots(1, 2)
times = list(m.t)[1:]  # The torque at time 0 is at no collocation point, so it means nothing.
for variable in (m.angle, m.speed, m.torque):
    trajectory.plot(times, [variable[t].value for t in times], label=variable.name)
trajectory.set(title="Trajectory", xlabel="time")
history = results.solver.history
for measure in ("feasibility", "optimality"):
    errors = [max(getattr(iteration, measure), 1e-16) for iteration in history]
    convergence.semilogy([iteration.major for iteration in history], errors, ".-", label=measure)
convergence.set(title="Convergence", xlabel="major iteration")
trajectory.legend()
convergence.legend()
figure.savefig("optimal_control.png")
