"""The barrier subproblem: its bounds, its parameter mu, and its merit at a trial point.

With v = (x, s), the subproblem is

    minimize f(x) - mu * sum(log(gap of each bound on v))    subject to    c(x) = s

Many models have no interior, as when an equality sets a nonnegative variable to zero. So each
bound has a tiny relaxation that shrinks with mu. The functions are still evaluated within the true
bounds, and extended linearly over the relaxation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.arrays import EPSILON, clip
from pyomo_snopt.engine.globalization.filter import Merit
from pyomo_snopt.engine.kkt.sides import Sides, inner_bounds
from pyomo_snopt.engine.model.scaled import Model, Point
from pyomo_snopt.problem import Vector

FIRST_MU = 0.1
SLACK_PUSH = 1e-2
#: The relaxation per unit of mu. A bound with no interior gets the reciprocal as its multiplier.
BOUND_RELAXATION = 1e-5
#: A one-sided barrier gets this slope, times mu, so that it has a minimizer.
BARRIER_DAMPING = 1e-5


@dataclass(eq=False)
class Trial:
    point: Point
    #: How far x is into the relaxation, beyond `point.x`.
    outside: Vector
    s: Vector
    #: Carried along rather than recomputed, since rounding in v could close them.
    slacks: Vector
    #: c(x) - s.
    residual: Vector
    merit: Merit


@dataclass(eq=False)
class Direction:
    v: Vector
    y: Vector
    slacks: Vector


class BarrierProblem:
    def __init__(self, model: Model, least_relaxation: float) -> None:
        self._model, self._least_relaxation = model, least_relaxation
        lower, upper, n = model.lower, model.upper, model.n
        self.fixed = np.isfinite(lower) & (upper - lower <= 100 * EPSILON * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        self.damping = BARRIER_DAMPING * (np.isfinite(lower) ^ np.isfinite(upper))[self.sides.index]
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[n:]
        self._resettable = ~self.fixed
        self._resettable[:n] = self._resettable[n + model.nonlinear_rows :] = False
        self.mu = FIRST_MU
        #: When positive, the rows are not constraints but cost residual**2 / (2 * penalty).
        self.penalty = 0.0
        self._relaxation = np.full(len(self.sides), self._wanted_relaxation())

    def begin(self, point: Point, keep_linear_rows: bool) -> Trial:
        model, n = self._model, self._model.n
        s = clip(point.c, *inner_bounds(model.lower[n:], model.upper[n:], SLACK_PUSH))
        if keep_linear_rows:
            linear = slice(model.nonlinear_rows, None)
            s[linear] = (point.c + point.shortfall)[linear]
        slacks = self.sides.slacks(np.concatenate((point.x, s))) + self._relaxation
        return self._trial(point, np.zeros(n), s, slacks, point)

    def set_mu(self, mu: float, current: Trial) -> Trial:
        self.mu = mu
        slacks = np.maximum(
            current.slacks + self._wanted_relaxation() - self._relaxation, 0.01 * current.slacks
        )
        self._relaxation = self._relaxation + (slacks - current.slacks)
        return self._trial(current.point, current.outside, current.s, slacks, current.point)

    def advance(self, current: Trial, direction: Direction, length: float) -> Trial | None:
        n, step = self._model.n, length * direction.v
        x = current.point.x + current.outside + step[:n]
        point = self._model.evaluate(x)
        if point is None:
            return None
        s, slacks = current.s + step[n:], current.slacks + length * direction.slacks
        if self._resettable.any():
            # A slack may as well follow its row, unless that halves a gap.
            move = np.concatenate((np.zeros(n), point.c - s)) * self._resettable
            move[self.sides.index[self.sides.gather(move) < -0.5 * slacks]] = 0.0
            s, slacks = s + move[n:], slacks + self.sides.gather(move)
        return self._trial(point, x - point.x, s, slacks, current.point)

    def _wanted_relaxation(self) -> float:
        return max(BOUND_RELAXATION * self.mu, self._least_relaxation)

    def _trial(
        self, point: Point, outside: Vector, s: Vector, slacks: Vector, differentiated: Point
    ) -> Trial:
        f, c = point.f, point.c
        if outside.any():
            f += float(differentiated.gradient.dot(outside))
            c = c + self._model.times(differentiated.jacobian, outside)
        residual = np.where(self.free_rows, 0.0, c - s)
        objective = f + self.mu * float(self.damping.dot(slacks) - np.log(slacks).sum())
        merit = Merit(objective, float(np.abs(residual).sum()))
        if self.penalty:
            merit = Merit(objective + float(residual.dot(residual)) / (2 * self.penalty), 0.0)
        return Trial(point, outside, s, slacks, residual, merit)
