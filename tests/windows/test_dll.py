"""A user's snopt7.dll is found, loaded and called. run.sh builds the libraries from snopt7.c."""

import os
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_snopt import LibraryError, Snopt

if "SNOPT_TEST_DLLS" not in os.environ:
    pytest.skip("needs the libraries that tests/windows/run.sh builds", allow_module_level=True)

DLLS = Path(os.environ["SNOPT_TEST_DLLS"])


def assert_solves(solver, **keywords):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var(initialize=0.5)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.gain = pyo.Objective(expr=3 * m.x + 4 * m.y, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(m, **keywords)
    assert (results.solver.id, results.solver.title) == (1, "Small test library")
    assert [m.x.value, m.y.value, m.dual[m.disc]] == pytest.approx([0.6, 0.8, 2.5], abs=1e-5)


@pytest.mark.parametrize("build", ["gfortran", "intel"])
def test_a_named_library_solves_and_its_log_is_shown(build, capsys):
    """The second has symbols in upper case, and needs another DLL from its own folder."""
    assert_solves(pyo.SolverFactory("snopt", library=DLLS / build / "snopt7.dll"), tee=True)
    assert " The small library ends with INFO 1\n" in capsys.readouterr().out


@pytest.mark.parametrize("variable", ["PATH", "SNOPTDIR", "PYOMO_SNOPT_LIBRARY"])
def test_the_library_is_found_through_a_variable(variable, monkeypatch):
    others = [os.environ["PATH"]] if variable == "PATH" else []
    monkeypatch.setenv(variable, os.pathsep.join([*others, str(DLLS / "intel")]))
    assert_solves(pyo.SolverFactory("snopt", backend="native"))


def test_a_folder_may_have_blanks_and_accents(tmp_path):
    folder = shutil.copytree(DLLS / "gfortran", tmp_path / "Program Files" / "Modèles")
    assert_solves(pyo.SolverFactory("snopt", library=folder))


def test_an_exception_comes_back_through_the_library():
    def fails(x):
        return [1 / 0], [0.0]

    with pytest.raises(ZeroDivisionError):
        Snopt(library=DLLS / "gfortran").snopta(fails, [1.0])


def test_a_library_without_the_dll_that_it_needs_is_refused(tmp_path):
    shutil.copy(DLLS / "intel" / "snopt7.dll", tmp_path)
    with pytest.raises(LibraryError, match="loader refused it"):
        Snopt(library=tmp_path)


def test_another_library_is_refused():
    with pytest.raises(LibraryError, match="it is not SNOPT"):
        Snopt(library=DLLS / "intel" / "runtime.dll")
