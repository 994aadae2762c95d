"""Colouring, differences and the verification of given derivatives."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from pyomo_snopt import Undefined
from pyomo_snopt.core.problem import Problem
from pyomo_snopt.derivatives.coded import CodedFunctions
from pyomo_snopt.derivatives.colouring import colour
from pyomo_snopt.derivatives.differences import with_differences
from pyomo_snopt.derivatives.verification import DerivativeCheck
from pyomo_snopt.options import Options


class Rows(CodedFunctions):
    """Row i is the sum of weights[i, j] * g(x[j]). `given` lists gCon, with NaN where missing."""

    has_missing_derivatives = True

    def __init__(self, weights, g, given):
        self.weights, self.g, self.given, self.points = weights, g, given, []

    def values(self, x):
        self.points.append(x.copy())
        with np.errstate(all="ignore"):
            return 0.0, self.weights @ self.g(x)

    def derivatives(self, x):
        return np.empty(0), self.given


def problem_of(weights, g=np.exp, lower=-np.inf, upper=np.inf, given=np.nan):
    weights = sparse.csc_array(weights, dtype=float)
    m, n = weights.shape
    bounds = (np.append(np.broadcast_to(side, n), np.zeros(m)) for side in (lower, upper))
    functions = Rows(weights, g, np.broadcast_to(np.array(given, float), weights.nnz))
    return Problem(weights, *bounds, functions, nnCon=m, nnJac=n)


def estimate(problem, x, central=False):
    functions = with_differences(problem, Options()).functions
    if central:
        functions.sharpen()
    return functions.derivatives(np.array(x, float))[1]


@pytest.mark.parametrize("seed", range(20))
def test_a_wanted_entry_is_alone_in_its_row_within_its_group(seed):
    random = np.random.default_rng(seed)
    pattern = random.random(random.integers(1, 40, 2)) < 0.2
    rows, columns = np.nonzero(pattern)
    wanted = random.random(rows.size) < random.choice([0.2, 1.0])
    groups = colour(rows, columns, wanted)
    assert sorted(k for group in groups for k in group.entries) == np.flatnonzero(wanted).tolist()
    for group in groups:
        assert set(columns[group.entries]) == set(group.columns)
        assert (pattern[np.ix_(rows[group.entries], group.columns)].sum(axis=1) == 1).all()


def test_a_band_costs_its_width_and_a_known_dense_row_costs_nothing():
    n, x = 500, np.linspace(-1, 1, 500)
    band = sparse.diags([1.0, 2.0, 3.0], [0, 1, 2], shape=(n - 2, n))
    weights = sparse.csc_array(sparse.vstack([band, np.ones((1, n))]))
    exact = weights.data * np.repeat(np.exp(x), np.diff(weights.indptr))
    problem = problem_of(weights, given=np.where(weights.indices == n - 2, exact, np.nan))
    assert estimate(problem, x) == approx(exact, rel=1e-5)
    assert len(problem.functions.points) == 1 + 3


def test_sharpening_gains_digits_once():
    functions, x = with_differences(problem_of([[1]]), Options()).functions, np.ones(1)
    forward = functions.derivatives(x)[1][0]
    assert [functions.sharpen(), functions.sharpen()] == [True, False]
    assert abs(functions.derivatives(x)[1][0] - np.e) < 1e-8 < abs(forward - np.e) < 1e-5


def test_given_derivatives_are_kept_and_need_no_sharpening():
    problem = problem_of([[1]], given=42.0)
    functions = with_differences(problem, Options()).functions
    assert functions.derivatives(np.ones(1))[1] == [42.0]
    assert not functions.sharpen()
    assert not problem.functions.points


@pytest.mark.parametrize(("central", "accuracy"), [(False, 1e-5), (True, 1e-7)])
def test_steps_stay_inside_the_bounds(central, accuracy):
    lower, upper = np.array([[1, 0, 1, 1 - 1e-7, 1], [2, 1, 1 + 1e-7, 1 + 1e-8, 1]])
    problem = problem_of(np.eye(5), lower=lower, upper=upper)
    assert estimate(problem, np.ones(5), central) == approx([np.e] * 4 + [0], rel=accuracy)
    assert (np.clip(problem.functions.points, lower, upper) == problem.functions.points).all()


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_step_into_an_undefined_region_turns_round(central, side):
    problem = problem_of([[1]], g=lambda x: np.exp(x) + 0 * np.sqrt(side * x))
    assert estimate(problem, [0], central) == approx([1], rel=1e-5)


def test_a_point_that_is_defined_only_by_itself_is_undefined():
    with pytest.raises(Undefined):
        estimate(problem_of([[1]], g=lambda x: np.sqrt(-x * x)), [0])


def verdict(problem, x, level):
    options = Options()
    options.set("Verify level", level)
    return DerivativeCheck(problem, options, np.array(x, float)).run()


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize(
    ("g", "x", "slope"),
    [
        pytest.param(np.exp, 1, np.e, id="plain"),
        pytest.param(lambda x: np.sin(3000 * x), 0, 3000, id="fast"),
        pytest.param(lambda x: 1e6 * x**2, 0, 0, id="flat and curved"),
        pytest.param(lambda x: 1e14 + x, 0, 1, id="lost in rounding"),
        pytest.param(np.log, 1e-5, 1e5, id="near a pole"),
        pytest.param(lambda x: x**2, 1e9, 2e9, id="large"),
    ],
)
def test_right_derivatives_raise_no_alarm(g, x, slope, level):
    found = verdict(problem_of([[1]], g=g, given=slope), [x], level)
    assert (found.info, found.detail) == (None, "")


def test_a_slope_at_a_kink_is_not_called_wrong():
    assert verdict(problem_of([[1]], g=np.abs, given=1.0), [0], 3).info is None


def test_the_worst_wrong_entry_is_named_and_missing_ones_are_passed_over():
    problem = problem_of([[1, 1], [1, 1]], given=[1.01, np.nan, 1, 1.5])
    found = verdict(problem, [0, 0], 3)
    assert found.info == 52
    assert found.detail == (
        "the derivative of r2 with respect to x2 is given as 1.5, but differences give 1 "
        "(1 more seem wrong too)"
    )


def test_the_cheap_test_takes_one_evaluation_and_only_warns():
    right, wrong = problem_of(np.eye(50), given=1.0), problem_of(np.eye(2), given=[1, -1])
    assert verdict(right, np.zeros(50), 0).detail == ""
    assert len(right.functions.points) == 2
    found = verdict(wrong, [0, 0], 0)
    assert found.info is None
    assert "derivatives of r2 seem wrong" in found.detail
