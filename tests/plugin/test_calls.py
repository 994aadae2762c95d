"""What a script written for SolverFactory("ipopt") passes, and what it expects back."""

import copy
import io
import json
import pickle
import re
import sys
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions

from tests.plugin.models import (
    HS71_DUALS,
    HS71_OBJECTIVE,
    HS71_X,
    close,
    hs71,
    importing,
    values,
)

EXIT_LINE = re.compile(r"INFO +1 -- optimality conditions satisfied")


def test_a_solve_loads_the_point_and_fills_the_usual_fields(solver, backend):
    m = hs71()
    results = solver.solve(m)
    assert pyo.check_optimal_termination(results)
    assert values(m.x) == close(HS71_X)
    info = results.solver
    assert (info.termination_condition, info.id, info.error_rc) == ("optimal", 1, 0)
    assert info.backend == backend["backend"]
    assert info.message.startswith(info.title)
    assert not info.diagnosis
    assert len(results.solution) == 0
    problem = results.problem
    assert (problem.number_of_variables, problem.number_of_constraints) == (4, 2)
    assert (problem.number_of_objectives, problem.sense) == (1, pyo.minimize)
    assert (problem.lower_bound, problem.upper_bound) == (-float("inf"), close(HS71_OBJECTIVE))


def test_results_carry_the_history_and_the_split_of_the_time(solver):
    info = solver.solve(hs71()).solver
    assert info.major_iterations > 0
    assert info.history[-1].major == info.major_iterations
    assert info.history[-1].objective == close(HS71_OBJECTIVE)
    assert list(info.seconds) == ["compile", "derivatives", "linear algebra", "rest"]
    assert info.seconds["compile"] > 0
    assert sum(info.seconds.values()) == pytest.approx(info.time)


def test_deferred_loading_leaves_the_model_until_load_from(solver):
    m = importing(hs71(), "dual", "rc")
    results = solver.solve(m, load_solutions=False)
    assert (values(m.x), len(m.dual)) == ([1, 5, 5, 1], 0)
    m.solutions.load_from(results)
    assert values(m.x) == close(HS71_X)
    assert [m.dual[m.product], m.dual[m.sphere]] == close(HS71_DUALS)
    assert m.rc[m.x[0]] == close(1.087871)


@pytest.mark.parametrize("options", [{}, {"max_iter": 2}])
def test_the_quick_load_from_leaves_what_pyomos_own_does(solver, options, warnings_logged):
    def state(load_from):
        m = importing(hs71(), "dual", "rc", "slack", "unknown")
        m.unused = pyo.Var(initialize=7)
        m.unknown[m.unused] = 1
        results = solver.solve(m, load_solutions=False, options=options)
        load_from(m)(results)
        m.solutions.store_to(results)
        return (
            [(v.name, v.value, v.stale) for v in m.component_data_objects(pyo.Var)],
            [(s.name, k.name, v) for s in m.component_objects(pyo.Suffix) for k, v in s.items()],
            str(results.solution),
            (len(m.solutions), m.solutions.index, m.solutions.symbol_map),
            [warnings_logged.pop() for _ in list(warnings_logged)],
        )

    quick = state(lambda m: m.solutions.load_from)
    assert quick == state(lambda m: partial(ModelSolutions.load_from, m.solutions))


def test_load_from_honours_edits_arguments_and_variables_fixed_meanwhile(solver):
    m = hs71()
    results = solver.solve(m, load_solutions=False)
    m.solutions.load_from(results, select=None)
    assert (values(m.x), len(m.solutions)) == ([1, 5, 5, 1], 1)

    results = solver.solve(m, load_solutions=False)
    m.x[1].fix()
    m.solutions.load_from(results)
    assert values(m.x)[1:3] == close([5, HS71_X[2]])

    m.x[1].free()
    results = solver.solve(m, load_solutions=False)
    results.solution(0).variable[results._smap.byObject[id(m.x[3])]]["Value"] = 2.5
    m.solutions.load_from(results)
    assert values(m.x) == close([*HS71_X[:3], 2.5])


def test_unloaded_results_travel_with_their_model(solver):
    m = hs71()
    twin, results = pickle.loads(pickle.dumps((m, solver.solve(m, load_solutions=False))))
    twin.solutions.load_from(results)
    assert (values(m.x), values(twin.x)) == ([1, 5, 5, 1], close(HS71_X))


def test_deferred_results_outlive_a_later_solve(solver):
    m = hs71()
    first = solver.solve(m, load_solutions=False)
    m.volume = 30
    solver.solve(m)
    m.solutions.load_from(first)
    assert values(m.x) == close(HS71_X)


def test_loading_loaded_results_again_does_no_harm(solver):
    m = hs71()
    m.solutions.load_from(solver.solve(m))
    assert values(m.x) == close(HS71_X)


def test_store_to_attaches_the_solution_with_its_duals(solver):
    m = importing(hs71(), "dual")
    results = solver.solve(m)
    m.solutions.store_to(results)
    assert len(results.solution) == 1
    assert results.solution(0).status == "optimal"
    assert results.solution(0).variable["x[1]"]["Value"] == close(HS71_X[1])
    assert results.solution(0).constraint["sphere"]["Dual"] == close(HS71_DUALS[1])


