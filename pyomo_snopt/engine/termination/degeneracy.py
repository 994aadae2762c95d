"""Stationary points about which derivatives say nothing.

At x = y = z = 0 the product xyz has no slope and no curvature, and the quality of a pool has none
while nothing flows. Such a variable is *idle*: it has a zero on the diagonal of the reduced
Hessian and, if it is on a bound, a zero multiplier. Whether the point is a minimum then depends
on terms of higher order, or on which of its equally good values the variable happens to have.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_snopt.core.problem import Mask
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.outcome import Iterate
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import VANISHED

#: A variable is idle if a move by its own size changes the Lagrangian by less than this share of
#: the objective's size, to second order.
IDLE = 1e-8
#: A second difference is taken with this share of the first one's step.
SHORTER = 0.1


class Doubts(NamedTuple):
    #: If an idle variable or its partner in a product has vanished: all such, and the idle ones.
    in_products: Mask
    #: The idle variables that have not vanished. They may be on a plateau, as k is in exp(-k t).
    on_plateaus: Mask


def variables_in_doubt(context: Context, iterate: Iterate) -> Doubts:
    model, point, n = context.model, iterate.point, context.model.n
    is_open = (np.arange(n) < model.nonlinear_columns) & (model.lower < model.upper)[:n]
    idle = _idle_variables(context, iterate, is_open)
    if not idle.any():
        return Doubts(idle, idle)
    distances = np.abs(point.x - model.inside_bounds(np.zeros(n)))
    has_vanished = is_open & (distances <= VANISHED * model.conditions.yardsticks.sizes)
    vanished = has_vanished & (idle | _partners(model, idle))
    return Doubts((idle | vanished) & vanished.any(), idle & ~has_vanished)


def _idle_variables(context: Context, iterate: Iterate, candidates: Mask) -> Mask:
    model, point, y = context.model, iterate.point, iterate.y
    conditions = model.conditions
    sizes = np.maximum(np.abs(point.x), conditions.yardsticks.sizes)
    force = np.abs(point.gradient) + model.transposed_times(np.abs(point.jacobian), np.abs(y))
    least = IDLE * max(conditions.objective_size(point), conditions.yardsticks.objective_size)
    idle: Mask = candidates & (force * sizes <= least)
    if not idle.any():
        return idle
    curvature = model.own_curvature(point, y)
    is_flat = curvature * sizes**2 <= least
    if not context.hessian.is_exact:
        # A difference also sees terms of third order, but less of them as its step gets shorter.
        is_flat |= model.own_curvature(point, y, step=SHORTER) < 0.5 * curvature
    return idle & is_flat


def _partners(model: Model, idle: Mask) -> Mask:
    pattern = model.problem.functions.hessian_pattern
    if pattern is None:
        return np.full(model.n, idle.any())
    ends, other_ends = np.concatenate(pattern), np.concatenate(pattern[::-1])
    return np.bincount(ends[idle[other_ends]], minlength=model.n) > 0
