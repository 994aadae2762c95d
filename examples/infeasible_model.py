"""Ask why a blend is infeasible, and use the answer to repair it."""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.sweet = pyo.Var(bounds=(0, 30), initialize=10)
m.sour = pyo.Var(bounds=(0, 200), initialize=10)
m.order = pyo.Constraint(expr=m.sweet + m.sour >= 100)
m.sulphur = pyo.Constraint(expr=0.5 * m.sweet + 3 * m.sour <= 1.5 * (m.sweet + m.sour))
m.tank = pyo.Constraint(expr=m.sweet + m.sour <= 500)
m.cost = pyo.Objective(expr=9 * m.sweet + 0.01 * m.sweet**2 + 6 * m.sour)

solver = pyo.SolverFactory("snopt")
results = solver.solve(m, load_solutions=False)
print(results.solver.termination_condition)
print(results.solver.diagnosis)

for remedy in results.solver.diagnosis.remedies:
    if remedy.kind == "variable" and remedy.side == "upper":
        for name, needed in remedy.needs.items():
            print(f"Raising the upper bound of {name}")
            m.find_component(name).setub(1.1 * needed)

results = solver.solve(m)
print(f"{results.solver.termination_condition}: sweet = {m.sweet.value:.1f}")
