"""The nearest point that satisfies the bounds and linear rows, found without any evaluation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.arrays import clip, largest, max_at
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.kkt.sides import inner_bounds
from pyomo_snopt.optimality import row_sizes
from pyomo_snopt.problem import Vector

#: The price of violating a row, per unit of the distance moved. It rises with each pass, until
#: the problem is in effect a phase-one LP.
FIRST_PRICE, PRICE_GROWTH, LAST_PRICE = 1e6, 1e3, 1e12
PASSES = 15
#: Linear variables move more freely, since no start value of theirs picks a local solution.
LINEAR_VARIABLE_WEIGHT = 1e-2


@dataclass(eq=False)
class Projection:
    x: Vector
    is_feasible: bool
    #: If it is not, the multipliers of the least-violation problem.
    y: Vector


def project(context: Context, x: Vector, push: float = 0.0) -> Projection:
    """With a `push`, make one try at staying that far inside every bound."""
    model, n = context.model, context.model.n
    lower, upper = inner_bounds(model.lower, model.upper, push)
    nonlinear = slice(n, n + model.nonlinear_rows)
    lower[nonlinear], upper[nonlinear] = -np.inf, np.inf
    x, y = clip(x, lower[:n], upper[:n]), np.zeros(model.m)
    if model.m == model.nonlinear_rows:
        return Projection(x, True, y)
    entries = np.where(model.rows >= model.nonlinear_rows, model.linear_entries, 0.0)

    def look(x: Vector) -> tuple[Vector, Vector, float]:
        """Return the values, the rows' violations, and the largest of those relative to size."""
        c, scale = model.times(entries, x), model.scale[n:]
        shortfall = clip(c, lower[n:], upper[n:]) - c
        size = row_sizes(c / scale, model.times(np.abs(entries), np.abs(x)) / scale)
        return np.concatenate((x, c)), shortfall, largest(shortfall / (scale * size))

    tolerance = context.settings.minor_feasibility_tolerance
    values, shortfall, violation = look(x)
    if violation <= 1e-3 * tolerance:
        return Projection(x, True, y)
    row_norms = max_at(model.rows, entries, model.m)
    row_norms[row_norms == 0] = 1.0
    origin, price, distance = x, FIRST_PRICE, max(largest(shortfall / row_norms), 1e-6)
    for _ in range(1 if push else PASSES):
        # A variable that has come far may have far to go, as the larger one in a big-M row.
        weights = distance / np.maximum(distance, 10 * np.abs(x - origin)) ** 2
        weights[model.nonlinear_columns :] *= LINEAR_VARIABLE_WEIGHT
        context.kkt.load(context.flat, entries, float(weights.min(initial=1.0)))
        context.inertia.reset(weights)
        length = max(largest(shortfall / row_norms), 1e-6)
        qp = context.quadratic_program(values, lower, upper, np.zeros(n), price / row_norms, length)
        states = np.where(qp.lower > 0, -1, qp.upper < 0).astype(np.int8)
        solution = context.solve(qp, np.zeros(model.m), states)
        x, y = clip(x + solution.step, lower[:n], upper[:n]), solution.y / price
        before = float(np.abs(shortfall / row_norms).sum())
        values, shortfall, violation = look(x)
        gained = np.abs(shortfall / row_norms).sum() < (1 - 1e-9) * before
        if violation <= 1e-3 * tolerance or (price >= LAST_PRICE and not gained):
            break
        price = min(price * PRICE_GROWTH, LAST_PRICE)
    return Projection(x, violation <= tolerance, y)
