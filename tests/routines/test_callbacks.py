"""The protocol between a solve and the user's functions."""

import io
import pickle
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from pyomo_snopt import Snopt, Stop, Undefined
from tests.routines.problems import (
    ARGUMENTS,
    HS71,
    INF,
    MIXED,
    ROSENBROCK,
    arguments_a,
    arguments_b,
    recording,
    solve,
)


def objective_callback(routine):
    return "funobj" if routine == "snoptb" else "usrfun"


def intercepted(sn, routine, known, before, derivatives="all"):
    """Solve with `before(x)` run ahead of each call for the objective."""
    given, name = ARGUMENTS[routine](known, derivatives), objective_callback(routine)

    def callback(x):
        before(x)
        return given[name](x)

    return getattr(sn, routine)(**{**given, name: callback})


def test_no_point_is_evaluated_twice(sn, routine):
    points = []
    result = intercepted(sn, routine, ROSENBROCK, lambda x: points.append(x.tobytes()))
    assert max(Counter(points).values()) == 1
    assert result.evaluations == len(points)


@pytest.mark.parametrize("derivatives", ["all", "none"])
def test_every_point_is_inside_the_bounds(routine, derivatives):
    points = []
    intercepted(Snopt(backend="python"), routine, HS71, points.append, derivatives)
    assert np.min(points) >= 1
    assert np.max(points) <= 5


def test_first_and_last_calls_reach_funcon_and_then_funobj(sn):
    given, calls = arguments_b(HS71), []

    def signalled(name):
        def callback(x, nState):
            calls.append((name, nState, x))
            return given[name](x)

        return callback

    result = sn.snoptb(**{**given, "funcon": signalled("funcon"), "funobj": signalled("funobj")})
    states = [call[:2] for call in calls]
    assert states[:2] == [("funcon", 1), ("funobj", 1)]
    assert states[-2:] == [("funcon", 2), ("funobj", 2)]
    assert {state for _, state in states[2:-2]} == {0}
    assert calls[-1][2].tolist() == result.x[:4].tolist()


def test_the_last_status_tells_how_the_solve_ended_and_needs_no_answer(sn):
    given, statuses = arguments_a(ROSENBROCK), []

    def usrfun(x, Status):
        statuses.append(Status)
        return None if Status >= 2 else given["usrfun"](x)

    sn.set("Major iterations limit", 2)
    assert sn.snopta(**{**given, "usrfun": usrfun}).INFO == 32
    assert (statuses[0], statuses[-1]) == (1, 5)


def test_what_is_not_asked_for_is_not_used(sn):
    given = arguments_a(HS71)

    def usrfun(x, needF, needG):
        f, G = given["usrfun"](x)
        return f if needF else np.zeros(3), G if needG else np.zeros(G.size)

    sn.set("Nonderivative linesearch")
    assert sn.snopta(**{**given, "usrfun": usrfun}).x == approx(HS71.x, abs=2e-5)


def test_nonderivative_linesearch_asks_for_derivatives_only_at_iterates(sn):
    given, modes = arguments_b(ROSENBROCK), []

    def funobj(x, mode):
        modes.append(mode)
        fObj, gObj = given["funobj"](x)
        return None if mode == 1 else fObj, None if mode == 0 else gObj

    sn.set("Verify level", -1)
    sn.snoptb(**{**given, "funobj": funobj})
    assert set(modes) == {2}
    modes.clear()
    sn.set("Nonderivative linesearch")
    assert sn.snoptb(**{**given, "funobj": funobj}).INFO == 1
    assert modes.count(0) > len(modes) - modes.count(0) > 0


@pytest.mark.parametrize("way", ["raise", "nan", "inf"])
def test_an_undefined_point_shortens_the_step(sn, way):
    refused = []

    def funobj(x):
        if x[0] > 0:
            return 10 * x[0] - np.log(x[0]), [10 - 1 / x[0]]
        refused.append(x)
        if way == "raise":
            raise Undefined
        return float(way), [0.0]

    result = sn.snoptb(None, funobj, [0.3])
    assert refused
    assert (result.INFO, result.x[0]) == (1, approx(0.1, abs=1e-6))


