"""Every option that the table says has an effect is shown to have it."""

import io
import time
import tracemalloc

import numpy as np
import pytest
from pytest import approx

from pyomo_snopt import OptionError, Snopt
from pyomo_snopt.linalg.factorizations import dense
from pyomo_snopt.options.table import OPTIONS
from tests.routines.problems import (
    HS71,
    INF,
    LP,
    MIXED,
    ROSENBROCK,
    arguments_a,
    arguments_b,
    recording,
    solve,
)

#: These act on Pyomo models only, and are shown in tests/search.
SHOWN = {"Multistart", "Random seed", "Relax integers", "Relative gap", "Node limit"}


def shows(*keywords):
    SHOWN.update(keywords)
    return lambda test: test


def test_no_option_that_acts_lacks_a_test():
    assert {keyword for keyword, option in OPTIONS.items() if option.acts} == SHOWN


def engine(*lines, print_file=None):
    sn = Snopt(print_file, backend="python")
    for line in lines:
        sn.set(line)
    return sn


def printed(*lines, known=HS71):
    stream = io.StringIO()
    solve(engine(*lines, print_file=stream), "snopta", known)
    return stream.getvalue()


def path_of(result):
    return [iteration.objective for iteration in result.history]


@shows("Sense")
def test_sense(sn):
    def best(line):
        sn.set(line)
        return sn.snopta(lambda x: [x[0] + x[1], x @ x], [3, 0], Fupp=[INF, 2])

    assert best("Maximize").objective == approx(2, abs=1e-5)
    assert best("Minimize").objective == approx(-2, abs=1e-5)
    feasible = best("Feasible point")
    assert feasible.INFO == 2
    assert feasible.x @ feasible.x <= 2 + 1e-5
    assert feasible.objective == approx(feasible.x.sum())


@shows("Objective row")
def test_objective_row_counts_from_one(sn):
    sn.set("Objective row", 2)
    assert sn.snopta(lambda x: [x[0] ** 2, (x[0] - 4) ** 2], [1], nF=2).x == approx([4], abs=1e-5)


@shows("Start")
def test_start():
    assert "Start ................................... Warm" in printed("Warm start")


@shows("Infinite bound")
def test_infinite_bound(sn):
    def funobj(x):
        return (x[0] - 500) ** 2, 2 * (x - 500)

    assert sn.snoptb(None, funobj, [0], bu=200).x == approx([200])
    sn.set("Infinite bound", 100)
    assert sn.snoptb(None, funobj, [0], bu=200).x == approx([500])


@shows("Major optimality tolerance")
def test_major_optimality_tolerance(sn):
    def slope_at_the_end(tolerance):
        sn.set("Major optimality tolerance", tolerance)
        return abs(4 * sn.snoptb(None, lambda x: (1 + x[0] ** 4, 4 * x**3), [0.7]).x[0] ** 3)

    assert slope_at_the_end(1e-11) <= 1e-11 < slope_at_the_end(1e-2) <= 1e-2


@shows("Major feasibility tolerance")
def test_major_feasibility_tolerance(sn):
    def violation_at_the_end(tolerance):
        sn.set("Major feasibility tolerance", tolerance)
        result = sn.snopta(lambda x: (1 + x**3, 3 * x**2), [1], Flow=1, Fupp=1, ObjRow=None)
        return abs(result.F[0] - 1)

    assert violation_at_the_end(1e-10) <= 2e-10 < violation_at_the_end(1e-2) <= 2e-2


@shows("Minor feasibility tolerance")
def test_minor_feasibility_tolerance(sn):
    rows = {"A": [[1], [1], [1]], "Flow": [-INF, 1.0001, -INF], "Fupp": [INF, INF, 1]}
    assert sn.snopta(None, [0], **rows).INFO // 10 == 1
    sn.set("Minor feasibility tolerance", 1e-3)
    assert sn.snopta(None, [0], **rows).INFO == 1


@shows("Major iterations limit")
@pytest.mark.parametrize("limit", [0, 3])
def test_major_iterations_limit(sn, limit):
    sn.set("Major iterations limit", limit)
    result = solve(sn, "snopta", ROSENBROCK)
    assert (result.INFO, result.major_iterations) == (32, limit)


@shows("Iterations limit")
def test_iterations_limit(sn):
    sn.set("Iterations limit", 3)
    assert solve(sn, "snopta", ROSENBROCK).INFO == 31


@shows("Minor iterations limit")
def test_minor_iterations_limit():
    def longest_qp(*lines):
        random = np.random.default_rng(0)
        target, rows = random.normal(size=20), random.normal(size=(30, 20))
        result = engine(*lines, "Major iterations limit 2").snoptb(
            None,
            lambda x: (((x - target) ** 2).sum(), 2 * (x - target)),
            [0] * 20,
            Acol=rows,
            bu=0.1,
        )
        return max(iteration.minors for iteration in result.history)

    assert longest_qp("Minor iterations limit 2") < longest_qp()


