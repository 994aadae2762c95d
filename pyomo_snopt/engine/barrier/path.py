"""The barrier subproblem: its bounds, its parameter mu, and its merit at a trial point.

With v = (x, s), the subproblem is

    minimize f(x) - mu * sum(log(gap of each bound on v))    subject to    c(x) = s

Many models have no interior, as when an equality sets a nonnegative variable to zero. So each
bound has a tiny leeway that shrinks with mu. The functions are still evaluated within the true
bounds, and extended linearly over the leeway.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.arrays import EPSILON, clip
from pyomo_snopt.engine.filter import Merit
from pyomo_snopt.engine.model import Model, Point
from pyomo_snopt.engine.sides import Sides, inner_bounds
from pyomo_snopt.problem import Vector

FIRST_MU = 0.1
SLACK_PUSH = 1e-2
#: The leeway per unit of mu. A bound with no interior gets the reciprocal as its multiplier.
LEEWAY = 1e-5
#: A one-sided barrier gets this slope, times mu, so that it has a minimizer.
TETHER = 1e-5


@dataclass(eq=False)
class Trial:
    point: Point
    #: How far x is into the leeway, beyond `point.x`.
    outside: Vector
    slacks: Vector
    #: Carried along rather than recomputed, since rounding in v could close them.
    gaps: Vector
    #: c(x) - s.
    residual: Vector
    merit: Merit


@dataclass(eq=False)
class Direction:
    v: Vector
    y: Vector
    gaps: Vector


class Path:
    def __init__(self, model: Model, least_leeway: float) -> None:
        self._model, self._least_leeway = model, least_leeway
        lower, upper, n = model.lower, model.upper, model.n
        self.fixed = np.isfinite(lower) & (upper - lower <= 100 * EPSILON * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        self.tether = TETHER * (np.isfinite(lower) ^ np.isfinite(upper))[self.sides.index]
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[n:]
        self._resettable = ~self.fixed
        self._resettable[:n] = self._resettable[n + model.nonlinear_rows :] = False
        self.mu = FIRST_MU
        #: When positive, the rows are not constraints but cost residual**2 / (2 * softness).
        self.softness = 0.0
        self._leeway = np.full(len(self.sides), self._wanted_leeway())

    def begin(self, point: Point, keep_linear_rows: bool) -> Trial:
        model, n = self._model, self._model.n
        slacks = clip(point.c, *inner_bounds(model.lower[n:], model.upper[n:], SLACK_PUSH))
        if keep_linear_rows:
            linear = slice(model.nonlinear_rows, None)
            slacks[linear] = (point.c + point.shortfall)[linear]
        gaps = self.sides.gaps(np.concatenate((point.x, slacks))) + self._leeway
        return self._trial(point, np.zeros(n), slacks, gaps, point)

    def set_mu(self, mu: float, current: Trial) -> Trial:
        self.mu = mu
        gaps = np.maximum(current.gaps + self._wanted_leeway() - self._leeway, 0.01 * current.gaps)
        self._leeway = self._leeway + (gaps - current.gaps)
        return self._trial(current.point, current.outside, current.slacks, gaps, current.point)

    def advance(self, current: Trial, direction: Direction, length: float) -> Trial | None:
        n, step = self._model.n, length * direction.v
        x = current.point.x + current.outside + step[:n]
        point = self._model.evaluate(x)
        if point is None:
            return None
        slacks, gaps = current.slacks + step[n:], current.gaps + length * direction.gaps
        if self._resettable.any():
            # A slack may as well follow its row, unless that halves a gap.
            move = np.concatenate((np.zeros(n), point.c - slacks)) * self._resettable
            move[self.sides.index[self.sides.gather(move) < -0.5 * gaps]] = 0.0
            slacks, gaps = slacks + move[n:], gaps + self.sides.gather(move)
        return self._trial(point, x - point.x, slacks, gaps, current.point)

    def _wanted_leeway(self) -> float:
        return max(LEEWAY * self.mu, self._least_leeway)

    def _trial(
        self, point: Point, outside: Vector, slacks: Vector, gaps: Vector, differentiated: Point
    ) -> Trial:
        f, c = point.f, point.c
        if outside.any():
            f += float(differentiated.gradient.dot(outside))
            c = c + self._model.times(differentiated.jacobian, outside)
        residual = np.where(self.free_rows, 0.0, c - slacks)
        objective = f + self.mu * float(self.tether.dot(gaps) - np.log(gaps).sum())
        merit = Merit(objective, float(np.abs(residual).sum()))
        if self.softness:
            merit = Merit(objective + float(residual.dot(residual)) / (2 * self.softness), 0.0)
        return Trial(point, outside, slacks, gaps, residual, merit)
