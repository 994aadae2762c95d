"""The barrier problem: its bounds, its parameters, and its merit at a trial point.

With v = (x, s), and t the slack of v to each of its finite bounds, it is

    minimize f(x) - mu * sum(log t) + r'r / (2 penalty)    subject to    c(x) = s + r

The misses r are zero until the rows turn elastic (`mu`). Then the Jacobian has full rank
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

from pyomo_snopt.core.arrays import EPSILON, clip, largest, one_norm
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.filter import Merit
from pyomo_snopt.linalg.sides import Sides, inner_bounds
from pyomo_snopt.nlp.point import Point

#: Ipopt's mu_init and slack_bound_push.
FIRST_MU, SLACK_PUSH = 0.1, 1e-2
#: The bound relaxation per unit of mu, and its least value as a share of a QP's tolerance. More
#: would lower the objective much where multipliers are large, as on a fine grid.
BOUND_RELAXATION, LEAST_RELAXATION = 1e-8, 1e-3
#: A one-sided barrier gets a slope that stops t at its first size over this (Ipopt's kappa_d).
BARRIER_DAMPING = 1e-3
#: Taking back the relaxation leaves at least this share of a slack.
SLACK_LEFT = 0.01
#: Bounds this near to each other, relative to their size, fix a variable or row.
NO_ROOM = 100 * EPSILON
#: Where the linear rows come first, the linear variables may go as far as those need.
LINEAR_PROXIMAL_SHARE = 1e-10
#: The rounding in the sum of the logarithms, as a share of the merit's objective.
SUM_ROUNDING = 10 * EPSILON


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
    def __init__(self, context: Context, point: Point, keeps_linear_rows: bool) -> None:
        model = self._model = context.model
        self._keeps_linear_rows = keeps_linear_rows
        lower, upper, n = model.lower, model.upper, model.n
        self.fixed = np.isfinite(lower) & (upper - lower <= NO_ROOM * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[n:]
        is_nonlinear = np.arange(model.m) < model.nonlinear_rows
        self.elastic_rows = ~self.free_rows & (is_nonlinear | (not keeps_linear_rows))
        self._resettable = ~self.fixed & np.append(np.zeros(n, dtype=bool), is_nonlinear)
        self._has_resettable = bool(self._resettable.any())
        self.mu, self.softness = FIRST_MU, 0.0
        tolerance = context.primal_tolerance(point)
        self._least_relaxation = LEAST_RELAXATION * tolerance[self.sides.index]
        self._relaxation = self._wanted_relaxation()

    @property
    def objective_share(self) -> float:
        return 1.0

    @property
    def penalty(self) -> float:
        return self.softness * self.mu

    def objective(self, point: Point) -> float:
        return point.f

    def gradient(self, point: Point) -> Vector:
        return point.gradient

    def own_curvature(self) -> Vector | float:
        """What the objective adds to the diagonal of the model's Hessian."""
        return 0.0

    def multipliers(self, point: Point, y: Vector) -> Vector:
        reduced = self.gradient(point) - self._model.transposed_times(point.jacobian, y)
        return np.concatenate((reduced, y))

    def noise(self, context: Context, current: Trial) -> Merit:
        noise = context.noise(current.point)
        in_sum = SUM_ROUNDING * abs(current.merit.objective)
        return Merit(self.objective_share * noise.objective + in_sum, noise.violation)

    def resume(self, other: BarrierProblem, trial: Trial) -> Trial:
        """Take over an iterate of another problem in the same scaling, with no misses."""
        self._relaxation = other._relaxation
        self._set_damping(trial.slacks)
        return self._trial(trial.point, trial.outside, trial.s, trial.slacks, 0.0 * trial.r)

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
        self.softness = other.penalty * growth / weight / self.mu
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

    def limit_relaxation(self, worth: float, z: Vector) -> None:
        """Let the relaxation of the bounds be worth no more than this to the objective."""
        self._least_relaxation *= min(worth / (z.dot(self._least_relaxation) + 1e-300), 1.0)

    def set_softness(self, softness: float, current: Trial) -> Trial:
        self.softness = softness
        return self._trial(current.point, current.outside, current.s, current.slacks, current.r)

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

    def linearized_violation(self, current: Trial, direction: Direction) -> float:
        """What a full step would leave of the residual if the rows were linear."""
        model, n = self._model, self._model.n
        change = (
            model.times(current.point.jacobian, direction.v[:n]) - direction.v[n:] - direction.r
        )
        return float(np.abs(current.residual + change).dot(~self.free_rows))

    def slope(self, current: Trial, direction: Direction) -> float:
        """The derivative of the merit's objective along the direction."""
        slope = self.gradient(current.point).dot(direction.v[: self._model.n])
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
        f, c, near = self.objective(point), point.c, differentiated or point
        if outside.any():
            f += float(self.gradient(near).dot(outside))
            c = c + self._model.times(near.jacobian, outside)
        residual = np.where(self.free_rows, 0.0, c - s - r)
        objective = f + self.mu * float(self.damping.dot(slacks) - np.log(slacks).sum())
        if self.penalty:
            objective += float(r.dot(r)) / (2 * self.penalty)
        merit = Merit(objective, one_norm(residual))
        return Trial(point, outside, s, slacks, r, residual, merit)


