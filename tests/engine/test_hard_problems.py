"""One small problem for each kind of trouble."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.helpers import HESSIANS, Case

every_hessian = pytest.mark.parametrize("hessian", HESSIANS)


@every_hessian
@pytest.mark.parametrize("size", [1e-9, 1e7])
def test_objective_in_tiny_or_huge_units(hessian, size):
    case = Case([0, 0], lambda x: size * ((x[0] - 2) ** 2 + (x[1] - x[0] ** 2) ** 2))
    assert case.solve(hessian=hessian).info == 1
    assert case.x == pytest.approx([2, 4], abs=1e-2)


@every_hessian
def test_variables_and_rows_in_mixed_units(hessian):
    case = Case(
        [3e5, 2e-5],
        lambda x: x[0] / 1e5 + x[1] / 1e-5,
        lambda x: [1e8 * ((x[0] / 1e5) ** 2 + (x[1] / 1e-5) ** 2) <= 2e8],
    )
    assert case.solve(hessian=hessian).info == 1
    assert case.x == pytest.approx([-1e5, -1e-5], rel=1e-3)


@every_hessian
def test_flat_sum_is_not_called_optimal_early(hessian):
    """Every gradient entry is below the tolerance from the start, yet together they count."""
    n = 60
    case = Case([0] * n, lambda x: 1e-8 * sum((v - 1 - k / n) ** 4 for k, v in enumerate(x)))
    assert case.solve(hessian=hessian).info == 1
    assert case.x == pytest.approx(1 + np.arange(n) / n, abs=0.1)


@every_hessian
def test_redundant_and_overdetermined_rows(factors, hessian):
    def rows(x):
        circle = x[0] ** 2 + x[1] ** 2
        return [circle == 2, 3 * circle == 6, x[0] * x[1] == 1, x[0] ** 3 == x[1]]

    case = Case([3, 0.5], lambda x: x[0], rows)
    assert case.solve(hessian=hessian).info == 1
    assert abs(case.x) == pytest.approx([1, 1], abs=1e-5)


@every_hessian
def test_complementarity(hessian):
    case = Case(
        [1, 1], lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2, lambda x: [x[0] * x[1] <= 0], (0, None)
    )
    assert case.solve(hessian=hessian).info == 1
    assert case.x == pytest.approx([2, 0], abs=1e-5)


@pytest.mark.slow
def test_cusp_where_no_multipliers_exist():
    """A violation of 1e-9 buys 2e-3 of the objective here, so such a point is not optimal."""
    case = Case(
        [0, 0],
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        lambda x: [(1 - x[0]) ** 3 >= x[1]],
        (0, None),
    )
    solution = case.solve()
    assert solution.info == 3 or (solution.info == 1 and abs(solution.objective - 1) < 1e-5)
    assert case.x == pytest.approx([1, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("start", "objective", "rows", "bounds", "least"),
    [
        ([0, 0], lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, lambda x: [], None, 0.0),
        ([0, 0], lambda x: -x[0] * x[1], lambda x: [], (0, 2), -4.0),
        ([0, 1], lambda x: x[1], lambda x: [x[0] ** 2 + x[1] ** 2 == 1], None, -1.0),
    ],
    ids=["saddle", "on bounds with zero multipliers", "maximum on a circle"],
)
def test_leaves_a_stationary_point_that_is_no_minimum(start, objective, rows, bounds, least):
    case = Case(start, objective, rows, bounds)
    solution = case.solve()
    assert solution.info == 1
    assert solution.objective == pytest.approx(least, abs=1e-8)


def test_long_concave_slope_is_not_crawled():
    case = Case([1.0], lambda x: pyo.log(1 + (x[0] - 1e4) ** 2))
    solution = case.solve()
    assert case.x == pytest.approx([1e4])
    assert solution.major_iterations < 40


def test_full_steps_along_a_curved_row():
    """Powell's example of the Maratos effect: the full step raises objective and violation."""
    case = Case(
        [np.cos(0.3), np.sin(0.3)],
        lambda x: 2 * (x[0] ** 2 + x[1] ** 2 - 1) - x[0],
        lambda x: [x[0] ** 2 + x[1] ** 2 == 1],
    )
    solution = case.solve()
    assert case.x == pytest.approx([1, 0], abs=1e-7)
    assert all(line.step == 1.0 for line in solution.history[1:])


@every_hessian
def test_inconsistent_linearization(hessian):
    """At the start, the linearized row asks for a step far beyond the bounds."""
    case = Case([0.1, 0.1], lambda x: x[0] + 2 * x[1], lambda x: [x[0] * x[1] >= 8], (0, 5))
    assert case.solve(hessian=hessian).info == 1
    assert case.x == pytest.approx([4, 2], abs=1e-4)


@every_hessian
def test_start_on_a_maximum_of_the_violation(hessian):
    case = Case([0, 0], rows=lambda x: [x[0] ** 2 + x[1] ** 2 == 1])
    assert case.solve(hessian=hessian).info == 1


