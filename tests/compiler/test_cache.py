import gc
import pickle
import random
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InvalidValueError

from pyomo_snopt.compiler import ModelCache, ModelError, compile_model
from tests.compiler.random_models import grow, random_model, relation
from tests.compiler.support import assert_matches_model, at_start, names


def any_of(rng, component):
    return rng.choice(list(component.values()))


def new_expressions(m, rng):
    """Return expressions that use none of the model's existing named ones, so make no cycle."""
    return grow(m, rng, rng.sample(list(m.x.values()), 3), 3)


def set_param(m, rng):
    any_of(rng, m.p).value = rng.choice([0, 1, 2, rng.uniform(-2, 2)])


def set_bounds(m, rng):
    any_of(rng, m.x).bounds = rng.choice([None, -5, -4 - m.p[0] ** 2]), rng.choice([None, 3, 4.5])


def set_value(m, rng):
    any_of(rng, m.x).value = rng.uniform(0, 1)


def set_domain(m, rng):
    x = any_of(rng, m.x)
    x.value, x.domain = abs(x.value), rng.choice([pyo.Reals, pyo.NonNegativeReals])


def flip_sense(m, rng):
    m.objective.sense = rng.choice([pyo.minimize, pyo.maximize])


def set_scaling(m, rng):
    m.scaling_factor[any_of(rng, m.x)] = rng.uniform(1, 9)


def toggle_fixed(m, rng):
    x = m.x[rng.randrange(1, len(m.x))]
    x.fixed = not x.fixed


def toggle_row(m, rng):
    row = any_of(rng, m.c)
    row.deactivate() if row.active else row.activate()


def toggle_block(m, rng):
    m.b.deactivate() if m.b.active else m.b.activate()


def add_row(m, rng):
    m.c.add(relation(m, rng, new_expressions(m, rng)))


def replace_row(m, rng):
    any_of(rng, m.c).set_value(relation(m, rng, new_expressions(m, rng)))


def delete_row(m, rng):
    if len(m.c) > 1:
        del m.c[rng.choice(list(m.c))]


def edit_expression(m, rng):
    if len(m.e):
        any_of(rng, m.e).set_value(new_expressions(m, rng)[-1])


def extend_objective(m, rng):
    m.objective += any_of(rng, m.x)


def set_switch(m, rng):
    m.switch.value = rng.choice([0, 1, 2, 3])


def set_limit(m, rng):
    m.limit.value = rng.choice([np.inf, 5, 6])


NUMBER_EDITS = [set_param, set_bounds, set_value, set_domain, flip_sense, set_scaling]
FORM_EDITS = [toggle_fixed, toggle_row, toggle_block, add_row, replace_row, delete_row]
FORM_EDITS += [edit_expression, extend_objective, set_switch, set_limit]


def editable_model(seed):
    m = random_model(seed, copies=40 if seed % 8 == 0 else 1)
    m.x[0].unfix()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.switch, m.limit = (pyo.Param(mutable=True, initialize=v) for v in (seed % 3, np.inf))
    m.b = pyo.Block()
    m.b.power = pyo.Constraint(expr=(2 + m.x[0]) ** m.switch <= 9)
    m.b.branch = pyo.Constraint(expr=pyo.Expr_if(m.switch >= 2, m.x[1] ** 2, m.x[2]) <= 9)
    m.b.capped = pyo.Constraint(expr=m.x[3] ** 2 <= m.limit)
    m.anchor = pyo.Constraint(expr=m.x[0] <= 9)
    return m


def by_name(compiled):
    """Everything that a solver sees, in an order that does not depend on the layout."""
    p, result = compiled.problem, at_start(compiled)
    columns = np.argsort(names(compiled.variables))
    rows = np.argsort(names(compiled.constraints))
    both = np.append(columns, p.n + rows)
    scales = np.ones(p.n + p.m) if p.scale_factors is None else p.scale_factors
    labels = sorted(names(compiled.variables)), sorted(names(compiled.constraints)), p.maximize
    return labels, [
        result.objective,
        result.gradient[columns],
        result.jacobian.toarray()[rows][:, columns],
        result.hessian.toarray()[columns][:, columns],
        p.lower[both] - np.append(np.zeros(p.n), result.rows[rows]),
        p.upper[both] - np.append(np.zeros(p.n), result.rows[rows]),
        scales[both],
    ]


@pytest.mark.parametrize("seed", range(16))
def test_after_any_edits_the_cache_agrees_with_a_fresh_compile(seed):
    rng, m, cache = random.Random(seed), editable_model(seed), ModelCache()
    earlier = cache.compile(m)
    for _ in range(25):
        edits = rng.choices(NUMBER_EDITS + FORM_EDITS, k=rng.randint(1, 2))
        for edit in edits:
            edit(m, rng)
        cached = cache.compile(m)
        (labels, numbers), (fresh_labels, fresh_numbers) = (
            by_name(cached),
            by_name(compile_model(m)),
        )
        assert labels == fresh_labels, edits
        for found, expected in zip(numbers, fresh_numbers):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11, err_msg=str(edits))
        if set(edits) <= set(NUMBER_EDITS):
            assert cached.structure is earlier.structure, edits
        earlier = cached


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=2)
    m.p = pyo.Param(mutable=True, initialize=0)
    m.c = pyo.Constraint(expr=m.p * m.y + m.x + m.p * m.x * m.y >= 1)
    m.objective = pyo.Objective(expr=m.x**2)
    return m


def test_a_param_that_was_zero_keeps_its_place_and_earlier_results_their_numbers(m):
    cache = ModelCache()
    first = cache.compile(m)
    m.p.value = 3
    second = cache.compile(m)
    assert second.structure is first.structure
    assert at_start(second).jacobian.toarray().tolist() == [[7, 6]]
    assert at_start(first).jacobian.toarray().tolist() == [[1, 0]]


def test_checks_are_repeated_and_a_failure_does_not_spoil_the_cache(m):
    cache = ModelCache()
    first = cache.compile(m)
    m.y.domain = pyo.RangeSet(0, 4, 2)
    with pytest.raises(ModelError, match="'y'"):
        cache.compile(m)
    assert cache.compile(m, relax_integrality=True).structure is first.structure
    m.y.domain = pyo.Reals
    m.p.value = np.nan
    with pytest.raises(InvalidValueError, match="'p'"):
        cache.compile(m)
    m.p.value = 1
    m.second = pyo.Objective(expr=m.y)
    with pytest.raises(ModelError, match="objectives"):
        cache.compile(m)
    m.objective.deactivate()
    assert_matches_model(cache.compile(m))


def test_one_cache_serves_several_models_and_clones_share_nothing(m):
    cache = ModelCache()
    first = cache.compile(m)
    for twin in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert cache.compile(twin).variables[0] is twin.x
    assert b"pyomo_snopt.compiler" not in pickle.dumps(m)
    assert cache.compile(m).structure is first.structure
    assert pickle.loads(pickle.dumps(cache)).compile(m).structure is not first.structure


def test_a_model_dies_even_if_its_rules_refer_to_it():
    def build():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=lambda _: len(m.name))
        m.objective = pyo.Objective(rule=lambda _: m.x**2)
        return m

    cache, model = ModelCache(), build()
    structure, alive = weakref.ref(cache.compile(model).structure), weakref.ref(model)
    assert structure() is not None
    del model
    gc.collect()
    assert alive() is None and structure() is None


def test_what_a_cache_remembers_dies_with_it(m):
    cache = ModelCache()
    structure = weakref.ref(cache.compile(m).structure)
    del cache
    assert structure() is None
