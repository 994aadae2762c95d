import gc

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.compiler import compile_model
from tests.compiler.support import assert_matches_model, names


def model_with(letters, **settings):
    m = pyo.ConcreteModel()
    for k, letter in enumerate(letters):
        m.add_component(letter, pyo.Var(initialize=0.5 + k / 4, **settings))
    return m


def test_rows_and_columns_come_in_snoptb_order():
    m = model_with(["linear", "in_objective", "in_rows", "in_both"])
    m.flat = pyo.Constraint(expr=m.linear + 2 * m.in_both + 1 >= 3)
    m.curved = pyo.Constraint(
        expr=m.in_rows * m.in_both + 3 * m.in_rows + 4 * m.in_objective + 5 * m.linear - 2 == 0
    )
    m.cost = pyo.Objective(expr=m.in_objective**2 + pyo.exp(m.in_both) + 6 * m.linear + 7)
    compiled = compile_model(m)
    p = compiled.problem
    assert names(compiled.variables) == ["in_both", "in_rows", "in_objective", "linear"]
    assert names(compiled.constraints) == ["curved", "flat"]
    assert (p.nnCon, p.nnJac, p.nnObj, p.iObj, p.ObjAdd) == (1, 2, 3, 2, 7)
    assert p.matrix.toarray()[:, 2:].tolist() == [[4, 5], [0, 1], [0, 6]]
    assert p.lower[4:].tolist() == [2, 2, -np.inf]
    assert compiled.row_constants.tolist() == [-2, 1]
    assert [p.name_of(j) for j in (0, 3, 4, 5, 6)] == [
        "in_both",
        "linear",
        "curved",
        "flat",
        "cost",
    ]
    assert_matches_model(compiled)


@pytest.mark.parametrize(
    ("rule", "coefficients", "constant"),
    [
        (lambda m: m.p * m.x + m.y / m.p, [2, 0.5], 0),
        (lambda m: m.f * m.x + m.y * m.f**2, [3, 9], 0),
        (lambda m: (m.x + 2 * (m.y - 1)) * pyo.sqrt(m.f + 1) / m.p, [1, 2], -2),
        (lambda m: m.x**m.one + m.y**m.zero + m.y, [1, 1], 1),
        (lambda m: m.x + 0 * pyo.exp(m.x) + m.y, [1, 1], 0),
        (lambda m: m.x - m.x + m.y + m.y, [0, 2], 0),
        (lambda m: m.line + m.p * m.line, [3, 6], 9),
        (lambda m: m.x * m.rate + m.y + m.rate, [6, 1], 6),
        (lambda m: pyo.Expr_if(m.p >= m.f, pyo.log(m.x), m.x + m.y), [1, 1], 0),
    ],
)
@pytest.mark.parametrize("copies", [1, 70])
def test_linear_rows_are_recognised(rule, coefficients, constant, copies):
    m = model_with("xyf")
    m.f.fix(3)
    m.p, m.one, m.zero = (pyo.Param(mutable=True, initialize=v) for v in (2, 1, 0))
    m.line = pyo.Expression(expr=m.x + 2 * m.y + 3)
    m.rate = pyo.Expression(expr=m.p * m.f)
    m.c = pyo.Constraint(range(copies), rule=lambda m, _: rule(m) <= 10)
    compiled = compile_model(m)
    assert (compiled.problem.nnCon, compiled.problem.nnL) == (0, 0)
    assert compiled.problem.matrix.toarray().tolist() == [coefficients] * copies
    assert compiled.row_constants.tolist() == [constant] * copies


def test_a_variable_that_is_linear_inside_a_shared_expression_stays_linear():
    m = model_with("xy")
    m.e = pyo.Expression(expr=m.x**2 + 3 * m.y + 1)
    m.c = pyo.Constraint([1, 2], rule=lambda m, k: k * m.e <= 5)
    m.objective = pyo.Objective(expr=m.e)
    compiled = compile_model(m)
    assert (compiled.problem.nnL, compiled.problem.ObjAdd) == (1, 1)
    assert compiled.problem.matrix.toarray()[:, 1].tolist() == [3, 6, 3]
    assert_matches_model(compiled)


