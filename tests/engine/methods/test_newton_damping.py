"""The first step of Newton's method on square systems, where a bound is in its way."""

import pyomo.environ as pyo
import pytest


def iterates(m):
    points = []
    solver = pyo.SolverFactory("snopt", backend="python")
    results = solver.solve(m, callback=lambda it: points.append((it.flags, it.value(m.x))))
    assert results.solver.id == 1 and all("N" in flags for flags, _ in points)
    return [x for _, x in points]


def test_a_bound_shortens_the_whole_step_and_does_not_turn_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, None), initialize=1)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.x[0]) == 0.25)
    m.line = pyo.Constraint(expr=m.x[1] ** 2 == 7)
    start, first, *_, last = iterates(m)
    # The full step is (-1.5, 3), of which the bound allows 0.99 / 1.5.
    assert first - start == pytest.approx([-0.99, 1.98])
    assert last == pytest.approx([0.0625, 7**0.5])
