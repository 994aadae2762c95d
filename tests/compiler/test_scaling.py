import pyomo.environ as pyo
import pytest
from pyomo.core.base.suffix import SuffixFinder

from pyomo_snopt.compiler import compile_model


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=1)
    m.b = pyo.Block()
    m.b.y = pyo.Var([1, 2, 3], initialize=1)
    m.b.c = pyo.Constraint([1, 2], rule=lambda b, k: b.y[k] ** k + b.y[3] + m.x[k] == 1)
    m.cost = pyo.Objective(expr=m.x[1] ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.b.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


def test_factors_are_resolved_as_pyomo_resolves_them(m):
    outer, inner = m.scaling_factor, m.b.scaling_factor
    outer[m.cost], outer[m.x[2]], outer[m.b.y[1]] = 0.01, 2, 3
    inner[m.b.y[1]], inner[m.b.y[2]], inner[None] = 4, 5, 6
    outer.set_value(m.b.c, 7, expand=False)
    inner[m.b.c[2]] = 8
    compiled = compile_model(m)
    finder = SuffixFinder("scaling_factor", 1)
    expected = [finder.find(item) for item in compiled.variables + compiled.constraints]
    assert compiled.problem.scale_factors.tolist() == expected
    assert set(expected) == {1, 2, 3, 5, 6, 7, 8}
    assert compiled.problem.objective_scale_factor == 0.01


def test_an_empty_local_or_deactivated_suffix_scales_nothing(m):
    assert compile_model(m).problem.scale_factors is None
    m.scaling_factor[m.x[1]] = m.b.scaling_factor[m.b.y[1]] = 5
    m.scaling_factor.direction = pyo.Suffix.LOCAL
    m.b.scaling_factor.deactivate()
    assert compile_model(m).problem.scale_factors is None


@pytest.mark.parametrize("factor", [0, -2, float("nan"), float("inf")])
def test_a_factor_that_is_not_positive_is_noted_and_not_used(m, factor):
    m.scaling_factor[m.x[1]] = factor
    compiled = compile_model(m)
    assert compiled.problem.scale_factors is None
    assert "'x[1]' is not a positive number" in compiled.notes[0]