@shows("Time limit")
def test_time_limit(sn):
    given = arguments_a(ROSENBROCK)

    def slow(x):
        time.sleep(0.005)
        return given["usrfun"](x)

    sn.set("Time limit", 0.01)
    assert solve(sn, "snopta", ROSENBROCK, usrfun=slow).INFO == 34
    sn.set("Time limit", 0)
    assert solve(sn, "snopta", ROSENBROCK).INFO == 1


@shows("Unbounded objective", "Unbounded step size")
@pytest.mark.parametrize("line", ["Unbounded objective 1e3", "Unbounded step size 1e2"])
def test_thresholds_of_unboundedness(sn, line):
    def funobj(x):
        return 1e-6 * x[0] ** 2 - x[0], 2e-6 * x - 1

    assert sn.snoptb(None, funobj, [0]).INFO == 1
    sn.set(line)
    assert sn.snoptb(None, funobj, [0]).INFO == 21


def chained(x):
    gap = x[1:] - x[:-1] ** 2
    gradient = 2 * (x - 1)
    gradient[1:] += 2 * gap
    gradient[:-1] -= 4 * x[:-1] * gap
    return gap @ gap + ((x - 1) ** 2).sum(), gradient


@shows("Factorization")
@pytest.mark.parametrize("choice", ["dense", "simplicial"])
def test_factorization(choice, monkeypatch):
    def counted(*arguments, **keywords):
        calls.append(arguments)
        return dsytrf(*arguments, **keywords)

    calls, dsytrf = [], dense.dsytrf
    monkeypatch.setattr(dense, "dsytrf", counted)
    assert solve(engine(f"Factorization {choice}"), "snopta", HS71).x == approx(HS71.x, abs=2e-5)
    assert bool(calls) == (choice == "dense")


@shows("Hessian", "Hessian updates", "Hessian frequency", "Hessian flush")
@pytest.mark.parametrize(
    ("usual", "changed"),
    [
        ("Hessian full memory", "Hessian limited memory"),
        ("Hessian limited memory", "Hessian updates 2"),
        ("Hessian full memory", "Hessian frequency 4"),
        ("Hessian full memory", "Hessian flush 4"),
    ],
)
def test_the_quasi_newton_options_change_the_path_but_not_the_answer(usual, changed):
    start = np.linspace(-1, 2, 8)
    before = engine(usual).snoptb(None, chained, start)
    after = engine(usual, changed).snoptb(None, chained, start)
    assert after.x == approx(1, abs=1e-5)
    assert path_of(after) != path_of(before)


def test_an_exact_hessian_cannot_be_had_from_callbacks(sn):
    sn.set("Hessian exact")
    with pytest.raises(OptionError, match="exact"):
        solve(sn, "snopta", HS71)


def test_a_large_problem_gets_no_square_array():
    n = 3000
    tracemalloc.start()
    try:
        result = engine().snoptb(None, chained, np.full(n, 0.5))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.x == approx(1, abs=1e-4)
    assert peak < 8 * n * n / 4


def first_trial(sn, funobj, start):
    points = []
    sn.set("Verify level", -1)
    sn.snoptb(None, recording(funobj, points), start)
    return points[1][0]


@shows("Major step limit")
@pytest.mark.slow
def test_major_step_limit(sn):
    def funobj(x):
        return (x[0] - 50) ** 2, 2 * (x - 50)

    usual = first_trial(sn, funobj, [0])
    sn.set("Major step limit", 0.01)
    assert first_trial(sn, funobj, [0]) <= 0.0101 < usual


@shows("Violation limit")
def test_violation_limit():
    def worst_violation(*lines):
        seen = []
        result = engine(*lines).snopta(
            lambda x: ([10 * x[1], x @ x], [0, 10, *(2 * x)]),
            [1, 0],
            Flow=[-INF, 1],
            Fupp=[INF, 1],
            snSTOP=lambda iteration, x: seen.append(abs(x @ x - 1)),
        )
        assert result.x == approx([0, -1], abs=1e-4)
        return max(seen)

    assert worst_violation("Violation limit 0.05") <= 0.051 < worst_violation()


@shows("Elastic weight")
def test_elastic_weight():
    def path(*lines):
        # At the start the linearised row cannot be met inside the bounds.
        result = engine(*lines).snopta(
            lambda x: ([x[0] + x[1] ** 2, x @ x], [1, 2 * x[1], *(2 * x)]),
            [0.1, 0.1],
            xlow=0,
            xupp=3,
            Flow=[-INF, 4],
        )
        assert result.INFO == 1
        return path_of(result)

    assert path("Elastic weight 1e-2") != path()


