"""A long compile shows itself and can be stopped. Here every compile counts as long."""

import gc

import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

from pyomo_snopt.compiler import ModelCache
from pyomo_snopt.plugin.solving import compile_watch


def wide(count=9000):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=3)
    m.rows = pyo.Constraint(range(count), rule=lambda m, k: m.x[k] == 1)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    return m


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(compile_watch, "BRIEF", 0.0)
    monkeypatch.setattr(compile_watch, "SECONDS_BETWEEN_LINES", 0.0)


def test_the_log_follows_the_rows_and_a_long_objective(impatient, capsys):
    pyo.SolverFactory("snopt").solve(wide(), tee=True)
    log = capsys.readouterr().out
    assert "reading row 4,096 of 9,000" in log
    assert log.count("reading the objective") > 2
    assert log.index("laying out the derivatives") < log.index("Major")


def test_a_brief_compile_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(compile_watch, "BRIEF", 1e6)
    pyo.SolverFactory("snopt").solve(wide(5), tee=True)
    assert "Compiling" not in capsys.readouterr().out


def test_the_time_limit_ends_a_compile_and_leaves_the_model_alone(impatient):
    solver, m = pyo.SolverFactory("snopt"), wide(5)
    results = solver.solve(m, timelimit=0)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert "while compiling" in str(results.solver.diagnosis)
    assert results.solver.diagnosis.limit == "timelimit"
    assert m.x[0].value == 3
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x[0].value == pytest.approx(1)


@pytest.mark.skipif(version_info[:3] < (6, 10, 1), reason="too old for the newer interface")
def test_the_newer_interface_has_no_solution_then(impatient):
    from pyomo.contrib.solver.common.factory import SolverFactory

    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = SolverFactory("snopt").solve(wide(5), time_limit=0, **quiet)
    assert results.termination_condition.name == "maxTimeLimit"
    assert results.solution_status.name == "noSolution"


def test_ctrl_c_in_a_compile_leaves_nothing_behind():
    def interrupt(activity):
        raise KeyboardInterrupt

    cache, m = ModelCache(), wide(5)
    with pytest.raises(KeyboardInterrupt):
        cache.compile(m, watch=interrupt)
    assert gc.isenabled()
    assert cache.compile(m).problem.n == 5
