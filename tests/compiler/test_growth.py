"""Models on which a careless compiler is quadratic or exponential. Sizes are counted, not timed."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_snopt  # noqa: F401
from pyomo_snopt.compiler import compile_model
from tests.compiler.support import at_start, evaluate


def size(compiled):
    """Count the nodes, and the gradient and Hessian entries, that a compiled model keeps."""
    s = compiled.structure
    return len(s.model.passive) + s.nonlinear.gradients.size + len(s.hessian.rows)


def variables(count, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), initialize=start)
    return m


@pytest.mark.slow
def test_a_tree_5000_deep():
    m = variables(1, 0.5)
    e, value, slope, curvature = m.x[0], 0.5, 1.0, 0.0
    for _ in range(5000):
        e = pyo.sin(e)
        curvature = curvature * math.cos(value) - slope**2 * math.sin(value)
        value, slope = math.sin(value), slope * math.cos(value)
    m.objective = pyo.Objective(expr=e)
    result = at_start(compile_model(m))
    found = result.objective, result.gradient[0], result.hessian.toarray()[0, 0]
    assert found == pytest.approx((value, slope, curvature), rel=1e-9)


@pytest.mark.parametrize("named", [False, True])
def test_a_linear_chain_5000_deep_is_one_linear_row(named):
    m = variables(5000, 1)
    m.e = pyo.Expression(range(5000))
    e = 0
    for k, x in m.x.items():
        e = x + 0.999 * e
        if named:
            m.e[k] = e
            e = m.e[k]
    m.c = pyo.Constraint([1, 2], rule=lambda m, k: k * e <= 1)
    compiled = compile_model(m)
    assert compiled.problem.nnL == 0 and size(compiled) < 30_000
    expected = np.outer([1, 2], 0.999 ** np.arange(5000)[::-1])
    np.testing.assert_allclose(compiled.problem.matrix.toarray(), expected, rtol=1e-10)


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("step", "is_linear"),
    [(lambda e: 0.5 * e + 0.5 * e, True), (lambda e: 2 * (e * e) / (e + e), False)],
)
def test_expressions_shared_60_deep(step, is_linear, named, copies):
    m = variables(copies, 1.25)
    m.e = pyo.Expression(range(copies), range(60))
    m.c = pyo.ConstraintList()
    for copy, e in m.x.items():
        for k in range(60):
            e = step(e)
            if named:
                m.e[copy, k] = e
                e = m.e[copy, k]
        m.c.add(e <= 2)
    compiled = compile_model(m)
    assert (compiled.problem.nnCon == 0) == is_linear and size(compiled) < 1000 * copies
    result = at_start(compiled)
    np.testing.assert_allclose(result.rows, 1.25)
    np.testing.assert_allclose(result.jacobian.toarray(), np.eye(copies))


def test_a_function_of_params_shared_60_deep_as_an_exponent_and_a_condition():
    m = variables(1, 3)
    m.p = pyo.Param(mutable=True, initialize=2)
    m.e = pyo.Expression(range(61))
    m.e[0] = m.p
    for k in range(60):
        m.e[k + 1] = (m.e[k] + m.e[k]) / 2
    m.objective = pyo.Objective(expr=m.x[0] ** m.e[60])
    m.switch = pyo.Expression(expr=0)
    m.c = pyo.Constraint(expr=pyo.Expr_if(m.switch >= m.x[0].value, 1, m.x[0]) <= 9)
    m.switch.set_value(m.e[60])
    result = at_start(compile_model(m))
    assert (result.objective, result.rows.tolist()) == (9, [3])


def test_rows_that_each_contain_the_one_before_are_read_once():
    m = variables(1, 0.5)
    m.c = pyo.ConstraintList()
    e = m.x[0]
    for _ in range(400):
        e = pyo.cos(e * m.x[0])
        m.c.add(e <= 1)
    assert len(compile_model(m).structure.model.passive) < 400 * 6


def test_running_sums_that_share_a_list_of_terms_are_read_once():
    m = variables(40, 0.5)
    m.c = pyo.ConstraintList()
    for x in m.x.values():
        state, value = x, 0.5
        for _ in range(25):
            state, value = state + 0.1 * pyo.sin(state), value + 0.1 * math.sin(value)
        m.c.add(state <= 1)
    compiled = compile_model(m)
    assert len(compiled.structure.model.passive) < 40 * 25 * 8
    np.testing.assert_allclose(at_start(compiled).rows, value)


def reduced_derivatives(compiled):
    """Return the objective and its gradient in the model's own variables, by the chain rule."""
    problem, x = compiled.problem, compiled.start_point()
    result = evaluate(problem, x)
    extra_rows = np.setdiff1d(np.arange(problem.m), np.append(compiled.rows, problem.iObj or -1))
    extra_columns = np.setdiff1d(np.arange(problem.n), compiled.columns)
    np.testing.assert_allclose(
        result.rows[extra_rows], problem.lower[problem.n + extra_rows], atol=1e-9
    )
    jacobian = result.jacobian[extra_rows]
    pi = np.linalg.solve(jacobian[:, extra_columns].toarray().T, result.gradient[extra_columns])
    return result.objective, (result.gradient - jacobian.T @ pi)[compiled.columns]


