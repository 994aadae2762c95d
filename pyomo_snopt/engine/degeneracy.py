"""Stationary points about which derivatives say nothing.

At x = y = z = 0 the product xyz has no slope and no curvature, and the quality of a pool has none
while nothing flows. Such a variable is *idle*: it has a zero on the diagonal of the reduced
Hessian and, if it is on a bound, a zero multiplier. Whether the point is a minimum then depends
on terms of higher order, or on which of its equally good values the variable happens to have.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import unequal
from pyomo_snopt.core.problem import Mask
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.engine.sqp.starting import State
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import VANISHED
from pyomo_snopt.nlp.point import Point

#: A variable is idle if a move by its own size changes the Lagrangian by less than this share of
#: the objective's size, to second order.
IDLE = 1e-8
#: A variable is small below this share of its typical size.
SMALL = 1e-2
#: A plateau ends where the objective has changed by this share...
PLATEAU_EDGE = 1e-3
#: ...within so many powers of ten.
PLATEAU_DECADES = 12


def moved_off_degeneracy(workspace: Workspace, optimum: Iterate) -> State | None:
    """A start for SQP with the idle variables moved, and the others' states kept."""
    model, point, n = optimum.model, optimum.point, optimum.model.n
    is_open = (np.arange(n) < model.nonlinear_columns) & (model.lower < model.upper)[:n]
    if not (model.has_objective and is_open.any()):
        return None
    chosen = _idle_variables(optimum, is_open)
    if not chosen.any():
        return None
    distances = np.abs(point.x - model.inside_bounds(np.zeros(n)))
    has_vanished = is_open & (distances <= VANISHED * model.conditions.scales.sizes)
    in_products = has_vanished & (chosen | _partners(model, chosen))
    point, sizes = workspace.point_of(optimum), workspace.sizes
    if in_products.any():
        chosen |= in_products
        moved = _with_swapped_magnitudes(workspace, point, chosen)
    else:  # on a plateau, as k may be in exp(-k t); their values at its edge are their sizes
        moved = _off_plateau(workspace.model, point, chosen)
        sizes = sizes if moved is None else np.where(chosen & (moved.x != 0), 0.0, sizes)
    if moved is None:
        return None
    context, moved = workspace.scaled_at(moved, np.maximum(sizes, np.abs(moved.x)))
    states = optimum.states.copy()
    states[:n][chosen] = 0
    return State(context, moved, np.zeros(model.m), states)


def _idle_variables(iterate: Iterate, candidates: Mask) -> Mask:
    model, point, y = iterate.model, iterate.point, iterate.y
    conditions = model.conditions
    sizes = np.maximum(np.abs(point.x), conditions.scales.sizes)
    terms = np.abs(point.gradient) + model.transposed_times(np.abs(point.jacobian), np.abs(y))
    least = IDLE * max(conditions.objective_size(point), conditions.scales.objective_size)
    idle: Mask = candidates & (terms * sizes <= least)
    if not model.evaluator.has_exact_hessian:  # a secant would show curvature in xyz at zero
        return idle & (terms <= IDLE * least / sizes)
    return idle & (model.own_curvature(point, y) * sizes**2 <= least) if idle.any() else idle


def _with_swapped_magnitudes(workspace: Workspace, point: Point, chosen: Mask) -> Point | None:
    """Give each chosen variable its typical size if it has vanished, and else make it small."""
    model, n = workspace.model, workspace.model.n
    origin, room = model.inside_bounds(np.zeros(n)), model.upper[:n] - model.lower[:n]
    sizes = np.minimum(workspace.sizes, room) * unequal(n)
    is_small = np.abs(point.x - origin) < SMALL * sizes
    inwards = np.where(origin + sizes <= model.upper[:n], 1.0, -1.0)
    moved = origin + inwards * sizes * np.where(is_small, 1.0, SMALL)
    return model.evaluate_fully(np.where(chosen, moved, point.x))


def _off_plateau(model: Model, point: Point, chosen: Mask) -> Point | None:
    """Shrink the chosen variables tenfold until the objective responds, if no row does."""
    origin = model.inside_bounds(np.zeros(model.n))
    noticed = PLATEAU_EDGE * model.conditions.objective_size(point)
    allowed = PLATEAU_EDGE * model.conditions.row_sizes(point).reach + np.abs(point.shortfall)
    for power in range(1, 1 + PLATEAU_DECADES):
        trial = model.evaluate(np.where(chosen, origin + 0.1**power * (point.x - origin), point.x))
        if trial is None or (np.abs(trial.shortfall) > allowed).any():
            return None
        if abs(trial.f - point.f) > noticed:
            return trial if model.differentiate(trial) else None
    return None


def _partners(model: Model, idle: Mask) -> Mask:
    pattern = model.problem.functions.hessian_pattern
    if pattern is None:
        return np.full(model.n, idle.any())
    ends, other_ends = np.concatenate(pattern), np.concatenate(pattern[::-1])
    return np.bincount(ends[idle[other_ends]], minlength=model.n) > 0
