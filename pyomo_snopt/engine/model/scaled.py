"""A Problem as the engine sees it: scaled, minimized, and with the linear objective moved into f.

    x = user's x * scale[:n]      c = user's rows * scale[n:]      f = user's objective * weight

Scales are powers of two, so a variable on a scaled bound is exactly on the user's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

import numpy as np

from pyomo_snopt import optimality
from pyomo_snopt.arrays import clip, largest
from pyomo_snopt.engine.model.structure import Structure
from pyomo_snopt.problem import Problem, Vector
from pyomo_snopt.signals import Undefined

_NOT_YET = np.zeros(0)


@dataclass(eq=False)
class Point:
    """The functions at x. The gradient and Jacobian are there after `Model.differentiate`."""

    x: Vector
    f: float
    c: Vector
    #: Positive where a row is below its lower bound, negative where it is above its upper one.
    shortfall: Vector
    #: The sum of the violations.
    violation: float
    gradient: Vector = field(default_factory=lambda: _NOT_YET)
    jacobian: Vector = field(default_factory=lambda: _NOT_YET)
    #: sum(|J[i, j] x[j]|) for each row, and the sizes that follow, once they have been asked for.
    row_terms: Vector | None = None
    sizes: Vector | None = None

    @property
    def values(self) -> Vector:
        return np.concatenate((self.x, self.c))


@dataclass(frozen=True)
class Errors:
    """Unscaled residuals of the first-order conditions."""

    #: The largest relative violations, which have a tolerance each.
    linear_rows: float
    nonlinear_rows: float
    optimality: float
    #: The largest violation of a row, not divided by its size.
    violation: float

    @property
    def feasibility(self) -> float:
        return max(self.linear_rows, self.nonlinear_rows)


@dataclass(eq=False)
class Tally:
    """What the user's functions have cost in one solve, and where they last failed."""

    evaluations: int = 0
    seconds: float = 0.0
    undefined_points: int = 0
    last_undefined: Vector | None = None


