"""The binding on stand-ins for what real releases of SNOPT lack, or get wrong."""

import io
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt import compat
from pyomo_snopt.backends import LibraryError, Output, select
from pyomo_snopt.backends.native.abi import DEFAULT_LOGGERS, ROUTINES
from pyomo_snopt.backends.native.library import Library, Traits
from pyomo_snopt.backends.native.work_arrays import WorkArrays
from pyomo_snopt.core.problem import Problem, Start
from pyomo_snopt.options import OptionError
from pyomo_snopt.reports.log import Log
from tests.native.support import INF, Given, assert_solved, build_variant, linear, sample, solve

NEW_IN_7_7 = {f"{name}_": f"absent_{name}" for name in ("sninitf", "snendf", "snspecf")}

# Before 7.7, snFileOpenAppend had no status.
OLD_OPENER = """
#include <string.h>
void inner_open(int *, const char *, int *, size_t);
void snfileopenappend_(int *unit, const char *name, size_t length)
{
    if (length < 1000) inner_open(unit, name, &(int){0}, length);
}
void sntitle_(char *title) { memcpy(title, "S N O P T  7.6.0    (Jan 2017)", 30); }
"""


@pytest.fixture(scope="module")
def quirky(tmp_path_factory, compat_library):
    path = build_variant(
        tmp_path_factory.mktemp("quirky"),
        rename={"snkerc_": "inner_snkerc", "snmemb_": "inner_snmemb"},
        wrapper=Path(__file__).with_name("quirks.c"),
    )
    select(library=path)
    return path


@pytest.fixture
def with_quirk(quirky, monkeypatch):
    return lambda name: monkeypatch.setenv("SNOPT_QUIRK", name) or quirky


@pytest.fixture(scope="module")
def old(tmp_path_factory, compat_library):
    folder = tmp_path_factory.mktemp("old")
    (folder / "opener.c").write_text(OLD_OPENER)
    rename = {**NEW_IN_7_7, "snfileopenappend_": "inner_open", "sntitle_": "inner_title"}
    return build_variant(folder, rename=rename, wrapper=folder / "opener.c")


@pytest.mark.parametrize("rows", [True, False])
def test_our_library_takes_the_engines_own_iterates(compat_library, rows):
    def iterates(library):
        problem = sample()
        if not rows:
            functions = Given(lambda x: (np.cosh(x - 1).sum(), []), lambda x: (np.sinh(x - 1), []))
            bounds = np.array([-INF, 0, 2]), np.full(3, INF)
            problem = Problem(sparse.csc_array((0, 3)), *bounds, functions, nnObj=3)
        solution = solve(library, problem, "Hessian quasi-Newton")
        return solution.info, solution.minor_iterations, set(map(tuple, problem.functions.points))

    (*theirs, their_points), (*ours, our_points) = iterates(compat_library), iterates(None)
    assert theirs == ours
    assert their_points >= our_points
    assert len(their_points - our_points) <= 1  # the check of a library's answer may probe


def test_the_objective_is_recomputed(with_quirk):
    assert_solved(solve(with_quirk("zero objective"), sample()))


@pytest.mark.parametrize("quirk", ["low estimate", "short of characters"])
def test_the_workspace_grows_and_keeps_the_options(with_quirk, quirk):
    problem = sample(maximize=True)
    assert_solved(solve(with_quirk(quirk), problem), sign=-1)
    assert problem.functions.points[0].tolist() == [3, 3, 3]


def test_storage_that_never_suffices_is_reported(with_quirk):
    assert solve(with_quirk("always short"), sample()).info == 82


def test_a_loose_optimum_is_polished(with_quirk):
    log = io.StringIO()
    solution = solve(with_quirk("loose at first"), sample(), output=Output(summary_stream=log))
    assert_solved(solution)
    assert log.getvalue().count("fails our own check") == 1
    assert [it.major for it in solution.history] == list(range(solution.major_iterations + 1))


def test_polishing_stays_within_the_iteration_limit(with_quirk):
    library = with_quirk("loose at first")
    loose = [f"Major {kind} tolerance 0.05" for kind in ("optimality", "feasibility")]
    limit = solve(library, sample(), *loose).major_iterations + 1
    lines = [f"Major iterations limit {limit}", "Major optimality tolerance 1e-10"]
    solution = solve(library, sample(), *lines)
    assert (solution.info, solution.major_iterations) == (32, limit)


@pytest.mark.parametrize(("tolerance", "info"), [(1e-4, 3), (1e-8, 43)])
def test_an_optimum_that_stays_off_is_not_called_one(with_quirk, tolerance, info):
    log = io.StringIO()
    lines = [f"Major {kind} tolerance {tolerance}" for kind in ("optimality", "feasibility")]
    solution = solve(with_quirk("always off"), sample(), *lines, output=Output(log))
    assert solution.info == info
    assert "ended with INFO 1, but its point misses" in solution.detail
    assert f"pyomo_snopt reports SNOPTB INFO {solution.info:3d}" in log.getvalue()


def test_an_unbounded_program_is_not_called_optimal(with_quirk):
    problem = linear([[1, -1], [-1, 0]], [0, 0, 0, -INF], [INF, INF, 0, INF], iObj=1)
    solution = solve(with_quirk("always optimal"), problem, start=Start(np.zeros(2)))
    assert solution.info == 21
    np.testing.assert_allclose(solution.ray, [1, 1], atol=1e-6)


