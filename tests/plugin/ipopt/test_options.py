"""Every option that changes Ipopt's problem or answer is honoured, refused or warned of."""

import dataclasses
import math
import time

import pyomo.environ as pyo
import pytest

from pyomo_snopt import OptionError, SpecsWarning
from pyomo_snopt.backends.python import PythonBackend
from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.ipopt_options import processor_time
from pyomo_snopt.plugin.solving.translation import translate
from tests.plugin.models import HS71_X, close, hs71, values


def parabola(centre=0, bounds=(1, 3), sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, initialize=2)
    m.cost = pyo.Objective(expr=(m.x - centre) ** 2, sense=sense)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.fixture
def sent(monkeypatch):
    """The problem and the options of each call of the backend."""
    calls, solve = [], PythonBackend.solve

    def record(backend, problem, start, options, *rest):
        calls.append((problem, options))
        return solve(backend, problem, start, options, *rest)

    monkeypatch.setattr(PythonBackend, "solve", record)
    return calls


@pytest.mark.parametrize(
    ("sense", "factor", "x"),
    [(pyo.minimize, -1, 3), (pyo.maximize, "-1d2", 1), (pyo.minimize, 100, 1)],
)
def test_a_negative_obj_scaling_factor_turns_the_sense_for_one_call(solver, sense, factor, x):
    m = parabola(sense=sense)
    solver.solve(m, options={"obj_scaling_factor": factor})
    assert (m.x.value, m.rc[m.x]) == close((x, 2 * x))
    solver.solve(m)
    assert m.x.value == close(1 if sense == pyo.minimize else 3)


@pytest.mark.parametrize(
    ("centre", "options", "x"),
    [
        (500, {"nlp_upper_bound_inf": 100}, 500),
        (-500, {"nlp_upper_bound_inf": 100}, -200),
        (-500, {"nlp_lower_bound_inf": -100}, -500),
        (500, {"nlp_lower_bound_inf": -100}, 200),
    ],
)
def test_each_infinity_drops_the_bounds_of_its_own_side(solver, centre, options, x):
    m = parabola(centre, bounds=(-200, 200))
    solver.solve(m, options=options)
    assert m.x.value == close(x)


@pytest.mark.parametrize(
    ("options", "x"),
    [
        ({"bound_relax_factor": 1e-8}, 1),
        ({"bound_relax_factor": 1e-5}, 1 - 1e-5),
        ({"bound_relax_factor": 0.1}, 1 - 1e-4),
        ({"bound_relax_factor": 0.1, "constr_viol_tol": 1}, 0.9),
        ({"bound_relax_factor": 0.1, "honor_original_bounds": "yes"}, 1),
    ],
)
def test_bounds_are_relaxed_as_ipopt_relaxes_them(solver, options, x):
    m = parabola()
    solver.solve(m, options=options)
    assert m.x.value == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize(
    ("option", "factors"),
    [("ignore_variable_scaling", [1, 7]), ("ignore_constraint_scaling", [5, 1])],
)
def test_watertaps_options_drop_the_factors_of_one_kind(sent, option, factors):
    m = parabola()
    m.row = pyo.Constraint(expr=m.x**2 >= 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 5), (m.row, 7)])
    pyo.SolverFactory("snopt").solve(m, options={option: True})
    assert sent[0][0].scale_factors.tolist() == factors


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"dual_inf_tol": 1e-9, "compl_inf_tol": 1e-3}, {"Major optimality tolerance": 1e-9}),
        ({"max_cpu_time": 5, "max_wall_time": 50}, {"Time limit": 50}),
        ({"limited_memory_max_history": 0}, {"Hessian updates": 1}),
        ({"nlp_upper_bound_inf": 1e30}, {"Infinite bound": 1e30}),
        ({"mu_target": 0, "s_max": 10, "resto.tol": 1e-3, "Superbasics limit": None}, {}),
        (
            {"evaluate_orig_obj_at_resto_trial": "no", "constraint_violation_norm_type": "2-norm"},
            {},
        ),
        ({"dual_inf_tol": 0, "compl_inf_tol": 0}, {}),
        ({"print_level": False}, {"Major print level": 0}),
    ],
)
def test_the_stricter_of_two_limits_holds_and_tuning_sets_nothing(given, expected):
    assert translate(Request.from_layers([given])).options.explicit() == expected


@pytest.mark.parametrize(
    "options",
    [
        {"obj_scaling_factor": 0},
        {"obj_scaling_factor": "nan"},
        {"tol": 0},
        {"bound_relax_factor": -1},
    ],
)
@pytest.mark.usefixtures("ipopt_replaced")
def test_what_ipopt_refuses_is_refused_by_name(options):
    m = parabola()
    with pytest.raises(OptionError, match=next(iter(options))):
        pyo.SolverFactory("ipopt").solve(m, options=options)
    assert m.x.value == 2


def test_such_a_line_in_a_specs_file_gets_a_warning(solver, tmp_path, warnings_logged):
    (tmp_path / "run.spc").write_text("Begin\n Objective row 1\n Scale option 3\nEnd\n")
    with pytest.warns(SpecsWarning):
        assert solver.solve(hs71(), specs=tmp_path / "run.spc").solver.id == 1
    assert "'Objective row'" in warnings_logged[0]


