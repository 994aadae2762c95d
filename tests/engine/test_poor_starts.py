"""Larger models from starts that say little: all zeros, or no values at all."""

import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

from pyomo_snopt.core.problem import Start
from pyomo_snopt.engine.shared import tuning
from tests.engine.helpers import Case


def oscillator(n):
    """Bring van der Pol's oscillator to rest, by the trapezoidal rule on n steps."""

    def rows(x):
        a, b, u = [0, *x[:n]], [1, *x[n : 2 * n]], x[2 * n :]
        rates = [(1 - b[k] ** 2) * a[k] - b[k] + u[k] for k in range(n + 1)]
        for k in range(n):
            yield a[k + 1] == a[k] + 5 / n * (rates[k] + rates[k + 1])
            yield b[k + 1] == b[k] + 5 / n * (a[k] + a[k + 1])

    bounds = [(-0.25, None)] * n + [(None, None)] * n + [(-1, 1)] * (n + 1)
    return Case([0] * (3 * n + 1), lambda x: 10 / n * sum(v**2 for v in x), rows, bounds)


@pytest.mark.parametrize("n", [100, 1000])
def test_a_finer_grid_takes_no_more_work(n):
    solution = oscillator(n).solve(iterations_limit=40)
    assert solution.info == 1
    assert solution.objective == pytest.approx(3.6, rel=0.02)
    assert solution.memory.sizes.max() <= 30


def ascent(elements, height):
    """The least time to an orbit. At T = 0 the violation has a local minimum."""
    m = pyo.ConcreteModel()
    m.T, m.s = pyo.Var(bounds=(0, None)), dae.ContinuousSet(bounds=(0, 1))
    m.pitch = pyo.Var(m.s, bounds=(-np.pi, np.pi))
    m.u, m.y = pyo.Var(m.s, bounds=(0, None)), pyo.Var(m.s, bounds=(0, None))
    m.du, m.v = dae.DerivativeVar(m.u), dae.DerivativeVar(m.y, bounds=(0, None))
    m.dv = dae.DerivativeVar(m.v)
    m.along = pyo.Constraint(m.s, rule=lambda m, s: m.du[s] == 4.86 * pyo.cos(m.pitch[s]) * m.T**2)
    m.up = pyo.Constraint(
        m.s, rule=lambda m, s: m.dv[s] == (4.86 * pyo.sin(m.pitch[s]) - 1.62) * m.T**2
    )
    for variable in (m.u[0], m.y[0], m.v[0], m.v[1]):
        variable.fix(0)
    m.y[1].fix(height)
    m.orbit = pyo.Constraint(expr=m.u[1] == 1627 * m.T)
    grid = pyo.TransformationFactory("dae.collocation")
    grid.apply_to(m, nfe=elements, ncp=3)
    grid.reduce_collocation_points(m, var=m.pitch, ncp=1, contset=m.s)
    m.time = pyo.Objective(expr=m.T)
    return m


def test_a_free_final_time_seldom_stays_at_zero():
    """The second opinion starts at random, so it may meet another minimum."""
    times = []
    for elements in range(6, 12):
        model = ascent(elements, 185_200)
        if pyo.check_optimal_termination(pyo.SolverFactory("snopt").solve(model)):
            times.append(model.T.value)
    assert len(times) >= 4
    assert min(times) == pytest.approx(482, rel=0.01)


def road(towns):
    """Traffic along a road to its first town, at a cost that is steep near the capacity."""
    demands = [random.Random(k).uniform(1, 20) for k in range(towns)]

    def rows(x):
        flows = [x[2 * k] - x[2 * k + 1] for k in range(towns)]
        return [out - into == d for (out, into), d in zip(pairwise([*flows, 0]), demands)]

    def cost(x):
        return sum(v + 30 * (v / 1000) ** 5 for v in x)

    case = Case([0] * 2 * towns, cost, rows, (0, None))
    return case, cost(np.cumsum(demands[::-1]))


@pytest.mark.parametrize("patience", [0, 30])
def test_linear_rows_that_can_hold_are_never_called_infeasible(patience, monkeypatch):
    monkeypatch.setattr(tuning, "DEFAULT", replace(tuning.DEFAULT, patience=patience))
    case, least = road(200)
    solution = case.solve()
    assert solution.info == 1
    assert solution.objective == pytest.approx(least)


def test_a_warm_start_soon_finds_that_two_discs_have_drawn_apart():
    def discs(distance):
        def rows(x):
            return [x[0] ** 2 + x[1] ** 2 <= 1, (x[0] - distance) ** 2 + x[1] ** 2 <= 1]

        return Case([0.5, 0], lambda x: x[1], rows, (-5, 5))

    first, apart = discs(1.5).solve(), discs(2.01)
    solution = apart.solve(Start(first.x[:2], "warm", first.pi, first.hs))
    assert solution.info == 13
    assert solution.minor_iterations <= 120


def test_slopes_that_overflow_when_scaled_raise_no_error():
    case = Case([700, 1], lambda x: pyo.exp(x[0]) * 1e3 + x[1] ** 2, bounds=(0, 705))
    assert case.solve().objective < 1e300


def test_restoration_leaves_a_maximum_of_the_violation_without_a_new_start(monkeypatch):
    monkeypatch.setattr(tuning, "DEFAULT", replace(tuning.DEFAULT, moved_start=False))
    case = Case(
        [0, 0, 1],
        lambda x: x[2],
        lambda x: [x[0] ** 2 + x[1] ** 2 == x[2]],
        [(-2, 2), (-2, 2), (1, 3)],
    )
    assert case.solve().info == 1
    assert np.hypot(*case.x[:2]) == pytest.approx(1)
