"""The linear phase: the nearest point that meets the bounds and linear rows, with no evaluation.

It is a proximal-point method (Rockafellar, SIAM J. Control Optim. 14, 1976). Each pass solves

    minimize  p'Wp / 2  +  price * (the violations of the linear rows at x + p)

with a higher price than the last. If the rows cannot be met, the passes converge to a point of
least violation, and their multipliers to Farkas's certificate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, max_at
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.shared.context import AIM, QP_SHARE, Context
from pyomo_snopt.linalg.sides import inner_bounds
from pyomo_snopt.nlp.certificate import proves_infeasible
from pyomo_snopt.nlp.point import Point

#: The price of violating a row, per unit of the distance moved. At the last one the problem is in
#: effect a phase-one LP.
FIRST_PRICE, PRICE_GROWTH, LAST_PRICE = 1e6, 1e3, 1e12
PASSES = 15
#: Linear variables move more freely, since no start value of theirs picks a local solution.
LINEAR_VARIABLE_WEIGHT = 1e-2
#: A pass that removes less than this share of the violation has gained nothing.
NO_GAIN = 1e-9
#: The least distance that sets the weights, and how wrong the sign of a multiplier may be.
LEAST_REACH, DUAL_TOLERANCE = 1e-6, 1e-9
#: A variable that has come far may go this many times as far, as the larger one in a big-M row.
FURTHER = 10.0


@dataclass(eq=False)
class Projection:
    x: Vector
    is_feasible: bool
    #: Multipliers that prove the rows infeasible, if some were found.
    certificate: Vector | None = None


def project(context: Context, x: Vector, push: float = 0.0) -> Projection:
    """With a `push`, make one try at staying that far inside every bound."""
    model, n, count = context.model, context.model.n, context.model.nonlinear_rows
    lower, upper = inner_bounds(model.lower, model.upper, push)
    lower[n : n + count], upper[n : n + count] = -np.inf, np.inf
    x = clip(x, lower[:n], upper[:n])
    if model.m == count:
        return Projection(x, True)
    entries = np.where(model.rows >= count, model.linear_entries, 0.0)
    norms = max_at(model.rows, entries, model.m)
    norms[norms == 0] = 1.0

    def look(x: Vector) -> tuple[Point, Vector, float]:
        """The point, each row's distance from it, and the worst violation over its tolerance."""
        point = model.linear_part(x)
        shortfall = np.abs(clip(point.c, lower[n:], upper[n:]) - point.c)
        return point, shortfall / norms, largest(shortfall / model.conditions.allowed_misses(point))

    point, distances, error = look(x)
    origin, price, first_distance = x, FIRST_PRICE, largest(distances)
    for _ in range(1 if push else PASSES):
        if error <= (QP_SHARE if x is origin else AIM):
            break
        reach = max(first_distance, LEAST_REACH)
        weights = reach / np.maximum(reach, FURTHER * np.abs(x - origin)) ** 2
        weights[model.nonlinear_columns :] *= LINEAR_VARIABLE_WEIGHT
        context.kkt.load(context.no_curvature, entries, float(weights.min(initial=1.0)))
        context.inertia.reset(weights)
        qp = context.subproblem(point, np.zeros(n), length=max(largest(distances), LEAST_REACH))
        qp = replace(qp, lower=lower - point.values, upper=upper - point.values)
        qp.elastic, qp.dual_tolerance = price / norms, DUAL_TOLERANCE
        states = np.where(qp.lower > 0, -1, qp.upper < 0).astype(np.int8)
        solution = context.solve(qp, np.zeros(model.m), states)
        x, before = clip(x + solution.step, lower[:n], upper[:n]), distances.sum()
        point, distances, error = look(x)
        has_gained = distances.sum() < (1 - NO_GAIN) * before
        if error > 1.0 and not push:
            y = solution.y / price
            margin = AIM * model.conditions.allowed_misses(point)
            if proves_infeasible(y, model.rows, model.columns, entries, lower, upper, margin):
                return Projection(x, False, y)
        if not has_gained and (price >= LAST_PRICE or error <= 1.0):
            break
        price = min(price * PRICE_GROWTH, LAST_PRICE)
    return Projection(x, error <= 1.0)
