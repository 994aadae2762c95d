import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.compiler import compile_model
from tests.compiler.support import at_start, column


def test_given_values_are_kept_and_missing_ones_are_near_zero():
    m = pyo.ConcreteModel()
    bounds = [(None, None), (-1, 1), (0, None), (None, -2), (3, 4), (0, 1), (None, None), (2, None)]
    m.x = pyo.Var(range(8), bounds=lambda _, k: bounds[k])
    m.x[5].set_value(7, skip_validation=True)
    m.x[6].set_value(np.nan, skip_validation=True)
    m.objective = pyo.Objective(expr=sum(m.x[k] ** 2 for k in range(7)) + m.x[7])
    compiled = compile_model(m)
    assert compiled.start_point().tolist() == [0, 0, 1, -3, 3.5, 7, 0, 2]
    assert m.x[0].value is None
    m.x[0].value = 5
    assert compiled.start_point()[0] == 5


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y: x**0.5 + y,
        lambda x, y: pyo.log(x) + pyo.sqrt(y),
        lambda x, y: pyo.log(-x) + 1 / y,
        lambda x, y: pyo.log(x - 1000) + pyo.log(y - x),
        lambda x, y: pyo.log(1e-4 * x - 1) + pyo.log(1e4 * y - 1),
        lambda x, y: 1 / (x - y),
        lambda x, y: 1 / (x * y),
        lambda x, y: pyo.sqrt(x**2 + y**2),
        lambda x, y: pyo.log(x) + pyo.log(1 - x) + pyo.log(y) + pyo.log(1 - x - y),
        lambda x, y: pyo.log(pyo.log(x)) + pyo.acosh(y),
        lambda x, y: pyo.asin(x - 5) + pyo.atanh(y + 3),
        lambda x, y: pyo.log(x / y),
        lambda x, y: pyo.log(x) + pyo.log(0.01 - x) + y,
        lambda x, y: x**y,
    ],
)
def test_missing_values_start_where_the_model_is_defined(rule):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.c = pyo.Constraint(expr=rule(m.x, m.y) >= 1)
    compiled = compile_model(m)
    result = at_start(compiled)
    assert np.isfinite(result.rows).all() and np.isfinite(result.jacobian.data).all()
    np.testing.assert_array_equal(compiled.start_point(), compile_model(m).start_point())


def test_the_search_moves_only_unset_variables_and_keeps_to_their_bounds():
    m = pyo.ConcreteModel()
    m.given, m.idle = pyo.Var(initialize=3), pyo.Var()
    m.x = pyo.Var(bounds=(-1, 3.1))
    m.objective = pyo.Objective(expr=pyo.log(m.x - m.given) + m.idle**2)
    compiled = compile_model(m)
    x = compiled.start_point()
    assert (x[column(compiled, m.given)], x[column(compiled, m.idle)]) == (3, 0)
    assert 3 < x[column(compiled, m.x)] <= 3.1


def test_a_model_that_is_nowhere_defined_keeps_the_plain_start():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.objective = pyo.Objective(expr=pyo.log(-1 - m.x**2))
    assert compile_model(m).start_point().tolist() == [0]
