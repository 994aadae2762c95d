"""The verdict, the point and the multipliers do not depend on the modeler's units."""

import math
import random

import pyomo.environ as pyo
import pytest
from pytest import approx


def model_of(start, objective, rows, bounds=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    x = list(m.x.values())
    for variable, pair in zip(x, bounds or [], strict=False):
        variable.bounds = pair
    m.rows = pyo.ConstraintList()
    for row in rows(x):
        m.rows.add(row)
    if objective:
        m.cost = pyo.Objective(expr=objective(x))
    return m


def values(m):
    return [variable.value for variable in m.x.values()]


def beam(deepest):
    """The lightest section, in metres, with a second moment of 4e-7."""
    return model_of(
        [0.02, 0.02],
        lambda x: x[0] * x[1],
        lambda x: [x[0] * x[1] ** 3 / 12 >= 4e-7],
        [(0.01, 0.03), (0.01, deepest)],
    )


def test_a_tiny_row_binds(solver):
    m = beam(0.07)
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([12 * 4e-7 / 0.07**3, 0.07], rel=1e-5)


def test_a_tiny_row_that_cannot_hold_is_named(solver):
    results = solver.solve(beam(0.03))
    assert results.solver.id == 13
    assert results.solver.diagnosis.conflicts[0].name == "rows[1]"


@pytest.mark.parametrize("has_factors", [False, True])
def test_pure_water_is_neutral(solver, has_factors):
    m = model_of([1e-3, 1e-3], None, lambda x: [x[0] * x[1] == 1e-14, x[0] == x[1]], [(0, 1)] * 2)
    if has_factors:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.x[0], 1e7), (m.x[1], 1e7), (m.rows[1], 1e14), (m.rows[2], 1e7)])
    assert pyo.check_optimal_termination(solver.solve(m))
    assert -math.log10(m.x[0].value) == approx(7, abs=1e-5)


def test_a_supply_five_short_of_ten_million_is_infeasible(solver):
    m = model_of([0, 0], sum, lambda x: [x[0] + x[1] >= 10_000_005], [(0, 5e6)] * 2)
    assert solver.solve(m).solver.id in (11, 12, 14)


def test_a_huge_variable_moves(solver):
    m = model_of([1e9, 0], lambda x: x[1] - 1e-9 * x[0], lambda x: [x[1] >= 0], [(0, 5e9)])
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([5e9, 0])
    m.x[0].setub(None)
    assert solver.solve(m).solver.id == 21


def test_a_tiny_objective_is_minimized(solver):
    m = model_of([0, 0], lambda x: 1e-14 * ((x[0] - 3) ** 2 + (x[1] - x[0]) ** 2), lambda x: [])
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([3, 3], abs=1e-4)


def test_a_huge_objective_is_optimal_at_the_last_digit(solver):
    m = model_of([1], lambda x: 1e13 * (x[0] ** 2 - 2) ** 2, lambda x: [])
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([2**0.5], rel=1e-13)


@pytest.mark.parametrize("has_free_variable", [False, True])
@pytest.mark.parametrize(("depth", "is_met"), [(0.03, False), (0.07, True)])
def test_a_tiny_row_of_fixed_variables_is_judged(solver, has_free_variable, depth, is_met):
    m = beam(0.07)
    m.x[0].fix(0.03)
    m.x[1].fix(depth)
    if has_free_variable:
        m.other = pyo.Var(bounds=(0, 1))
        m.cost.expr += m.other
    assert (solver.solve(m).solver.id == 1) == is_met


def hs71(x):
    rows = [(25, x[0] * x[1] * x[2] * x[3], None), (40, sum(v**2 for v in x), 40)]
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], rows


def diet(x):
    rows = [(4, x[0] + 2 * x[1] + x[2], None), (5, 3 * x[0] + x[1] + x[2], None)]
    return 2 * x[0] + 3 * x[1] + 4 * x[2], rows


