import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.compiler import compile_model


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1), pyo.Var(initialize=0)
    m.fine = pyo.Constraint(expr=m.x * m.y <= 1)
    return m


def explain(m):
    compiled = compile_model(m)
    return compiled.explain_undefined(compiled.start_point())


def test_a_defined_point_has_no_explanation(m):
    assert explain(m) is None


def test_the_row_the_innermost_expression_and_the_values_are_named(m):
    m.p = pyo.Param(mutable=True, initialize=2)
    m.inner = pyo.Expression(expr=1 + (m.p * m.x) ** 0.5)
    m.outer = pyo.Expression(expr=pyo.exp(m.inner) + m.y)
    m.row = pyo.Constraint(expr=pyo.log(m.outer) >= 1)
    term = explain(m)
    assert term.component is m.row and term.expression is m.inner
    assert (term.function, term.arguments, term.order) == ("power", (-2, 0.5), 0)
    assert [(v.name, value) for v, value in term.variables] == [("x", -1), ("p", 2)]
    assert str(term).startswith(
        "In the Expression 'inner' of 'row', (-2) ** 0.5 has no finite value, with x = -1, p = 2."
    )


@pytest.mark.parametrize(
    ("rule", "function", "order"),
    [
        (lambda m: pyo.log(m.x), "log", 0),
        (lambda m: m.x / m.y, "division", 0),
        (lambda m: pyo.exp(-1000 * m.x) ** 2, "exp", 0),
        (lambda m: pyo.sqrt(m.y), "sqrt", 1),
        (lambda m: pyo.asin(m.x), "asin", 1),
        (lambda m: m.y**1.5, "power", 2),
        (lambda m: pyo.Expr_if(m.x > 0, pyo.log(m.x), pyo.acosh(m.y)), "acosh", 0),
        (lambda m: pyo.Expr_if(m.x > 0, pyo.log(m.x), pyo.sqrt(m.y)), "sqrt", 1),
        (lambda m: pyo.Expr_if(pyo.log10(m.x) > 0, m.x, m.y), "log10", 0),
    ],
)
def test_the_function_that_fails_is_found(m, rule, function, order):
    m.cost = pyo.Objective(expr=rule(m) + m.x)
    term = explain(m)
    assert term.component is m.cost and term.expression is None
    assert (term.function, term.order) == (function, order)


def test_a_row_that_switches_a_shared_term_off_is_not_blamed(m):
    m.zero = pyo.Param(mutable=True, initialize=0)
    shared = pyo.log(m.x)
    m.switched_off = pyo.Constraint(expr=m.zero * shared + m.y <= 1)
    assert explain(m) is None
    m.exposed = pyo.Constraint(expr=shared <= 1)
    assert explain(m).component is m.exposed


def test_the_one_bad_row_among_many_at_a_given_point():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100), initialize=1)
    m.c = pyo.Constraint(range(100), rule=lambda m, k: pyo.log(m.x[k]) <= 1)
    x = np.ones(100)
    x[57] = -3
    term = compile_model(m).explain_undefined(x)
    assert (term.component.name, term.arguments) == ("c[57]", (-3,))
