"""Choose which generators run, and at what output: binary variables and a convex cost."""

import pyomo.environ as pyo

#: The least and the most output, and the cost's constant, linear and quadratic coefficients.
UNITS = {
    "coal": (150, 450, 900, 16, 0.004),
    "gas": (50, 250, 400, 21, 0.008),
    "oil": (20, 120, 150, 28, 0.020),
    "biomass": (40, 100, 500, 18, 0.030),
}

m = pyo.ConcreteModel()
m.runs = pyo.Var(list(UNITS), domain=pyo.Binary)
m.output = pyo.Var(list(UNITS), domain=pyo.NonNegativeReals)
m.limits = pyo.ConstraintList()
costs = []
for unit, (least, most, constant, linear, quadratic) in UNITS.items():
    runs, output = m.runs[unit], m.output[unit]
    m.limits.add(output >= least * runs)
    m.limits.add(output <= most * runs)
    costs.append(constant * runs + linear * output + quadratic * output**2)
m.demand = pyo.Constraint(expr=sum(m.output.values()) == 600)
m.cost = pyo.Objective(expr=sum(costs))
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

results = pyo.SolverFactory("snopt").solve(m, tee=True)
pyo.assert_optimal_termination(results)

print(", ".join(f"{u} {m.output[u].value:.0f} MW" for u in UNITS if m.runs[u].value == 1))
print(f"cost {results.problem.upper_bound:.0f}, and none below {results.problem.lower_bound:.0f}")
print(f"with these units running, one more MW costs {m.dual[m.demand]:.2f}")