@pytest.mark.parametrize("key", ["objno", "Objective row"])
def test_objective_0_asks_for_a_feasible_point_and_says_so(solver, key, warnings_logged):
    assert solver.solve(hs71(), options={key: 0}).solver.id == 2
    assert f"'{key} 0' drops the objective" in warnings_logged[0]


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize(
    ("name", "options", "upper"),
    [
        ("ipopt", {}, math.inf),
        ("ipopt", {"nlp_upper_bound_inf": 1e20}, 1e19),
        ("ipopt", {"Infinite bound": 1e20}, 1e19),
        ("snopt", {}, 1e19),
    ],
)
def test_ipopts_infinity_is_1e19(sent, name, options, upper):
    pyo.SolverFactory(name).solve(parabola(bounds=(1, 1e19)), options=options)
    assert sent[0][0].upper[0] == upper


def test_max_cpu_time_counts_work_and_not_waiting(solver, monkeypatch):
    used = []
    monkeypatch.setattr(processor_time, "process_time", lambda: sum(used))
    options = {"max_cpu_time": 1e-3}
    assert solver.solve(hs71(), options=options, callback=lambda _: time.sleep(2e-3)).solver.id == 1
    stopped = solver.solve(hs71(), options=options, callback=lambda _: used.append(1.0)).solver
    assert (stopped.id, stopped.diagnosis.limit, len(used)) == (34, "max_cpu_time", 1)


def test_a_linear_program_is_held_to_the_minor_optimality_tolerance(sent):
    m = parabola()
    m.cost.set_value(m.x)
    pyo.SolverFactory("snopt").solve(m, options={"Optimality tolerance": 1e-9})
    assert sent[0][1].get("Major optimality tolerance") == 1e-9


@pytest.fixture
def stalls_below_1e7(monkeypatch):
    """A backend that rounding error keeps from any tolerance below 1e-7."""
    solve = PythonBackend.solve

    def stall(backend, problem, start, options, *rest):
        solution = solve(backend, problem, start, options, *rest)
        too_tight = options.get("Major optimality tolerance") < 1e-7
        return dataclasses.replace(solution, info=3) if too_tight else solution

    monkeypatch.setattr(PythonBackend, "solve", stall)


@pytest.mark.usefixtures("stalls_below_1e7", "ipopt_replaced")
@pytest.mark.parametrize(
    ("name", "options", "info"),
    [
        ("ipopt", {}, 1),
        ("ipopt", {"acceptable_iter": 0}, 3),
        ("ipopt", {"acceptable_tol": 0}, 3),
        ("ipopt", {"acceptable_tol": 5e-8}, 3),
        ("snopt", {"tol": 1e-8}, 3),
        ("snopt", {"tol": 1e-8, "acceptable_tol": 1e-6}, 1),
    ],
)
def test_the_acceptable_level_saves_a_solve_that_stalls(name, options, info):
    m = hs71()
    results = pyo.SolverFactory(name).solve(m, options=options).solver
    assert (results.id, "acceptable" in results.message) == (info, info == 1)
    assert values(m.x) == close(HS71_X)
    assert results.major_iterations == results.history[-1].major > 1


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize(
    ("ending", "options", "info"),
    [(13, {}, 1), (41, {}, 1), (32, {"acceptable_iter": 2}, 1), (32, {}, 32)],
)
def test_a_solve_that_wanders_off_returns_to_its_acceptable_point(
    monkeypatch, ending, options, info
):
    solve = PythonBackend.solve

    def wander(backend, problem, start, given, output, monitor):
        if given.get("Major optimality tolerance") > 1e-7:
            return solve(backend, problem, start, given, output, monitor)
        solution = solve(backend, problem, start, given, output, lambda *at: seen.append(at))
        last, x = seen[-1]
        for _ in range(3):
            monitor(last, x)
        lost = dataclasses.replace(last, feasibility=1.0)
        return dataclasses.replace(solution, info=ending, x=solution.x + 1, history=[lost])

    monkeypatch.setattr(PythonBackend, "solve", wander)
    m, seen = hs71(), []
    assert pyo.SolverFactory("ipopt").solve(m, options=options).solver.id == info
    assert (values(m.x) == close(HS71_X)) == (info == 1)


@pytest.mark.usefixtures("ipopt_replaced")
@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("ipopt", {}, 1e-3),
        ("ipopt", {"tol": 1e-6}, 1e-2),
        ("ipopt", {"nlp_scaling_method": "none"}, 1),
        ("ipopt-watertap", {}, 1),
        ("snopt", {"tol": 1e-8}, 1),
    ],
)
def test_tol_is_for_scaled_rows_and_constr_viol_tol_for_stated_ones(sent, name, options, factor):
    m = parabola()
    m.steep = pyo.Constraint(expr=25_000 * m.x**2 >= 50_000)
    m.gentle = pyo.Constraint(expr=m.x**3 >= 1)
    pyo.SolverFactory(name).solve(m, options=options)
    factors = sent[0][0].scale_factors
    assert ([1, 1, 1] if factors is None else list(factors)) == pytest.approx([1, factor, 1])
    assert m.x.value == close(2**0.5)
