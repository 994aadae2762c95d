"""Square systems."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt.engine.methods.newton import system
from tests.engine.helpers import Case


@pytest.fixture(params=["dense", "sparse"], autouse=True)
def lu(request, monkeypatch):
    monkeypatch.setattr(system, "DENSE_ORDER", 10**9 if request.param == "dense" else 0)


def test_a_square_system_needs_no_other_method():
    case = Case([3, 1], rows=lambda x: [x[0] ** 2 + x[1] ** 2 == 25, x[0] - x[1] == 1])
    solution = case.solve()
    assert (solution.info, set(case.flags)) == (1, {"N"})
    assert case.x == pytest.approx([4, 3], abs=1e-9)


def test_an_objective_gets_its_multipliers():
    case = Case([1, 1], lambda x: x[0] + x[1], lambda x: [x[0] ** 2 == 4, x[0] * x[1] == 6])
    solution = case.solve()
    assert (solution.info, set(case.flags)) == (1, {"N"})
    assert solution.pi[:2] == pytest.approx([-1 / 8, 1 / 2])


def test_blocks_get_past_a_jacobian_that_is_singular_at_the_start():
    case = Case([0, 0, 0], rows=lambda x: [pyo.exp(x[0]) == 3, x[0] * x[1] == 1, x[1] * x[2] == 2])
    solution = case.solve()
    assert (solution.info, set(case.flags)) == (1, {"N", "r"})
    assert case.x == pytest.approx([1.0986123, 1 / 1.0986123, 2 * 1.0986123])


def test_a_singular_system_falls_through():
    case = Case([1, 2], rows=lambda x: [x[0] * x[1] == 6, 2 * x[0] * x[1] == 12])
    assert case.solve().info == 1
    assert case.x.prod() == pytest.approx(6)


def test_the_steps_keep_within_the_bounds():
    case = Case([9], rows=lambda x: [pyo.log(x[0]) == -3], bounds=(1e-6, None))
    solution = case.solve()
    assert (solution.info, solution.undefined_points, set(case.flags)) == (1, 0, {"N"})