def test_a_function_that_is_undefined_everywhere(sn, routine):
    def refuse(x):
        raise Undefined

    result = intercepted(sn, routine, HS71, refuse)
    assert result.INFO in (61, 62)
    assert "undefined" in result.message
    assert np.isnan(result.F[:2] if routine == "snopta" else result.x[4:6]).all()


def test_stop_ends_the_solve_with_no_further_call(sn, routine):
    points = []

    def stop_at_the_fifth(x):
        points.append(x)
        if len(points) >= 5:
            raise Stop

    assert intercepted(sn, routine, ROSENBROCK, stop_at_the_fifth).INFO in (71, 72, 73)
    assert len(points) == 5


def test_an_exception_arrives_unchanged_with_the_files_closed(
    backend, routine, tmp_path, monkeypatch
):
    error, points, files, real_open = ZeroDivisionError("mine"), [], [], io.open

    def fail_at_the_fifth(x):
        points.append(x)
        if len(points) == 5:
            raise error

    def tracked_open(*args, **keywords):
        files.append(real_open(*args, **keywords))
        return files[-1]

    sn = Snopt(tmp_path / "print", tmp_path / "summary", **backend)
    monkeypatch.setattr("builtins.open", tracked_open)
    with pytest.raises(ZeroDivisionError) as caught:
        intercepted(sn, routine, ROSENBROCK, fail_at_the_fifth)
    assert caught.value is error
    assert len(files) >= 2
    assert all(file.closed for file in files)
    assert "Major" in (tmp_path / "print").read_text()
    assert solve(sn, routine, HS71).INFO == 1


def test_ctrl_c_is_raised_again_and_the_point_is_kept(sn):
    points = []

    def interrupt(x):
        points.append(x)
        if len(points) == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        intercepted(sn, "snopta", ROSENBROCK, interrupt)
    assert sn.last_result.INFO == 74
    assert sn.last_result.x.tolist() in [x.tolist() for x in points]


@pytest.mark.parametrize("way", ["return", "raise"])
def test_snstop_watches_in_the_users_order_and_stops(sn, way):
    seen = []

    def snSTOP(iteration, x):
        seen.append((iteration.major, x))
        if iteration.major == 2 and way == "raise":
            raise Stop
        return iteration.major == 2

    result = sn.snopta(**arguments_a(MIXED, reverse=True), snSTOP=snSTOP)
    assert result.INFO == 74
    assert [major for major, _ in seen] == [0, 1, 2]
    assert seen[-1][1] == approx(result.x)


def test_a_solve_may_run_inside_a_callback(sn, backend):
    inner = Snopt(**backend)
    inner.set("Maximize")

    def funobj(x):
        # The largest value of x y - y^2 / 2 over y is x^2 / 2, and its derivative is y.
        best = inner.snoptb(None, lambda y: (x[0] * y[0] - y[0] ** 2 / 2, x - y), [0.0])
        return best.objective - 3 * x[0], best.x - 3

    assert sn.snoptb(None, funobj, [0.0]).x == approx([3], abs=1e-4)
    assert sn.get("Maximize") is False


def test_a_callback_may_change_x_and_reuse_its_arrays(sn):
    given, f, G = arguments_a(HS71), np.empty(3), np.empty(12)

    def usrfun(x):
        f[:], G[:] = given["usrfun"](x)
        x[:] = np.nan
        return f, G

    assert sn.snopta(**{**given, "usrfun": usrfun}).x == approx(HS71.x, abs=2e-5)


