"""The barrier problem: its bounds, its parameter mu, and its merit at a trial point.

With v = (x, s), and t the slack of v to each of its finite bounds, it is

    minimize f(x) - mu * sum(log t)    subject to    c(x) = s

Many models have no interior, as when an equality sets a nonnegative variable to zero. So each
bound is relaxed by a tiny amount that shrinks with mu. The functions are still evaluated within
the true bounds, and extended linearly beyond them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.arrays import EPSILON, clip, largest
from pyomo_snopt.engine.globalization.filter import Merit
from pyomo_snopt.engine.kkt.sides import Sides, inner_bounds
from pyomo_snopt.optimality.conditions import Point
from pyomo_snopt.problem import Vector
from pyomo_snopt.scaling.model import Model

#: Ipopt's mu_init and slack_bound_push.
FIRST_MU, SLACK_PUSH = 0.1, 1e-2
#: The bound relaxation per unit of mu. A bound with no interior gets the reciprocal as multiplier.
BOUND_RELAXATION = 1e-5
#: A one-sided barrier gets this slope, times mu, so that it has a minimizer (Ipopt's kappa_d).
BARRIER_DAMPING = 1e-3
#: Taking back the relaxation leaves at least this share of a slack.
SLACK_LEFT = 0.01


@dataclass(eq=False)
class Trial:
    point: Point
    #: How far x is beyond its true bounds, where `point.x` stops.
    outside: Vector
    s: Vector
    #: t. It is carried along rather than recomputed, since rounding in v could make it zero.
    slacks: Vector
    #: How far each row may miss, under the penalty.
    r: Vector
    #: c(x) - s - r.
    residual: Vector
    merit: Merit


@dataclass(eq=False)
class Direction:
    v: Vector
    y: Vector
    slacks: Vector
    r: Vector


class BarrierProblem:
    def __init__(self, model: Model, least_relaxation: Vector, soften_linear_rows: bool) -> None:
        """`least_relaxation` covers the variables and rows."""
        self._model = model
        lower, upper, n = model.lower, model.upper, model.n
        self.fixed = np.isfinite(lower) & (upper - lower <= 100 * EPSILON * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        is_one_sided = np.isfinite(lower) ^ np.isfinite(upper)
        self.damping = BARRIER_DAMPING * is_one_sided[self.sides.index]
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[n:]
        self._resettable = ~self.fixed
        self._resettable[:n] = self._resettable[n + model.nonlinear_rows :] = False
        self._has_resettable = bool(self._resettable.any())
        self.mu = FIRST_MU
        #: When positive, the rows are not constraints but cost |residual|^2 / (2 * penalty).
        self.penalty = 0.0
        self.is_soft = ~self.free_rows & (
            np.arange(model.m) < (model.m if soften_linear_rows and ALL else model.nonlinear_rows)
        )
        self._least_relaxation = LEAST * least_relaxation[self.sides.index]
        self._relaxation = self._wanted_relaxation()

    def begin(self, point: Point, keep_linear_rows: bool) -> Trial:
        model, n = self._model, self._model.n
        s = clip(point.c, *inner_bounds(model.lower[n:], model.upper[n:], SLACK_PUSH))
        if keep_linear_rows:
            linear = slice(model.nonlinear_rows, None)
            s[linear] = (point.c + point.shortfall)[linear]
        slacks = self.sides.slacks(np.concatenate((point.x, s))) + self._relaxation
        return self._trial(point, np.zeros(n), s, slacks, np.zeros(model.m), point)

    def adopt(
        self, point: Point, other: BarrierProblem, trial: Trial, z: Vector
    ) -> tuple[Trial, Vector]:
        """Restate an iterate of another scaling, whose point is restated already."""
        model, n = self._model, self._model.n
        ratio, weight = model.scale / other._model.scale, model.weight / other._model.weight
        per_side = ratio[self.sides.index]
        self.mu, self._relaxation = other.mu * weight, other._relaxation * per_side
        outside, s = trial.outside * ratio[:n], trial.s * ratio[n:]
        if other.penalty:
            r = trial.r * ratio[n:]
            self.penalty = (
                other.penalty
                / weight
                * (float(r.dot(r) / trial.r.dot(trial.r)) if r.any() else 1.0)
            )
        return self._trial(
            point, outside, s, trial.slacks * per_side, trial.r * ratio[n:], point
        ), z * weight / per_side

    def set_mu(self, mu: float, current: Trial) -> Trial:
        self.mu = mu
        wanted = current.slacks + self._wanted_relaxation() - self._relaxation
        slacks = np.maximum(wanted, SLACK_LEFT * current.slacks)
        self._relaxation = self._relaxation + (slacks - current.slacks)
        return self._trial(
            current.point, current.outside, current.s, slacks, current.r, current.point
        )

    def set_penalty(self, penalty: float, current: Trial, absorbs: bool = False) -> Trial:
        self.penalty = penalty
        r = current.r + current.residual * self.is_soft if absorbs else current.r
        point = current.point
        return self._trial(
            point, current.outside, current.s, current.slacks, r * bool(penalty), point
        )

    def advance(self, current: Trial, direction: Direction, length: float) -> Trial | None:
        n, step = self._model.n, length * direction.v
        x = current.point.x + current.outside + step[:n]
        point = self._model.evaluate(x)
        if point is None:
            return None
        s, slacks = current.s + step[n:], current.slacks + length * direction.slacks
        r = current.r + length * direction.r
        if self._has_resettable:
            # Slack reset: s may as well follow its row, unless that halves its t.
            move = np.concatenate((np.zeros(n), point.c - s - r)) * self._resettable
            move[self.sides.index[self.sides.gather(move) < -0.5 * slacks]] = 0.0
            s, slacks = s + move[n:], slacks + self.sides.gather(move)
        return self._trial(point, x - point.x, s, slacks, r, current.point)

    def error(self, current: Trial, multipliers: Vector, z: Vector) -> float:
        """How far the iterate is from stationary and feasible, complementarity aside."""
        dual = multipliers - self.sides.scatter(z - self.mu * self.damping)
        missed = (
            current.residual
            + current.r
            + self.penalty * self.is_soft * multipliers[self._model.n :]
        )
        scale = (
            max(1.0, largest(multipliers[self._model.n :]) / SD) if self.penalty or SD_ALL else 1.0
        )
        return max(largest(dual * ~self.fixed) / scale, largest(missed))

    def slope(self, current: Trial, direction: Direction, y: Vector) -> float:
        """The derivative of the merit's objective along the direction."""
        central = self.mu * (1.0 / current.slacks - self.damping)
        slope = current.point.gradient.dot(direction.v[: self._model.n]) - central.dot(
            direction.slacks
        )
        if self.penalty:
            slope += current.r.dot(direction.r) / self.penalty
        return float(slope)

    def _wanted_relaxation(self) -> Vector:
        return np.maximum(BOUND_RELAXATION * self.mu, self._least_relaxation)

    def _trial(
        self,
        point: Point,
        outside: Vector,
        s: Vector,
        slacks: Vector,
        r: Vector,
        differentiated: Point,
    ) -> Trial:
        f, c = point.f, point.c
        if outside.any():
            f += float(differentiated.gradient.dot(outside))
            c = c + self._model.times(differentiated.jacobian, outside)
        residual = np.where(self.free_rows, 0.0, c - s - r)
        objective = f + self.mu * float(self.damping.dot(slacks) - np.log(slacks).sum())
        if self.penalty:
            objective += float(r.dot(r)) / (2 * self.penalty)
        merit = Merit(objective, float(np.abs(residual).sum()))
        return Trial(point, outside, s, slacks, r, residual, merit)


LEAST = 1.0
ALL = 1
SD = 1.0
SD_ALL = 0