def test_an_infeasible_or_undefined_point_is_not_called_optimal(with_quirk):
    library = with_quirk("always optimal")
    assert solve(library, linear([[1]], [0, 2], [1, INF])).info == 43
    problem = sample()
    problem.functions._values = lambda x: (np.nan, [0])
    solution = solve(library, problem)
    assert solution.info == 41
    assert "undefined at its point" in solution.detail


def test_the_trial_learns_the_sign_of_a_maximizations_multipliers(with_quirk, tmp_path):
    library = shutil.copy(with_quirk("negated multipliers"), tmp_path)
    assert_solved(solve(library, sample(maximize=True)), sign=-1)


def test_a_library_that_exits_for_want_of_a_licence(with_quirk, tmp_path, monkeypatch):
    monkeypatch.setenv("SNOPT_LICENSE", str(tmp_path / "snopt7.lic"))
    expected = "(?s)SNOPT_LICENSE.*which does not exist.*status 0.*no valid licence was found"
    with pytest.raises(LibraryError, match=expected):
        select(library=with_quirk("no licence"))


def test_ctrl_c_inside_the_library_waits_for_a_callback(compat_library, monkeypatch, capfd):
    def interrupt(log, iteration):
        if iteration.major == 1:
            signal.raise_signal(signal.SIGINT)
            survived.append(True)

    survived = []
    monkeypatch.setattr(Log, "iteration", interrupt)
    solution = solve(compat_library, sample(), output=Output(io.StringIO()))
    assert (solution.info, solution.interrupted, solution.major_iterations) == (74, True, 1)
    assert survived
    assert capfd.readouterr().err == ""


def test_ctrl_c_while_options_are_set_is_not_lost(compat_library, monkeypatch):
    store = compat.Storage.store
    monkeypatch.setattr(
        compat.Storage, "store", lambda *a: (signal.raise_signal(signal.SIGINT), store(*a))
    )
    problem = sample()
    solution = solve(compat_library, problem)
    assert (solution.info, solution.interrupted, problem.functions.points) == (74, True, [])


def test_an_old_release_solves_and_logs(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed, summary = io.StringIO(), io.StringIO()
    solution = solve(old, sample(), output=Output(printed, summary))
    assert_solved(solution)
    assert select(library=old).title() == "SNOPT 7.6.0 (Jan 2017)"
    assert solution.history == []
    assert solution.major_iterations > 0
    assert "SNOPTB INFO   1" in printed.getvalue()
    assert "SNOPTB INFO   1" in summary.getvalue()
    assert list(tmp_path.iterdir()) == []


def test_what_an_old_release_cannot_do_is_said(old):
    with pytest.warns(RuntimeWarning, match="no monitor is called"):
        assert_solved(solve(old, sample(), monitor=lambda iteration, x: True))
    with pytest.raises(OptionError, match="7.6.0.*does not have the option 'Proximal iterations"):
        solve(old, sample(), "Proximal iterations limit 50")


def test_a_release_without_a_time_limit_still_keeps_it(old, monkeypatch):
    known = WorkArrays.set
    monkeypatch.setattr(
        WorkArrays, "set", lambda self, key, value: "Time" not in key and known(self, key, value)
    )
    problem = sample(lambda x, call: time.sleep(0.02))
    assert solve(old, problem, "Time limit 0.01").info == 34


def test_upper_case_symbols_and_no_way_to_open_files(compat_library, tmp_path):
    rename = {f"{name.lower()}_": name.upper() for name in (*ROUTINES, *DEFAULT_LOGGERS)}
    rename.update(NEW_IN_7_7, snfileopenappend_="absent_open", sntitle_="absent_title")
    library, log = build_variant(tmp_path, rename=rename), io.StringIO()
    assert_solved(solve(library, sample(), output=Output(summary_stream=log)))
    assert "SNOPT 7.6 or earlier cannot open files by name" in log.getvalue()


@pytest.mark.parametrize(
    ("title", "shown"),
    [
        ("S N O P T  7.7.5    (Oct 2020)", "SNOPT 7.7.5 (Oct 2020)"),
        ("S N O P T  7.4-1.2", "SNOPT 7.4-1.2"),
    ],
)
def test_titles(title, shown):
    assert Library("libsnopt7.so", None, Traits(title)).title == shown


def test_our_library_is_not_presented_as_snopt_even_under_its_name(compat_library, tmp_path):
    (tmp_path / "libsnopt7.so").symlink_to(compat_library)
    log = io.StringIO()
    title = select(library=tmp_path / "libsnopt7.so").title()
    assert title.startswith("libsnopt7_compat")
    assert "SNOPT" not in title
    solve(compat_library, sample(), output=Output(summary_stream=log))
    assert "This is not SNOPT" in log.getvalue()


def test_a_problem_without_an_objective_is_optimal_as_on_the_engine(compat_library):
    problem = linear([[1, 1]], [0, 0, 4], [1, INF, 4])
    assert [solve(library, problem).info for library in (None, compat_library)] == [1, 1]
    assert solve(compat_library, problem, "Feasible point").info == 2
