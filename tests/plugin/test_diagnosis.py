"""Every way to fail: the status, what is loaded, and the reason in the model's own names."""

import pickle
import re
from dataclasses import replace

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_snopt import SolveError, Stop
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.plugin.ipopt_options import acceptable
from tests.plugin import models
from tests.plugin.models import close, hs71, rosenbrock, values


def verdict(results):
    return str(results.solver.status), str(results.solver.termination_condition)


def test_a_linear_conflict_names_its_rows_and_bounds_and_no_others(solver, warnings_logged):
    m = models.linear_conflict()
    results = solver.solve(m)
    assert verdict(results) == ("warning", "infeasible")
    conflicts = results.solver.diagnosis.conflicts
    assert {(c.name, c.side, c.bound) for c in conflicts} == {
        ("demand", "lower", 10),
        ("capacity", "upper", 3),
        ("x", "upper", 2),
    }
    assert sum(c.violation for c in conflicts) == close(5, 1e-4)
    assert [c.violation for c in conflicts] == sorted(
        (c.violation for c in conflicts), reverse=True
    )
    assert m.x.value == close(2)
    for text in ("demand", "capacity", "x <= 2"):
        assert text in results.solver.message and text in warnings_logged[0]


def test_a_nonlinear_conflict_reports_the_row_as_written(solver, capsys):
    m = models.nonlinear_conflict()
    results = solver.solve(m, tee=True)
    assert verdict(results) == ("warning", "infeasible")
    row, bound = results.solver.diagnosis.conflicts
    assert (row.name, row.kind, row.bound) == ("disc", "constraint", 5)
    assert (row.value, row.violation) == close((10, 5), 1e-3)
    assert (bound.name, bound.kind, bound.side, bound.violation) == ("x", "variable", "lower", 0)
    assert str(results.solver.diagnosis) in capsys.readouterr().out


def test_the_units_of_a_row_do_not_hide_it_from_a_conflict(solver):
    m = models.linear_conflict()
    m.y.setlb(0)
    m.capacity.set_value(1e8 * m.y <= 3e8)
    conflicts = solver.solve(m).solver.diagnosis.conflicts
    assert {c.name for c in conflicts} == {"demand", "capacity", "x"}


def test_many_conflicts_come_worst_first_and_the_message_stays_short(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(40), bounds=(0, 1))
    m.need = pyo.Constraint(range(40), rule=lambda m, i: m.x[i] >= 2 + i)
    results = solver.solve(m)
    conflicts = results.solver.diagnosis.conflicts
    assert [c.name for c in conflicts[:40]] == [f"need[{i}]" for i in reversed(range(40))]
    assert "need[39]" in results.solver.message and "need[0]" not in results.solver.message


def test_a_violated_constant_row_is_infeasible_by_name(solver):
    m = hs71()
    m.setting = pyo.Var(initialize=1)
    m.setting.fix()
    m.minimum = pyo.Constraint(expr=m.setting >= 2)
    results = solver.solve(m)
    assert verdict(results) == ("warning", "infeasible")
    assert results.solver.diagnosis.conflicts[0].name == "minimum"


@pytest.mark.parametrize("fault", [lambda x: x.setlb(6), lambda x: x.fix(9)])
def test_contradictory_bounds_are_infeasible_by_name_and_load_nothing(solver, fault):
    m = hs71()
    fault(m.x[2])
    results = solver.solve(m)
    assert verdict(results) == ("warning", "infeasible")
    assert "x[2]" in results.solver.message
    assert m.x[1].value == 5
    with pytest.raises(ValueError, match="hold no point"):
        results.load_last_point(m)


def test_an_unbounded_model_names_what_runs_away_and_loads_nothing(solver):
    m = models.unbounded()
    results = solver.solve(m)
    assert verdict(results) == ("warning", "unbounded")
    runaways = results.solver.diagnosis.runaways
    assert {(r.name, r.direction) for r in runaways} == {("sales", 1), ("debt", -1)}
    assert "sales goes to +infinity" in results.solver.message
    assert m.sales.value == 1
    assert len(solver.solve(m, load_solutions=False).solution) == 0


@pytest.mark.parametrize(
    ("keywords", "condition", "option"),
    [
        ({"options": {"Major iterations limit": 2}}, "maxIterations", "Major iterations limit"),
        ({"options": {"Iterations limit": 2}}, "maxIterations", "Iterations limit"),
        ({"options": {"max_cpu_time": 1e-9}}, "maxTimeLimit", "max_cpu_time"),
        ({"timelimit": 0}, "maxTimeLimit", "timelimit"),
        ({"timelimit": 99, "options": {"Time limit": 1e-9}}, "maxTimeLimit", "Time limit"),
    ],
)
def test_a_limit_warns_loads_and_names_the_option(
    solver, warnings_logged, keywords, condition, option
):
    m = rosenbrock()
    m.x.stale = True
    results = solver.solve(m, **keywords)
    assert verdict(results) == ("warning", condition)
    assert results.solver.diagnosis.limit == option
    assert f"raise the option '{option}'" in warnings_logged[0]
    assert not m.x.stale


@pytest.mark.parametrize(
    ("build", "options"), [(models.nonlinear_conflict, {}), (rosenbrock, {"max_iter": 3})]
)
def test_deferred_loading_works_after_infeasible_and_limit_exits(solver, build, options):
    m = build()
    start = m.x.value
    results = solver.solve(m, options=options, load_solutions=False)
    assert m.x.value == start
    m.solutions.load_from(results)
    assert m.x.value != start


