"""What has no plain answer gets a warning or an error that names its components."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt import SensitivityError, SensitivityWarning
from tests.sensitivity.models import close, model

NAN = float("nan")
UNITS = pytest.mark.parametrize("unit", [1, 1e-9, 1e9])


def doubts(question, *arguments):
    with pytest.warns(SensitivityWarning) as caught:
        answer = question(*arguments)
    assert {warning.filename for warning in caught} == {__file__}
    return answer, " ".join(str(warning.message) for warning in caught)


def scaled(m, *pairs):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update(pairs)


@UNITS
@pytest.mark.parametrize("gap", [0, 1e-5, -1e-5])
def test_a_weakly_active_row_and_one_that_only_nearly_is(unit, gap):
    solver, m = pyo.SolverFactory("snopt"), model("x y", p=0.1 + 0.2)
    m.cap = pyo.Constraint(expr=unit * (m.x + m.y) <= unit * (0.6 + gap))
    m.cost = pyo.Objective(expr=((m.x - m.p) ** 2 + (m.y - 0.3) ** 2) / unit)
    scaled(m, (m.cap, 1 / unit), (m.cost, unit))
    solver.solve(m)
    if gap:
        assert solver.sensitivities(m, m.x, m.p) == close([[1 if gap > 0 else 0.5]])
        return
    slope, text = doubts(solver.sensitivities, m, m.x, m.p)
    assert "weakly active" in text and "'cap'" in text
    assert round(slope.item(), 7) in (0.5, 1)
    assert solver.sensitivities(m, m.cost, m.p).item() * unit == close(0)


def test_a_weak_bound_whose_multiplier_is_only_rounding_error(solver):
    m = model("x y slack", p=0.7)
    m.slack.setlb(0)
    m.link = pyo.Constraint(expr=m.slack == pyo.exp(m.x) - pyo.exp(0.7) + m.y - 0.1)
    m.cost = pyo.Objective(expr=pyo.cosh(m.x - m.p) + (m.y - 0.1) ** 2)
    solver.solve(m)
    assert "the bound of 'slack'" in doubts(solver.sensitivities, m, m.x, m.p)[1]


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("reported", ["free", "held"])
def test_the_active_set_is_judged_by_the_multipliers_too(solver, reported, curvature):
    m = model("x y", floor=0.0, p=2.0)
    m.x.setlb(m.floor)
    m.y.setub(m.p + 1e-7)
    m.cost = pyo.Objective(expr=m.x + curvature * m.x**2 + (m.y - m.p) ** 2)
    solver.solve(m)
    outcome = solver._session.solved.of(m).outcome
    x, y = (
        outcome.compiled.columns[[v is u for v in outcome.compiled.variables]] for u in (m.x, m.y)
    )
    if reported == "free":
        outcome.solution.active[x], outcome.solution.x[x] = 0, 1e-9
    else:
        outcome.solution.active[y] = 1
    m.y.setub(m.p + 1e-7)
    assert solver.sensitivities(m, [m.x, m.y], [m.floor, m.p]) == close(np.eye(2))


@UNITS
def test_dependent_rows(solver, unit):
    m = model("x y z", p=2.0, q=2.0, r=1.0)
    m.once = pyo.Constraint(expr=m.x + m.y == m.p * m.r)
    m.again = pyo.Constraint(expr=unit * (m.x + m.y) / 3 == unit * m.q * m.r / 3)
    m.apart = pyo.Constraint(expr=m.z == m.x)
    m.cost = pyo.Objective(expr=m.x**2 + 2 * m.y**2 + m.z**2)
    scaled(m, (m.again, 1 / unit))
    solver.solve(m)
    found, text = doubts(solver.sensitivities, m, [m.x, m.cost, m.once, m.apart], [m.r, m.p])
    assert found == close([[1, NAN], [8, NAN], [NAN, NAN], [2, NAN]])
    assert "not unique: 'once', 'again'." in text and "change in 'p' " in text
    with pytest.raises(SensitivityError, match="'once', 'again'"):
        solver.estimate(m, [(m.p, 3)])
    assert doubts(solver.estimate, m, [(m.p, 3), (m.q, 3)])[0].value(m.x) == close(1.5)


def test_a_row_that_repeats_a_bound(solver):
    m = model("x", p=1.0)
    m.x.setub(1)
    m.cap = pyo.Constraint(expr=m.x**3 <= m.p)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    solver.solve(m)
    text = doubts(solver.sensitivities, m, m.x, m.p)[1]
    assert "'cap'" in text or "the bound of 'x'" in text


def test_equal_bounds_that_part(solver):
    m = model("x", capacity=0.0)
    m.x.bounds = 0, m.capacity
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    solver.solve(m)
    found, text = doubts(solver.sensitivities, m, [m.x, m.cost], m.capacity)
    assert found == close([[1], [-4]]) and "the bound of 'x'" in text


@UNITS
def test_variables_that_only_count_as_a_product(solver, unit):
    m = model("a b c", p=6.0)
    m.a.value = 1.3 * unit
    m.cost = pyo.Objective(expr=(m.a * m.b / unit - m.p) ** 2 + (m.c - 2 * m.p) ** 2 + 1)
    scaled(m, (m.a, 1 / unit))
    solver.solve(m)
    found, text = doubts(solver.sensitivities, m, [m.a, m.c, m.a * m.b / unit, m.cost], m.p)
    assert found == close([[NAN], [2], [1], [0]])
    assert "does not determine 'a', 'b':" in text
    assert "singular" in doubts(solver.reduced_hessian, m, [m.a, m.b])[1]
    assert solver.reduced_hessian(m, m.c) == close([[2]])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
def test_a_loose_solve_in_a_flat_valley_is_not_led_to_another_point(tolerance):
    m, solver = model("a b c", p=6.0), pyo.SolverFactory("snopt")
    m.a.value, m.b.bounds = 1.3, (0, 9)
    m.cost = pyo.Objective(expr=(m.a * m.b - m.p) ** 2 + (m.c - m.a * m.b) ** 2)
    solver.solve(m, options={"Major optimality tolerance": tolerance})
    estimate, text = doubts(solver.estimate, m, [])
    assert estimate.value([m.a, m.b]) == close([m.a.value, m.b.value], 1e-2)
    assert "does not determine 'a', 'b':" in text and "sharp" not in text
    assert solver.sensitivities(m, m.c, m.p) == close([[1]])


def test_fewer_equations_than_unknowns(solver):
    m = model("x y z", p=2.0)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 3)
    m.level = pyo.Constraint(expr=m.z == m.p)
    solver.solve(m)
    found, text = doubts(solver.sensitivities, m, [m.x, m.z], m.p)
    assert found == close([[NAN], [1]]) and "'x', 'y'" in text


def test_a_tie_between_prices(solver):
    m = model("x y", price=1.0, demand=2.0)
    m.x.bounds = m.y.bounds = 0, None
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.demand)
    m.cost = pyo.Objective(expr=m.price * m.x + m.y)
    solver.solve(m)
    text = doubts(solver.sensitivities, m, m.x, m.price)[1]
    assert "'x'" in text or "'y'" in text
    assert "'x'" in (text := doubts(solver.sensitivities, m, m.cost, m.price)[1]) or "'y'" in text


def test_a_minimum_without_curvature(solver):
    m = model("x", p=0.0)
    m.cost = pyo.Objective(expr=m.x**4 - m.p * m.x)
    solver.solve(m)
    assert "'x'" in doubts(solver.sensitivities, m, m.x, m.p)[1]


@pytest.mark.parametrize(
    "rough", [abs, pyo.sqrt, pyo.floor, lambda p: pyo.Expr_if(p >= 0, 1 + p, 0)]
)
@pytest.mark.parametrize("outputs", [1, 3])
def test_a_param_at_a_kink(solver, rough, outputs):
    m = model("x", p=0.0, q=1.0)
    m.cost = pyo.Objective(expr=(m.x - rough(m.p) - m.q) ** 2)
    solver.solve(m)
    found, text = doubts(solver.sensitivities, m, [m.x] * outputs, [m.p, m.q])
    assert found == close([[NAN, 1]] * outputs) and "no derivative in 'p' " in text
    assert solver.sensitivities(m, m.x, m.q) == close([[1]])


def test_a_solution_at_a_kink():
    m, solver = model("x y", p=1.0), pyo.SolverFactory("snopt")
    m.link = pyo.Constraint(expr=m.y == 1 + abs(m.x - 1))
    m.idle = pyo.Constraint(expr=abs(m.x - 1) <= 5)
    m.cost = pyo.Objective(expr=abs(m.x - 1) + (m.x - m.p) ** 2)
    solver.solve(m)
    assert "kink of 'link' and the objective." in doubts(solver.sensitivities, m, m.x, m.p)[1]
    m.p = m.x.value = 3
    solver.solve(m)
    assert solver.sensitivities(m, m.y, m.p) == close([[1]])


def plain():
    m = model("x y held unused", p=2.0, cap=9.0, idle=1.0)
    m.held.fix(1)
    m.y.setub(m.cap)
    m.rate = pyo.Expression(expr=m.p * m.x)
    m.link = pyo.Constraint(expr=m.y == m.rate + m.held)
    m.loose = pyo.Constraint(expr=m.x <= 50)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    return m


CHANGES = {
    "value of 'p'": lambda m: m.p.set_value(3),
    "value of 'held'": lambda m: m.held.fix(2),
    "bound of 'y'": lambda m: m.cap.set_value(8),
    "bound of 'x'": lambda m: m.x.setlb(-7),
    "'x' was fixed": lambda m: m.x.fix(),
    "'held' was freed": lambda m: m.held.unfix(),
    "'loose' is no longer": lambda m: m.loose.deactivate(),
    "'more' was added": lambda m: m.add_component("more", pyo.Constraint(expr=m.y >= 0)),
    "expression of 'link'": lambda m: m.rate.set_value(m.p * m.x * 2),
    "expression of 'cost'": lambda m: m.cost.set_value(m.x**2 + 2 * m.y**2),
    "'cost' has the other sense": lambda m: m.cost.set_sense(pyo.maximize),
    "objective is another.*'cost'": lambda m: m.cost.deactivate(),
    "'held' is fixed but has no value": lambda m: m.held.set_value(None),
}


@pytest.mark.parametrize("text", CHANGES)
def test_a_model_that_changed_since_its_solve(solver, text):
    m = plain()
    solver.solve(m)
    solver.sensitivities(m, m.x, m.p)
    CHANGES[text](m)
    with pytest.raises(SensitivityError, match=f"changed since its solve.*{text}"):
        solver.sensitivities(m, m.x, m.p)


def test_what_is_no_change(solver):
    m = plain()
    solver.solve(m, options={"Infinite bound": 5})
    before = solver.sensitivities(m, m.x, m.p)
    m.x.value = 17
    m.link.set_value(m.y == m.rate + m.held)
    m.later = pyo.Expression(expr=2 * m.x)
    assert solver.sensitivities(m, m.later, m.p) == close(2 * before)


def test_there_must_be_an_optimum(solver):
    m = plain()
    with pytest.raises(SensitivityError, match="has not solved"):
        solver.sensitivities(m, m.x, m.p)
    solver.solve(m)
    m.x.setlb(60)
    solver.solve(m)
    with pytest.raises(SensitivityError, match="no optimum: INFO 1[12]"):
        solver.sensitivities(m, m.x, m.p)


def test_bad_arguments(solver):
    m, other = plain(), plain()
    m.constant = pyo.Param(initialize=1)
    m.constants = pyo.Param([1], initialize=1)
    m.loose.deactivate()
    solver.solve(m)
    for of, wrt, error, text in [
        (m.x, m.y, SensitivityError, "'y' in wrt is a free Var"),
        (m.x, m.constant, TypeError, "not 'constant'.*mutable=True"),
        (m.x, m.constants, TypeError, "mutable=True"),
        (m.x, m.rate, TypeError, "not 'rate'"),
        (m.x <= 3, m.p, TypeError, "not 'x +<= +3'"),
        (m.x, 2 * m.p, TypeError, r"not '2\*p'"),
        ("x", m.p, TypeError, "not 'x'"),
        (m.loose, m.p, SensitivityError, "'loose' was no part"),
        (other.x, m.p, SensitivityError, "'x' belongs to another model"),
        (m.x, other.p, SensitivityError, "'p' belongs to another model"),
    ]:
        with pytest.raises(error, match=text):
            solver.sensitivities(m, of, wrt)
    with pytest.raises(TypeError, match="first argument must be the model"):
        solver.sensitivities([m.x], m.x, m.p)
    found, text = doubts(solver.sensitivities, m, [m.x, m.unused], m.idle)
    assert not found.any() and "'idle' occurs nowhere" in text and "'unused' occurs" in text


def test_a_function_without_second_derivatives(solver):
    m = model("x", p=8.0)
    m.cube = pyo.ExternalFunction(lambda x: x**3)
    m.cost = pyo.Objective(expr=(m.cube(m.x) - m.p) ** 2)
    solver.solve(m)
    with pytest.raises(SensitivityError, match="second derivatives, and 'cube' has none"):
        solver.sensitivities(m, m.x, m.p)
    m.root = pyo.Constraint(expr=m.cube(m.x) == m.p)
    solver.solve(m)
    assert solver.sensitivities(m, m.x, m.p) == close([[1 / 12]])
