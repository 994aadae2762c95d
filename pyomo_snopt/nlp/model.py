"""A Problem as the methods see it: scaled, minimized, and with the linear objective moved into f.

    minimize f(x)    subject to    lower <= (x, c(x)) <= upper

    x = user's x * scale[:n]      c = user's rows * scale[n:]      f = user's objective * weight

Scales are powers of two, so a variable on a scaled bound is exactly on the user's. Multipliers
satisfy g = J'y + z, and are nonnegative on lower bounds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, sum_at
from pyomo_snopt.core.problem import Problem, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.core.signals import Undefined
from pyomo_snopt.nlp.optimality import Conditions, Point, Yardsticks, constant_terms
from pyomo_snopt.nlp.scaling.sizes import unequal
from pyomo_snopt.nlp.structure import Structure

#: A probe for curvature moves by this share of the variables' sizes, and moves a linear row by at
#: most the second share of its tolerance.
PROBE_LENGTH, PROBE_SHARE = 1e-6, 1e-3


@dataclass(eq=False)
class Tally:
    """What the user's functions have cost in one solve, and where they last failed."""

    evaluations: int = 0
    seconds: float = 0.0
    undefined_points: int = 0
    last_undefined: Vector | None = None


class Source:
    """What every scaling of one problem shares, in the user's units."""

    def __init__(
        self, problem: Problem, structure: Structure, settings: Settings, tally: Tally
    ) -> None:
        self.problem, self.structure, self.settings, self.tally = (
            problem,
            structure,
            settings,
            tally,
        )
        kept, factors = structure.kept, problem.scale_factors
        self.cost, self.linear_entries = structure.linear_parts(problem)
        self.lower, self.upper = problem.lower[kept], problem.upper[kept]
        units = np.ones(len(kept)) if factors is None else 1.0 / factors[kept]
        #: The sizes are provisional until the functions have been evaluated.
        self.yardsticks = Yardsticks(
            units=units,
            objective_unit=1.0 / (problem.objective_scale_factor or 1.0),
            sizes=units[: problem.n],
            objective_size=0.0,
            constants=constant_terms(problem)[kept[problem.n :] - problem.n],
        )


