"""Use multipliers to price a resource and a bound, and check the price with a second solve."""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.budget = pyo.Param(mutable=True, initialize=100)
m.radio = pyo.Var(bounds=(1, None), initialize=10)
m.online = pyo.Var(bounds=(1, 64), initialize=10)
m.spend = pyo.Constraint(expr=m.radio + m.online <= m.budget)
m.sales = pyo.Objective(expr=6 * pyo.sqrt(m.radio) + 16 * pyo.sqrt(m.online), sense=pyo.maximize)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)

solver = pyo.SolverFactory("snopt")
solver.solve(m)
sales, price = pyo.value(m.sales), m.dual[m.spend]
print(f"One more unit of budget is worth {price:.3f}.")
print(f"Raising the cap on online by one is worth {m.rc[m.online]:.3f}.")

m.budget = 101
solver.solve(m, warmstart=True)
print(f"Sales with a budget of 101: predicted {sales + price:.3f}, found {pyo.value(m.sales):.3f}")
