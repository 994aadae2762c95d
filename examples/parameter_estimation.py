"""Fit the rate constants of the reactions A -> B -> C, and plot their 95% confidence region.

Needs the extra `plot`. Writes parameter_estimation.png.
"""

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import stats

# The concentration of B by the hour: made-up data, for k1 = 1.2 and k2 = 0.4, with noise.
MEASURED = {0.25: 0.26, 0.5: 0.39, 1: 0.57, 1.5: 0.56, 2: 0.55, 3: 0.40, 4: 0.31, 6: 0.12}

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 6), initialize=list(MEASURED))
m.k = pyo.Var([1, 2], bounds=(0, None), initialize={1: 1.0, 2: 0.5})
m.a, m.b = pyo.Var(m.t, initialize=0.5), pyo.Var(m.t, initialize=0.5)
m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.k[1] * m.a[t])
m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.k[1] * m.a[t] - m.k[2] * m.b[t])
m.a[0].fix(1)
m.b[0].fix(0)
m.misfit = pyo.Objective(expr=sum((m.b[t] - seen) ** 2 for t, seen in MEASURED.items()))
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=16, ncp=3)

solver = pyo.SolverFactory("snopt")
pyo.assert_optimal_termination(solver.solve(m))
fitted = np.array([k.value for k in m.k.values()])
for j, k, error in zip(m.k, fitted, solver.standard_errors(m, m.k)):
    print(f"k{j} = {k:.3f} +/- {error:.3f}")

# The fit trusts the initial charge of A. What if that was weighed wrongly?
shifts = 0.01 * solver.sensitivities(m, of=m.k, wrt=m.a[0])[:, 0]
print(f"1% more A at the start moves k1 by {shifts[0]:+.4f} and k2 by {shifts[1]:+.4f}")

# The region is an ellipse: (k - fitted)' inv(covariance) (k - fitted) <= 2 F(2, n - 2).
radius = np.sqrt(2 * stats.f.ppf(0.95, 2, len(MEASURED) - 2))
angles = np.linspace(0, 2 * np.pi, 200)
circle = radius * np.array([np.cos(angles), np.sin(angles)])
ellipse = fitted[:, None] + np.linalg.cholesky(solver.covariance(m, m.k)) @ circle

figure = Figure(figsize=(10, 4), layout="constrained")
fit, region = figure.subplots(1, 2)
fit.plot(list(m.t), [m.b[t].value for t in m.t], label="model")
fit.plot(list(MEASURED), list(MEASURED.values()), "o", label="measured")
fit.set(title="Fit", xlabel="time (h)", ylabel="concentration of B")
region.fill(*ellipse, alpha=0.3, label="95% confidence region")
region.plot(*fitted, "o", label="estimate")
region.plot(1.2, 0.4, "x", label="true values")
region.set(title="Rate constants", xlabel="k1 (1/h)", ylabel="k2 (1/h)")
fit.legend()
region.legend(loc="upper left")
figure.savefig("parameter_estimation.png")
