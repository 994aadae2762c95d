"""The diagnosis leads with the limits to relax, and solves for the amounts only on request."""

import copy
import pickle

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_snopt.plugin.diagnosis.findings import Remedy
from tests.benchmarks import culprits
from tests.plugin import models
from tests.plugin.models import close, heater


def test_the_first_line_names_the_bound_and_the_amount_that_would_do(solver):
    diagnosis = solver.solve(heater()).solver.diagnosis
    assert str(diagnosis).splitlines()[0] == (
        "The bound temperature[4] <= 400 would need 420, the worst of 2 of the 5 indices of "
        "temperature."
    )
    (remedy,) = diagnosis.remedies
    assert remedy.needs == close({"temperature[4]": 420, "temperature[3]": 410})
    assert (remedy.kind, remedy.side, remedy.bound) == ("variable", "upper", 400)


def test_each_remedy_would_do_alone(solver):
    remedies = solver.solve(models.linear_conflict()).solver.diagnosis.remedies
    needs = {name: value for remedy in remedies for name, value in remedy.needs.items()}
    assert needs == close({"demand": 5, "capacity": 8, "x": 7})


def test_a_rows_amount_is_for_its_body_as_written(solver):
    remedies = solver.solve(models.nonlinear_conflict()).solver.diagnosis.remedies
    assert {remedy.name: remedy.needs[remedy.name] for remedy in remedies} == close(
        {"disc": 10, "x": 2}, 1e-4
    )


def test_separate_conflicts_are_mended_together(solver):
    m = heater()
    m.flow = pyo.Var(bounds=(0, 2))
    m.feed = pyo.Constraint(expr=m.flow**2 + m.flow == 12)
    diagnosis = solver.solve(m).solver.diagnosis
    assert {remedy.component for remedy in diagnosis.remedies} == {"flow", "temperature"}
    assert "together" in str(diagnosis)


def test_equations_are_named_when_no_limit_is_involved(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(-50, 50), initialize=1)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.line = pyo.Constraint(expr=m.x == 2)
    remedies = solver.solve(m).solver.diagnosis.remedies
    assert {remedy.name: remedy.needs[remedy.name] for remedy in remedies} == close(
        {"circle": 4, "line": 1}, 1e-4
    )


def test_the_blocks_of_one_index_set_are_one_component(solver):
    m = pyo.ConcreteModel()
    m.stage = pyo.Block(range(4))
    for stage in m.stage.values():
        stage.area = pyo.Var(bounds=(1, 10), initialize=5)
    m.total = pyo.Constraint(expr=sum(m.stage[:].area) == 48)
    (remedy,) = solver.solve(m).solver.diagnosis.remedies
    assert (remedy.component, remedy.count, remedy.size) == ("stage[*].area", 4, 4)
    assert list(remedy.needs.values()) == close([12] * 4)


def test_a_kernel_model_is_grouped_by_its_containers(solver):
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=1) for _ in range(3))
    m.total = pmo.constraint(sum(m.x) == 6)
    remedy = solver.solve(m).solver.diagnosis.remedies[0]
    assert (remedy.component, list(remedy.needs.values())) == ("x", close([2] * 3))


def test_unmet_rows_get_remedies_whatever_the_exit(solver, further_solves):
    results = solver.solve(heater(), options={"Major iterations limit": 0}, tee=True)
    assert results.solver.termination_condition == "maxIterations" and not further_solves
    assert results.solver.diagnosis.remedies[0].needs["temperature[4]"] == close(420)


def test_a_feasible_model_that_was_cut_short_is_blamed_for_nothing(solver):
    results = solver.solve(heater(hottest=500), options={"Major iterations limit": 0})
    assert results.solver.diagnosis.remedies == []
    assert "can be met as they are" in str(results.solver.diagnosis)


def test_nothing_is_solved_until_the_diagnosis_is_shown_and_then_only_once(solver, further_solves):
    m = heater()
    results = solver.solve(m)
    diagnosis = results.solver.diagnosis
    assert diagnosis and "temperature[" in results.solver.message and str(results)
    for twin in (pickle.loads(pickle.dumps(results)).solver.diagnosis, copy.deepcopy(diagnosis)):
        assert twin.remedies[0].component == "temperature"
    assert not further_solves
    m.temperature.setub(None)  # The diagnosis is of the model as it was solved.
    text, count = str(diagnosis), len(further_solves)
    assert "would need 420" in text and str(diagnosis) == text
    assert 0 < count == len(further_solves) <= 9


def test_a_log_that_is_read_shows_the_amounts(solver, capsys, further_solves, tmp_path):
    solver.solve(heater(), logfile=tmp_path / "log")
    solver.solve(heater(), tee=True, timelimit=100)
    assert not further_solves
    solver.solve(heater(), tee=True)
    assert "would need 420" in capsys.readouterr().out


def test_user_code_is_called_only_when_asked_and_within_its_bounds(solver, further_solves):
    calls = []
    m = pyo.ConcreteModel()
    m.f = pyo.ExternalFunction(
        function=lambda x: calls.append(x) or x**2, gradient=lambda args, fixed: [2 * args[0]]
    )
    m.x = pyo.Var(bounds=(1, 2), initialize=1.5)
    m.order = pyo.Constraint(expr=m.f(m.x) >= 9)
    diagnosis = solver.solve(m, tee=True).solver.diagnosis
    assert not further_solves
    row, bound = diagnosis.remedies
    assert (row.needs, bound.name, bound.needs) == (close({"order": 4}), "x", {})
    assert 1 <= min(calls) <= max(calls) <= 2

    m.line = pyo.Constraint(expr=m.x >= 3)
    diagnosis = solver.solve(m).solver.diagnosis
    calls.clear()
    assert {remedy.name for remedy in diagnosis.remedies if remedy.needs} == {"line", "x"}
    assert not calls


@pytest.mark.parametrize(
    ("side", "bound", "needed", "shown"),
    [("upper", 400, 419.731, "419.8"), ("lower", 1e6, 999999.12345, "999999.123")],
)
def test_a_printed_amount_is_rounded_so_that_it_still_does(side, bound, needed, shown):
    remedy = Remedy("x", "x", "variable", side, bound, 1, 1, {"x": needed})
    assert str(remedy).endswith(f"would need {shown}")


def test_the_benchmark_finds_a_tightened_limit(monkeypatch):
    monkeypatch.setattr(culprits, "MODELS", {"reservoirs": lambda: culprits.reservoirs(3)})
    for _, culprit, lines, _ in culprits.trials(seed=0, count=3):
        assert any(culprits.is_named(culprit, line) for line in lines)
