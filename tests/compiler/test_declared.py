import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.compiler import compile_model


@pytest.mark.parametrize("count", [3, 100])
def test_a_block_has_its_own_variables_in_order_and_then_the_others(count):
    m = pyo.ConcreteModel()
    m.outside = pyo.Var(range(count), initialize=1)
    b = m.b = pyo.Block()
    b.unused, b.x = pyo.Var(), pyo.Var(range(count), initialize=2)
    b.rows = pyo.Constraint(
        range(count), rule=lambda b, k: b.x[count - 1 - k] + 2 * m.outside[k] + 4 * b.x[1] <= 9
    )
    m.outside[0].fix(3)
    b.x[0].fix(5)
    compiled = compile_model(b)
    expected = [*b.x.values()][1:] + [*m.outside.values()][1:]
    assert list(map(id, compiled.variables)) == list(map(id, expected))
    problem = compiled.problem
    slacks = problem.upper[problem.n :] - problem.matrix @ compiled.start_point()
    assert slacks == pytest.approx(np.array([row.uslack() for row in b.rows.values()]))