def test_arguments_are_left_unchanged_and_the_result_pickles(sn, routine):
    given = ARGUMENTS[routine](MIXED)
    before = {name: value.copy() for name, value in given.items() if isinstance(value, np.ndarray)}
    result = getattr(sn, routine)(**given)
    assert all(np.array_equal(given[name], value) for name, value in before.items())
    assert pickle.loads(pickle.dumps(result)).x.tolist() == result.x.tolist()


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
def test_derivatives_may_be_matrices(sn, form):
    sn.set("Verify level", 3)
    a = solve(sn, "snopta", MIXED, usrfun=lambda x: (MIXED.nonlinear(x), form(MIXED.jacobian(x))))

    def funcon(x):
        full = np.append(x, [0, 0])
        return MIXED.nonlinear(full)[:2], form(MIXED.jacobian(full)[:2, :2])

    b = solve(sn, "snoptb", MIXED, funcon=funcon)
    assert a.x == approx(MIXED.x, abs=2e-5)
    assert b.x[:4] == approx(MIXED.x, abs=2e-5)


@pytest.mark.parametrize("form", ["dense", "sparse", "unsorted"])
def test_each_form_of_acol(sn, form):
    given = arguments_b(MIXED)
    matrix = sparse.csc_array((given["Acol"], given["indA"], given["locA"]))
    changes = {"Acol": matrix, "indA": None, "locA": None}
    if form == "dense":
        changes["Acol"] = MIXED.matrix
        changes["funcon"] = lambda x: (given["funcon"](x)[0], [2 * x[0], 0, 2, np.exp(x[1])])
    if form == "unsorted":
        order = [1, 0, 3, 2, *range(4, matrix.nnz)]
        changes = {"Acol": matrix.data[order], "indA": matrix.indices[order]}
        changes["funcon"] = lambda x: (given["funcon"](x)[0], [2 * x[0], np.exp(x[1]), 2])
    sn.set("Verify level", 3)
    assert solve(sn, "snoptb", MIXED, **changes).x[:4] == approx(MIXED.x, abs=2e-5)


def test_almost_every_argument_has_a_default(sn):
    assert sn.snopta(lambda x: (x[0] - 2) ** 2, [0]).x == approx([2], abs=1e-5)
    assert sn.snoptb(None, lambda x: (x[0] - 2) ** 2, [0]).x == approx([2], abs=1e-5)
    pair = sn.snopta(lambda x: (x[0] + x[1], x @ x), [0, 0], Fupp=[INF, 2])
    assert pair.x == approx([-1, -1], abs=1e-5)
    circle = sn.snoptc(lambda x: (x.sum(), [x @ x]), [0, 0], nnCon=1, bu=[INF, INF, 2])
    assert circle.x == approx([-1, -1, 2], abs=1e-5)


def test_no_objective_row_finds_a_feasible_point(sn):
    result = sn.snopta(
        lambda x: [x @ x, x[0] - x[1]], [2, 1], Flow=[2, 0], Fupp=[2, 0], ObjRow=None
    )
    assert (result.INFO, result.objective) == (2, 0)
    assert result.x == approx([1, 1], abs=1e-5)


def test_no_objective_in_snoptb_is_a_feasible_point_too(sn):
    def solve(bound):
        bounds = {"bl": [-INF, -INF, bound], "bu": [INF, INF, bound]}
        return sn.snoptb(lambda x: [x @ x], None, [2, 1], nnCon=1, ObjAdd=3, **bounds)

    found, infeasible = solve(2), solve(-1)
    assert (found.INFO, found.objective, found.x[2]) == (2, 3, approx(2, abs=1e-5))
    assert (infeasible.INFO, infeasible.x[2]) == (13, approx(0, abs=1e-3))
    assert sn.get("Sense") is None


def funobj(x):
    return x @ x


def funcon(x):
    return [x[0] * x[1], x[0] ** 3]


@pytest.mark.parametrize(
    ("first", "second", "nnCon"),
    [
        (lambda x: (x @ x, 2 * x), lambda x: funcon(x), 2),
        (lambda x: x @ x, lambda x: np.array(funcon(x)), 1),
        (funobj, funcon, 1),
        (funobj, None, None),
        (None, funcon, 2),
    ],
)
def test_swapped_callbacks_are_named_as_the_cause(sn, first, second, nnCon):
    with pytest.raises((TypeError, ValueError), match="funcon and funobj swapped"):
        sn.snoptb(first, second, [1, 1], nnCon=nnCon)


