"""A finished solve is never lost: not to a file, a console, a path or Pyomo's containers."""

import io
import os
import pickle
import sys
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

from pyomo_snopt.basis.files import OUTPUTS
from pyomo_snopt.plugin import has_v2
from pyomo_snopt.plugin.arguments.option_text import options_from_text
from tests.plugin.models import HS71_X, close, hs71, values

NAMES = ["snopt", *(["snopt_v2"] if has_v2() else [])]
FULL = "/dev/full"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a device that is always full")
@pytest.mark.parametrize(
    "key", [*OUTPUTS, "Print file", "Summary file", "print_file", "output_file"]
)
def test_a_full_disk_is_reported_once_and_the_point_loaded(solver, key, tmp_path, warnings_logged):
    m, options = hs71(), {"New basis file": tmp_path / "run.bas", "Save frequency": 1, key: FULL}
    assert solver.solve(m, options=options).solver.id == 1
    assert values(m.x) == close(HS71_X)
    assert len(warnings_logged) == 1 and FULL in warnings_logged[0]
    assert key == "New basis file" or "Optimal" in (tmp_path / "run.bas").read_text()


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError(32, "Broken pipe")


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("stdout", [lambda: None, BrokenPipe, closed, io.BytesIO])
def test_a_console_that_is_missing_or_broken(name, stdout, backend, monkeypatch):
    m = hs71()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stdout())
        pyo.SolverFactory(name, **backend).solve(m, tee=True, options={"Print file": 6})
    assert values(m.x) == close(HS71_X)


def test_a_console_needs_no_flush(solver, monkeypatch):
    written = []
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=written.append))
        solver.solve(hs71(), tee=True)
    assert "INFO   1" in "".join(written)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_name_that_the_console_cannot_print_is_escaped(solver, encoding, monkeypatch, tmp_path):
    m = hs71()
    m.add_component("\u0394p\udc80", pyo.Constraint(expr=m.x[1] >= 9))
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        results = solver.solve(m, tee=True, logfile=tmp_path / "run.log", load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert rb"\u0394p" in console.buffer.getvalue()


@pytest.mark.parametrize("contradiction", [False, True])
@pytest.mark.parametrize("key", ["print_file", "Summary file"])
def test_a_solve_that_needs_no_backend_is_logged(solver, contradiction, key, tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.x.fix(7 if contradiction else 1, skip_validation=True)
    m.cost = pyo.Objective(expr=m.x**2)
    results = solver.solve(m, options={key: tmp_path / "run.log"})
    assert f"INFO {results.solver.id:3d}" in (tmp_path / "run.log").read_text()


def test_pyoptsparses_units_outrank_the_names_of_files(solver, tmp_path, capsys):
    names = {"Print file": tmp_path / "print", "Summary file": tmp_path / "summary"}
    solver.solve(hs71(), options={"iPrint": 0, "iSumm": 6, **names})
    assert "INFO   1" in capsys.readouterr().out and not os.listdir(tmp_path)
    solver.solve(hs71(), tee=True, options={"iPrint": -1, "iSumm": -1, **names})
    assert not capsys.readouterr().out and not os.listdir(tmp_path)
    solver.solve(hs71(), options={"iPrint": 18, "iSumm": 19, **names})
    assert not capsys.readouterr().out and len(os.listdir(tmp_path)) == 2


def test_every_path_expands_the_home_folder(solver, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "run.spc").write_text("Begin\n Punch file ~/punch\nEnd\n")
    (tmp_path / "run.opt").write_text("output_file ~/output\n")
    options = {"option_file_name": "~/run.opt", "New basis file": "~/basis"}
    solver.solve(hs71(), specs="~/run.spc", print_file="~/print", logfile="~/log", options=options)
    assert {"punch", "output", "basis", "print", "log"} < set(os.listdir(tmp_path))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"print_file=runs\new.out tol=1e-8", {"print_file": r"runs\new.out", "tol": 1e-8}),
        (r'"Dump file"="\\host\my runs\a"', {"Dump file": r"\\host\my runs\a"}),
        (r"'specs=C:\t#1.spc max_iter=5'", {"specs": r"C:\t#1.spc", "max_iter": 5}),
        (r"Major\ iterations=5", {"Major iterations": 5}),
    ],
)
def test_paths_in_a_string_of_options_keep_their_backslashes(text, expected):
    assert options_from_text(text) == expected


@pytest.mark.parametrize(
    "load",
    [
        lambda m, results: m.solutions.load_from(results),
        lambda m, results: [m.solutions.load_from(results) for _ in range(2)],
        lambda m, results: [
            m.solutions.load_from(results),
            m.solutions.load_from(results, select=0),
        ],
        lambda m, results: results.load_last_point(m),
    ],
)
def test_results_stored_after_a_deferred_load_fit_another_model(solver, load):
    m, other = hs71(), hs71()
    results = solver.solve(m, load_solutions=False)
    load(m, results)
    m.solutions.store_to(results)
    other.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert values(other.x) == close(HS71_X)


@pytest.mark.parametrize("name", NAMES)
def test_a_square_model_can_be_loaded_later(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cube = pyo.Constraint(expr=m.x**3 == 8)
    results = pyo.SolverFactory(name).solve(m, load_solutions=False, warmstart=True)
    assert m.x.value == 1
    m.solutions.load_from(results)
    assert m.x.value == close(2)


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("taken", [lambda: pyo.Set(initialize=["brine"]), lambda: ["brine"]])
def test_a_block_may_have_something_else_named_solutions(solver, taken, load):
    m = pyo.ConcreteModel()
    m.b = pyo.Block()
    m.b.solutions, m.b.x = taken(), pyo.Var()
    m.b.cost = pyo.Objective(expr=(m.b.x - 1) ** 2)
    solver.solve(m.b, load_solutions=load).load_last_point(m.b)
    assert (m.b.x.value, list(m.b.solutions)) == (close(1), ["brine"])


def test_an_argument_may_change_between_a_number_and_text(solver):
    m = pyo.ConcreteModel()
    m.fluid, m.x = pyo.Param(mutable=True, initialize=0, within=pyo.Any), pyo.Var()
    best = {0: 1, "water": 2, 7: 3}
    m.error = pyo.ExternalFunction(lambda x, fluid: (x - best[fluid]) ** 2)
    m.cost = pyo.Objective(expr=m.error(m.x, m.fluid))
    for fluid, x in best.items():
        m.fluid = fluid
        solver.solve(m)
        assert m.x.value == close(x, 1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_results_stored_after_a_plain_solve_fit_another_model(name):
    m, other = hs71(), hs71()
    results = pyo.SolverFactory(name).solve(m)
    m.solutions.store_to(results)
    other.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert values(other.x) == close(HS71_X)


@pytest.mark.parametrize("name", NAMES)
def test_a_logfile_serves_one_call(name, tmp_path):
    solver, log = pyo.SolverFactory(name), tmp_path / "run.log"
    solver.solve(hs71(), logfile=log)
    solver.solve(hs71(), options={"max_iter": 1})
    assert "optimality conditions satisfied" in log.read_text()


@pytest.mark.parametrize(
    ("keyword", "option"), [("print_file", "Summary file"), ("logfile", "Print file")]
)
def test_a_file_named_by_a_keyword_and_an_option_is_written_once(solver, keyword, option, tmp_path):
    path = tmp_path / "run.out"
    solver.solve(hs71(), options={option: path}, **{keyword: path})
    text = path.read_text()
    assert text.count("optimality conditions satisfied") == 1 and "Parameters" in text
