"""solve(callback=...) on both interfaces and both backends."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt import Stop


def valley():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize={1: -1.2, 2: 1.0})
    m.slack = pyo.Var(initialize=0)
    m.held = pyo.Var(initialize=3)
    m.held.fix()
    m.gap = pyo.Expression(expr=m.x[2] - m.x[1] ** 2)
    m.link = pyo.Constraint(expr=m.slack == m.x[1] + m.held)
    m.profit = pyo.Objective(expr=-100 * m.gap**2 - (1 - m.x[1]) ** 2, sense=pyo.maximize)
    return m


def test_each_major_iteration_is_seen_with_its_point(solver):
    m, seen = valley(), []

    def watch(iterate):
        assert m.x[1].value == -1.2
        seen.append(iterate)

    history = solver.solve(m, callback=watch).solver.history
    assert len(seen) > 3
    assert [(it.major, it.objective) for it in seen] == [(h.major, h.objective) for h in history]
    for iterate in seen:
        assert iterate.value(m.profit) == pytest.approx(iterate.objective, abs=1e-9)
        assert iterate.value(m.link.body) == pytest.approx(0, abs=1e-6)
    last = seen[-1]
    assert last.value(m.x) == pytest.approx([1, 1], abs=1e-4)
    assert last.value([m.held, m.slack, m.gap]) == pytest.approx([3, 4, 0], abs=1e-4)
    assert "optimality=" in repr(last)
    with pytest.raises(TypeError, match="a Var or an expression, not link"):
        last.value(m.link)


def raising_stop():
    raise Stop


@pytest.mark.parametrize("stop", [lambda: True, lambda: np.True_, raising_stop])
def test_stopping_keeps_the_point(solver, stop):
    m, seen = valley(), []

    def watch(iterate):
        seen.append(iterate.value(m.x))
        return iterate.major == 3 and stop()

    results = solver.solve(m, callback=watch)
    assert results.solver.id == 74
    assert results.solver.termination_condition == pyo.TerminationCondition.userInterrupt
    assert len(seen) == 4
    assert [m.x[1].value, m.x[2].value] == pytest.approx(seen[-1])


def test_a_result_that_is_no_truth_value_does_not_stop(solver):
    assert solver.solve(valley(), callback=lambda iterate: 17).solver.id == 1


def test_an_exception_reaches_the_caller_and_nothing_is_loaded(solver):
    m = valley()
    with pytest.raises(ZeroDivisionError):
        solver.solve(m, callback=lambda iterate: 1 / (iterate.major - 2))
    assert m.x[1].value == -1.2


def test_a_callback_must_be_callable(solver):
    with pytest.raises(TypeError, match="callback must be a function"):
        solver.solve(valley(), callback="watch")
