"""Solve one model on the Python engine, and on a libsnopt7 if there is one.

Usage: python switching_backends.py [PATH_OF_LIBSNOPT7]
"""

import sys

import pyomo.environ as pyo


def fence():
    """Enclose the largest field with 100 m of fence, along a river that needs none."""
    m = pyo.ConcreteModel()
    m.along = pyo.Var(bounds=(0, None), initialize=10)
    m.across = pyo.Var(bounds=(0, None), initialize=10)
    m.length = pyo.Constraint(expr=m.along + 2 * m.across <= 100)
    m.area = pyo.Objective(expr=m.along * m.across, sense=pyo.maximize)
    return m


library = sys.argv[1] if len(sys.argv) > 1 else None  # None searches the usual places.
solvers = {
    "python": pyo.SolverFactory("snopt", backend="python"),
    "native": pyo.SolverFactory("snopt", backend="native", library=library),
}
for name, solver in solvers.items():
    if not solver.available(exception_flag=False):
        print(f"{name}: not available")
        continue
    model = fence()
    results = solver.solve(model)
    print(f"{name}: area = {pyo.value(model.area):.1f}, from {results.solver.title}")
