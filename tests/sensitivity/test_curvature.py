"""The reduced Hessian against closed forms, and the covariance against NIST's certified values."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import hilbert

from pyomo_snopt import SensitivityError, SensitivityWarning
from tests.sensitivity.models import NIST, close, model, nist_model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_quadratic_program(solver, sense):
    rng = np.random.default_rng(0)
    root, a = rng.normal(size=(5, 5)), rng.normal(size=(2, 5))
    q = root @ root.T + np.eye(5)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    x = np.array(list(m.x.values()), object)
    m.rows = pyo.Constraint(range(2), rule=lambda m, i: a[i] @ x == 1)
    m.cost = pyo.Objective(expr=int(sense) * (x @ q @ x) / 2, sense=sense)
    solver.solve(m)
    z = np.vstack([np.eye(3), -np.linalg.solve(a[:, 3:], a[:, :3])])
    expected = int(sense) * z.T @ q @ z
    assert solver.reduced_hessian(m, list(x[:3])) == close(expected)
    # With fewer names than degrees of freedom, the rest are optimized.
    fewer = np.linalg.inv(np.linalg.inv(expected)[:2, :2])
    assert solver.reduced_hessian(m, [x[1], x[0]]) == close(fewer[::-1, ::-1])
    with pytest.raises(SensitivityError, match=r"'x\[0\]'.*cannot move freely.*'rows\[0\]'"):
        solver.reduced_hessian(m, m.x)


def test_the_curvature_of_an_active_row_counts(solver):
    m = model("x y")
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4)
    m.cost = pyo.Objective(expr=m.x + m.y)
    solver.solve(m)
    # x - sqrt(4 - x^2) at x = -sqrt(2)
    assert solver.reduced_hessian(m, m.x) == close([[4 / 2**1.5]])


def test_a_named_variable_on_its_bound(solver):
    m = model("x y")
    m.x.setlb(1)
    m.cost = pyo.Objective(expr=3 * m.x**2 + (m.y - m.x) ** 2)
    solver.solve(m)
    assert solver.reduced_hessian(m, m.y) == close([[2]])
    with pytest.warns(SensitivityWarning, match="'x' lies on a bound"):
        assert solver.reduced_hessian(m, m.x) == close([[6]])


def test_bad_variables(solver):
    m = model("x held unused", p=1.0)
    m.held.fix()
    m.cost = pyo.Objective(expr=(m.x - m.held) ** 2)
    solver.solve(m)
    for variables, error, text in [
        (m.held, SensitivityError, "'held' is fixed"),
        (m.unused, SensitivityError, "'unused' occurs nowhere"),
        ([m.x, m.x], SensitivityError, "'x' is named twice"),
        (m.p, TypeError, "not 'p'"),
    ]:
        with pytest.raises(error, match=text):
            solver.reduced_hessian(m, variables)


@pytest.mark.parametrize("with_states", [False, True])
@pytest.mark.parametrize("name", NIST)
def test_nists_certified_standard_errors(solver, name, with_states):
    m, certified = nist_model(name, with_states), NIST[name]
    solver.solve(m)
    assert solver.estimate(m, []).value(m.b) == pytest.approx(certified["estimates"], rel=1e-8)
    assert solver.standard_errors(m, m.b) == pytest.approx(certified["deviations"], rel=1e-8)
    alone = solver.standard_errors(m, m.b[2], residuals=m.miss)
    assert alone == pytest.approx(certified["deviations"][1:2], rel=1e-8)


def test_the_exact_hessian_gives_bards_formula(solver):
    m = nist_model("BoxBOD", with_states=True)
    solver.solve(m)
    expected = 2 * pyo.value(m.squares) / 4 * np.linalg.inv(solver.reduced_hessian(m, m.b))
    assert solver.covariance(m, m.b, hessian="exact") == close(expected, 1e-6)
    assert solver.covariance(m, m.b) != close(expected, 1e-2)


def line(objective):
    m = model("a b", half=0.5)
    t, y = np.arange(5.0), [0.1, 1.2, 1.9, 3.2, 3.9]
    m.miss = pyo.Expression(range(5), rule=lambda m, k: m.a + m.b * t[k] - y[k])
    m.fit = objective(m, list(m.miss.values()))
    design = np.column_stack([np.ones(5), t])
    return m, design, np.linalg.lstsq(design, y, rcond=None)[1].item()


@pytest.mark.parametrize(
    "objective",
    [
        lambda m, r: pyo.Objective(expr=m.half * sum(e**2 for e in r) + 7),
        lambda m, r: pyo.Objective(expr=sum(e * e for e in r) / 5),
        lambda m, r: pyo.Objective(expr=sum((2 * e) * (2 * e) for e in r)),
        lambda m, r: pyo.Objective(expr=-sum((e / 3) ** 2 for e in r), sense=pyo.maximize),
    ],
)
def test_ways_to_write_a_sum_of_squares(solver, objective):
    m, design, squares = line(objective)
    solver.solve(m)
    expected = squares / 3 * np.linalg.inv(design.T @ design)
    assert solver.covariance(m, [m.a, m.b]) == close(expected)
    assert solver.covariance(m, [m.a, m.b], hessian="exact") == close(expected)


def test_known_errors_of_measurement(solver):
    sigma = np.array([0.1, 0.2, 0.1, 0.4, 0.3])
    m, design, _ = line(lambda m, r: pyo.Objective(expr=sum(e**2 / s**2 for e, s in zip(r, sigma))))
    solver.solve(m)
    expected = np.linalg.inv(design.T @ (design / sigma[:, None] ** 2))
    assert solver.covariance(m, [m.a, m.b], variance=1) == close(expected)


def test_an_objective_of_another_form_needs_its_residuals(solver):
    m, design, squares = line(lambda m, r: pyo.Objective(expr=pyo.log(sum(e**2 for e in r))))
    solver.solve(m)
    with pytest.raises(SensitivityError, match="'fit' is no sum of squares.*residuals="):
        solver.covariance(m, m.a)
    with pytest.raises(SensitivityError, match="equals the sum"):
        solver.covariance(m, m.a, residuals=m.miss, hessian="exact")
    with pytest.raises(SensitivityError, match="2 residuals and 2 fitted"):
        solver.covariance(m, m.a, residuals=[m.miss[0], m.miss[1]])
    for keywords in {"variance": 0}, {"hessian": "bfgs"}:
        with pytest.raises(ValueError, match=f"{next(iter(keywords))} must be"):
            solver.covariance(m, m.a, **keywords)
    expected = squares / 3 * np.linalg.inv(design.T @ design)
    assert solver.covariance(m, [m.a, m.b], residuals=m.miss) == close(expected)


def test_unidentifiable_parameters_spoil_only_themselves(solver):
    m, design, squares = line(lambda m, r: pyo.Objective(expr=sum(e**2 for e in r)))
    m.c, m.d = pyo.Var(initialize=1), pyo.Var(initialize=2)
    m.product = pyo.Constraint(expr=m.b == m.c * m.d)
    m.repeat = pyo.Constraint(expr=2 * m.b == 2 * m.c * m.d)
    solver.solve(m)
    with pytest.raises(SensitivityError, match="do not identify 'c': a combination of 'c', 'd' "):
        solver.standard_errors(m, [m.a, m.c])
    with pytest.warns(SensitivityWarning, match="'product', 'repeat'"):
        found = solver.covariance(m, [m.a, m.b])
    assert found == close(squares / 3 * np.linalg.inv(design.T @ design))


def test_an_ill_conditioned_fit_is_not_called_unidentifiable(solver):
    design = hilbert(8)[:, :4] * [1, 1e6, 1e-6, 1]
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(4), initialize=0)
    m.fit = pyo.Objective(
        expr=sum((sum(row[j] * m.b[j] for j in m.b) - 1) ** 2 for row in design.tolist())
    )
    solver.solve(m)
    inverse = np.linalg.inv(np.linalg.qr(design)[1])
    assert solver.covariance(m, m.b, variance=1) == pytest.approx(inverse @ inverse.T, rel=1e-6)
