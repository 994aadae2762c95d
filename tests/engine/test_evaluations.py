"""Budgets of evaluations for user code that gives first derivatives, or none."""

import zlib

import numpy as np
import pytest

from pyomo_snopt import Snopt
from tests.engine.helpers import Case

TARGET = np.array([0.0, 1.0, 1.65, 0.0])
LEAST_TIME = 4.198816


def ascent(x):
    """A lunar ascent by shooting: the burn time, then height, speed and climb rate at its end."""
    h = 100 * x[0] / 9
    y = vx = vy = 0 * h
    for k in range(9):
        thrust = [4 / (1 - 8e-4 * h * (k + s)) for s in (0, 0.5, 1)]
        pitch = x[k + 1], (x[k + 1] + x[k + 2]) / 2, x[k + 2]
        ax = [a * np.cos(p) for a, p in zip(thrust, pitch)]
        ay = [a * np.sin(p) - 1.62 for a, p in zip(thrust, pitch)]
        y = y + h * vy + h * h * (ay[0] + 2 * ay[1]) / 6
        vx = vx + h * (ax[0] + 4 * ax[1] + ax[2]) / 6
        vy = vy + h * (ay[0] + 4 * ay[1] + ay[2]) / 6
    return np.array([x[0], y / 1e5, vx / 1e3, vy / 1e3])


def fly(longest=9.0, value_noise=0.0, slope_noise=0.0, has_slopes=True, seed=0):
    calls = []

    def usrfun(x):
        calls.append(x.copy())
        noise = np.random.default_rng([zlib.crc32(x.tobytes()), seed]).uniform(-1, 1, (4, 12))
        values = ascent(x) + value_noise * noise[:, 0]
        slopes = ascent(x[:, None] + 1e-30j * np.eye(11)).imag * 1e30 + slope_noise * noise[:, 1:]
        return (values, slopes) if has_slopes else values

    bounds = {"xlow": [1] + [-1.5] * 10, "xupp": [longest] + [1.5] * 10}
    start = np.r_[4.0, np.linspace(1, 0, 10)]
    result = Snopt(backend="python").snopta(usrfun, start, **bounds, Flow=TARGET, Fupp=TARGET)
    return result, len(calls)


def test_exact_slopes():
    result, calls = fly()
    assert (result.INFO, result.x[0]) == (1, pytest.approx(LEAST_TIME, abs=1e-5))
    assert calls <= 30


@pytest.mark.parametrize("longest", [3.0, 3.7, 4.1])
def test_too_little_time_is_found_infeasible_soon(longest):
    result, calls = fly(longest)
    assert result.INFO == 13
    assert calls <= 150


@pytest.mark.parametrize("seed", range(4))
def test_inexact_slopes_end_soon(seed):
    result, calls = fly(value_noise=1e-8, slope_noise=1e-4, seed=seed)
    assert result.x[0] == pytest.approx(LEAST_TIME, abs=1e-4)
    assert calls <= 200


@pytest.mark.parametrize("seed", range(3))
def test_differences_of_noisy_values_end_soon(seed):
    result, calls = fly(value_noise=1e-8, has_slopes=False, seed=seed)
    assert result.x[0] == pytest.approx(LEAST_TIME, abs=1e-3)
    assert calls <= 3000


@pytest.mark.parametrize("n", [30, 300])
def test_the_partitioned_hessian_needs_no_more_evaluations_on_a_longer_chain(n):
    def funcon(x):
        jacobian = np.eye(n - 1, n) * 2 * x + np.eye(n - 1, n, 1)
        return x[:-1] ** 2 + x[1:], jacobian

    calls = []

    def usrfun(x):
        calls.append(x.copy())
        rows, jacobian = funcon(x)
        return np.r_[x.sum(), rows], np.vstack((np.ones(n), jacobian))[pattern]

    pattern = np.nonzero(np.vstack((np.ones(n), funcon(np.ones(n))[1])))
    solver = Snopt(backend="python")
    solver.set("Maximize")
    limits = {"xlow": -2, "xupp": 2, "Fupp": np.ones(n), "iGfun": pattern[0], "jGvar": pattern[1]}
    assert solver.snopta(usrfun, np.zeros(n), **limits).INFO == 1
    assert len(calls) <= 30


def test_nothing_is_evaluated_far_from_the_optimum_once_it_is_found():
    calls = []

    def funobj(x):
        calls.append(x.copy())
        return x[0] * x[1] * x[2] + (x[3] - 1) ** 2, [
            x[1] * x[2],
            x[0] * x[2],
            x[0] * x[1],
            2 * (x[3] - 1),
        ]

    result = Snopt(backend="python").snopta(funobj, [0, 0, 0, 3], xlow=0, xupp=5)
    assert result.INFO == 1
    assert np.max(calls, axis=0)[:3] == pytest.approx(0, abs=1e-2)


def through_callbacks(case, **settings):
    """As snOptA sees a model: no second derivatives, and nothing finer than its rows."""
    case.functions.needs_linear_rows, case.functions.hessian_pattern = True, None
    case.functions.elements = lambda exact: None
    return case.solve(hessian="partitioned", **settings)


def test_a_wide_objective_is_learned_together_with_the_rows_that_make_it_convex():
    count = 28
    points = np.random.default_rng(0).normal(size=(count, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def energy(x):
        pairs = ((i, j) for i in range(count) for j in range(i))
        return sum(
            sum((x[3 * i + k] - x[3 * j + k]) ** 2 for k in range(3)) ** -0.5 for i, j in pairs
        )

    def on_sphere(x):
        return [sum(v**2 for v in x[3 * i : 3 * i + 3]) == 1 for i in range(count)]

    solution = through_callbacks(Case(points.ravel(), energy, on_sphere))
    assert solution.info == 1
    assert solution.evaluations <= 150