class Model:
    def __init__(self, source: Source, scale: Vector, weight: float) -> None:
        """`scale` covers the variables and the rows other than iObj; `weight` is positive."""
        problem, structure = source.problem, source.structure
        self.source, self.problem, self.tally = source, problem, source.tally
        n = self.n = problem.n
        self.m = len(scale) - n
        self.rows, self.columns = structure.rows, structure.columns
        self.times, self.transposed_times = structure.times, structure.transposed_times
        self.nonlinear_rows, self.nonlinear_columns = problem.nnCon, problem.nnL
        ignores_objective = source.settings.feasible_point
        self.has_objective = not ignores_objective and bool(problem.nnObj or source.cost.any())

        self.scale, self._unscale = scale, 1.0 / scale
        self.weight = -weight if problem.maximize else weight
        self.lower, self.upper = source.lower * scale, source.upper * scale
        entry_scale = self._entry_ratios(scale)
        self.linear_entries = source.linear_entries * entry_scale
        self._slots, self._slot_scale = structure.slots, entry_scale[structure.slots]
        self._objective_weight = 0.0 if ignores_objective else self.weight
        self.linear_gradient = self._objective_weight * source.cost * self._unscale[:n]
        self._last_hessian: tuple[Vector, Vector, float, Vector] | None = None

    @cached_property
    def conditions(self) -> Conditions:
        """The test of optimality. It keeps the user's bounds, whatever `relax_rows` does."""
        source, scale = self.source, self.scale
        return Conditions(
            (source.lower * scale, source.upper * scale),
            self.nonlinear_rows,
            source.structure,
            source.yardsticks.scaled(scale, abs(self.weight)),
            source.settings,
        )

    def set_sizes(self, sizes: Vector, objective_size: float) -> None:
        """Give the test of optimality these sizes, in the user's units, from now on."""
        source = self.source
        source.yardsticks = replace(source.yardsticks, sizes=sizes, objective_size=objective_size)
        vars(self).pop("conditions", None)

    def adopt(self, point: Point, other: Model) -> Point:
        """Restate a differentiated point of another scaling, with no call to the user."""
        n, ratio, weight = self.n, self.scale / other.scale, self.weight / other.weight
        adopted = self.point(point.x * ratio[:n], point.f * weight, point.c * ratio[n:])
        adopted.gradient = point.gradient * weight / ratio[:n]
        adopted.jacobian = point.jacobian * self._entry_ratios(ratio)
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
        point.violation = float(np.abs(point.shortfall).sum())

    def reduced_gradient(self, point: Point, y: Vector) -> Vector:
        return point.gradient - self.transposed_times(point.jacobian, y)

    def multipliers(self, point: Point, y: Vector) -> Vector:
        """(z, y): the multipliers of the variables' bounds that y implies, followed by y."""
        return np.concatenate((self.reduced_gradient(point, y), y))

    def point(self, x: Vector, f: float, c: Vector) -> Point:
        shortfall = self.shortfall(c)
        return Point(x, f, c, shortfall, float(np.abs(shortfall).sum()))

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
            began = perf_counter()
            self.tally.evaluations += 1
            try:
                objective, rows = self.problem.functions.values(self._argument(x))
            except Undefined:
                objective, rows = math.nan, c[: self.nonlinear_rows]
            self.tally.seconds += perf_counter() - began
            f += self._objective_weight * float(objective)
            c[: self.nonlinear_rows] += rows * self.scale[self.n : self.n + self.nonlinear_rows]
        point = self.point(x, f, c)
        if not math.isfinite(f + point.violation):
            self._note_undefined(x)
            return None
        return point

    def differentiate(self, point: Point) -> bool:
        """Fill in the point's first derivatives; return whether they exist."""
        gradient, jacobian = self.linear_gradient.copy(), self.linear_entries.copy()
        if self.nonlinear_columns:
            began = perf_counter()
            try:
                objective, entries = self.problem.functions.derivatives(self._argument(point.x))
                width = self.problem.nnObj
                gradient[:width] += self._objective_weight * objective * self._unscale[:width]
                jacobian[self._slots] = entries * self._slot_scale
            except Undefined:
                gradient[0] = math.nan
            self.tally.seconds += perf_counter() - began
        if not math.isfinite(gradient.sum() + jacobian.sum()):
            self._note_undefined(point.x)
            return False
        point.gradient, point.jacobian, point.row_sizes = gradient, jacobian, None
        return True

    def evaluate_fully(self, x: Vector) -> Point | None:
        point = self.evaluate(x)
        return point if point is not None and self.differentiate(point) else None

    def hessian(self, x: Vector, y: Vector, objective: float = 1.0) -> Vector:
        """The entries of the Hessian of objective * f - y'c. One that is not finite reads zero."""
        last = self._last_hessian
        if last is not None and last[0] is x and last[1] is y and last[2] == objective:
            return last[3]
        began = perf_counter()
        count = self.nonlinear_rows
        weights = -y[:count] * self.scale[self.n : self.n + count]
        try:
            entries = self._hessian_scale * self.problem.functions.hessian(
                self._argument(x), objective * self._objective_weight, weights
            )
        except Undefined:
            entries = 0.0 * self._hessian_scale
        self.tally.seconds += perf_counter() - began
        if not math.isfinite(entries.sum()):
            entries[~np.isfinite(entries)] = 0.0
        self._last_hessian = x, y, objective, entries
        return entries

    def bend(self, point: Point, y: Vector, sizes: Vector) -> Vector:
        """How far each reduced cost moves when the variables move by these sizes."""
        if not self.nonlinear_columns:
            return np.zeros(self.n)
        pattern = self.problem.functions.hessian_pattern
        if pattern is None or self.source.settings.hessian != "exact":
            return self._bend_by_difference(point, y, sizes)
        (rows, columns), entries = pattern, np.abs(self.hessian(point.x, y))
        below = sum_at(rows, entries * sizes[columns], self.n)
        return below + sum_at(columns, entries * sizes[rows] * (rows != columns), self.n)

    def own_curvature(
        self, point: Point, y: Vector, objective: float = 1.0, step: float = 1.0
    ) -> Vector:
        """The magnitudes on the diagonal of `hessian`, or an estimate by a difference.

        `step` scales the length of that difference.
        """
        pattern = self.problem.functions.hessian_pattern
        if pattern is None or self.source.settings.hessian != "exact":
            sizes = np.maximum(np.abs(point.x), self.conditions.yardsticks.sizes)
            return self._bend_by_difference(point, y, sizes, objective, step) / sizes
        rows, columns = pattern
        return sum_at(rows, np.abs(self.hessian(point.x, y, objective)) * (rows == columns), self.n)

    def user_x(self, x: Vector) -> Vector:
        return x * self._unscale[: self.n]

    def user_jacobian(self, point: Point) -> Vector:
        """The entries of the nonlinear block."""
        return point.jacobian[self._slots] / self._slot_scale

    def user_objective(self, point: Point) -> float:
        return point.f / self.weight + self.problem.ObjAdd

    def _bend_by_difference(
        self, point: Point, y: Vector, sizes: Vector, objective: float = 1.0, step: float = 1.0
    ) -> Vector:
        """A lower estimate, from one step so short that the linear rows still hold."""
        n, conditions = self.n, self.conditions
        is_nearer_upper = self.upper[:n] - point.x < point.x - self.lower[:n]
        direction = np.where(is_nearer_upper, -sizes, sizes) * unequal(n)
        direction[self.nonlinear_columns :] = 0.0
        allowed = conditions.tolerances * conditions.row_sizes(point).absolute
        strain = (self.times(self.linear_entries, direction) / allowed)[self.nonlinear_rows :]
        length = step * min(PROBE_LENGTH, PROBE_SHARE / max(largest(strain), 1e-300))
        near = self.evaluate_fully(point.x + length * direction)
        if near is None:
            return np.zeros(n)
        change = objective * (near.gradient - point.gradient)
        return np.abs(change - self.transposed_times(near.jacobian - point.jacobian, y)) / length

    @cached_property
    def _hessian_scale(self) -> Vector:
        pattern = self.problem.functions.hessian_pattern
        return (
            np.zeros(0)
            if pattern is None
            else self._unscale[pattern[0]] * self._unscale[pattern[1]]
        )

    def _entry_ratios(self, scale: Vector) -> Vector:
        return self.source.structure.entry_ratios(scale)

    def _argument(self, x: Vector) -> Vector:
        return x[: self.nonlinear_columns] * self._unscale[: self.nonlinear_columns]

    def _note_undefined(self, x: Vector) -> None:
        self.tally.undefined_points += 1
        self.tally.last_undefined = self.user_x(x)
