"""Points that pass the test of optimality, or cannot, and what is made of them."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.problem import Start
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine import solve
from tests.engine.helpers import Case


@pytest.mark.parametrize("bounds", [None, (-3, 3)], ids=["SQP", "barrier"])
@pytest.mark.slow
def test_a_sharp_valley_is_followed_to_its_end_in_tiny_units(bounds):
    case = Case(
        [1.1, 0.1], lambda x: 1e-8 * (x[0] + 1e5 * (x[0] ** 2 + x[1] ** 2 - 1) ** 2), bounds=bounds
    )
    assert case.solve().info == 1
    assert case.x == pytest.approx([-1, 0], abs=1e-2)


def test_a_tolerated_violation_buys_no_objective():
    """Each second difference may miss by the tolerance, and together they would bend far."""
    n = 600

    def rows(x):
        bends = (x[k - 1] - 2 * x[k] + x[k + 1] + 1e-3 * x[k] ** 2 / n**2 for k in range(1, n - 1))
        return [x[0] == 0, x[1] == 0, *(bend <= 0 for bend in bends)]

    solution = Case([0.5] * n, lambda x: (x[-1] - 1) ** 2, rows, (-1, 1)).solve()
    assert solution.info == 1
    assert solution.objective == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_rounding_far_out_does_not_excuse_an_endless_slope():
    case = Case([10] * 4, lambda x: 2 * x[0] + x[1] + sum(x[:3]) ** 4 + sum(x) ** 10)
    solution = case.solve(major_iterations_limit=1000)
    assert solution.objective < -1e12
    assert solution.info != 1


def test_an_objective_that_dies_away_far_out_is_not_unbounded():
    case = Case([1, 1], lambda x: x[1] ** 2, lambda x: [x[0] * x[1] ** 2 == 1], (0, None))
    solution = case.solve(major_iterations_limit=300, unbounded_step_size=1e12)
    assert solution.objective < 1e-9
    assert solution.info != 21


@pytest.mark.parametrize("rate", [-0.05, -0.1, -0.2])
def test_a_fit_whose_amplitude_has_collapsed_is_not_called_optimal(rate):
    """A rate of the wrong sign makes the amplitude 1e-15 or less, and its slope huge."""

    def misfit(x):
        times = range(50, 850, 50)
        data = [240 * (1 - pyo.exp(-5.5e-4 * t)) for t in times]
        return sum((x[0] * (1 - pyo.exp(-x[1] * t)) - y) ** 2 for t, y in zip(times, data))

    solution = Case([500, rate], misfit).solve(major_iterations_limit=150)
    assert solution.info != 1 or solution.objective < 1e-6


@pytest.mark.parametrize("start", [(0, 0), (90, 10), (70, 30), (60, 45)])
@pytest.mark.parametrize("area", [2500, 1e5])
def test_a_row_that_is_zero_over_zero_does_not_count_as_met(area, start):
    """In a balanced exchanger both ends have the same difference, which is also their log-mean."""

    def rows(x):
        one, other = 90 - x[1], x[0] - 10
        balances = [x[2] == 2e4 * (90 - x[0]), x[2] == 2e4 * (x[1] - 10)]
        return [*balances, x[2] == area * (one - other) / pyo.log(one / other)]

    case = Case([*start, 0], rows=rows)
    solution = solve(case.problem, Start(case.start), Settings())
    duty = solution.x[case.columns][2]
    assert solution.info != 1 or duty == pytest.approx(1.6e6 * area / (area + 2e4), rel=1e-4)


@pytest.mark.parametrize(("first", "count"), [(2.46e6, 30), (1.7e9, 20), (1.75e9, 60), (1.6e9, 90)])
def test_a_line_through_dates_is_fitted_and_never_unbounded(first, count):
    steps = np.arange(count)
    values = 20 + 0.5 * steps + 0.1 * np.sin(7.0 * steps)
    data = list(zip((first + steps).tolist(), values.tolist()))
    case = Case([0, 0], lambda x: sum((x[0] + x[1] * t - y) ** 2 for t, y in data))
    solution = solve(case.problem, Start(case.start), Settings())
    assert solution.info != 21
    assert solution.x[case.columns][1] == pytest.approx(np.polyfit(steps, values, 1)[0], abs=1e-3)


@pytest.mark.parametrize("limit", [1e10, 1e15, 1e20, 1e30])
def test_a_limit_for_unboundedness_does_not_change_a_bounded_problem(limit):
    case = Case([1, 1], lambda x: -1e12 * x[0] * x[1], lambda x: [x[0] + x[1] <= 2e4], (0, None))
    assert case.solve(unbounded_objective=limit, unbounded_step_size=limit).info == 1
    assert case.x == pytest.approx([1e4, 1e4])


def test_a_redundant_row_does_not_make_a_maximum_optimal():
    def rows(x):
        return [x[0] ** 2 + x[1] ** 2 == 2, 3 * x[0] ** 2 + 3 * x[1] ** 2 == 6]

    assert Case([1.1, 1.1], lambda x: x[0] + x[1], rows).solve().objective == pytest.approx(-2)


@pytest.mark.parametrize("precision", [1e-4, 1e-6])
def test_a_low_function_precision_does_not_excuse_a_real_slope(precision):
    case = Case([-1.2, 1], lambda x: 1e4 + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    solution = solve(case.problem, Start(case.start), Settings(function_precision=precision))
    assert solution.info != 1 or solution.objective - 1e4 < 1e4 * precision
