"""Find every minimum of the six-hump camel function, here and on a pool of processes."""

from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo


def camel():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(bounds=(-2, 2), initialize=1.6)
    y = m.y = pyo.Var(bounds=(-1, 1), initialize=0.6)
    m.height = pyo.Objective(expr=4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4)
    return m


if __name__ == "__main__":
    solver, m = pyo.SolverFactory("snopt"), camel()
    solver.solve(m)
    print(f"one start: {pyo.value(m.height):.4f}")

    results = solver.solve(camel(), options={"Multistart": 40})
    for optimum in results.solver.optima:
        x, y = optimum.values["x"], optimum.values["y"]
        print(f"{optimum.objective:8.4f} at ({x:5.2f}, {y:5.2f}), from {optimum.count} starts")

    m = camel()
    with ProcessPoolExecutor(2) as pool:
        solver.solve(m, options={"Multistart": 40}, executor=pool)
    print(f"on two processes: {pyo.value(m.height):.4f}")