@shows("Scale option")
def test_scale_option():
    def path(*lines):
        def usrfun(x):
            weights = np.array([1e4, 1e-3, 1e5])
            return weights * HS71.nonlinear(x), weights[:, None] * HS71.jacobian(x)

        rows = {"Flow": [25e4, 40e-3, -INF], "Fupp": [INF, 40e-3, INF]}
        result = solve(engine(*lines), "snopta", HS71, usrfun=usrfun, **rows)
        assert result.x == approx(HS71.x, abs=1e-3)
        return path_of(result)

    assert path("Scale option 0") != path("Scale option 2")


@shows("Derivative level", "Derivative option")
@pytest.mark.parametrize(
    ("routine", "line", "missing"),
    [
        ("snopta", "Derivative option 1", "G from usrfun"),
        ("snoptb", "Derivative level 1", "gObj from funobj"),
        ("snoptc", "Derivative level 2", "gCon from usrfun"),
    ],
)
def test_promised_derivatives_must_be_there(sn, routine, line, missing):
    sn.set(line)
    assert solve(sn, routine, HS71).x[:4] == approx(HS71.x, abs=2e-5)
    with pytest.raises(ValueError, match=f"{missing} is missing, although {line} promises it"):
        solve(sn, routine, HS71, "none")
    sn.set(line[:-1] + "0")
    assert solve(sn, routine, HS71, "none").x[:4] == approx(HS71.x, abs=2e-5)


def test_what_a_promised_gcon_leaves_out_is_the_constant_in_acol(sn):
    given = arguments_b(MIXED)
    given["Acol"][2] = 2.0

    def funcon(x):
        return given["funcon"](x)[0], [2 * x[0], None, np.exp(x[1])]

    sn.set("Derivative level", 3)
    sn.set("Verify level", 3)
    assert sn.snoptb(**{**given, "funcon": funcon}).pi[:3] == approx(MIXED.pi, abs=1e-4)


@shows("Linesearch")
def test_linesearch(sn):
    modes = set()

    def funobj(x, mode):
        modes.add(mode)
        return chained(x)

    sn.set("Verify level", -1)
    sn.snoptb(None, funobj, [3, 3])
    assert modes == {2}
    sn.set("Nonderivative linesearch")
    sn.snoptb(None, funobj, [3, 3])
    assert 0 in modes


@shows("Difference interval", "Function precision")
@pytest.mark.parametrize("line", ["Difference interval 1e-4", "Function precision 1e-8"])
def test_the_forward_step(sn, line):
    sn.set(line)
    assert first_trial(sn, lambda x: (x[0] - 1) ** 2, [3.0]) == approx(3 + 1e-4 * (1 + 3), abs=1e-9)


@shows("Central difference interval")
def test_the_central_step():
    points = []
    result = engine("Central difference interval 0.01").snoptb(
        None, recording(lambda x: (x[0] - 1) ** 2, points), [3.0]
    )
    assert result.x == approx([1], abs=1e-6)
    assert sorted(np.ravel(points[-2:])) == approx([0.98, 1.02], abs=1e-5)


def with_wrong_derivative(sn, part):
    """Solve with column 1 wrong in gObj, or in the first row of gCon."""
    given, name = arguments_b(HS71), "funobj" if part == "objective" else "funcon"

    def wrong(x):
        values, derivatives = given[name](x)
        derivatives[1 if part == "objective" else 2] *= -5
        return values, derivatives

    sn.set("Major iterations limit", 3)
    return sn.snoptb(**{**given, name: wrong}, Names=[*"abcd", "product", "squares", "cost"])


@shows("Verify level")
@pytest.mark.parametrize("level", [-1, 0, 1, 2, 3])
@pytest.mark.parametrize(
    ("part", "levels", "info", "row"),
    [("objective", (1, 3), 51, "the objective"), ("constraint", (2, 3), 52, "product")],
)
def test_verify_level(sn, level, part, levels, info, row):
    sn.set("Verify level", level)
    result = with_wrong_derivative(sn, part)
    assert (info == result.INFO) == (level in levels)
    assert (f"of {row} with respect to b is given as" in result.message) == (level in levels)


@shows(
    *(f"{e} {p} check at column" for e in ("Start", "Stop") for p in ("objective", "constraint"))
)
@pytest.mark.parametrize("part", ["objective", "constraint"])
@pytest.mark.parametrize(("first", "last", "found"), [(2, 2, True), (3, 4, False), (1, 1, False)])
def test_the_range_of_verified_columns(sn, part, first, last, found):
    sn.set("Verify level", 3)
    sn.set(f"Start {part} check at col", first)
    sn.set(f"Stop {part} check at col", last)
    assert (with_wrong_derivative(sn, part).INFO in (51, 52)) == found