def test_a_solved_model_clones_and_pickles_as_plain_pyomo(solver):
    m = hs71()
    m.solutions.load_from(solver.solve(m, load_solutions=False))
    assert b"pyomo_snopt." not in pickle.dumps(m)
    for twin in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert (type(twin.solutions), type(twin.solutions[0])) == (ModelSolutions, ModelSolution)
        twin.x[1].value = 2
        twin.solutions.select(0)
        assert values(twin.x) == close(HS71_X)


def test_unused_variables_keep_their_value_and_end_up_stale(solver):
    m = hs71()
    m.unused = pyo.Var(initialize=7)
    solver.solve(m)
    assert (m.unused.value, m.unused.stale, m.x[0].stale) == (7, True, False)


def test_symbolic_labels_and_requested_suffixes_reach_the_results(solver):
    results = solver.solve(
        hs71(), load_solutions=False, symbolic_solver_labels=True, suffixes=["dual"]
    )
    assert results.solution(0).variable["x[2]"] == {"Value": close(HS71_X[2])}
    assert results.solution(0).constraint["product"] == {"Dual": close(HS71_DUALS[0])}


def test_results_print_save_and_pickle(solver):
    results = solver.solve(hs71(), options={"max_iter": 1}, load_solutions=False)
    assert "maxIterations" in str(results)
    saved = io.StringIO()
    results.write(ostream=saved, format="json")
    assert json.loads(saved.getvalue())["Solver"][0]["Id"] == 32
    twin = pickle.loads(pickle.dumps(solver.solve(hs71(), options={"max_iter": 1})))
    assert twin.solver.diagnosis.limit == "Major iterations limit"
    assert "History" not in str(twin)


@pytest.mark.parametrize("load", [True, False])
def test_a_block_is_solved_on_its_own(solver, load):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.elsewhere = pyo.Constraint(expr=m.x == 100)
    m.block = importing(pyo.Block(concrete=True), "dual")
    m.block.floor = pyo.Constraint(expr=m.x >= 3)
    m.block.cost = pyo.Objective(expr=m.x**2)
    results = solver.solve(m.block, load_solutions=load)
    if not load:
        m.block.solutions.load_from(results)
    assert (m.x.value, m.block.dual[m.block.floor]) == close((3, 6))


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model_loads_values_and_suffixes(solver, load):
    m = pmo.block()
    m.x = pmo.variable(value=1)
    m.floor = pmo.constraint(m.x >= 3)
    m.cost = pmo.objective(m.x**2)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    results = solver.solve(m, load_solutions=load)
    if not load:
        assert m.x.value == 1
        m.load_solution(results.solution(0))
    assert (m.x.value, m.dual[m.floor]) == close((3, 6))


def test_a_solve_is_silent_unless_tee_streams_the_log(solver, capfd):
    solver.solve(hs71())
    assert capfd.readouterr() == ("", "")
    solver.solve(hs71(), tee=True)
    log = capfd.readouterr().out
    assert "Major" in log
    assert EXIT_LINE.search(log)


@pytest.mark.parametrize("tee", [True, False])
def test_logfile_is_written_with_or_without_tee(solver, tmp_path, capsys, tee):
    solver.solve(hs71(), logfile=tmp_path / "run.log", tee=tee)
    log = (tmp_path / "run.log").read_text()
    assert EXIT_LINE.search(log)
    assert capsys.readouterr().out == (log if tee else "")


def test_keepfiles_names_a_log_and_a_print_file_that_stay(solver, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver.solve(hs71(), keepfiles=True)
    log, listing = (
        Path(path).read_text() for path in re.findall("'(.*)'", capsys.readouterr().out)
    )
    assert EXIT_LINE.search(log)
    assert "sphere" in listing


def test_a_logfile_that_cannot_be_written_is_refused_before_the_solve(solver, tmp_path):
    m = hs71()
    with pytest.raises(OSError, match="missing"):
        solver.solve(m, logfile=tmp_path / "missing" / "run.log")
    assert values(m.x) == [1, 5, 5, 1]


def test_keywords_about_the_nl_file_are_accepted(solver, capsys):
    results = solver.solve(
        hs71(),
        file_determinism=20,
        export_defined_variables=False,
        solnfile="unused.sol",
        timelimit=None,
        warmstart=False,
        report_timing=True,
    )
    assert pyo.check_optimal_termination(results)
    assert "seconds required for compile" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"max_iter": 3}, ValueError, r"unrecognized keywords: max_iter.*options="),
        ({"timelimit": -1}, ValueError, "timelimit must be"),
        ({"timelimit": "soon"}, ValueError, "timelimit must be"),
        ({"warmstart": "perhaps"}, ValueError, "warmstart must be"),
        ({"specs": 7}, TypeError, "specs must be a path"),
        ({"backend": "fortran"}, ValueError, "'python' or 'native'"),
        ({"options": {3: 4}}, TypeError, "must be a string"),
        ({"options": ["tol"]}, TypeError, "options must be a dict"),
        ({"options_string": 'tol="1'}, ValueError, "Cannot read the options 'tol="),
        ({"logfile": True}, TypeError, "logfile must be a path"),
        ({"logfile": io.StringIO()}, TypeError, "logfile must be a path"),
    ],
)
def test_bad_keywords_are_refused_by_name(keywords, error, text):
    with pytest.raises(error, match=text):
        pyo.SolverFactory("snopt").solve(hs71(), **keywords)


