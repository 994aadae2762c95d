"""Directions along which the objective falls without end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import largest, longest_within
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.qp import QP
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import FAR
from pyomo_snopt.nlp.point import Point

#: The tolerance of the QP that finds a linear ray, and the least slope along the ray.
RAY_TOLERANCE, LEAST_SLOPE = 1e-12, 1e-8
#: A move below this share of the terms or of the largest move is rounding, as is the second share
#: of the ray.
NEGLIGIBLE, ROUNDING = 1e-10, 1e-15
#: A step has not curved if the objective and rows keep to their slopes within these shares.
STRAIGHT_OBJECTIVE, STRAIGHT_ROWS = 1e-6, 1e-9
#: Each trial along such a step goes this many times as far.
STRIDE = 100.0
#: Near a pole, a step's share of the sizes is below this times its share of the objective.
POLE = 1e-6


class Unboundedness:
    """Gives the verdict on a ray that is proved, or on iterates that have run past the limits."""

    def __init__(self, context: Context) -> None:
        self._context, self._has_looked = context, False
        self._ray: Vector | None = None

    def look_for_ray(self, point: Point) -> None:
        """Call before the KKT matrix is loaded for the next step."""
        if not self._has_looked and self._context.model.conditions.is_far(point):
            self._has_looked, self._ray = True, linear_ray(self._context, point)

    def verdict(self, iterate: Iterate, step: Vector) -> Outcome | None:
        if not iterate.is_feasible:
            return None
        # Far out, rounding hides any violation, so only a nearer point can vouch for feasibility.
        progress, model = self._context.progress, iterate.model
        if progress.incumbent.is_feasible and self._ray is not None:
            return Outcome(Status.UNBOUNDED, iterate, self._ray)
        if not runs_away(model, iterate.point) or _is_blocked(model, iterate.point, step):
            return None
        # An objective that levels off, or dies away, as the iterates run off has a bound.
        point, incumbent = iterate.point, progress.incumbent
        is_falling = -float(point.gradient.dot(point.x)) > STRAIGHT_OBJECTIVE * abs(point.f)
        is_falling = (is_falling or _is_below_limit(model, point)) and not incumbent.beats(iterate)
        if incumbent.is_feasible and is_falling and not model.conditions.has_vanished(point):
            return Outcome(Status.UNBOUNDED, iterate, step)
        return Outcome(Status.STALLED, replace(iterate, is_feasible=False))


def _is_blocked(model: Model, point: Point, step: Vector) -> bool:
    """Whether a bound or row lies ahead, so that a huge objective may be a matter of units.

    That does not count near a pole, where steps are minute.
    """
    gain, sizes = -float(point.gradient.dot(step)), model.conditions.scales.sizes
    if largest(step / np.maximum(sizes, np.abs(point.x))) < POLE * gain / abs(point.f):
        return False
    values = point.values
    room = _room(model, point, step.copy(), model.lower - values, model.upper - values)
    return room < np.inf or not gain > 0


def _room(model: Model, point: Point, move: Vector, lower: Vector, upper: Vector) -> float:
    """How many times the move fits within these bounds on the changes. Its rounding is zeroed."""
    move[np.abs(move) < NEGLIGIBLE * largest(move)] = 0.0
    change = np.concatenate((move, model.times(point.jacobian, move)))
    change[model.n :][np.abs(change[model.n :]) < NEGLIGIBLE * largest(move)] = 0.0
    return longest_within(np.zeros(len(change)), change, lower, upper)


def may_be_unbounded(iterate: Iterate) -> bool:
    model, point = iterate.model, iterate.point
    # A barrier also drives variables far along rays that cost nothing.
    has_fallen = point.f < -model.conditions.scales.objective_size
    is_far = iterate.is_feasible and has_fallen and model.conditions.is_far(point)
    return is_far or runs_away(model, point)


def runs_away(model: Model, point: Point) -> bool:
    """The user's limits, raised for a model that is large from the start."""
    settings, scales = model.settings, model.conditions.scales
    units = np.maximum(scales.units[: model.n], scales.sizes / FAR)
    return _is_below_limit(model, point) or largest(point.x / units) > settings.unbounded_step_size


def _is_below_limit(model: Model, point: Point) -> bool:
    scales = model.conditions.scales
    unit = max(scales.objective_unit, scales.objective_size / FAR)
    return point.f < -model.settings.unbounded_objective * unit


def linear_ray(context: Context, point: Point) -> Vector | None:
    """A descent direction in the linear variables that no bound or row ever blocks.

    From a feasible point it proves the problem unbounded. This loads the KKT matrix anew.
    """
    model, n = context.model, context.model.n
    gradient = point.gradient.copy()
    gradient[: model.nonlinear_columns] = 0.0
    if not gradient.any():
        return None
    gradient /= largest(gradient)
    lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (model.lower, model.upper))
    lower[: model.nonlinear_columns] = upper[: model.nonlinear_columns] = 0.0
    entries = np.where(model.columns < model.nonlinear_columns, 0.0, model.linear_entries)
    context.kkt.load(context.no_curvature, entries, 1.0)
    context.inertia.reset(1.0)
    hard, exact = np.full(model.m, np.inf), np.full(len(lower), RAY_TOLERANCE)
    qp = QP(context.kkt, context.inertia, gradient, lower, upper, hard, exact, RAY_TOLERANCE)
    qp.count = context.progress.count_minor
    ray = context.solve(qp, np.zeros(model.m), np.zeros(len(lower), dtype=np.int8)).step
    rows = model.times(entries, ray)
    blocked = np.maximum(lower[n:] - rows, rows - upper[n:])
    terms = model.times(np.abs(entries), np.abs(ray))
    is_open = (blocked <= NEGLIGIBLE * terms + ROUNDING * largest(ray)).all()
    return ray if is_open and gradient.dot(ray) < -LEAST_SLOPE else None


def follow_ray(context: Context, point: Point, reached: Point, qp: QP) -> Point:
    """Go on along a feasible step on which the objective has not curved at all.

    Regularization keeps each step finite, so an unbounded problem would otherwise take forever.
    """
    model, best = context.model, reached
    move = best.x - point.x
    slope = float(point.gradient.dot(move))
    if not slope < 0 or abs(best.f - point.f - slope) > -STRAIGHT_OBJECTIVE * slope:
        return reached
    room, length = _room(model, point, move, qp.lower, qp.upper), STRIDE
    while length < room and not runs_away(model, best):
        trial = model.evaluate(point.x + length * move)
        if trial is None or trial.f > point.f + 0.5 * length * slope:
            break
        if trial.violation > STRAIGHT_ROWS * length * largest(move) or not model.differentiate(
            trial
        ):
            break
        best, length = trial, STRIDE * length
    return best