def test_a_linear_problem_needs_no_usrfun(sn):
    triples = {"iAfun": [1, 0, 1, 0], "jAvar": [0, 0, 1, 1], "A": [1, 2, 1, 3]}
    result = sn.snopta(None, [0, 0], xlow=0, Flow=[0, 4], Fupp=[0, 4], **triples)
    assert (result.x.tolist(), result.evaluations) == (approx([4, 0]), 0)


def test_a_and_g_may_overlap(sn):
    def usrfun(x):
        return [x[0] ** 2, x[0] ** 2], [2 * x[0], 2 * x[0]]

    result = sn.snopta(usrfun, [0], A=[[-10], [1]], Fupp=[INF, 6])
    assert approx([-16, 6], abs=1e-5) == result.F
    assert result.Fmul == approx([0, -6 / 5], abs=1e-5)


def test_a_value_in_a_linear_row_is_ignored_with_a_warning(sn):
    with pytest.warns(RuntimeWarning, match=r"f\[2\] from usrfun is ignored") as caught:
        result = solve(sn, "snopta", MIXED, usrfun=lambda x: MIXED.nonlinear(x) + [0, 0, 9, 0])
    assert len(caught) == 1
    assert result.x == approx(MIXED.x, abs=2e-5)


def test_infeasible_and_unbounded_problems(sn):
    infeasible = sn.snopta(lambda x: [x[0], x @ x], [1, 1], Fupp=[INF, -1])
    assert infeasible.INFO // 10 == 1
    assert (infeasible.nInf, infeasible.sInf) == (1, approx(1, abs=1e-3))
    assert sn.snoptb(None, lambda x: (-x @ x, -2 * x), [1.0]).INFO // 10 == 2


def test_funobj_is_not_called_for_the_differences_of_funcon():
    n, objective_points, constraint_points = 30, [], []
    sn = Snopt(backend="python")
    result = sn.snoptb(
        recording(lambda x: x**3, constraint_points),
        recording(lambda x: (x @ x, 2 * x), objective_points),
        np.full(n, 2.0),
        Acol=sparse.identity(n),
        nnCon=n,
        bl=np.append(np.full(n, -INF), np.ones(n)),
    )
    assert result.x[:n] == approx(1, abs=1e-5)
    assert len(objective_points) < len(constraint_points) <= 4 * len(objective_points)


def _distance(x):
    return (x[0] - 2) ** 2 + (x[1] - x[0]) ** 2


def test_a_fixed_variable_without_derivatives_gets_no_made_up_reduced_cost():
    sn, seen = Snopt(backend="python"), []
    result = sn.snoptb(
        None, lambda x: seen.append(x[0]) or _distance(x), [1, 0], bl=[1, -9], bu=[1, 9]
    )
    assert (result.INFO, set(seen)) == (1, {1})
    assert np.isnan(result.rc[0])
    assert "reduced cost of x[0] is NaN" in result.message


def test_a_variable_fixed_by_a_row_is_priced_without_derivatives(sn):
    result = sn.snoptb(None, _distance, [1, 0], Acol=[[1, 0]], bl=[-9, -9, 1], bu=[9, 9, 1])
    assert result.pi == approx([-2], abs=1e-4)


def test_a_derivative_missing_from_an_inactive_row_leaves_the_reduced_cost_known(sn):
    def funobj(x):
        return _distance(x), [4 * x[0] - 2 * x[1] - 4, 2 * (x[1] - x[0])]

    bounds = {"bl": [1, -9, -INF], "bu": [1, 9, 50]}
    result = sn.snoptb(lambda x: [x @ x], funobj, [1, 0], nnCon=1, **bounds)
    assert result.rc[0] == approx(-2, abs=1e-4)
    assert "NaN" not in result.message