@every_hessian
@pytest.mark.parametrize("start", [10.0, 0.0, -1.0])
def test_undefined_at_the_start_or_along_the_step(hessian, start):
    case = Case([start], lambda x: x[0] - pyo.log(x[0]))
    solution = case.solve(hessian=hessian)
    assert solution.info == 1
    assert case.x == pytest.approx([1.0], abs=1e-5)
    assert start > 0 or solution.undefined_points


def test_undefined_everywhere():
    assert Case([1], lambda x: pyo.log(-1 - x[0] ** 2)).solve().info == 61


def test_unreachable_tolerance_is_reported_with_the_best_point():
    case = Case([1.0], lambda x: (x[0] ** 2 - 2) ** 2)
    assert case.solve(major_optimality_tolerance=1e-19).info in (3, 41)
    assert case.x == pytest.approx([2**0.5], rel=1e-14)


@every_hessian
def test_infeasible_rows_are_found_promptly_and_marked(hessian):
    case = Case(
        [1, 1, 1],
        lambda x: x[0] + x[2] ** 2,
        lambda x: [x[0] ** 2 + x[1] ** 2 <= 1, x[2] ** 2 <= 4, x[0] * x[1] >= 2],
    )
    solution = case.solve(hessian=hessian)
    assert solution.info == 13
    assert solution.major_iterations < 400
    assert (abs(solution.pi[:3]) > 1e-3).tolist() == [True, False, True]


def test_infeasible_linear_rows_need_no_evaluation():
    case = Case([0, 0], lambda x: x[0] ** 2 * x[1], lambda x: [x[0] + x[1] >= 3], (0, 1))
    case.functions.needs_linear_rows = True
    assert case.solve().info == 11
    assert len(case.points) == 0
    assert case.x == pytest.approx([1, 1])


@every_hessian
@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        (lambda x: -x[0] - x[1], lambda x: [x[0] - x[1] <= 1]),
        (lambda x: x[1] ** 2 - x[0] ** 2, lambda x: []),
        (lambda x: -x[1], lambda x: [x[0] ** 2 <= x[1]]),
    ],
    ids=["linear", "concave", "nonlinear row"],
)
def test_unbounded_problems_are_found_promptly(hessian, objective, rows):
    solution = Case([1, 2], objective, rows).solve(hessian=hessian)
    assert solution.info == 21
    assert solution.major_iterations < 200
    assert solution.ray.any()


@every_hessian
def test_one_huge_multiplier_does_not_excuse_the_rest(hessian):
    case = Case(
        [-1.2, 1, 1, 1],
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1e8 * (x[2] + x[3]),
        lambda x: [x[2] + x[3] >= 1],
    )
    assert case.solve(hessian=hessian).info == 1
    assert case.x[:2] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "info"),
    [
        (lambda x: [x[0] - x[1] >= 1, x[0] - x[1] <= 0], 11),
        (lambda x: [pyo.sin(x[0] - x[1]) >= 1.5], 13),
    ],
)
@pytest.mark.slow
def test_large_variables_do_not_hide_a_violation(rows, info):
    assert Case([1e7, 1e7], lambda x: x[0] ** 2, rows, (1e7, None)).solve().info == info


@pytest.mark.parametrize(("factor", "length"), [(1e9, 2), (10, 9), (2, 25)])
def test_linear_rows_that_need_a_huge_move_are_feasible(factor, length):
    def rows(x):
        return [x[0] >= 1, *(b >= factor * a for a, b in pairwise(x))]

    solution = Case([0] * length, lambda x: x[-1], rows).solve()
    assert solution.info == 1
    assert solution.objective == pytest.approx(factor ** (length - 1))


@pytest.mark.parametrize("hessian", ["exact", "full memory", "limited memory"])
def test_no_drift_along_a_ray_that_costs_nothing(hessian):
    case = Case(
        [3, 0, 0],
        lambda x: (x[0] - 1) ** 4 + x[1] - x[2],
        lambda x: [x[1] - x[2] >= x[0] ** 2],
        [(None, None), (0, None), (0, None)],
    )
    assert case.solve(hessian=hessian).info == 1
    assert abs(case.x).max() < 100


@every_hessian
@pytest.mark.slow
def test_a_pole_at_a_bound_is_not_optimal(hessian):
    case = Case([1.0], lambda x: pyo.log(x[0]), bounds=(0, None))
    assert case.solve(hessian=hessian, major_iterations_limit=600).info != 1


def test_equality_whose_gradient_vanishes_where_it_holds():
    case = Case([1, 2], lambda x: x[0] + (x[1] - 1) ** 2, lambda x: [x[0] ** 2 == 0])
    assert case.solve(elastic_weight=1e-3).info == 1
    assert case.x == pytest.approx([0, 1], abs=1e-3)


def test_a_huge_slope_overflows_nothing():
    assert Case([400], lambda x: -pyo.exp(x[0])).solve().info == 21