def test_the_constructor_takes_options_as_text(backend):
    solver = pyo.SolverFactory("snopt", options="max_iter=1", **backend)
    assert solver.solve(hs71()).solver.termination_condition == "maxIterations"


def test_logfile_false_writes_no_log(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert pyo.check_optimal_termination(solver.solve(hs71(), logfile=False))
    assert not list(tmp_path.iterdir())


def test_one_path_for_the_log_and_the_print_file_gets_the_print_file(solver, tmp_path):
    alone, both = tmp_path / "alone.out", tmp_path / "both.out"
    solver.solve(hs71(), print_file=alone)
    solver.solve(hs71(), print_file=both, logfile=str(both))
    words = [re.findall("[A-Za-z]{3,}", path.read_text()) for path in (alone, both)]
    assert words[0] == words[1]


def test_a_misspelt_constructor_keyword_is_refused():
    with pytest.raises(ValueError, match="unrecognized keywords: libary"):
        pyo.SolverFactory("snopt", libary="libsnopt7.so").solve(hs71())


@pytest.mark.parametrize(
    ("model", "text"), [("model.nl", "Pyomo model"), (pyo.AbstractModel(), "create_instance")]
)
def test_only_a_constructed_model_is_solved(model, text):
    with pytest.raises((TypeError, ValueError), match=text):
        pyo.SolverFactory("snopt").solve(model)


def test_the_solver_object_pickles_and_copies_also_after_a_solve(solver, backend):
    solver.options["max_iter"] = 2
    solver.solve(hs71())
    for twin in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        info = twin.solve(hs71()).solver
        assert (info.id, info.backend) == (32, backend["backend"])


def test_the_solver_answers_the_usual_questions(solver):
    with solver as entered:
        assert entered.available() and entered.license_is_valid() and entered.warm_start_capable()
    assert solver.has_capability("quadratic_constraint")
    assert solver.has_capability("integer") and not solver.has_capability("sos1")
    assert [type(part) for part in solver.version()] == [int] * 4


def test_a_missing_library_is_an_error_and_never_a_switch_of_backend(tmp_path):
    solver = pyo.SolverFactory("snopt", library=tmp_path / "libsnopt7.so")
    assert not solver.available(exception_flag=False)
    assert solver.version() is None
    for call in (solver.available, lambda: solver.solve(hs71())):
        with pytest.raises(ApplicationError, match="libsnopt7.so"):
            call()
    assert solver.solve(hs71(), backend="python").solver.backend == "python"


def test_the_backend_can_be_chosen_per_call_or_by_option(backend):
    solver = pyo.SolverFactory("snopt", backend="python")
    assert solver.solve(hs71(), **backend).solver.backend == backend["backend"]
    assert solver.solve(hs71(), options=backend).solver.backend == backend["backend"]
    assert solver.solve(hs71()).solver.backend == "python"


def test_neos_finds_the_name_and_only_the_users_options():
    solver = pyo.SolverFactory("snopt", validate=False)
    solver.solve(hs71())
    assert (solver.name, dict(solver.options)) == ("snopt", {})


@pytest.fixture
def ampl_snopt(tmp_path):
    """A stand-in for AMPL's executable, which answers x = 42 and repeats its options."""
    path = tmp_path / "snopt"
    path.write_text(
        f"""#!{sys.executable}
import os, sys
if sys.argv[1] == "-v":
    print("stand-in 7.0")
else:
    message = "stand-in " + os.environ["snopt_options"]
    lines = [message, "", "Options", 3, 1, 1, 0, 0, 0, 1, 1, 42, "objno 0 0"]
    with open(sys.argv[1][:-2] + "sol", "w") as file:
        print(*lines, sep="\\n", file=file)
"""
    )
    path.chmod(0o755)
    return path


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script")
@pytest.mark.parametrize("route", ["executable", "solver_io", "asl"])
def test_owners_of_ampls_executable_still_reach_it(ampl_snopt, monkeypatch, route):
    monkeypatch.setenv("PATH", str(ampl_snopt.parent))
    solver = {
        "executable": lambda: pyo.SolverFactory("snopt", executable=ampl_snopt, validate=False),
        "solver_io": lambda: pyo.SolverFactory("snopt", solver_io="nl"),
        "asl": lambda: pyo.SolverFactory("asl:snopt"),
    }[route]()
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2)
    results = solver.solve(m, options={"outlev": 2})
    assert (m.x.value, results.solver.message) == (42, "stand-in outlev=2")


def test_solver_io_nl_runs_our_solver_where_there_is_no_executable(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert pyo.SolverFactory("snopt", solver_io="nl").solve(hs71()).solver.id == 1
