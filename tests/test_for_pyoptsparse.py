"""The module that pyOptSparse imports, called as pyOptSparse calls it."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from pyomo_snopt.for_pyoptsparse import FOLDER, snopt

# Places in snSTOP's arguments, as f2py passes them.
N_MAJOR, HS, PI, X, IW, RW = 8, 23, 35, 38, 43, 44


def userfg(mode, nnJac, x, fObj, gObj, fCon, gCon, nState, cu, iu, ru):
    """Minimize (x - 2)^2 + (y - 4)^2 subject to x^2 + y^2 <= 5."""
    if nState >= 2:
        return None
    return mode, np.array([((x - [2, 4]) ** 2).sum()]), 2 * (x - [2, 4]), [x @ x], 2 * x


class Run:
    def __init__(self, iPrint=0, iSumm=0):
        self.units = iPrint, iSumm
        self.work = np.full((500, 8), " ", "S1"), np.zeros(900, np.intc), np.zeros(900)
        self.state = np.zeros(3, np.intc), np.array([3.0, 3, 0]), np.zeros(1)
        snopt.sninit(*self.units, *self.work)

    def set(self, routine, *option):
        errors = np.array(-1, np.intc)
        routine(*option, *self.units, errors, *self.work)
        return errors + 1

    def solve(self, usrfun=userfg, snstop=lambda *arguments: 0, start="Cold"):
        matrix = np.zeros(2), np.array([1, 1]), np.array([1, 2, 3])
        bounds = np.full(3, -1e20), np.array([1e20, 1e20, 5])
        user = np.empty((1, 8), "S1"), np.zeros(2, np.intc), np.zeros(3)
        self.hs, self.x, self.pi, _, info, *_, self.objective = snopt.snkerc(
            *(np.array(start), 1, 2, 2, np.array(0, np.intc), np.array(0.0)),
            *(np.array("a long name", "c"), usrfun, snopt.snlog, snopt.snlog2, snopt.sqlog, snstop),
            *(*matrix, *bounds, np.array(["        "], "c"), *self.state, *user, *self.work),
        )
        return info


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_it_is_imported_as_snopt_from_the_folder_that_the_command_prints():
    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": os.path.dirname(os.path.dirname(FOLDER))}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)

    folder = python("-m", "pyomo_snopt.for_pyoptsparse").strip()
    program = f"import sys; sys.path.insert(0, {folder!r}); import snopt; print(snopt.sntitle())"
    assert "Not S N O P T 7.7.7 (" in python("-c", program)


def test_a_solve_with_options_and_logs(tmp_path, capsys):
    assert snopt.openunit(18, "missing/print.out", "replace", "sequential") != 0
    assert snopt.openunit(18, "print.out", "replace", "sequential") == 0
    run = Run(18, 6)
    assert run.set(snopt.snsetr, "Major optimality tolerance", 1.25e-9) == 0
    assert run.set(snopt.snseti, "Iterations limit", 10**12) == 0
    assert run.set(snopt.snset, "No such option") == 1
    assert max(snopt.snmemb(0, 1, 2, 2, 2, 1, 2, 2, *run.work)[:3]) in range(501, 900)
    assert run.solve() == 1
    assert [*run.x, *run.pi, run.objective] == approx([1, 2, 5, -1, 5], abs=1e-5)
    snopt.closeunit(18)
    log = (tmp_path / "print.out").read_text()
    assert all(text in log for text in ("This is not SNOPT", "1.25E-09", "No such option"))
    assert "SNOPTC INFO   1" in capsys.readouterr().out


def test_derivatives_that_are_left_alone_are_estimated():
    def values(mode, nnJac, x, fObj, gObj, fCon, gCon, *rest):
        return mode, ((x - [2, 4]) ** 2).sum(), gObj, [x @ x], gCon

    run = Run()
    run.set(snopt.snseti, "Derivative level", 0)
    assert (run.solve(values), run.x) == (1, approx([1, 2, 5], abs=1e-5))


def test_the_last_ordinary_call_and_then_snstop_are_at_the_solution():
    def values(mode, nnJac, x, fObj, gObj, fCon, gCon, nState, *rest):
        if nState < 2:
            events.append(("usrfun", x.tolist()))
        return mode, ((x - [2, 4]) ** 2).sum(), gObj, [x @ x], gCon

    def snstop(*arguments):
        events.append(("snstop", arguments[X][:2].tolist()))
        majors.append(arguments[N_MAJOR])

    events, majors, run = [], [], Run()
    run.set(snopt.snseti, "Derivative level", 0)  # Differences step away from the solution.
    assert run.solve(values, snstop) == 1
    assert events[-2:] == [(name, run.x[:2].tolist()) for name in ("usrfun", "snstop")]
    assert majors == list(range(run.work[1][421] + 1))


def test_snstop_may_stop_at_the_solution_too():
    assert Run().solve(snstop=lambda KTcond, *rest: all(KTcond)) == 74


def test_a_stop_from_the_function():
    assert Run().solve(lambda mode, *rest: (-2, None, None, None, None)) == 71


@pytest.mark.parametrize("error", [KeyError, FileNotFoundError, KeyboardInterrupt])
@pytest.mark.parametrize("where", ["usrfun", "snstop"])
def test_an_exception_reaches_the_caller(error, where):
    def fail(*arguments):
        raise error

    with pytest.raises(error):
        Run().solve(**{where: fail})


def test_a_hot_start_from_what_snstop_saved():
    def snstop(*arguments):
        saved.append(pickle.dumps([arguments[k] for k in (IW, RW, HS, X, PI)]))
        return arguments[N_MAJOR] == 2

    saved, cold, hot = [], Run(), Run()
    assert (Run().solve(snstop=snstop), cold.solve()) == (74, 1)
    iw, rw, *hot.state = pickle.loads(saved[-1])
    hot.work = hot.work[0], iw, rw
    assert (hot.state[0].tolist().count(3), hot.state[2][0] < 0) == (1, True)
    assert (hot.solve(start="Hot"), hot.x) == (1, approx([1, 2, 5], abs=1e-5))
    assert iw[421] < cold.work[1][421]


def test_a_restart_from_another_problem_is_refused():
    run = Run()
    run.state = np.zeros(2, np.intc), *run.state[1:]
    with pytest.raises(ValueError, match="hs has 2 entries.*restartDict"):
        run.solve()


def test_basis_files_on_units_that_nobody_opened(tmp_path):
    first, second = Run(), Run()
    first.set(snopt.snseti, "New basis file", 31)
    assert first.solve() == 1
    saved = (tmp_path / "fort.31").read_text()
    assert first.solve() == 1
    snopt.closeunit(31)
    assert (tmp_path / "fort.31").read_text().count("\n") == saved.count("\n")
    second.set(snopt.snseti, "Old basis file", 31)
    assert (second.solve(), second.work[1][421] <= 1) == (1, True)
    snopt.closeunit(31)


@pytest.mark.parametrize(("total", "info"), [(533, 84), (534, 1)])
def test_the_real_workspace_must_also_hold_a_basis(total, info):
    run = Run()
    run.set(snopt.snseti, "Total real workspace", total)
    assert run.solve() == info


@pytest.mark.slow
def test_it_imports_while_the_path_holds_only_its_folder():
    """That is how pyOptSparse 2.13 imports it."""
    program = (
        "import sys, numpy; sys.path = given = sys.argv[1:]; import snopt; "
        "assert sys.path is given and len(given) == 1; print(snopt.sntitle())"
    )
    assert b"S N O P T" in subprocess.check_output([sys.executable, "-c", program, FOLDER])
