import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.compiler import ModelCache, ModelError, compile_model
from tests.compiler.support import at_start, evaluate


def function(a, b):
    return a**2 * math.log(b)


def gradient(args, fixed):
    a, b = args
    return [2 * a * math.log(b), a**2 / b]


def hessian(args, fixed):
    a, b = args
    return [2 * math.log(b), 2 * a / b, -(a**2) / b**2]


def all_in_one(highest):
    def fgh(args, order, fixed):
        first = gradient(args, fixed) if min(order, highest) >= 1 else None
        return function(*args), first, hessian(args, fixed) if min(order, highest) == 2 else None

    return {"fgh": fgh}


def model(**callbacks):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.5), pyo.Var(initialize=2)
    m.p = pyo.Param(mutable=True, initialize=3)
    m.f = pyo.ExternalFunction(**callbacks)
    return m


def use(m, f):
    m.c = pyo.Constraint(expr=f(m.x * m.y, m.y) + f(m.x, m.x) + f(m.p, 2) * m.y <= 9)
    m.objective = pyo.Objective(expr=pyo.sin(f(m.p, m.x + m.y)))
    return compile_model(m)


def assert_same(found, expected, tolerance):
    assert found.objective == pytest.approx(expected.objective, rel=1e-12)
    np.testing.assert_allclose(found.rows, expected.rows, rtol=1e-12)
    np.testing.assert_allclose(found.gradient, expected.gradient, rtol=tolerance)
    np.testing.assert_allclose(
        found.jacobian.toarray(), expected.jacobian.toarray(), rtol=tolerance
    )
    if found.hessian is not None:
        np.testing.assert_allclose(found.hessian.toarray(), expected.hessian.toarray(), tolerance)


@pytest.mark.parametrize(
    ("callbacks", "tolerance"),
    [
        ({"function": function, "gradient": gradient, "hessian": hessian}, 1e-12),
        ({"function": function, "gradient": lambda *a: np.array(gradient(*a))}, 1e-7),
        ({"function": function}, 1e-8),
        (all_in_one(2), 1e-12),
        (all_in_one(1), 1e-7),
        (all_in_one(0), 1e-4),
    ],
)
def test_a_python_function_matches_its_formula(callbacks, tolerance):
    m = model(**callbacks)
    compiled = use(m, m.f)
    expected = at_start(use(model(function=function), lambda a, b: a**2 * pyo.log(b)))
    found = at_start(compiled)
    has_only_values = list(callbacks) == ["function"]
    assert (found.hessian is None) == has_only_values
    assert any("'f' has no gradient" in note for note in compiled.notes) == has_only_values
    assert_same(found, expected, tolerance)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_an_ampl_function_with_a_string_argument(tmp_path):
    library, source = tmp_path / "power.so", Path(__file__).with_name("funcadd.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    m = model(library=str(library), function="power")
    found = at_start(use(m, lambda a, b: m.f("three", a, b)))
    assert found.hessian is not None
    assert_same(found, at_start(use(model(function=function), lambda a, b: 5 * a**2 * b)), 1e-12)


def test_an_ampl_library_that_is_missing_is_named_at_once(tmp_path):
    m = model(library=str(tmp_path / "absent.so"), function="power")
    with pytest.raises(ModelError, match="'c' calls the ExternalFunction 'f'.*absent.so"):
        use(m, m.f)


def test_so_is_one_that_a_search_did_not_find():
    m = model(library=None, function="power")
    with pytest.raises(ModelError, match="ExternalFunction 'f'.*installed"):
        use(m, m.f)


def test_text_reaches_a_python_function_as_it_is():
    m = model(function=lambda label, a: len(label) * a)
    m.label = pyo.Param(mutable=True, within=pyo.Any, initialize="ab")
    m.objective = pyo.Objective(expr=m.f("four", m.x) + m.f(m.label, m.x))
    cache = ModelCache()
    assert at_start(cache.compile(m)).objective == 9
    m.label.value = "a"
    assert at_start(cache.compile(m)).objective == 7.5


def test_differences_keep_to_bounds_and_to_the_domain():
    seen = []

    def cube(a):
        seen.append(a)
        return math.sqrt(a - 1) ** 0 * a**3

    m = model(function=cube)
    m.x.bounds = (None, 1.5)
    m.y.value = 1
    m.objective = pyo.Objective(expr=m.f(m.x) + m.f(m.y))
    np.testing.assert_allclose(at_start(compile_model(m)).gradient, [6.75, 3], rtol=1e-8)
    assert max(seen) == 1.5


def test_a_domain_error_makes_the_point_undefined_and_is_quoted():
    m = model(function=function)
    m.row = pyo.Constraint(expr=m.f(m.x, m.y) <= 1)
    compiled = compile_model(m)
    x = np.array([1.0, -1.0])
    assert np.isnan(evaluate(compiled.problem, x).rows).all()
    assert "In 'row', f(1, -1) has no finite value (ValueError: " in str(
        compiled.explain_undefined(x)
    )


def test_a_variable_without_a_value_starts_where_the_function_is_defined():
    m = model(function=function)
    m.y.value = None
    m.objective = pyo.Objective(expr=m.f(m.x, m.y))
    assert np.isfinite(at_start(compile_model(m)).objective)


def test_any_other_exception_reaches_the_caller():
    m = model(function=lambda a: {}[a])
    m.objective = pyo.Objective(expr=m.f(m.x))
    with pytest.raises(KeyError):
        at_start(compile_model(m))


def test_a_gradient_of_the_wrong_length_is_named():
    m = model(function=function, gradient=lambda args, fixed: [1.0])
    m.objective = pyo.Objective(expr=m.f(m.x, m.y))
    with pytest.raises(ModelError, match="gradient of the ExternalFunction 'f' has 1 entries"):
        at_start(compile_model(m))


@pytest.mark.parametrize("callbacks", [{}, {"gradient": gradient}])
def test_bounds_that_leave_no_room_for_differences_are_noted(callbacks):
    m, cache = model(function=function, **callbacks), ModelCache()
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    assert "equal bounds" not in " ".join(cache.compile(m).notes)
    m.y.bounds = (2, 2)
    assert ("equal bounds of 'y'" in " ".join(cache.compile(m).notes)) == (not callbacks)
