"""The barrier problem: its bounds, its parameters, and its merit at a trial point.

With v = (x, s), and t the slack of v to each of its finite bounds, it is

    minimize f(x) - mu * sum(log t) + r'r / (2 penalty)    subject to    c(x) = s + r

The misses r are zero until the rows turn elastic (`safeguards`). Then the Jacobian has full rank
and the problem has an interior, whatever the model (Ma, Judd, Orban and Saunders's algorithm NCL,
Numerical Analysis and Optimization, 2018). At a solution, r = -penalty * y. So `penalty` is a
compliance, the reciprocal of the usual weight; and the price is quadratic, where SQP's is linear.

An equality may set a nonnegative variable to zero. So each bound is relaxed by a tiny amount that
shrinks with mu. The functions are still evaluated within the true bounds, and extended linearly
beyond them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.arrays import EPSILON, clip, largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.globalization.filter import Merit
from pyomo_snopt.linalg.sides import Sides, inner_bounds
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Point

#: Ipopt's mu_init and slack_bound_push.
FIRST_MU, SLACK_PUSH = 0.1, 1e-2
#: The bound relaxation per unit of mu, and its least value as a share of a QP's tolerance. More
#: would buy much of the objective where multipliers are large, as on a fine grid.
BOUND_RELAXATION, LEAST_RELAXATION = 1e-8, 1e-3
#: A one-sided barrier gets a slope that stops t at its first size over this (Ipopt's kappa_d).
BARRIER_DAMPING = 1e-3
#: Taking back the relaxation leaves at least this share of a slack.
SLACK_LEFT = 0.01
#: Bounds this near to each other, relative to their size, fix a variable or row.
NO_ROOM = 100 * EPSILON


@dataclass(eq=False)
class Trial:
    point: Point
    #: How far x is beyond its true bounds, where `point.x` stops.
    outside: Vector
    s: Vector
    #: t. It is carried along rather than recomputed, since rounding in v could make it zero.
    slacks: Vector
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
    def __init__(self, model: Model, tolerance: Vector, keeps_linear_rows: bool) -> None:
        """`tolerance` is a QP's, for the variables and rows."""
        self._model, self._keeps_linear_rows = model, keeps_linear_rows
        lower, upper, n = model.lower, model.upper, model.n
        self.fixed = np.isfinite(lower) & (upper - lower <= NO_ROOM * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[n:]
        is_nonlinear = np.arange(model.m) < model.nonlinear_rows
        self.elastic_rows = ~self.free_rows & (is_nonlinear | (not keeps_linear_rows))
        self._resettable = ~self.fixed & np.append(np.zeros(n, dtype=bool), is_nonlinear)
        self._has_resettable = bool(self._resettable.any())
        self.mu, self.penalty = FIRST_MU, 0.0
        self._least_relaxation = LEAST_RELAXATION * tolerance[self.sides.index]
        self._relaxation = self._wanted_relaxation()

    def begin(self, point: Point) -> Trial:
        model, n = self._model, self._model.n
        s = clip(point.c, *inner_bounds(model.lower[n:], model.upper[n:], SLACK_PUSH))
        if self._keeps_linear_rows:
            linear = slice(model.nonlinear_rows, None)
            s[linear] = (point.c + point.shortfall)[linear]
        slacks = self.sides.slacks(np.concatenate((point.x, s))) + self._relaxation
        self._set_damping(slacks)
        return self._trial(point, np.zeros(n), s, slacks, np.zeros(model.m))

    def adopt(
        self, point: Point, other: BarrierProblem, trial: Trial, z: Vector
    ) -> tuple[Trial, Vector]:
        """Restate an iterate of another scaling, whose point is restated already."""
        model, n = self._model, self._model.n
        ratio, weight = model.scale / other._model.scale, model.weight / other._model.weight
        per_side = ratio[self.sides.index]
        self.mu, self._relaxation = other.mu * weight, other._relaxation * per_side
        slacks, r = trial.slacks * per_side, trial.r * ratio[n:]
        growth = float(r.dot(r) / trial.r.dot(trial.r)) if r.any() else 1.0
        self.penalty = other.penalty * growth / weight
        self._set_damping(slacks)
        adopted = self._trial(point, trial.outside * ratio[:n], trial.s * ratio[n:], slacks, r)
        return adopted, z * weight / per_side

    def set_mu(self, mu: float, current: Trial) -> Trial:
        self.mu = mu
        n, sides = self._model.n, self.sides
        change = self._wanted_relaxation() - self._relaxation
        taken = np.maximum(change, (SLACK_LEFT - 1) * current.slacks)
        # What a row's t cannot give up moves its s, and so becomes a residual.
        moved = (change - taken) * (sides.index >= n)
        self._relaxation = self._relaxation + taken + moved
        s = current.s - sides.scatter(moved)[n:]
        return self._trial(current.point, current.outside, s, current.slacks + taken, current.r)

    def set_penalty(self, penalty: float, current: Trial) -> Trial:
        self.penalty = penalty
        r = current.r * bool(penalty)
        return self._trial(current.point, current.outside, current.s, current.slacks, r)

    def absorb_residual(self, current: Trial) -> Trial:
        """Let r take up what the elastic rows miss by, which makes the point feasible."""
        r = current.r + current.residual * self.elastic_rows
        return self._trial(current.point, current.outside, current.s, current.slacks, r)

    def advance(self, current: Trial, direction: Direction, length: float) -> Trial | None:
        n, step = self._model.n, length * direction.v
        x = current.point.x + current.outside + step[:n]
        point = self._model.evaluate(x)
        if point is None:
            return None
        s, slacks = current.s + step[n:], current.slacks + length * direction.slacks
        r = current.r + length * direction.r
        if self._has_resettable:
            # Slack reset: s may as well follow its nonlinear row, unless that halves its t.
            move = np.concatenate((np.zeros(n), point.c - s - r)) * self._resettable
            move[self.sides.index[self.sides.gather(move) < -0.5 * slacks]] = 0.0
            s, slacks = s + move[n:], slacks + self.sides.gather(move)
        return self._trial(point, x - point.x, s, slacks, r, current.point)

    def error(self, current: Trial, multipliers: Vector, z: Vector) -> float:
        """How far the iterate is from stationary and feasible, complementarity aside."""
        dual = largest((multipliers - self.sides.scatter(z - self.mu * self.damping)) * ~self.fixed)
        if not self.penalty:
            return max(dual, largest(current.residual))
        y = multipliers[self._model.n :]
        primal = current.residual + current.r + self.penalty * self.elastic_rows * y
        return max(dual / max(1.0, largest(y)), largest(primal))

    def slope(self, current: Trial, direction: Direction) -> float:
        """The derivative of the merit's objective along the direction."""
        slope = current.point.gradient.dot(direction.v[: self._model.n])
        slope -= self.mu * (1.0 / current.slacks - self.damping).dot(direction.slacks)
        if self.penalty:
            slope += current.r.dot(direction.r) / self.penalty
        return float(slope)

    def _set_damping(self, slacks: Vector) -> None:
        is_one_sided = np.isfinite(self._model.lower) ^ np.isfinite(self._model.upper)
        self.damping = BARRIER_DAMPING * is_one_sided[self.sides.index] / np.maximum(slacks, 1.0)

    def _wanted_relaxation(self) -> Vector:
        return np.maximum(BOUND_RELAXATION * self.mu, self._least_relaxation)

    def _trial(
        self,
        point: Point,
        outside: Vector,
        s: Vector,
        slacks: Vector,
        r: Vector,
        differentiated: Point | None = None,
    ) -> Trial:
        f, c, near = point.f, point.c, differentiated or point
        if outside.any():
            f += float(near.gradient.dot(outside))
            c = c + self._model.times(near.jacobian, outside)
        residual = np.where(self.free_rows, 0.0, c - s - r)
        objective = f + self.mu * float(self.damping.dot(slacks) - np.log(slacks).sum())
        if self.penalty:
            objective += float(r.dot(r)) / (2 * self.penalty)
        merit = Merit(objective, float(np.abs(residual).sum()))
        return Trial(point, outside, s, slacks, r, residual, merit)
