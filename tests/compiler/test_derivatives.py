import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from pyomo_snopt.compiler import compile_model
from pyomo_snopt.compiler.batches import SMALLEST_BATCH
from tests.compiler.random_models import NONSMOOTH, SMOOTH, random_model
from tests.compiler.support import assert_matches_model, at_start, evaluate


@pytest.fixture(autouse=True)
def warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.mark.parametrize("first_seed", range(0, 300, 50))
def test_random_graphs_match_complex_steps(first_seed):
    for seed in range(first_seed, first_seed + 50):
        rules = SMOOTH + 3 * NONSMOOTH * (seed % 2)
        assert_matches_model(compile_model(random_model(seed, rules=rules)), seed)


@pytest.mark.parametrize("seed", range(30))
def test_random_graphs_read_in_batches_match_complex_steps(seed):
    model = random_model(seed, 2 * SMALLEST_BATCH + 3, SMOOTH + NONSMOOTH)
    assert_matches_model(compile_model(model), seed)


def one_variable(rule, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.p = pyo.Param(mutable=True, initialize=0)
    m.objective = pyo.Objective(expr=rule(m, m.x))
    result = at_start(compile_model(m))
    return result.objective, result.gradient[0], result.hessian.toarray()[0, 0]


@pytest.mark.parametrize(
    ("rule", "start", "expected"),
    [
        (lambda m, x: x**2, 0, (0, 0, 2)),
        (lambda m, x: x**2.0, -3, (9, -6, 2)),
        (lambda m, x: x**3, 0, (0, 0, 0)),
        (lambda m, x: x**3, -2, (-8, 12, -12)),
        (lambda m, x: x**5, -1, (-1, 5, -20)),
        (lambda m, x: x**-2, -1, (1, 2, 6)),
        (lambda m, x: x**2.5, 0, (0, 0, 0)),
        (lambda m, x: x ** (m.p + 2), 0, (0, 0, 2)),
        (lambda m, x: x ** (m.p + 4), -1, (1, -4, 12)),
        (lambda m, x: x ** (x + 3), 0, (0, 0, 0)),
        (lambda m, x: x * x, 3, (9, 6, 2)),
        (lambda m, x: x**2 + m.p * pyo.log(x), -1, (1, -2, 2)),
        (lambda m, x: x**2 + m.p * pyo.sqrt(x), 0, (0, 0, 2)),
        (lambda m, x: pyo.Expr_if(x > 0, pyo.sqrt(x), x**2), -1, (1, -2, 2)),
        (lambda m, x: pyo.Expr_if(x > 0, x * pyo.log(x), x**2), 0, (0, 0, 2)),
        (lambda m, x: pyo.Expr_if(x > 0, x / m.p, x**2), -1, (1, -2, 2)),
        (lambda m, x: pyo.Expr_if(x <= 0, x, pyo.log(x)) ** 2, -3, (9, -6, 2)),
        (lambda m, x: MaxExpression([pyo.sqrt(x), 1 + x**2]), 0, (1, 0, 2)),
        (lambda m, x: pyo.tanh(x), 1000, (1, 0, 0)),
        (lambda m, x: pyo.floor(x) * x + pyo.ceil(x), 2.5, (8, 2, 0)),
    ],
)
def test_exact_values_where_a_careless_formula_fails(rule, start, expected):
    assert one_variable(rule, start) == expected


def test_a_product_of_roots_at_zero_does_not_pass_for_stationary():
    assert not np.isfinite(one_variable(lambda m, x: pyo.sqrt(x) * pyo.sqrt(x), 0)[1])


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, x: pyo.log(x),
        lambda m, x: x**0.5,
        lambda m, x: 1 / (x + 1),
        lambda m, x: pyo.exp(-1000 * x),
        lambda m, x: pyo.Expr_if(pyo.log(x) >= 0, 1, 2),
        lambda m, x: MaxExpression([pyo.log(x), 0]),
    ],
)
def test_an_undefined_point_is_not_finite_and_raises_nothing(rule):
    assert not np.isfinite(one_variable(rule, -1)[0])


@pytest.mark.parametrize("width", [1, 40])
def test_a_row_with_zero_weight_leaves_the_hessian_alone(width):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(width), initialize=0)
    m.c = pyo.Constraint(range(9), rule=lambda m, k: pyo.sqrt(sum(m.x.values())) ** 3 <= k)
    m.objective = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    result = evaluate(compile_model(m).problem, np.zeros(width), 1.0, np.zeros(9))
    np.testing.assert_array_equal(result.hessian.toarray(), 2 * np.eye(width))


def test_a_least_squares_fit_with_long_rows():
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(25), initialize=lambda _, i: 0.1 * rng.normal())
    fits = [sum(float(rng.normal()) * x for x in m.x.values()) for _ in range(40)]
    m.c = pyo.Constraint(expr=fits[0] * fits[1] + fits[2] / (9 + fits[2]) + m.x[0] ** 4 == 1)
    m.objective = pyo.Objective(expr=sum((pyo.tanh(fit) - 1) ** 2 for fit in fits))
    assert_matches_model(compile_model(m))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda x: (2 * x + 1) ** 2 + x * (x - 1), lambda x: 10),
        (lambda x: x * x**2, lambda x: 6 * x),
        (lambda x: abs(x**2 - 2), lambda x: 2 * np.sign(x**2 - 2)),
    ],
)
def test_only_a_quadratic_keeps_its_hessian_and_only_for_the_same_weights(rule, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.objective = pyo.Objective(expr=rule(m.x))
    functions = compile_model(m).problem.functions
    for x, weight in ((1.0, 1), (2.0, 1), (3.0, 1), (3.0, 5)):
        entries = functions.hessian(np.array([x]), weight, np.empty(0))
        assert entries.tolist() == [weight * expected(x)]
        entries[:] = 0


def test_calls_at_different_points_in_any_order_do_not_mix():
    problem = compile_model(random_model(7)).problem
    functions, weights = problem.functions, np.ones(problem.nnCon)
    a, b = np.random.default_rng(0).normal(size=(2, problem.nnL))
    kept = [*functions.values(a), *functions.derivatives(a), functions.hessian(a, 1, weights)]
    copies = [np.copy(part) for part in kept]
    functions.hessian(b, 2, weights)
    hessian = functions.hessian(a, 1, weights)
    point = b.copy()
    functions.values(point)
    point[:] = a
    derivatives = functions.derivatives(point)
    functions.derivatives(b)
    for first, copy, again in zip(kept, copies, [*functions.values(a), *derivatives, hessian]):
        np.testing.assert_array_equal(first, copy)
        np.testing.assert_array_equal(again, copy)
