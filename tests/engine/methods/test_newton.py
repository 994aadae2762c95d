"""Square systems."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt.engine.newton import system
from tests.engine.helpers import Case

NEWTON = "Newton's method"


@pytest.fixture(params=["dense", "sparse"], autouse=True)
def lu(request, monkeypatch):
    monkeypatch.setattr(system, "DENSE_ORDER", 10**9 if request.param == "dense" else 0)


def test_a_square_system_needs_no_other_method():
    case = Case([3, 1], rows=lambda x: [x[0] ** 2 + x[1] ** 2 == 25, x[0] - x[1] == 1])
    solution = case.solve()
    assert (solution.info, case.log) == (1, [NEWTON])
    assert case.x == pytest.approx([4, 3], abs=1e-9)


def test_an_objective_gets_its_multipliers():
    case = Case([1, 1], lambda x: x[0] + x[1], lambda x: [x[0] ** 2 == 4, x[0] * x[1] == 6])
    solution = case.solve()
    assert (solution.info, case.log) == (1, [NEWTON])
    assert solution.pi[:2] == pytest.approx([-1 / 8, 1 / 2])


def test_blocks_get_past_a_jacobian_that_is_singular_at_the_start():
    case = Case([0, 0, 0], rows=lambda x: [pyo.exp(x[0]) == 3, x[0] * x[1] == 1, x[1] * x[2] == 2])
    solution = case.solve()
    assert (solution.info, case.log[:2]) == (1, [NEWTON, NEWTON + " by blocks"])
    assert case.x == pytest.approx([1.0986123, 1 / 1.0986123, 2 * 1.0986123])


def test_a_singular_system_falls_through():
    case = Case([1, 2], rows=lambda x: [x[0] * x[1] == 6, 2 * x[0] * x[1] == 12])
    assert case.solve().info == 1
    assert case.x.prod() == pytest.approx(6)


def test_the_steps_keep_within_the_bounds():
    case = Case([9], rows=lambda x: [pyo.log(x[0]) == -3], bounds=(1e-6, None))
    solution = case.solve()
    assert (solution.info, solution.undefined_points, case.log) == (1, 0, [NEWTON])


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
