"""The elements of a compiled model, and the exact Hessian of what has one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from scipy import sparse

from pyomo_snopt.compiler import ModelCache, compile_model
from pyomo_snopt.derivatives.verification import VerifiedFunctions
from pyomo_snopt.options import Options
from tests.compiler.random_models import random_model
from tests.compiler.support import evaluate
from tests.compiler.test_greybox import Chain


def described(compiled, exact):
    problem = compiled.problem
    elements = problem.functions.elements(exact)
    return sorted(
        (
            "objective" if owner == problem.nnCon else problem.name_of(problem.n + owner),
            " ".join(sorted(map(problem.name_of, columns))),
        )
        for owner, columns in zip(
            elements.owners, np.split(elements.columns, elements.starts[1:-1])
        )
    )


def summed_gradients(problem, x, exact):
    """The elements' gradients added up by owner, with the objective in the last row."""
    functions, point = problem.functions, x[: problem.nnL]
    elements = functions.elements(exact)
    functions.derivatives(point)
    places = elements.owners.repeat(np.diff(elements.starts)), elements.columns
    shape = problem.nnCon + 1, problem.n
    return sparse.coo_array((functions.element_gradients(point), places), shape=shape).toarray()


def whole_gradients(problem, x):
    result = evaluate(problem, x)
    return np.vstack([result.jacobian.toarray()[: problem.nnCon], result.gradient])


def test_terms_list_only_their_nonlinear_variables_and_merge_when_alike():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(initialize=1) for _ in range(3))
    m.cost = pyo.Expression(expr=m.x * m.y + pyo.sin(m.x + m.y) + m.z + m.y**2)
    m.budget = pyo.Constraint(expr=2 * m.cost <= 4)
    m.line = pyo.Constraint(expr=m.x + m.z == 1)
    m.objective = pyo.Objective(expr=m.cost + m.x + pyo.exp(m.z))
    compiled = compile_model(m)
    assert described(compiled, exact=False) == [
        ("budget", "x y"),
        ("budget", "y"),
        ("objective", "x y"),
        ("objective", "y"),
        ("objective", "z"),
    ]
    assert described(compiled, exact=True) == []
    assert compiled.problem.functions.partial_hessian_pattern is None


@pytest.mark.parametrize("seed", range(30))
def test_the_elements_account_for_every_change_in_the_gradients(seed):
    m, cache = random_model(seed, copies=1 + 40 * (seed % 5 == 0)), ModelCache()
    for factor in (1.0, 0.7):
        m.p[seed % 3] = factor * m.p[seed % 3].value
        problem = cache.compile(m).problem
        a, b = np.random.default_rng(seed).uniform(-1, 1, (2, problem.n))
        np.testing.assert_allclose(
            summed_gradients(problem, a, False) - summed_gradients(problem, b, False),
            whole_gradients(problem, a) - whole_gradients(problem, b),
            atol=1e-10,
        )


def model_with_black_boxes(calls):
    def function(a, b):
        calls.append((a, b))
        return a**3 * b

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda _, i: 0.5 + 0.2 * i)
    m.f = pyo.ExternalFunction(function)
    m.shared = pyo.Expression(expr=pyo.sin(m.x[0]))
    m.c = pyo.Constraint(expr=3 * m.f(m.shared, m.x[1]) ** 2 + m.shared * m.x[2] + m.x[3] == 1)
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(Chain(2))
    m.objective = pyo.Objective(expr=m.x[3] ** 4 - m.f(m.x[2], m.x[3]) + m.box.inputs["u0"] ** 2)
    return m


def test_only_terms_without_a_hessian_are_left_to_be_learned():
    calls = []
    m = model_with_black_boxes(calls)
    compiled = compile_model(m)
    inputs = "box.inputs[u0] box.inputs[u1]"
    assert described(compiled, exact=True) == [
        ("box.cube0_output", inputs),
        ("box.cube1_output", inputs),
        ("box.product", inputs),
        ("c", "x[0] x[1]"),
        ("objective", "x[2] x[3]"),
    ]
    problem, x = compiled.problem, compiled.start_point()
    functions = VerifiedFunctions(problem.functions, problem, Options(), lambda line: None)
    assert functions.hessian_pattern is None
    rows, columns = functions.partial_hessian_pattern
    assert "x[1]" not in map(problem.name_of, [*rows, *columns])

    weights = np.arange(1.0, problem.nnCon + 2)
    functions.elements(exact=True)
    functions.derivatives(x[: problem.nnL])
    calls.clear()
    assert np.isfinite(functions.element_gradients(x[: problem.nnL])).all()
    entries = functions.partial_hessian(x[: problem.nnL], weights[-1], weights[:-1])
    assert not calls

    def rest(point):
        return weights @ (whole_gradients(problem, point) - summed_gradients(problem, point, True))

    lower = sparse.coo_array((entries, (rows, columns)), shape=(problem.n,) * 2).toarray()
    expected = [(rest(x + step) - rest(x - step)) / 2e-5 for step in 1e-5 * np.eye(problem.n)]
    np.testing.assert_allclose(lower, np.tril(expected), atol=1e-7)


def test_a_term_that_a_param_switches_off_may_be_undefined():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(initialize=-1), pyo.Param(initialize=0, mutable=True)
    m.objective = pyo.Objective(expr=m.p * pyo.sqrt(m.x) + m.x**2)
    problem = compile_model(m).problem
    assert summed_gradients(problem, np.array([-1.0]), False).tolist() == [[-2.0]]


def test_a_linear_model_has_no_elements():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.objective = pyo.Objective(expr=m.x)
    assert described(compile_model(m), exact=False) == []
