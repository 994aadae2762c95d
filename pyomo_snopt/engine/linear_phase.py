"""The nearest point that satisfies the bounds and linear rows, found without any evaluation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.arrays import largest, max_at
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.optimality import sizes
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.problem import Vector

#: Prices of violating a row, per unit of the distance moved. The last makes this a phase-one LP.
PRICES = (1e4, 1e8, 1e12)
#: Linear variables move more freely, since no start value of theirs picks a local solution.
LINEAR_VARIABLE_WEIGHT = 1e-2


@dataclass(eq=False)
class Projection:
    x: Vector
    is_feasible: bool
    #: If it is not, the multipliers of the least-violation problem.
    y: Vector


def project(space: Workspace, x: Vector) -> Projection:
    model, n = space.model, space.model.n
    linear = slice(model.nonlinear_rows, None)
    entries = np.where(model.rows >= model.nonlinear_rows, model.linear_entries, 0.0)
    row_norms = max_at(model.rows, entries, model.m)
    row_norms[row_norms == 0] = 1.0
    x, y = model.inside_bounds(x), np.zeros(model.m)

    def look(x: Vector) -> tuple[Point, float]:
        c = model.times(entries, x)
        shortfall = model.shortfall(c)
        shortfall[: model.nonlinear_rows] = 0.0
        scale = model.scale[n:]
        size = sizes(x, model.times(np.abs(entries), np.abs(x)) / scale)[n:]
        return Point(x, 0.0, c, shortfall, 0.0), largest(shortfall / (scale * size))

    tolerance = space.settings.minor_feasibility_tolerance
    point, violation = look(x)
    for price in PRICES:
        if violation <= 1e-3 * tolerance:
            break
        distance = max(largest(point.shortfall / row_norms), 1e-6)
        weights = np.full(n, LINEAR_VARIABLE_WEIGHT / distance)
        weights[: model.nonlinear_columns] = 1.0 / distance
        space.kkt.load(space.flat, entries, LINEAR_VARIABLE_WEIGHT / distance)
        space.shift.reset(weights)
        qp = space.subproblem(point, np.zeros(n), length=distance)
        qp.lower[n:][: model.nonlinear_rows] = -np.inf
        qp.upper[n:][: model.nonlinear_rows] = np.inf
        qp.elastic[linear] = price / row_norms[linear]
        states = space.states_at(point)
        solution = space.solve(qp, np.zeros(model.m), states)
        point, violation = look(model.inside_bounds(point.x + solution.step))
        y = solution.y / price
    return Projection(point.x, violation <= tolerance, y)