def valley(x):
    return (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2, []


def circle_and_line(x):
    return x[0] + x[1], [(None, x[0] ** 2 + x[1] ** 2, 1), (3, x[0] + x[1], None)]


def crossed_lines(x):
    return x[0] ** 2, [(1, x[0] - x[1], None), (None, x[0] - x[1], 0.5)]


def open_wedge(x):
    return -x[0] - x[1], [(None, x[0] - x[1], 1)]


#: The functions, the start, the bounds, the INFO codes, and the solution with its multipliers.
KNOWN = [
    (hs71, [1, 5, 5, 1], (1, 5), {1}, [1, 4.743, 3.82115, 1.379408, 0.552294, -0.161469]),
    (diet, [0, 0, 0], (0, None), {1}, [1.2, 1.4, 0, 1.4, 0.2]),
    (valley, [-1.2, 1], (None, None), {1}, [1, 1]),
    (circle_and_line, [0.5, 0.5], (None, None), {13}, None),
    (crossed_lines, [1, 1], (None, None), {11, 12, 14}, None),
    (open_wedge, [1, 1], (0, None), {21}, None),
]


def times(factor, bound):
    return None if bound is None else factor * bound


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("known", KNOWN, ids=lambda known: known[0].__name__)
def test_random_units_change_nothing(solver, known, seed):
    functions, start, bounds, codes, answer = known
    rng = random.Random(seed)

    def factors(count):
        return [10 ** rng.uniform(-6, 6) for _ in range(count)]

    def stated(x):
        return functions([unit * variable for unit, variable in zip(units, x, strict=True)])

    units, (weight,), row_units = factors(len(start)), factors(1), factors(len(functions(start)[1]))
    m = model_of(
        [value / unit for value, unit in zip(start, units, strict=True)],
        lambda x: weight * stated(x)[0],
        lambda x: [
            (times(unit, lower), unit * body, times(unit, upper))
            for unit, (lower, body, upper) in zip(row_units, stated(x)[1], strict=True)
        ],
        [tuple(times(1 / unit, bound) for bound in bounds) for unit in units],
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solver.solve(m).solver.id in codes
    if answer:
        point = [value * unit for value, unit in zip(values(m), units, strict=True)]
        duals = [m.dual[row] * unit / weight for row, unit in zip(m.rows.values(), row_units)]
        assert point + duals == approx(answer, abs=1e-4)


def test_an_equation_as_large_as_the_infinite_bound_keeps_both_sides(solver):
    """The carriers of a doped semiconductor."""
    rows = lambda x: [x[0] * x[1] == 1e20, x[0] == x[1] + 1e16]  # noqa: E731
    m = model_of([1e10, 1e10], None, rows, [(0, None)] * 2)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert values(m) == approx([1e16, 1e4], rel=1e-5)


def test_nanomolar_binding_from_a_start_of_ones(solver):
    def rows(x):
        return [x[0] * x[1] == 1e-10 * x[2], x[0] + x[2] == 1e-9, x[1] + x[2] == 5e-10]

    m = model_of([1, 1, 1], None, rows, [(0, None)] * 3)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert m.x[2].value == approx((1.6e-9 - math.sqrt(1.6e-9**2 - 2e-18)) / 2, rel=1e-5)


def test_picowatts_are_shared_out_from_a_start_of_ones(solver):
    def capacity(x):
        return -sum(
            1e7 * pyo.log(1 + p / (n * 1e-12)) for p, n in zip(x, [1, 2, 3, 9], strict=True)
        )

    m = model_of([1] * 4, capacity, lambda x: [sum(x) <= 6e-12], [(0, None)] * 4)
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([3e-12, 2e-12, 1e-12, 0], abs=1e-16)


def test_a_huge_objective_within_bounds_is_not_unbounded(solver):
    m = model_of([1, 1], lambda x: -x[0] * x[1], lambda x: [sum(x) <= 1e9], [(0, None)] * 2)
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([5e8, 5e8], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1.0])
def test_a_black_box_is_differenced_in_its_own_units(solver, unit):
    m = model_of([unit], None, lambda x: [])
    m.box = pyo.ExternalFunction(lambda x: -x / unit / (9 + (x / unit) ** 2))
    m.cost = pyo.Objective(expr=m.box(m.x[0]))
    assert solver.solve(m).solver.id == 1
    assert values(m) == approx([3 * unit], rel=1e-4)


def test_function_precision_sets_the_differences_and_the_floor_of_a_noisy_black_box(solver):
    def volume(r, h):
        return math.pi * r * r * h * (1 + 1e-6 * math.sin(1e9 * (r + 2.3 * h)))

    m = model_of([1, 1], lambda x: x[0] * (x[0] + x[1]), lambda x: [], [(0.01, None)] * 2)
    m.volume = pyo.ExternalFunction(volume)
    m.rows.add(m.volume(m.x[0], m.x[1]) == 1)
    results = solver.solve(m, options={"Function precision": 1e-6})
    assert results.solver.id == 1
    assert results.solver.major_iterations < 100
    assert m.x[0].value == approx((2 * math.pi) ** (-1 / 3), rel=1e-2)
