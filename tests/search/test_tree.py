"""Branch and bound's parts: what linear rows imply, and nodes whose solves go wrong."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt.backends.python import PythonBackend
from pyomo_snopt.compiler import compile_model
from pyomo_snopt.core.problem import Problem, Start
from pyomo_snopt.options import Options
from pyomo_snopt.search import LocalSolver, SearchLog, search
from pyomo_snopt.search.propagation import LinearRows
from tests.plugin.models import close
from tests.search.models import DISC_GAIN, disc

INF = np.inf


def linear(matrix, lower, upper):
    return Problem(
        sparse.csc_array(np.array(matrix, float)), np.array(lower), np.array(upper), None
    )


def fitting(problem, points):
    rows = points @ problem.matrix.T.toarray()
    lower, upper = problem.lower[problem.n :], problem.upper[problem.n :]
    return ((rows >= lower - 1e-9) & (rows <= upper + 1e-9)).all(axis=1)


def test_tightening_loses_no_integer_point_and_admits_none():
    random, cuts = np.random.default_rng(0), 0
    points = np.array(list(itertools.product((0, 1), (0, 1), range(-2, 3), np.arange(0, 3.1, 0.5))))
    for _ in range(300):
        matrix = random.integers(-9, 10, (2, 4)) * (random.random((2, 4)) < 0.7)
        limits, kinds = random.integers(-6, 7, 2), random.integers(0, 3, 2)
        lower = np.r_[0, 0, -2, 0, np.where(kinds == 0, -INF, limits)]
        upper = np.r_[1, 1, 2, 3, np.where(kinds == 1, INF, limits + 1)]
        problem = linear(matrix, lower, upper)
        rows = LinearRows(problem, np.arange(4) < 3, 1e-6)
        fits, implied = fitting(problem, points), rows.implied(lower[:4], upper[:4])
        if implied is None:
            assert not fits.any()
            continue
        inside = ((points >= implied[0] - 1e-9) & (points <= implied[1] + 1e-9)).all(axis=1)
        stronger = rows.strengthened(*implied)
        assert ((fitting(stronger, points) & inside) == fits).all()
        cuts += stronger is not problem
    assert cuts > 20


def test_a_switch_that_is_off_fixes_its_flow_exactly_and_a_big_m_is_cut():
    problem = linear([[1, -1e6], [0.3, 0]], [0, 0, -INF, -INF], [INF, 1, 0, 1.5])
    rows = LinearRows(problem, np.array([False, True]), 1e-6)
    assert rows.implied(np.zeros(2), np.array([INF, 0]))[1].tolist() == [0, 0]
    implied = rows.implied(np.zeros(2), np.array([INF, 1]))
    assert rows.strengthened(*implied).matrix.toarray()[0] == close([1, -5])


class Flawed(PythonBackend):
    """Ends with `info` wherever `fails(lower, upper, start)` holds for the integer's bounds."""

    def __init__(self, column, info, fails):
        self._column, self._info, self._fails = column, info, fails

    def solve(self, problem, start, *more):
        solution = super().solve(problem, start, *more)
        if self._fails(problem.lower[self._column], problem.upper[self._column], start):
            return replace(solution, info=self._info)
        return solution


def searched(info, fails):
    compiled = compile_model(disc())
    backend = Flawed(compiled.integers[0], info, fails)
    local = LocalSolver(backend, compiled.problem, Options(), SearchLog())
    return search(local, Start(compiled.start_point()), compiled.integers)


@pytest.mark.parametrize(
    ("info", "fails"),
    [
        pytest.param(41, lambda low, high, start: start.kind == "warm", id="warm starts"),
        pytest.param(32, lambda low, high, start: low < high, id="all but the leaves"),
        pytest.param(13, lambda low, high, start: 0.5 in start.x and high - low == 9, id="root"),
        pytest.param(
            13, lambda lo, hi, s: lo > 4 or (lo, hi, s.kind) == (0, 4, "warm"), id="children"
        ),
    ],
)
def test_failed_solves_are_retried_or_branched_on(info, fails):
    result = searched(info, fails)
    assert result.info == 1 and result.solution.objective == close(DISC_GAIN)


def test_a_node_that_is_given_up_stays_in_the_bound_and_the_message():
    result = searched(41, lambda low, high, start: low == high == 4)
    assert result.info == 3 and "unsolved: 1" in result.summary
    assert result.solution.objective < DISC_GAIN <= result.bound + 1e-6


def test_failures_are_not_called_infeasible():
    assert searched(41, lambda low, high, start: True).info == 41
