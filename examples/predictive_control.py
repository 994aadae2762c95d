"""Steer a Van der Pol oscillator to rest by model predictive control.

One solver object meets the same model at every step, so it compiles the model once, and with
warmstart=True it begins from the last multipliers and active set.
"""

import pyomo.environ as pyo

STEPS, DT = 30, 0.1


def advance(position, velocity, force):
    acceleration = (1 - position**2) * velocity - position + force
    return position + DT * velocity, velocity + DT * acceleration


m = pyo.ConcreteModel()
m.position = pyo.Var(range(STEPS + 1), initialize=0)
m.velocity = pyo.Var(range(STEPS + 1), initialize=0)
m.force = pyo.Var(range(STEPS), bounds=(-1, 1), initialize=0)
m.dynamics = pyo.ConstraintList()
for k in range(STEPS):
    position, velocity = advance(m.position[k], m.velocity[k], m.force[k])
    m.dynamics.add(m.position[k + 1] == position)
    m.dynamics.add(m.velocity[k + 1] == velocity)
miss = sum(m.position[k] ** 2 + m.velocity[k] ** 2 for k in m.position)
m.cost = pyo.Objective(expr=miss + 0.1 * sum(force**2 for force in m.force.values()))

solver = pyo.SolverFactory("snopt")
state = (1.0, 0.0)
for step in range(60):
    m.position[0].fix(state[0])
    m.velocity[0].fix(state[1])
    results = solver.solve(m, warmstart=True)
    pyo.assert_optimal_termination(results)
    if step % 10 == 0:
        info = results.solver
        print(
            f"step {step:2}: position {state[0]:6.3f}, force {m.force[0].value:6.3f}, "
            f"{info.major_iterations} major iterations, {1000 * info.time:.1f} ms"
        )
    state = advance(*state, m.force[0].value)
print(f"final position = {abs(state[0]):.2f}")