class Model:
    def __init__(
        self,
        problem: Problem,
        tally: Tally,
        scale: Vector | None = None,
        weight: float = 1.0,
        ignore_objective: bool = False,
        structure: Structure | None = None,
    ) -> None:
        """`scale` covers the variables and the rows other than iObj; `weight` is positive."""
        self.problem, self.tally, self.ignore_objective = problem, tally, ignore_objective
        n = self.n = problem.n
        structure = self._structure = structure or Structure(problem)
        self.kept, self._slots = structure.kept, structure.slots
        self.cost, entries = structure.linear_parts(problem)
        rows, columns = self.rows, self.columns = structure.rows, structure.columns
        self.times, self.transposed_times = structure.times, structure.transposed_times
        self.m = len(self.kept) - n
        self.nonlinear_rows, self.nonlinear_columns = problem.nnCon, problem.nnL
        self.has_objective = not ignore_objective and bool(problem.nnObj or self.cost.any())

        self.scale = np.ones(len(self.kept)) if scale is None else scale
        self.weight = -weight if problem.maximize else weight
        self._user_bounds = problem.lower[self.kept], problem.upper[self.kept]
        self.lower, self.upper = (bound * self.scale for bound in self._user_bounds)
        self._unscale = 1.0 / self.scale
        entry_scale = self._entry_scale = self.scale[n:][rows] * self._unscale[columns]
        self.linear_entries = entries * entry_scale
        self._slot_scale = entry_scale[self._slots]
        self._objective_weight = 0.0 if ignore_objective else self.weight
        self._linear_gradient = self._objective_weight * self.cost * self._unscale[:n]
        self._hessian_scale: Vector | float = 1.0
        pattern = problem.functions.hessian_pattern
        if pattern is not None and (self.scale[:n] != 1).any():
            self._hessian_scale = self._unscale[pattern[0]] * self._unscale[pattern[1]]

    def rescaled(self, scale: Vector, weight: float) -> Model:
        return Model(
            self.problem, self.tally, scale, weight, self.ignore_objective, self._structure
        )

    def adopt(self, point: Point, source: Model) -> Point:
        """Restate a differentiated point of another scaling, with no call to the user."""
        n, ratio, weight = self.n, self.scale / source.scale, self.weight / source.weight
        adopted = self._point(point.x * ratio[:n], point.f * weight, point.c * ratio[n:])
        adopted.gradient = point.gradient * weight / ratio[:n]
        adopted.jacobian = point.jacobian * ratio[n:][self.rows] / ratio[self.columns]
        return adopted

    def inside_bounds(self, x: Vector) -> Vector:
        return clip(x, self.lower[: self.n], self.upper[: self.n])

    def shortfall(self, c: Vector) -> Vector:
        return clip(c, self.lower[self.n :], self.upper[self.n :]) - c

    def relax_rows(self, point: Point, first_row: int = 0) -> None:
        """Move the rows' bounds just enough to admit `point`. Feasibility still uses the user's."""
        lower, upper = self.lower[self.n + first_row :], self.upper[self.n + first_row :]
        equality, shortfall = lower == upper, point.shortfall[first_row:]
        lower -= np.where(equality, shortfall, np.maximum(shortfall, 0.0))
        upper -= np.where(equality, shortfall, np.minimum(shortfall, 0.0))
        shortfall[:] = 0.0
        point.violation = float(np.abs(point.shortfall).sum())

    def reduced_gradient(self, point: Point, y: Vector) -> Vector:
        return point.gradient - self.transposed_times(point.jacobian, y)

    def multipliers(self, point: Point, y: Vector) -> Vector:
        """The multipliers of the variables' bounds that y implies, followed by y."""
        return np.concatenate((self.reduced_gradient(point, y), y))

    def evaluate(self, x: Vector) -> Point | None:
        """Evaluate at the nearest point within the bounds; None where that is undefined."""
        x = self.inside_bounds(x)
        c = self.times(self.linear_entries, x)
        f = float(self._linear_gradient.dot(x))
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
        point = self._point(x, f, c)
        if not math.isfinite(f + point.violation):
            self._note_undefined(x)
            return None
        return point

    def differentiate(self, point: Point) -> bool:
        """Fill in the point's first derivatives; return whether they exist."""
        gradient, jacobian = self._linear_gradient.copy(), self.linear_entries.copy()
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
        point.gradient, point.jacobian = gradient, jacobian
        return True

    def evaluate_fully(self, x: Vector) -> Point | None:
        point = self.evaluate(x)
        return point if point is not None and self.differentiate(point) else None

    def hessian(self, x: Vector, y: Vector, objective: float = 1.0) -> Vector:
        """The entries of the Hessian of objective * f - y'c. One that is not finite reads zero."""
        began = perf_counter()
        count = self.nonlinear_rows
        weights = -y[:count] * self.scale[self.n : self.n + count]
        functions = self.problem.functions
        try:
            entries = functions.hessian(
                self._argument(x), objective * self._objective_weight, weights
            )
        except Undefined:
            entries = np.zeros(len((functions.hessian_pattern or ((),))[0]))
        self.tally.seconds += perf_counter() - began
        entries = entries * self._hessian_scale
        if not math.isfinite(entries.sum()):
            entries[~np.isfinite(entries)] = 0.0
        return entries

    def row_terms(self, point: Point) -> Vector:
        if point.row_terms is None:
            point.row_terms = self.times(np.abs(point.jacobian), np.abs(point.x))
        return point.row_terms

    def sizes(self, point: Point) -> Vector:
        """The unscaled sizes against which the rows' violations are measured."""
        if point.sizes is None:
            terms = self.row_terms(point) * self._unscale[self.n :]
            point.sizes = optimality.row_sizes(point.c * self._unscale[self.n :], terms)
        return point.sizes

    def errors(self, point: Point, multipliers: Vector, tolerance: float) -> Errors:
        """Above `tolerance`, the optimality error is a lower bound that costs less to find."""
        values, size = point.values * self._unscale, self.sizes(point)
        rc = multipliers * (self.scale / abs(self.weight))
        (lower, upper), n = self._user_bounds, self.n
        violations = optimality.violations(values[n:], lower[n:], upper[n:], size)
        gap = partial(optimality.largest_gap, values, lower, upper, size, rc)
        error = gap(optimality.rough_prices(rc, n))
        if error <= tolerance and largest(rc[n:]) > 1.0:
            entries = optimality.force_weights(point.jacobian / self._entry_scale)
            products = partial(self.times, entries), partial(self.transposed_times, entries)
            error = gap(optimality.local_prices(rc, n, *products))
        return Errors(
            largest(violations[self.nonlinear_rows :]),
            largest(violations[: self.nonlinear_rows]),
            error,
            largest(point.shortfall * self._unscale[self.n :]),
        )

    def user_x(self, x: Vector) -> Vector:
        return x * self._unscale[: self.n]

    def user_jacobian(self, point: Point) -> Vector:
        """The entries of the nonlinear block."""
        return point.jacobian[self._slots] / self._slot_scale

    def user_objective(self, point: Point) -> float:
        return point.f / self.weight + self.problem.ObjAdd

    def _argument(self, x: Vector) -> Vector:
        return x[: self.nonlinear_columns] * self._unscale[: self.nonlinear_columns]

    def _point(self, x: Vector, f: float, c: Vector) -> Point:
        shortfall = self.shortfall(c)
        return Point(x, f, c, shortfall, float(np.abs(shortfall).sum()))

    def _note_undefined(self, x: Vector) -> None:
        self.tally.undefined_points += 1
        self.tally.last_undefined = self.user_x(x)
