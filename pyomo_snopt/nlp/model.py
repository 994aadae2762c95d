"""A Problem as the methods see it: scaled, minimized, and with the linear objective moved into f.

    minimize f(x)    subject to    lower <= (x, c(x)) <= upper

    x = user's x * scale[:n]      c = user's rows * scale[n:]      f = user's objective * weight

Scales are powers of two, so a variable on a scaled bound is exactly on the user's. Multipliers
satisfy g = J'y + z, and are nonnegative on lower bounds.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, one_norm, sum_at, unequal
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.optimality import CANCELLATION, ROUNDING, Conditions, Scales
from pyomo_snopt.nlp.point import Point

#: Two gradients show the local curvature if their points differ by a share of the variables' sizes
#: in this range. Below it they show rounding.
LOCAL_STEPS = (1e-9, 1e-2)
#: A probe for curvature moves by this share of the variables' sizes.
PROBE_LENGTH = 1e-6
#: It moves a linear row by at most this share of its tolerance.
PROBE_SHARE = 1e-3
#: Over that probe, real derivatives miss less than this share of the change in a row's terms.
REAL_SHARE = 1e-2


class Model:
    def __init__(self, evaluator: Evaluator, scales: Scales, scale: Vector, weight: float) -> None:
        """`scale` covers the variables and the rows other than iObj; `weight` is positive.

        `scales` are in the user's units.
        """
        problem, structure = evaluator.problem, evaluator.structure
        self.evaluator, self.problem, self.settings = evaluator, problem, evaluator.settings
        self.user_scales = scales
        n = self.n = problem.n
        self.m = len(scale) - n
        self.rows, self.columns = structure.rows, structure.columns
        self.times, self.transposed_times = structure.times, structure.transposed_times
        self.nonlinear_rows, self.nonlinear_columns = problem.nnCon, problem.nnL
        ignores_objective = self.settings.feasible_point
        self.has_objective = not ignores_objective and bool(problem.nnObj or evaluator.cost.any())

        self.scale, self._unscale = scale, 1.0 / scale
        self.weight = -weight if problem.maximize else weight
        self.lower, self.upper = evaluator.lower * scale, evaluator.upper * scale
        entry_scale = structure.entry_ratios(scale)
        self.linear_entries = evaluator.linear_entries * entry_scale
        self._slots, self._slot_scale = structure.slots, entry_scale[structure.slots]
        self._row_scale = scale[n : n + problem.nnCon]
        self.objective_weight = 0.0 if ignores_objective else self.weight
        self.linear_gradient = self.objective_weight * evaluator.cost * self._unscale[:n]
        self._gradient_scale = self.objective_weight * self._unscale[: problem.nnObj]
        self._last_hessian: tuple[Vector, Vector, float, Vector] | None = None

    @cached_property
    def conditions(self) -> Conditions:
        """The test of optimality. It keeps the user's bounds, whatever `relax_rows` does."""
        evaluator, scale = self.evaluator, self.scale
        return Conditions(
            (evaluator.lower * scale, evaluator.upper * scale),
            self.nonlinear_rows,
            evaluator.structure,
            self.user_scales.scaled(scale, abs(self.weight)),
            self.settings,
        )

    def rescaled(self, factors: Vector, weight: float) -> Model:
        """The same model with its variables, rows and objective multiplied by these."""
        scale = self.scale * factors
        return Model(self.evaluator, self.user_scales, scale, abs(self.weight) * weight)

    def judge_by(self, scales: Scales) -> None:
        """Give the test of optimality these scales, in the user's units, from now on."""
        self.user_scales = scales
        vars(self).pop("conditions", None)

    def adopt(self, point: Point, other: Model) -> Point:
        """Restate a differentiated point of another scaling, with no call to the user."""
        n, ratio, weight = self.n, self.scale / other.scale, self.weight / other.weight
        adopted = self.point(point.x * ratio[:n], point.f * weight, point.c * ratio[n:])
        adopted.gradient = point.gradient * weight / ratio[:n]
        adopted.jacobian = point.jacobian * self.evaluator.structure.entry_ratios(ratio)
        return adopted

    def adopt_multipliers(self, y: Vector, other: Model) -> Vector:
        return y * (self.weight / other.weight) * (other.scale / self.scale)[self.n :]

    def inside_bounds(self, x: Vector) -> Vector:
        return clip(x, self.lower[: self.n], self.upper[: self.n])

    def shortfall(self, c: Vector) -> Vector:
        return clip(c, self.lower[self.n :], self.upper[self.n :]) - c

    def relax_rows(self, point: Point, first_row: int = 0) -> None:
        """Move the rows' bounds just enough to admit `point`."""
        lower, upper = self.lower[self.n + first_row :], self.upper[self.n + first_row :]
        equality, shortfall = lower == upper, point.shortfall[first_row:]
        lower -= np.where(equality, shortfall, np.maximum(shortfall, 0.0))
        upper -= np.where(equality, shortfall, np.minimum(shortfall, 0.0))
        shortfall[:] = 0.0
        point.violation = one_norm(point.shortfall)

    def widen_rows(self, point: Point, share: float) -> None:
        """Move each row's bounds apart by this share of its tolerance."""
        margin = share * self.conditions.allowed_misses(point)
        self.lower[self.n :] -= margin
        self.upper[self.n :] += margin
        point.shortfall = self.shortfall(point.c)
        point.violation = one_norm(point.shortfall)

    def multipliers(self, point: Point, y: Vector) -> Vector:
        """(z, y): the multipliers of the variables' bounds that y implies, followed by y."""
        return np.concatenate((point.gradient - self.transposed_times(point.jacobian, y), y))

    def point(self, x: Vector, f: float, c: Vector) -> Point:
        shortfall = self.shortfall(c)
        return Point(x, f, c, shortfall, one_norm(shortfall))

    def linear_part(self, x: Vector) -> Point:
        """A point with the nonlinear functions left out, and an objective of NaN to say so."""
        point = self.point(x, math.nan, self.times(self.linear_entries, x))
        point.gradient, point.jacobian = np.zeros(self.n), self.linear_entries
        return point

    def evaluate(self, x: Vector) -> Point | None:
        """Evaluate at the nearest point within the bounds; None where that is undefined."""
        x = self.inside_bounds(x)
        c = self.times(self.linear_entries, x)
        f = float(self.linear_gradient.dot(x))
        if self.nonlinear_columns:
            values = self.evaluator.values(self.user_x(x))
            if values is None:
                return None
            f += self.objective_weight * values[0]
            c[: self.nonlinear_rows] += values[1] * self._row_scale
        point = self.point(x, f, c)
        return point if math.isfinite(f + point.violation) else None

    def differentiate(self, point: Point) -> bool:
        """Fill in the point's first derivatives; return whether they exist."""
        gradient, jacobian = self.linear_gradient.copy(), self.linear_entries.copy()
        if self.nonlinear_columns:
            sample = self.evaluator.derivatives(self.user_x(point.x))
            if sample is None:
                return False
            gradient[: len(sample.gObj)] += sample.gObj * self._gradient_scale
            jacobian[self._slots] = sample.gCon * self._slot_scale
        point.gradient, point.jacobian, point.row_sizes = gradient, jacobian, None
        return True

    def evaluate_fully(self, x: Vector) -> Point | None:
        point = self.evaluate(x)
        return point if point is not None and self.differentiate(point) else None

    def user_weights(self, y: Vector, objective: float = 1.0) -> tuple[float, Vector]:
        """The weights of the user's fObj and fCon in the Lagrangian  objective * f - y'c."""
        return objective * self.objective_weight, -y[: self.nonlinear_rows] * self._row_scale

    def hessian(self, x: Vector, y: Vector, objective: float = 1.0) -> Vector:
        """The entries of the exact Hessian of  objective * f - y'c."""
        last = self._last_hessian
        if last is not None and last[0] is x and last[1] is y and last[2] == objective:
            return last[3]
        entries = self.evaluator.hessian(self.user_x(x), *self.user_weights(y, objective))
        self._last_hessian = x, y, objective, entries * self._hessian_scale
        return self._last_hessian[3]

    def lagrangian_gradient(
        self, gObj: Vector, gCon: Vector, y: Vector, objective: float = 1.0
    ) -> Vector:
        """What these derivatives of the user's, or changes in them, add to  objective * g - J'y."""
        entries = np.zeros(len(self.rows))
        entries[self._slots] = gCon * self._slot_scale
        result = -self.transposed_times(entries, y)
        result[: len(gObj)] += objective * gObj * self._gradient_scale
        return result

    def gradient_changes(
        self, point: Point, y: Vector, sizes: Vector, is_decisive: bool = True
    ) -> Vector:
        """|H| @ sizes: how far each reduced cost moves when the variables move by these sizes."""
        if not self.nonlinear_columns:
            return np.zeros(self.n)
        pattern = self.problem.functions.hessian_pattern
        if pattern is None or not self.evaluator.has_exact_hessian:
            return self._changes_by_secants(point, y, sizes, is_decisive)
        (rows, columns), entries = pattern, np.abs(self.hessian(point.x, y))
        below = sum_at(rows, entries * sizes[columns], self.n)
        return below + sum_at(columns, entries * sizes[rows] * (rows != columns), self.n)

    def own_curvature(self, point: Point, y: Vector) -> Vector:
        """The magnitudes on the Hessian's diagonal, or an estimate from recent gradients."""
        pattern = self.problem.functions.hessian_pattern
        if pattern is None or not self.evaluator.has_exact_hessian:
            sizes = np.maximum(np.abs(point.x), self.conditions.scales.sizes)
            return self._changes_by_secants(point, y, sizes, True) / sizes
        rows, columns = pattern
        return sum_at(rows, np.abs(self.hessian(point.x, y)) * (rows == columns), self.n)

    def has_real_slopes(self, point: Point) -> bool:
        """Whether the rows move as their derivatives say, where those are large enough to excuse.

        A row that is 0/0 to rounding has a meaningless value, and derivatives as large as rounding
        is small. It costs a call only if some row's allowance for cancellation is in play.
        """
        conditions, count = self.conditions, self.nonlinear_rows
        terms = conditions.row_sizes(point).terms[:count]
        is_excused = CANCELLATION * terms > conditions.scales.units[self.n :][:count]
        if not is_excused.any():
            return True
        near = self.evaluate(point.x + self._probe(point, np.abs(point.x)))
        if near is None:
            return True
        expected = self.times(np.abs(point.jacobian), np.abs(near.x - point.x))[:count]
        missed = np.abs(near.c - point.c - self.times(point.jacobian, near.x - point.x))[:count]
        return not (is_excused & (missed > REAL_SHARE * expected + ROUNDING * terms)).any()

    def user_x(self, x: Vector) -> Vector:
        return x * self._unscale[: self.n]

    def user_jacobian(self, point: Point) -> Vector:
        """The entries of the nonlinear block."""
        return point.jacobian[self._slots] / self._slot_scale

    def user_objective(self, point: Point) -> float:
        return point.f / self.weight + self.problem.ObjAdd

    def _changes_by_secants(
        self, point: Point, y: Vector, sizes: Vector, is_decisive: bool
    ) -> Vector:
        """A lower bound from measured gradients nearby.

        If there are none it costs a call, but only for a verdict or when steps have become minute.
        A quasi-Newton matrix would not do, since it may overstate the curvature.
        """
        changes = self._secants(point, y, sizes)
        is_wanted = not changes and (is_decisive or self._secants(point, y, sizes, 0.0))
        if is_wanted and not self.settings.spares_gradients:
            self.evaluate_fully(point.x + self._probe(point, sizes))
            changes = self._secants(point, y, sizes, 0.0)
        return np.max(changes, axis=0) if changes else np.zeros(self.n)

    def _secants(
        self, point: Point, y: Vector, sizes: Vector, shortest: float = LOCAL_STEPS[0]
    ) -> list[Vector]:
        count, changes = self.nonlinear_columns, []
        jacobian = np.zeros(len(self.rows))
        jacobian[self._slots] = point.jacobian[self._slots]
        here = point.gradient - self.linear_gradient - self.transposed_times(jacobian, y)
        for sample in self.evaluator.samples:
            length = largest((sample.x * self.scale[:count] - point.x[:count]) / sizes[:count])
            if shortest < length <= LOCAL_STEPS[1]:
                there = self.lagrangian_gradient(sample.gObj, sample.gCon, y)
                changes.append(np.abs(there - here) / length)
        return changes

    def _probe(self, point: Point, sizes: Vector) -> Vector:
        """A short step. If the linear rows must hold, it is so short that they do."""
        n, conditions = self.n, self.conditions
        is_nearer_upper = self.upper[:n] - point.x < point.x - self.lower[:n]
        direction = np.where(is_nearer_upper, -sizes, sizes) * unequal(n)
        direction[self.nonlinear_columns :] = 0.0
        if not self.evaluator.keeps_linear_rows:
            return PROBE_LENGTH * direction
        allowed = conditions.tolerances * conditions.row_sizes(point).absolute
        strain = (self.times(self.linear_entries, direction) / allowed)[self.nonlinear_rows :]
        return min(PROBE_LENGTH, PROBE_SHARE / max(largest(strain), 1e-300)) * direction

    @cached_property
    def _hessian_scale(self) -> Vector:
        assert self.problem.functions.hessian_pattern is not None
        rows, columns = self.problem.functions.hessian_pattern
        return self._unscale[rows] * self._unscale[columns]
