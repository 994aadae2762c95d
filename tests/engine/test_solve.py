"""What every solve promises."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.signals import Stop
from tests.engine.helpers import HESSIANS, Case, hs71


@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_known_solution_and_multipliers(factors, hessian, sense, sign):
    case = hs71(sense=sense)
    solution = case.solve(hessian=hessian)
    assert solution.info == 1
    assert solution.objective == pytest.approx(sign * 17.0140173, abs=1e-6)
    assert case.x == pytest.approx([1.0, 4.7429996, 3.8211500, 1.3794083], abs=1e-5)
    assert solution.pi[:2] == pytest.approx(sign * np.array([0.5522937, -0.1614686]), abs=1e-5)
    assert case.x[0] == 1.0


@pytest.mark.parametrize("hessian", HESSIANS)
def test_every_evaluation_respects_bounds_and_linear_rows(hessian):
    case = Case(
        [5, -3, 2, 9],
        lambda x: sum(v * pyo.log(v) for v in x) + pyo.exp(3 * x[0] * x[1]),
        lambda x: [sum(x) == 1, x[0] - x[1] >= 0.3, x[2] ** 2 + x[3] ** 2 >= 0.2],
        (1e-3, 0.6),
    )
    case.functions.needs_linear_rows = True
    assert case.solve(hessian=hessian).info == 1
    points = case.points[:, case.columns]
    assert points.min() >= 1e-3
    assert points.max() <= 0.6
    assert points.sum(axis=1) == pytest.approx(1.0, abs=1e-8)
    assert (points[:, 0] - points[:, 1]).min() >= 0.3 - 1e-8


def test_same_input_gives_same_iterates_even_with_random_restarts():
    case = Case([0, 0], rows=lambda x: [x[0] ** 2 + x[1] ** 2 == 1, x[0] * x[1] == 2])
    case.solve()
    first = case.points
    assert "from a moved start" in "".join(case.log)
    case.solve()
    assert np.array_equal(case.points, first)


@pytest.mark.parametrize(
    ("setting", "info"),
    [({"major_iterations_limit": 2}, 32), ({"iterations_limit": 1}, 31), ({"time_limit": 0}, 34)],
)
def test_limits_return_the_last_point(setting, info):
    case = hs71()
    solution = case.solve(**setting)
    assert solution.info == info
    assert solution.objective == (solution.history[-1].objective if solution.history else 16.0)


def test_monitor_and_stop_end_the_solve():
    assert hs71().solve(monitor=lambda line, x: line.major == 1).major_iterations == 1

    def stop(line, x):
        raise Stop

    assert hs71().solve(monitor=stop).info == 71


@pytest.mark.parametrize("hessian", HESSIANS)
def test_warm_start_from_a_solution_stays_there(hessian):
    case = hs71()
    case.solve(hessian=hessian)
    again = case.solve(case.warm(), hessian=hessian)
    assert (again.info, again.major_iterations) == (1, 0)


@pytest.mark.parametrize("hessian", HESSIANS[1:])
def test_hot_start_keeps_the_curvature(hessian):
    case = Case([3] * 6, lambda x: sum(10 ** (k / 2) * (v - 1) ** 2 for k, v in enumerate(x)))
    case.solve(hessian=hessian, hessian_updates=30)
    starts = [case.warm(kind) for kind in ("warm", "hot")]
    counts = []
    for start in starts:
        start.x = start.x + 0.1
        counts.append(case.solve(start, hessian=hessian, hessian_updates=30).major_iterations)
    assert counts[1] < counts[0]


def test_solution_pickles(factors):
    solution = hs71().solve()
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).hs, solution.hs)
