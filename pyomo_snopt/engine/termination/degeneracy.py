"""Stationary points about which derivatives say nothing.

At x = y = z = 0 the product xyz has no slope and no curvature, and the quality of a pool has none
while nothing flows. Such a variable is *idle*: it has a zero on the diagonal of the reduced
Hessian and, if it is on a bound, a zero multiplier. Whether the point is a minimum then depends
on terms of higher order, or on which of its equally good values the variable happens to have.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.outcome import Iterate
from pyomo_snopt.optimality.conditions import VANISHED
from pyomo_snopt.problem import Mask

#: A variable is idle if a move by its own size changes the Lagrangian by less than this share of
#: the objective's size, to second order.
IDLE = 1e-8
#: An idle variable this many times its size may be on a plateau, as k is in exp(-k t).
STRAYED = 10.0


def variables_in_doubt(context: Context, iterate: Iterate) -> Mask:
    """The idle variables, and the vanished ones that multiply them.

    With none vanished or strayed, the idle ones simply do not matter, and none is in doubt.
    """
    idle = _idle_variables(context, iterate)
    if not idle.any():
        return idle
    model, x = context.model, iterate.point.x
    origin = model.inside_bounds(np.zeros(model.n))
    has_vanished = np.abs(x - origin) <= VANISHED * model.conditions.yardsticks.sizes
    is_partner = np.arange(model.n) < model.nonlinear_columns
    if (pattern := model.problem.functions.hessian_pattern) is not None:
        ends = np.concatenate(pattern)
        is_partner = np.bincount(ends[idle[np.concatenate(pattern[::-1])]], minlength=model.n) > 0
    vanished = has_vanished & (idle | is_partner) & (model.lower < model.upper)[: model.n]
    has_strayed = idle & (np.abs(x - origin) > STRAYED * model.conditions.yardsticks.sizes)
    chosen: Mask = (idle | vanished) & (vanished | has_strayed).any()
    return chosen


def _idle_variables(context: Context, iterate: Iterate) -> Mask:
    model, point, y, n = context.model, iterate.point, iterate.y, context.model.n
    conditions = model.conditions
    sizes = np.maximum(np.abs(point.x), conditions.yardsticks.sizes)
    force = np.abs(point.gradient) + model.transposed_times(np.abs(point.jacobian), np.abs(y))
    least = IDLE * max(conditions.objective_size(point), conditions.yardsticks.objective_size)
    idle: Mask = (force * sizes <= least) & (model.lower < model.upper)[:n]
    idle[model.nonlinear_columns :] = False
    if idle.any():
        idle &= model.own_curvature(point, y) * sizes**2 <= least
    return idle
