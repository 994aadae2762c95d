"""Pyomo's newer interface, pyomo.contrib.solver."""

import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

from tests.plugin import models
from tests.plugin.models import HS71_DUALS, HS71_OBJECTIVE, HS71_X, close, hs71, importing, values

if version_info[:3] < (6, 10, 1):
    pytest.skip("the newer interface is served from Pyomo 6.10.1 on", allow_module_level=True)

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

LENIENT = {"raise_exception_on_nonoptimal_result": False}


@pytest.fixture
def solver(backend):
    return SolverFactory("snopt", **backend)


def test_a_solve_loads_values_and_suffixes_and_reports(solver, backend):
    m, log = importing(hs71(), "dual", "ipopt_zL_out"), io.StringIO()
    results = solver.solve(m, tee=log, solver_options={"tol": 1e-8})
    assert values(m.x) == close(HS71_X)
    assert (m.dual[m.sphere], m.ipopt_zL_out[m.x[0]]) == close((HS71_DUALS[1], 1.087871))
    assert results.incumbent_objective == close(HS71_OBJECTIVE)
    assert (results.extra_info.id, results.extra_info.backend) == (1, backend["backend"])
    assert results.solver_log == log.getvalue() != ""
    assert 0 < results.timing_info.compile < results.timing_info.wall_time


def test_options_of_a_call_do_not_outlast_it(solver):
    limited = solver.solve(hs71(), solver_options={"max_iter": 1}, **LENIENT)
    assert limited.termination_condition is TerminationCondition.iterationLimit
    assert limited.extra_info.diagnosis.limit == "Major iterations limit"
    assert solver.solve(hs71()).solution_status is SolutionStatus.optimal


def test_a_failure_raises_with_the_diagnosis_and_the_results(solver):
    m = models.nonlinear_conflict()
    with pytest.raises(NoOptimalSolutionError, match="disc") as caught:
        solver.solve(m)
    assert m.x.value == 4
    assert caught.value.results.termination_condition is TerminationCondition.locallyInfeasible
    results = solver.solve(m, **LENIENT)
    assert (results.solution_status, results.incumbent_objective) == (
        SolutionStatus.infeasible,
        None,
    )
    assert m.x.value == close(3)


def test_the_last_point_of_an_exit_without_a_solution_is_within_reach(solver):
    m = models.linear_conflict()
    with pytest.raises(NoSolutionError, match="demand") as caught:
        solver.solve(m, **LENIENT)
    caught.value.results.solution_loader.load_last_point()
    assert m.x.value == close(2)


def test_ctrl_c_loads_the_last_point(solver):
    m = models.raising(KeyboardInterrupt, calls=15)
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(m)
    assert caught.value.results.termination_condition is TerminationCondition.interrupted
    assert m.x.value != -1.2


def test_warmstart_working_dir_and_pickling(solver, tmp_path):
    m = hs71()
    solver.solve(m, working_dir=tmp_path / "run")
    assert "sphere" in (tmp_path / "run" / "snopt.out").read_text()
    assert solver.solve(m, warmstart=True).extra_info.major_iterations <= 1
    assert pickle.loads(pickle.dumps(solver)).solve(hs71()).extra_info.id == 1


def test_a_solver_that_has_never_run_pickles():
    solver = SolverFactory("snopt", solver_options={"max_iter": 1}, **LENIENT)
    assert pickle.loads(pickle.dumps(solver)).solve(hs71()).extra_info.id == 32


def test_a_missing_library_is_not_available(tmp_path):
    solver = SolverFactory("snopt", library=tmp_path / "libsnopt7.so")
    assert not solver.available()
    assert solver.solve(hs71(), backend="python").extra_info.backend == "python"


def test_the_legacy_name_keeps_the_legacy_class():
    assert type(pyo.SolverFactory("snopt")).__name__ == "SnoptSolver"
    assert pyo.check_optimal_termination(pyo.SolverFactory("snopt_v2").solve(hs71()))


def test_a_callback_is_a_keyword_and_a_setting(backend):
    m, solver = hs71(), SolverFactory("snopt", **backend)
    start = values(m.x)
    results = solver.solve(m, callback=lambda it: it.major == 2, **LENIENT)
    assert results.termination_condition == TerminationCondition.interrupted
    assert values(m.x) != start
    seen = []
    solver.config.callback = seen.append
    assert solver.solve(m).extra_info.major_iterations == seen[-1].major


def test_the_amounts_of_remedies_wait_to_be_asked_for(solver, further_solves):
    results = solver.solve(models.heater(), load_solutions=False, **LENIENT)
    assert not further_solves
    assert "would need 420" in str(results.extra_info.diagnosis)