@shows("Print file", "Summary file")
@pytest.mark.parametrize("keyword", ["Print file", "Summary file"])
def test_the_file_options_redirect_the_output(backend, keyword, tmp_path, capsys):
    own = io.StringIO()
    sn = Snopt(**{keyword.lower().replace(" ", "_"): own}, **backend)
    for place in (tmp_path / "log", 6, 0):
        sn.set(keyword, place)
        solve(sn, "snopta", LP)
    assert (tmp_path / "log").read_text().count("SNOPTA EXIT") == 1
    assert capsys.readouterr().out.count("SNOPTA EXIT") == 1
    assert own.getvalue() == ""
    sn.set(keyword, 9)
    solve(sn, "snopta", LP)
    assert "SNOPTA EXIT" in own.getvalue()


@shows("Major print level", "Solution", "Suppress parameters", "Timing level")
@pytest.mark.parametrize(
    ("line", "dropped"),
    [
        ("Major print level 0", "Major Minors"),
        ("Major print level 0", "Parameters"),
        ("Suppress options listing", "Parameters"),
        ("Solution No", "Section 1"),
        ("Timing level 0", "Time for"),
    ],
)
def test_options_that_shorten_the_print_file(line, dropped):
    assert dropped in printed()
    assert dropped not in printed(line)
    assert "INFO   1" in printed(line)


@shows("iPrint", "iSumm")
@pytest.mark.parametrize("key", ["iPrint", "iSumm"])
def test_pyoptsparses_units(key, capsys):
    solve(engine(f"{key} 6"), "snopta", HS71)
    assert "INFO   1" in capsys.readouterr().out
    assert not printed("iPrint 0")


def test_solution_if_optimal():
    assert "Section 1" in printed("Solution if optimal")
    assert "Section 1" not in printed("Solution if optimal", "Major iterations 1")


@shows("New basis file", "Punch file", "Dump file", "Solution file")
@pytest.mark.parametrize(
    ("keyword", "mark"),
    [
        ("New basis file", "SB=    1"),
        ("Punch file", "PUNCH/INSERT"),
        ("Dump file", "DUMP/LOAD"),
        ("Solution file", "2.50000000E+01"),
    ],
)
def test_output_files(sn, keyword, mark, tmp_path):
    sn.set(keyword, tmp_path / "file")
    solve(sn, "snopta", HS71)
    assert mark in (tmp_path / "file").read_text()


@shows("Old basis file", "Insert file", "Load file")
@pytest.mark.parametrize(
    ("keyword", "text"),
    [
        ("Old basis file", "M= 1 N= 1\n23\n1 7.5\n0\n"),
        ("Insert file", "NAME\n SB x[0] 7.5\nENDATA\n"),
        ("Load file", "NAME\n SB x[0] 7.5\n BS F[0] 0\nENDATA\n"),
    ],
)
def test_input_files(sn, keyword, text, tmp_path):
    points = []
    (tmp_path / "file").write_text(text)
    sn.set(keyword, tmp_path / "file")
    sn.snopta(recording(lambda x: x**2, points), [1])
    assert points[0] == [7.5]


@shows("Save frequency", "Backup basis file")
@pytest.mark.parametrize(("frequency", "is_saved"), [(1, True), (100_000, False)])
def test_periodic_saves_and_their_backup_survive_a_crash(sn, tmp_path, frequency, is_saved):
    new, backup, seen = tmp_path / "new.bas", tmp_path / "backup.bas", []

    def crash(iteration, x):
        seen.append(x)
        if iteration.major == 2:
            raise RuntimeError("power cut")

    sn.set("New basis file", new)
    sn.set("Backup basis file", backup)
    sn.set("Save frequency", frequency)
    with pytest.raises(RuntimeError, match="power cut"):
        solve(sn, "snoptb", HS71, snSTOP=crash)
    assert (new.exists(), backup.exists()) == (is_saved, is_saved)
    if is_saved:
        assert new.read_text() == backup.read_text()
        sn.set("Defaults")
        sn.set("Old basis file", backup)
        points, given = [], arguments_b(HS71)
        result = sn.snoptb(**{**given, "funobj": recording(given["funobj"], points)})
        assert points[0] == approx(seen[-1])
        assert result.x[:4] == approx(HS71.x, abs=2e-5)


def test_options_without_effect_change_nothing_and_are_listed():
    lines = ["Crash option 0", "LU rook pivoting", "Problem number 7", "outlev=2"]
    assert path_of(solve(engine(*lines), "snopta", HS71)) == path_of(
        solve(engine(), "snopta", HS71)
    )
    listed = printed(*lines).split("no effect on this engine:\n")[1].split("\n\n")[0]
    assert " ".join(listed.split()) == "Crash option 0 LU pivoting rook Problem number 7 outlev 2"
    assert "no effect" not in printed()
