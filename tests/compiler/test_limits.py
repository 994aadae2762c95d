"""Expressions that have a finite limit where plain arithmetic gives 0 * infinity."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, log10, sqrt

from pyomo_snopt.compiler import compile_model
from tests.compiler.support import at_start, column


def model(form, copies=1):
    """Rows in x, which is 0, y and z, which are 2, and p, which is 0.852."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(copies), initialize=0)
    m.y, m.z = pyo.Var(initialize=2), pyo.Var(initialize=2)
    m.p = pyo.Param(initialize=0.852, mutable=True)
    m.c = pyo.Constraint(range(copies), rule=lambda m, i: form(m.x[i], m.y, m.z, m.p) <= 1)
    m.objective = pyo.Objective(expr=m.x[0] + m.y + m.z)
    return m


ENTROPIES = [
    lambda x, y, z, p: x * log(x),
    lambda x, y, z, p: log10(x) * x,
    lambda x, y, z, p: -3 * x * log(x / (x + y)),
    lambda x, y, z, p: x * (4 + p * y * log(x) / z),
    lambda x, y, z, p: x * y * (log(x) - log(y)),
    lambda x, y, z, p: (y - z) * log(y - z),
    lambda x, y, z, p: x * log(x) ** 2,
]


@pytest.mark.parametrize("copies", [1, 70])
@pytest.mark.parametrize("form", ENTROPIES)
def test_zero_times_its_logarithm_is_zero(form, copies):
    m = model(form, copies)
    compiled = compile_model(m)
    assert at_start(compiled).rows[compiled.rows].tolist() == [0] * copies
    term = compiled.explain_undefined(compiled.start_point())
    assert (term.function[:3], term.order) == ("log", 1)


@pytest.mark.parametrize("form", ENTROPIES)
def test_it_is_zero_for_fixed_variables_too(form):
    m = model(form)
    for variable in (m.x, m.y, m.z):
        variable.fix()
    assert compile_model(m).row_constants.tolist() == [0]


def test_its_infinite_slope_spoils_no_other_variable():
    m = model(ENTROPIES[2])
    compiled = compile_model(m)
    slopes = at_start(compiled).jacobian.toarray()[0]
    assert (slopes[column(compiled, m.x[0])], slopes[column(compiled, m.y)]) == (np.inf, 0)


@pytest.mark.parametrize(
    "form",
    [
        lambda x, y, z, p: y * log(x),
        lambda x, y, z, p: x * (log(x) - 1 / x),
        lambda x, y, z, p: x * exp(-log(x)),
        lambda x, y, z, p: x * (log(x) / x),
        lambda x, y, z, p: x * (log(x) * x**-1),
        lambda x, y, z, p: x * log(x - 1) + x * log(x),
    ],
)
def test_other_infinities_stay_undefined(form):
    m = model(form)
    assert not np.isfinite(at_start(compile_model(m)).rows[0])


SMOOTH = [
    lambda x, y, z, p: x * abs(x),
    lambda x, y, z, p: 2000 * x * abs(x) ** 0.852,
    lambda x, y, z, p: abs(x) ** p * p * y * x / z**4.87,
    lambda x, y, z, p: -5 * (y - z) * sqrt(abs(z - y)),
    lambda x, y, z, p: p * (y - 2) * abs(y - 2),
    lambda x, y, z, p: x / y * abs(x / y),
    lambda x, y, z, p: x * (y - 2 + 3 * abs(x)),
    lambda x, y, z, p: abs(x) ** 1.5 + abs(y - z) ** 2,
    lambda x, y, z, p: x * sqrt(x),
]


@pytest.mark.parametrize("copies", [1, 70])
@pytest.mark.parametrize("form", SMOOTH)
def test_a_signed_power_has_the_slope_zero_and_draws_no_warning(form, copies):
    m = model(form, copies)
    compiled = compile_model(m)
    assert not at_start(compiled).jacobian.toarray()[compiled.rows].any()
    assert compiled.notes == []
    term = compiled.explain_undefined(compiled.start_point())
    assert term is None or term.order == 2


@pytest.mark.parametrize(
    "form",
    [
        lambda x, y, z, p: y * abs(x),
        lambda x, y, z, p: (x + 1) * abs(x),
        lambda x, y, z, p: (y + z) * abs(y - z),
        lambda x, y, z, p: (y - p) * abs(y - 2),
        lambda x, y, z, p: (abs(x) + 1) ** 2,
        lambda x, y, z, p: abs(x) ** 0.5,
        lambda x, y, z, p: x * abs(x) + abs(y),
        lambda x, y, z, p: x * (size := abs(x)) + size,
    ],
)
def test_a_true_kink_still_draws_it(form):
    m = model(form)
    (note,) = compile_model(m).notes
    assert "'c[0]' uses abs" in note


def test_two_infinite_slopes_do_not_excuse_each_other():
    m = model(lambda x, y, z, p: sqrt(x) * sqrt(y - 2))
    assert not np.isfinite(at_start(compile_model(m)).jacobian.toarray()[0]).all()
