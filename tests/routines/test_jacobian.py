"""snJac."""

import numpy as np
import pytest
from pytest import approx

from pyomo_snopt import Stop, Undefined
from tests.routines.problems import INF, recording


def constant_entries(found):
    return dict(zip(zip(found.iAfun.tolist(), found.jAvar.tolist()), found.A.tolist()))


def varying_entries(found):
    return set(zip(found.iGfun.tolist(), found.jGvar.tolist()))


def toy(x):
    return [x[0] * x[1] + 3 * x[2] + 1, x[0] / 3 - 0.7 * x[2] + 5, np.sin(x[1]), 4.0]


def test_entries_are_split_even_where_the_derivatives_vanish_at_x(sn):
    found = sn.snjac(toy, np.zeros(4))
    assert (found.INFO, found.nF, found.n) == (102, 4, 4)
    assert constant_entries(found) == {(0, 2): 3, (1, 0): approx(1 / 3, rel=1e-12), (1, 2): -0.7}
    assert varying_entries(found) == {(0, 0), (0, 1), (2, 1)}
    assert found.constants.tolist() == [0, 5, 0, 4]


@pytest.mark.parametrize("seed", range(10))
def test_random_structures_are_recovered(sn, seed):
    random = np.random.default_rng(seed)
    kind = random.choice(3, (8, 12), p=[0.6, 0.25, 0.15])
    weights = random.choice([-1, 1], kind.shape) * 10 ** random.uniform(-1, 1, kind.shape)
    linear, curved = weights * (kind == 1), weights * (kind == 2)
    found = sn.snjac(lambda x: linear @ x + curved @ np.cos(x) + 7, random.normal(size=12))
    assert varying_entries(found) == set(zip(*np.nonzero(curved)))
    assert constant_entries(found) == approx({at: linear[at] for at in zip(*np.nonzero(linear))})


@pytest.mark.parametrize(
    "function", [abs, lambda t: t + 1e-9 * t**2, lambda t: t**3, lambda t: max(t, 0)]
)
def test_kinks_and_faint_curvature_are_not_constant(sn, function):
    assert varying_entries(sn.snjac(lambda x: [function(x[0])], [0.0])) == {(0, 0)}


def test_a_slope_that_rounding_blurs_is_left_to_g(sn):
    assert varying_entries(sn.snjac(lambda x: [1e10 + x[0] / 3], [0.0])) == {(0, 0)}


def test_it_stays_inside_the_bounds_and_makes_three_passes(sn):
    points, lower, upper = [], [0, 1, -1e-4, -INF], [INF, 1.5, 0, 2]
    found = sn.snjac(recording(toy, points), [-5, 1.5, 0, 2], xlow=lower, xupp=upper)
    assert (np.clip(points, lower, upper) == points).all()
    assert len(points) == 3 * (4 + 1)
    assert {(0, 0), (0, 1), (2, 1)} <= varying_entries(found)


def test_it_retreats_from_undefined_points(sn):
    found = sn.snjac(lambda x: [np.log(x).sum(), x.sum()], np.zeros(6))
    assert varying_entries(found) == {(0, j) for j in range(6)}


@pytest.mark.parametrize(("signal", "info"), [(Undefined, 121), (Stop, 71)])
def test_a_failed_survey_says_so_and_cannot_be_used(sn, signal, info):
    def refuse(x):
        raise signal

    found = sn.snjac(refuse, [1.0])
    assert info == found.INFO
    with pytest.raises(ValueError, match=f"jacobian holds no pattern.*INFO {info}"):
        sn.snopta(refuse, [1.0], jacobian=found)


def shifted(x):
    return [(x[0] - 3) ** 2 + 2 * x[1] + 10, x[0] - x[1] + 100]


@pytest.mark.parametrize("with_matrix", [False, True])
def test_linear_terms_and_constants_count_once(sn, with_matrix):
    def usrfun(x):
        return (shifted(x), [[2 * (x[0] - 3), 2], [1, -1]]) if with_matrix else shifted(x)

    found = sn.snjac(usrfun, [5, 5])
    result = sn.snopta(usrfun, [-4, 7], Fupp=[INF, 101], jacobian=found)
    assert result.x == approx([2, 1], abs=1e-5)
    assert approx([13, 101], abs=1e-5) == result.F


def test_a_constant_in_a_linear_objective_is_kept(sn):
    def usrfun(x):
        return [2 * x[0] + 10]

    result = sn.snopta(usrfun, [5], xlow=1, ObjAdd=100, jacobian=sn.snjac(usrfun, [5]))
    assert (result.F[0], result.objective) == approx((12, 112))


def test_a_pattern_that_fails_at_the_solution_is_not_called_optimal(sn):
    def usrfun(x):
        return [-x[0], x[0] + max(x[0] - 5, 0) ** 2]

    result = sn.snopta(usrfun, [0], Fupp=[INF, 8], jacobian=sn.snjac(usrfun, [0]))
    assert result.INFO == 56
    assert "F[1] = 17" in result.message


@pytest.mark.parametrize("first", [0.0, 1.0])
def test_a_fixed_variable_may_be_fixed_anew(sn, first):
    def usrfun(x):
        return [x[0] ** 2 + x[2] ** 2, x[0] - x[1], x[1] * x[2]]

    def box(value):
        return {"xlow": [-10, value, -10], "xupp": [10, value, 10]}

    found = sn.snjac(usrfun, [5, first, 5], **box(first))
    assert (constant_entries(found), found.fixed.size) == ({(1, 0): 1, (1, 1): -1}, 0)
    result = sn.snopta(usrfun, [5, 3, 5], Flow=[-INF, 0, 6], jacobian=found, **box(3))
    assert (result.INFO, result.x) == (1, approx([3, 3, 2], abs=1e-5))


def test_a_fixed_variable_that_cannot_move_has_no_column(sn):
    def usrfun(x):
        return [(x[0] - 3) ** 2 + {4: 18, 5: 0}[x[1]], x[0] - {4: 4, 5: 5}[x[1]] + x[2]]

    def solve(lower, upper):
        return sn.snopta(usrfun, [0, 4, 1], xlow=lower, xupp=upper, jacobian=found)

    found = sn.snjac(usrfun, [0, 4, 1], xlow=[-INF, 4, 1], xupp=[INF, 4, 1])
    assert (found.fixed.tolist(), constant_entries(found)) == ([1], {(1, 0): 1, (1, 2): 1})
    result = solve([-INF, 4, 2], [INF, 4, 2])
    assert approx([18, 1], abs=1e-5) == result.F
    assert np.isnan(result.xmul).tolist() == [False, True, False]
    assert "could not move, such as x[1]" in result.message
    assert solve([-INF, 5, 1], [INF, 5, 1]).INFO == 56
    with pytest.raises(ValueError, match=r"no column for x\[1\], which was fixed"):
        solve(None, None)


@pytest.mark.parametrize(
    ("x", "changes", "message"),
    [([0, 0, 0], {}, "another problem"), ([0, 0], {"A": np.eye(2)}, "already holds A")],
)
def test_a_pattern_must_fit_the_call(sn, x, changes, message):
    with pytest.raises(ValueError, match=message):
        sn.snopta(shifted, x, jacobian=sn.snjac(shifted, [0, 0]), **changes)