class FeasibilityProblem(BarrierProblem):
    """The restoration phase's. Its penalty is fixed, and all the other terms fade with mu."""

    def __init__(self, context: Context, point: Point, keeps_linear_rows: bool, mu: float) -> None:
        """Divided by `outer_share`, it is the barrier problem of this `mu` or a larger one."""
        super().__init__(context, point, keeps_linear_rows)
        tuning, misses = context.tuning, point.shortfall
        self._entry, self._largest_miss = point.x, largest(misses)
        self._weights = tuning.proximal_weight / np.maximum(np.abs(point.x), 1.0) ** 2
        if context.workspace.linear_weight > 1:
            self._weights[context.model.nonlinear_columns :] *= LINEAR_PROXIMAL_SHARE
        share = tuning.objective_share / max(1.0, largest(point.gradient))
        per_side = float(misses.dot(misses)) / self._largest_miss / max(len(self.sides), 1)
        self.mu = max(share * mu, tuning.barrier_share * per_side)
        #: The least mu so far. What has faded stays so when mu rises.
        self._least_mu, self._outer_mu = self.mu, self.mu / share
        # The objective may have led to a minimum of the violation, so a second opinion omits it.
        # A learned Hessian cannot, since it does not keep the objective's part apart.
        self._has_objective = not (context.workspace.has_met_minimum and context.hessian.is_exact)

    @property
    def objective_share(self) -> float:
        return self.outer_share * self._has_objective

    @property
    def outer_share(self) -> float:
        return self._least_mu / self._outer_mu

    @property
    def penalty(self) -> float:
        return self._largest_miss

    def objective(self, point: Point) -> float:
        moved = point.x - self._entry
        return self.objective_share * point.f + 0.5 * float(moved.dot(self.own_curvature() * moved))

    def gradient(self, point: Point) -> Vector:
        return self.objective_share * point.gradient + self.own_curvature() * (
            point.x - self._entry
        )

    def own_curvature(self) -> Vector:
        return self._least_mu * self._weights

    def set_mu(self, mu: float, current: Trial) -> Trial:
        self._least_mu = min(self._least_mu, mu)
        return super().set_mu(mu, current)

    def begin(self, point: Point) -> Trial:
        """A point of SQP's is on bounds. Only the relaxation keeps its slacks positive."""
        model, n = self._model, self._model.n
        push = min(self._largest_miss, 1.0) * SLACK_PUSH
        s = clip(point.c, *inner_bounds(model.lower[n:], model.upper[n:], push))
        s = np.where(self.elastic_rows, s, point.c + point.shortfall)
        slacks = self.sides.slacks(np.concatenate((point.x, s))) + self._relaxation
        self._set_damping(slacks)
        return self._trial(point, np.zeros(n), s, slacks, np.zeros(model.m))
