"""Points that pass the test of optimality, or cannot, and what is made of them."""

import pyomo.environ as pyo
import pytest

from tests.engine.helpers import Case


@pytest.mark.parametrize("bounds", [None, (-3, 3)], ids=["SQP", "barrier"])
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