def test_an_undefined_model_raises_with_the_row_the_function_and_the_values(solver):
    m = models.undefined()
    with pytest.raises(SolveError, match="bad status: error.*balance") as caught:
        solver.solve(m)
    results = pickle.loads(pickle.dumps(caught.value)).results
    assert verdict(results) == ("error", "internalSolverError")
    undefined = results.solver.diagnosis.undefined
    assert (undefined.component, undefined.expression) == ("balance", "root")
    assert -2 <= undefined.variables["x"] == undefined.arguments[0] <= -1


def test_the_last_point_is_not_loaded_through_another_model(solver):
    m = rosenbrock()
    start, results = m.x.value, solver.solve(m, load_solutions=False)
    with pytest.raises(ValueError, match="no other model"):
        results.load_last_point(m.clone())
    assert m.x.value == start


def test_the_last_point_of_a_kernel_model_loads(solver):
    m = pmo.block()
    m.part = pmo.block()
    m.part.x = pmo.variable(value=0)
    m.part.cost = pmo.objective((m.part.x - 2) ** 2)
    solver.solve(m.part, load_solutions=False).load_last_point(m)
    assert m.part.x.value == pytest.approx(2, abs=1e-5)


def test_after_an_error_the_last_point_is_within_reach(solver):
    m = models.undefined()
    m.x.value = None
    results = solver.solve(m, load_solutions=False)
    assert (verdict(results)[0], len(results.solution), m.x.value) == ("error", 0, None)
    results.load_last_point(m)
    assert -2 <= m.x.value <= -1


def test_a_failure_names_the_poorly_scaled_rows_and_columns(solver):
    m = hs71()
    m.tiny = pyo.Var(initialize=1)
    m.huge = pyo.Constraint(expr=1e11 * m.x[0] ** 2 <= 1e13)
    m.link = pyo.Constraint(expr=m.x[1] + 1e-9 * m.tiny <= 9)
    stop = {"Major iterations limit": 0}
    results = solver.solve(m, options=stop, load_solutions=False)
    found = [(finding.kind, finding.name) for finding in results.solver.diagnosis.poor_scaling]
    assert found == [("variable", "x[0]"), ("constraint", "huge"), ("variable", "tiny")]
    assert "constraint huge has derivatives of size 2.0e+11" in results.solver.message

    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.huge, 1e-11), (m.tiny, 1e-9)])
    assert not solver.solve(m, options=stop).solver.diagnosis.poor_scaling


def test_ctrl_c_loads_the_last_point_and_is_raised_again(solver):
    m = models.raising(KeyboardInterrupt, calls=15)
    start = pyo.value(m.cost)
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(m)
    assert verdict(caught.value.results) == ("aborted", "userInterrupt")
    assert pyo.value(m.cost) < start
    assert solver.solve(m, warmstart=True).solver.id == 1


def test_ctrl_c_with_deferred_loading_leaves_the_point_in_the_results(solver):
    m = models.raising(KeyboardInterrupt, calls=15)
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(m, load_solutions=False)
    assert m.x.value == -1.2
    m.solutions.load_from(caught.value.results)
    assert m.x.value != -1.2


def test_stop_from_a_users_function_returns(solver):
    results = solver.solve(models.raising(Stop, calls=15))
    assert (results.solver.id // 10, verdict(results)) == (7, ("aborted", "userInterrupt"))


def test_any_other_exception_reaches_the_caller_and_leaves_the_model(solver):
    m = models.raising(KeyError("no such stream"), calls=15)
    with pytest.raises(KeyError, match="no such stream"):
        solver.solve(m)
    assert (values(m.x), values(m.y)) == ([-1.2], [1])


def test_a_wrong_derivative_is_named_when_verified(solver):
    m = rosenbrock()
    m.square = pyo.ExternalFunction(function=lambda v: v**2, gradient=lambda args, fixed: [900.0])
    m.cost.expr += m.square(m.y)
    with pytest.raises(SolveError, match="INFO 51") as caught:
        solver.solve(m, options={"Verify level": 3})
    assert re.search(r"\by\b", str(caught.value.results.solver.diagnosis))


@pytest.mark.parametrize("info", [3, 41, 43])
@pytest.mark.parametrize(("majors", "condition"), [(99, "feasible"), (0, "other")])
def test_a_stalled_solve_loads_its_point_but_is_never_called_optimal(
    solver, monkeypatch, info, majors, condition
):
    run = acceptable.run
    monkeypatch.setattr(acceptable, "run", lambda *given: replace(run(*given), info=info))
    m = hs71()
    m.x[0].stale = True
    results = solver.solve(m, options={"Major iterations limit": majors})
    assert verdict(results) == ("warning", condition)
    assert bool(results.solver.diagnosis.conflicts) == (condition == "other")
    assert not m.x[0].stale


def test_only_info_1_and_2_count_as_solved():
    assert [info for info in range(-1, 200) if classify(info) is Exit.SOLVED] == [1, 2]
    assert (classify(41), classify(91), classify(177)) == (Exit.STALLED, Exit.ERROR, Exit.ERROR)


def test_an_undefined_start_is_reported_with_the_modelers_values(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2000)
    m.cost = pyo.Objective(expr=pyo.log(-1 - m.x**2))
    with pytest.raises(SolveError, match="with x = 2000\\."):
        solver.solve(m)


def test_a_start_that_had_to_move_is_reported_with_both_points(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=5, bounds=(-2, -1))
    m.cost = pyo.Objective(expr=pyo.log(m.x))
    with pytest.raises(SolveError, match=r"with x = -1\..*The start, x = 5, was moved"):
        solver.solve(m)
