"""Solve problem 71 of Hock and Schittkowski. Nothing of pyomo_snopt needs importing."""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
x = m.x = pyo.Var([1, 2, 3, 4], bounds=(1, 5), initialize={1: 1, 2: 5, 3: 5, 4: 1})
m.product = pyo.Constraint(expr=x[1] * x[2] * x[3] * x[4] >= 25)
m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
m.cost = pyo.Objective(expr=x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3])

results = pyo.SolverFactory("snopt").solve(m, tee=True)
pyo.assert_optimal_termination(results)
print(f"cost = {pyo.value(m.cost):.4f} at x =", [round(x[i].value, 4) for i in x])
