"""Which method runs when, as the log tells it."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.problem import Start
from pyomo_snopt.engine.hessians import bfgs
from tests.engine.helpers import Case, hs71


def test_a_cold_start_with_inequalities_begins_with_the_barrier_method():
    case = hs71()
    case.solve()
    assert case.log[0] == "Barrier method"


def test_a_cold_start_at_the_solution_stays_there():
    case = hs71()
    first = case.solve()
    again = case.solve(Start(first.x[: case.problem.n]))
    assert again.info == 1
    assert again.major_iterations <= 2
    assert case.log == ["SQP"]


def test_a_convex_infeasible_model_gets_one_second_opinion():
    case = Case(
        [0, 0], lambda x: x[0] + x[1] ** 2, lambda x: [x[0] ** 2 + x[1] ** 2 <= 1, sum(x) >= 3]
    )
    solution = case.solve()
    assert solution.info == 13
    assert solution.major_iterations <= 30
    assert sum("from" in line for line in case.log) <= 1


def test_a_warm_start_gets_no_second_look():
    case = Case([0, 0, 0], lambda x: -x[0] * x[1] * x[2], bounds=(0, 1))
    assert case.solve().objective == pytest.approx(-1)
    assert case.solve(Start(np.zeros(3), "warm")).objective == 0


def test_a_fit_does_not_stop_on_a_plateau():
    data = list(zip([1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224], strict=True))
    case = Case(
        [100, 0.75], lambda x: sum((y - x[0] * (1 - pyo.exp(-x[1] * t))) ** 2 for t, y in data)
    )
    assert case.solve(hessian="full memory").info == 1
    assert case.x == pytest.approx([213.80941, 0.54723749], rel=1e-4)


def test_a_limit_during_a_second_look_keeps_the_optimum():
    case = Case([0, 0, 0], lambda x: -x[0] * x[1] * x[2], bounds=(0, 1))
    history = case.solve(hessian="full memory").history
    assert "second look" in "".join(case.log)
    solution = case.solve(hessian="full memory", iterations_limit=history[0].total_minors)
    assert (solution.info, solution.objective) == (1, 0)


def test_a_limit_returns_the_closest_point_of_all_starts():
    case = Case([1, 1], rows=lambda x: [pyo.cosh(x[0]) + pyo.cosh(x[1]) == 2 - 1e-3])
    history = case.solve().history
    is_worse = [after.feasibility > 100 * before.feasibility for before, after in pairwise(history)]
    last_start = len(is_worse) - is_worse[::-1].index(True)
    assert case.solve(major_iterations_limit=last_start).info == 32
    assert abs(case.x).max() < 0.05


def test_the_scaling_follows_iterates_that_move_far():
    case = Case([1.0], lambda x: pyo.log(x[0]) + 1e8 / x[0], bounds=(0.1, None))
    assert case.solve().info == 1
    assert case.x == pytest.approx([1e8], rel=1e-4)


def test_rows_that_can_spare_it_take_what_cannot_be_met():
    """The rows disagree by 1e-7, which only the first allows."""
    case = Case(
        [2.0], rows=lambda x: [x[0] ** 2 - 1 + 0 * x[0] == 0, 1e4 * (x[0] ** 3 - x[0]) == 1e-3]
    )
    assert case.solve().info == 1
    assert case.x == pytest.approx([1 + 5e-8], abs=1e-9)


def test_a_rate_that_starts_on_a_plateau_is_found_five_decades_lower():
    data = [(t, 250 * (1 - np.exp(-3e-6 * t))) for t in np.linspace(4e4, 9e5, 10).tolist()]

    def misfit(x):
        return sum((float(y) - x[0] * (1 - pyo.exp(-x[1] * t))) ** 2 for t, y in data)

    case = Case([1, 1], misfit, bounds=(0, None))
    assert case.solve().info == 1
    assert case.x == pytest.approx([250, 3e-6], rel=1e-4)


@pytest.mark.parametrize("hessian", ["exact", "full memory"])
def test_a_warm_start_recovers_from_sizes_that_are_far_too_small(hessian):
    def can(volume, start):
        rows = lambda x: [np.pi * x[0] ** 2 * x[1] >= volume]  # noqa: E731
        return Case(start, lambda x: x[0] * (x[0] + x[1]), rows, (0, None))

    small = can(1e-9, [1e-5, 1e-3]).solve(hessian=hessian)
    large = can(1e3, [1, 1])
    assert large.solve(Start(small.x[:2], "warm", memory=small.memory), hessian=hessian).info == 1
    assert large.x[0] == pytest.approx((1e3 / 2 / np.pi) ** (1 / 3), rel=1e-4)


@pytest.mark.parametrize("volts", [150, 300, 500])
def test_the_scaling_follows_an_exponential_down_from_a_far_start(volts):
    def rows(x):
        inner = x[0] + 1.065 * x[1]
        return [x[1] == 5.136695 - 1.8739e-9 * (pyo.exp(inner / 2.681527) - 1) - inner / 381.68]

    solution = Case([volts, 5], lambda x: -x[0] * x[1], rows, (0, None)).solve()
    assert (solution.info, solution.objective) == (1, pytest.approx(-214.7263, abs=1e-2))
    assert solution.major_iterations <= volts


def test_a_full_matrix_that_cannot_fit_ends_with_info_84(monkeypatch):
    def refuse(*arguments):
        raise MemoryError("a full matrix needs too much")

    monkeypatch.setattr(bfgs, "require_memory", refuse)
    solution = hs71().solve(hessian="full memory")
    assert (solution.info, solution.detail) == (84, "a full matrix needs too much")


@pytest.mark.parametrize(("others", "gets_look"), [(0, True), (100, False)])
def test_a_large_model_gets_no_second_look_unless_its_objective_is_zero(others, gets_look):
    def solved(offset):
        def objective(x):
            return -x[0] * x[1] * x[2] + sum((v - 0.5) ** 2 for v in x[4:]) + offset * x[3]

        bounds = [(0, 1)] * 3 + [(1, 2)] + [(0, 1)] * others
        case = Case([0, 0, 0, 1] + [0.5] * others, objective, bounds=bounds)
        return case.solve().objective - offset

    assert solved(0) == pytest.approx(-1)
    assert solved(5) == pytest.approx(-gets_look, abs=1e-6)
