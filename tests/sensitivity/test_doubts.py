"""A number that may be wrong comes with a warning, or not at all."""

import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions

from pyomo_snopt import SensitivityError, SensitivityWarning
from pyomo_snopt.sensitivity import saddle_point
from tests.sensitivity.models import close, model

TIMES, READINGS = [0, 1, 2, 3, 4, 5], [1.1, 2.8, 5.15, 7.0, 8.9, 11.05]
LINE_ERRORS = np.sqrt(np.polyfit(TIMES, READINGS, 1, cov=True)[1].diagonal())


def pressed_against(bound, sign):
    """x is pushed to a Param bound, or to its domain's bound of 0. `sign` -1 mirrors the model."""
    m = model("x", limit=sign * bound)
    m.x.domain = pyo.NonNegativeReals if sign > 0 else pyo.NonPositiveReals
    m.x.bounds = (m.limit, None)[::sign]
    m.x.value = sign
    m.cost = pyo.Objective(expr=(sign * m.x + 2) ** 2)
    return m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("old", "new", "reach"), [(0.5, -1, 1 / 3), (-0.5, 1.5, 1 / 4), (0, -1, 0)]
)
def test_an_estimate_ends_where_a_param_bound_crosses_the_domain(solver, sign, old, new, reach):
    solver.solve(m := pressed_against(old, sign))
    with pytest.warns(SensitivityWarning):
        estimate = solver.estimate(m, [(m.limit, sign * new)])
    assert estimate.reach == close(reach) and estimate.first_change.component is m.x


def test_a_slope_is_one_sided_where_the_bound_equals_the_domains(solver):
    solver.solve(m := pressed_against(0.5, 1))
    assert solver.sensitivities(m, m.x, m.limit) == close([[1]])
    solver.solve(m := pressed_against(0, 1))
    with pytest.warns(SensitivityWarning, match="'x' equals that of its domain"):
        solver.sensitivities(m, m.x, m.limit)


@pytest.mark.parametrize("tie", ["rows", "row and bound", "costs"])
def test_the_objectives_slope_is_doubted_at_a_kink(solver, tie):
    m = model("x", p=1.0)
    m.x.bounds = (0, None if tie == "rows" else 1)
    m.cost = pyo.Objective(expr=(m.p - 1) * m.x if tie == "costs" else (m.x - 3) ** 2)
    if tie != "costs":
        m.plant = pyo.Constraint(expr=m.x <= m.p)
    if tie == "rows":
        m.market = pyo.Constraint(expr=m.x <= 1)
    solver.solve(m)
    with pytest.warns(SensitivityWarning):
        solver.sensitivities(m, m.cost, m.p)


def test_an_edit_of_a_rows_curvature_alone_is_a_change(solver):
    m = model("x y", p=0.0)
    m.x.value = 0
    m.loss = pyo.Expression(expr=m.x**2)
    m.rows = pyo.ConstraintList()
    for row in (m.y**2 <= 9, m.y >= m.loss, m.x**4 <= 9):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2 + m.y)
    solver.solve(m)
    m.loss.set_value(m.x**2)
    assert solver.sensitivities(m, m.x, m.p) == close([[0.5]])
    m.loss.set_value(4 * m.x**2)
    with pytest.raises(SensitivityError, match=r"expression of 'rows\[2\]' is new"):
        solver.sensitivities(m, m.x, m.p)


def test_a_deep_expression():
    m = model("x y", p=0.5)
    e = m.x
    for _ in range(3000):
        e = 0.5 * e + m.p * m.x
    m.law, m.cost = pyo.Constraint(expr=m.y == e), pyo.Objective(expr=(m.x - 3) ** 2)
    (solver := pyo.SolverFactory("snopt")).solve(m)
    assert solver.sensitivities(m, m.y, m.p) == close([[6]])


def line_fit(objective=sum):
    m = model("a b k")
    m.k.fix(3)
    squares = [(m.a * t + m.b - y) ** 2 for t, y in zip(TIMES, READINGS)]
    m.fit = pyo.Objective(expr=objective(squares))
    return m


@pytest.mark.parametrize(
    "objective",
    [
        lambda squares: 0.5 * sum(squares),
        lambda squares: sum(square / 2 for square in squares),
        lambda squares: sum(w * square for w, square in enumerate(squares, 1)) / 2,
    ],
)
def test_a_factor_on_all_squares_matters_only_to_a_known_variance(solver, objective):
    solver.solve(m := line_fit(objective))
    solver.standard_errors(m, [m.a, m.b])
    with pytest.warns(SensitivityWarning, match="factor 0.5"):
        solver.standard_errors(m, [m.a, m.b], variance=1)


def test_a_constant_square_is_no_observation(solver):
    m = line_fit()
    m.fit.expr += (m.k - 1) ** 2
    solver.solve(m)
    with pytest.warns(SensitivityWarning, match="holds no free Var"):
        assert solver.standard_errors(m, [m.a, m.b]) == close(LINE_ERRORS)


def test_an_inequality_that_holds_the_fit_is_named_and_an_unrelated_one_is_not(solver):
    m = line_fit()
    residuals = [square.args[0] for square in m.fit.expr.args]
    m.other = pyo.Var(initialize=0)
    m.unrelated = pyo.Constraint(expr=m.other >= 1)
    m.fit.expr += m.other

    def errors(variables):
        solver.solve(m)
        return solver.standard_errors(m, variables, residuals=residuals)

    assert errors([m.a, m.b]) == close(LINE_ERRORS)
    m.cap = pyo.Constraint(expr=m.b <= 0.5)
    with pytest.warns(SensitivityWarning, match="held by 'cap'[.]"):
        errors(m.b)
    m.cap.deactivate()
    m.b.setub(0.5)
    with pytest.warns(SensitivityWarning, match="held by the bound of 'b'[.]"):
        errors(m.a)


def trend(years, degree):
    k = np.arange(len(years))
    readings = np.polyval([6, -4, 3, 5], k / len(k)) + 0.05 * np.sin(7.0 * k)
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(degree + 1), initialize=0)
    m.y = pyo.Var(range(len(k)), initialize=0)
    m.law = pyo.Constraint(m.y.index_set())
    for i, year in enumerate(years):
        m.law[i] = m.y[i] == sum(b * float(year) ** j for j, b in m.b.items())
    m.fit = pyo.Objective(expr=sum((m.y[i] - y) ** 2 for i, y in enumerate(readings.tolist())))
    return m, np.polyfit(k, readings, degree, cov=True)[1][0, 0] ** 0.5


def test_a_quadratic_in_calendar_years_is_identified():
    years, solver = range(2000, 2010), pyo.SolverFactory("snopt")
    m, top_error = trend(years, 2)
    m.law.deactivate()
    fitted = {id(m.y[i]): sum(b * t**j for j, b in m.b.items()) for i, t in enumerate(years)}
    m.fit.expr = replace_expressions(m.fit.expr, fitted)
    solver.solve(m)
    assert solver.standard_errors(m, m.b[2]) == close([top_error], 1e-4)


def test_standard_errors_form_no_covariance(monkeypatch):
    monkeypatch.setattr(saddle_point, "_BLOCK", 1 << 14)
    (m, _), solver = trend(np.linspace(0, 1, 600), 1), pyo.SolverFactory("snopt")
    solver.solve(m)
    expected = np.sqrt(solver.covariance(m, m.y).diagonal())
    tracemalloc.start()
    try:
        assert solver.standard_errors(m, m.y) == close(expected)
        assert tracemalloc.get_traced_memory()[1] < 8 * 600**2
    finally:
        tracemalloc.stop()