def test_a_factor_on_a_shared_expression_does_not_leak_into_its_other_uses():
    m = model_with("xy")
    m.e = pyo.Expression(expr=m.x**2 + 3 * m.y + 1)
    m.scaled = pyo.Constraint(expr=10 * m.e == 1)
    m.inside = pyo.Constraint(expr=pyo.sin(m.e) + m.e == 1)
    m.objective = pyo.Objective(expr=m.e / 4)
    m.as_term = pyo.Constraint(expr=m.objective**2 <= 1)
    assert_matches_model(compile_model(m))


@pytest.mark.parametrize("copies", [1, 70])
def test_rows_keep_the_signs_and_bounds_of_to_bounded_expression(copies):
    m = model_with("xyf")
    m.f.fix(2)
    m.p = pyo.Param(mutable=True, initialize=4)
    m.e = pyo.Expression(expr=m.p)
    m.c = pyo.ConstraintList()
    for _ in range(copies):
        for relation in (
            m.x >= m.y,
            m.x >= m.f,
            m.x == m.y,
            m.x + 1 >= 3,
            m.p == m.x,
            m.x <= m.e,
            m.x**2 <= 2 * m.p,
            (m.f, m.x, m.p),
            (None, m.y, 1),
        ):
            m.c.add(relation)
    compiled = compile_model(m)
    p = compiled.problem
    for row, constraint, constant in zip(
        compiled.rows, compiled.constraints, compiled.row_constants
    ):
        lower, _, upper = constraint.to_bounded_expression(True)
        assert p.lower[p.n + row] + constant == (-np.inf if lower is None else lower)
        assert p.upper[p.n + row] + constant == (np.inf if upper is None else upper)
    assert_matches_model(compiled)


def test_columns_follow_the_declarations_not_the_expressions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200))
    m.c = pyo.Constraint(range(199), rule=lambda m, i: 2 * m.x[199 - i] - m.x[198 - i] == 1)
    assert names(compile_model(m).variables) == names(m.x.values())


def test_bounds_combine_with_domains_and_params():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True, initialize=3)
    m.a = pyo.Var(domain=pyo.NonNegativeReals, bounds=(-1, 2 * m.p))
    m.b = pyo.Var(domain=pyo.UnitInterval, bounds=(np.float64(0.25), 7))
    m.c = pyo.Var(bounds=(-np.inf, m.p))
    m.objective = pyo.Objective(expr=m.a + m.b + m.c, sense=pyo.maximize)
    p = compile_model(m).problem
    assert (p.lower[:3].tolist(), p.upper[:3].tolist()) == ([0, 0.25, -np.inf], [6, 1, 3])
    assert p.maximize


def test_no_objective():
    m = model_with("x")
    m.c = pyo.Constraint(expr=m.x**2 == 2)
    compiled = compile_model(m)
    p = compiled.problem
    assert (compiled.objective, p.nnObj, p.iObj, p.ObjAdd, p.maximize) == (None, 0, None, 0, False)
    assert_matches_model(compiled)


def test_no_constraints():
    m = model_with("x")
    m.objective = pyo.Objective(expr=m.x**2)
    compiled = compile_model(m)
    assert compiled.problem.matrix.shape == (0, 1)
    assert_matches_model(compiled)


def test_no_free_variable():
    m = model_with("x")
    m.x.fix(3)
    m.c = pyo.Constraint(expr=m.x**2 <= 4)
    m.objective = pyo.Objective(expr=m.x**3)
    compiled = compile_model(m)
    p = compiled.problem
    assert (p.n, p.m, p.nnCon, p.ObjAdd, p.upper.tolist()) == (0, 1, 0, 27, [-5])
    assert compiled.start_point().shape == (0,)
    assert p.functions.values(np.empty(0))[0] == 0


def test_an_empty_model():
    assert compile_model(pyo.ConcreteModel()).problem.matrix.shape == (0, 0)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(enabled):
    m = model_with("x", domain=pyo.RangeSet(0, 4, 2))
    m.objective = pyo.Objective(expr=m.x)
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ValueError, match="discrete"):
            compile_model(m)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