@pytest.mark.slow
def test_a_function_of_a_sum_of_100000_variables():
    n = 100_000
    m = variables(n, 2 / n)
    m.cost = pyo.Objective(expr=(pyo.quicksum(m.x.values()) + 1) ** 3)
    compiled = compile_model(m)
    problem = compiled.problem
    assert (problem.n, problem.m, problem.nnL, problem.nnCon) == (n + 1, 1, 1, 0)
    assert (len(compiled.variables), compiled.constraints) == (n, [])
    assert problem.name_of(0) == problem.name_of(n + 1) == "cost.part[0]"
    objective, gradient = reduced_derivatives(compiled)
    assert objective == pytest.approx(27)
    np.testing.assert_allclose(gradient, 27)


def test_many_functions_of_one_long_sum():
    n = 3000
    start = np.random.default_rng(0).normal(size=n)
    m = variables(n, lambda _, i: float(start[i]))
    m.mean = pyo.Expression(expr=sum(m.x.values()) / n)
    m.cost = pyo.Objective(expr=pyo.sqrt(sum((x - m.mean) ** 2 for x in m.x.values())))
    compiled = compile_model(m)
    assert compiled.problem.n == n + 2 and size(compiled) < 20 * n
    objective, gradient = reduced_derivatives(compiled)
    centered = start - start.mean()
    assert objective == pytest.approx(np.linalg.norm(centered))
    np.testing.assert_allclose(gradient, centered / np.linalg.norm(centered), atol=1e-12)


@pytest.mark.slow
def test_a_deep_tree_that_takes_in_a_variable_at_every_level():
    n = 1500
    m = variables(n, 0.01)
    e, value, slopes = 0, 0.0, []
    for x in m.x.values():
        e = pyo.sin(e + x)
        slopes.append(math.cos(value + 0.01))
        value = math.sin(value + 0.01)
    m.cost = pyo.Objective(expr=e)
    compiled = compile_model(m)
    assert size(compiled) < 400 * n
    objective, gradient = reduced_derivatives(compiled)
    assert objective == pytest.approx(value)
    order = [x.index() for x in compiled.variables]
    np.testing.assert_allclose(gradient, np.cumprod(slopes[::-1])[::-1][order], atol=1e-14)


def test_a_long_sum_with_a_sparse_hessian_is_left_alone():
    m = variables(3000, 1)
    m.cost = pyo.Objective(expr=m.x[0] * sum(x**2 for x in m.x.values()))
    assert compile_model(m).problem.n == 3000


def test_a_lifted_model_solves(backend):
    n = 1300
    m = variables(n, 0)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cap = pyo.Constraint(expr=pyo.exp(sum(m.x.values()) / n) <= 2)
    m.cost = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
    assert compile_model(m).problem.n == n + 1
    assert pyo.check_optimal_termination(pyo.SolverFactory("snopt", **backend).solve(m))
    assert [x.value for x in m.x.values()] == pytest.approx([math.log(2)] * n, abs=1e-4)
    assert m.dual[m.cap] == pytest.approx(n * (math.log(2) - 1), rel=1e-3)
