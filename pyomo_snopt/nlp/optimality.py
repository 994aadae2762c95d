"""The first-order conditions. They alone decide on INFO 1.

A point must pass two tests. The *absolute* one is in the units that the user's scale factors
define, as SNOPT's tolerances are. The *relative* one reads the same in any units. With d the
typical sizes of the variables, s = max(|x|, d), and r the reduced costs followed by the rows'
multipliers y:

    T[i] = sum_j |J[i, j] x[j]| + |constants|   the terms of row i
    V[i] = sum_j |J[i, j]| s[j]                 its reach: how far it moves if x moves by its size
    P[j] = |g[j]| + sum_i |J[i, j] y[i]|        the terms of r[j]
    C[j] = sum_k |H[j, k]| s[k]                 how far r[j] moves if x moves by its size
    F    = max(|f|, sum_j |g[j] x[j]|), with a floor in case both vanish

The relative test, with a tolerance of no less than Function precision ^ (2/3):

    a row holds          violation[i] <= tolerance * T[i]
    violations are cheap |sum_i y[i] shortfall[i]| <= tolerance * F
    nothing is to gain   |r[j]| * (how far j can move) <= tolerance * F
                         or r[j] has cancelled: |r[j]| <= tolerance * (P[j] + C[j])

The absolute test, with t[j] the distance of j from the bound that r[j] presses it to:

    a row holds          violation[i] <= tolerance * max(1, |c[i]| if nonlinear, a share of T[i])
    complementarity      min(p[j], t[j]) <= tolerance  and  p[j] min(t[j], 1) <= tolerance,
                         where p[j] = |r[j]| / max(1, the multipliers of j's own rows)

A row with no constant can hold with all its terms zero, so its T is at least VANISHED_ROW * V.

In large units, rounding in the derivatives can put the absolute test out of reach. A point that
passes the relative test, and would pass the absolute one but for that rounding, is *at the floor*.
It counts as optimal once steps have ceased to improve it, unless d has ceased to fit it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_snopt.core.arrays import EPSILON, clip, largest
from pyomo_snopt.core.problem import Problem, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.nlp.point import Point, RowSizes

#: A variable below this share of its typical size has vanished.
VANISHED = 1e-4
#: The same for a row. It leaves room for the bounds of 1e-8 that modelers write for zero.
VANISHED_ROW = 1e-2
#: The same for the objective, which near a minimum is of second order.
VANISHED_OBJECTIVE = VANISHED**2
#: A start far from the solution must not raise the objective's floor above this many of its units.
MOST_FLOOR = 1e-6
#: A variable is far out at this many times its typical size.
FAR = 1e6
#: Where large terms cancel, the absolute test of a nonlinear row is on this share of their sum.
CANCELLATION = 1e-6
#: The rounding in a sum, relative to its terms: some fifty units in the last place.
ROUNDING = 1e-14
#: `Function precision` is a bound on the noise. This share of it is usual.
USUAL_NOISE = 0.03

#: Gives |H| times a vector. Its second argument says whether a verdict hangs on the result.
GradientChanges = Callable[[Vector, bool], Vector]


class JacobianPattern(Protocol):
    """Products with a matrix that has the Jacobian's pattern and the given entries."""

    def times(self, entries: Vector, x: Vector) -> Vector: ...

    def transposed_times(self, entries: Vector, y: Vector) -> Vector: ...

    def entry_ratios(self, scale: Vector) -> Vector: ...


class Optimality(NamedTuple):
    #: By the stricter of the two tests.
    error: float
    #: Whether the point fails only the absolute test, and only by the rounding in its derivatives.
    is_at_floor: bool


@dataclass(frozen=True, eq=False)
class Scales:
    """What errors are measured against. `units` covers the variables and then the rows."""

    #: One unit of the absolute test.
    units: Vector
    objective_unit: float
    #: d, and the size of the objective at the start: sum_j |g[j]| d[j].
    sizes: Vector
    objective_size: float
    #: `constant_terms`.
    constants: Vector

    def scaled(self, scale: Vector, weight: float) -> Scales:
        return Scales(
            self.units * scale,
            self.objective_unit * weight,
            self.sizes * scale[: len(self.sizes)],
            self.objective_size * weight,
            self.constants * scale[len(self.sizes) :],
        )


def constant_terms(problem: Problem) -> Vector:
    """The size of the constant that was moved into each row's bounds.

    A row of constants alone, stated as a difference, has lost their size. So that reads
    infinite, which leaves it to the absolute test.
    """
    n, moved = problem.n, problem.row_constants
    constants = np.zeros(problem.m) if moved is None else np.abs(moved)
    is_empty = np.bincount(problem.matrix.indices, minlength=problem.m) == 0
    if is_empty.any():
        stated = (
            0.0
            if moved is None
            else clip(0.0 * moved, problem.lower[n:], problem.upper[n:]) + moved
        )
        constants[is_empty & (stated == 0)] = np.inf
    return constants


class Conditions:
    """The tests for a minimization, given in any scaling. Errors compare with the tolerances."""

    def __init__(
        self,
        bounds: tuple[Vector, Vector],
        nonlinear_rows: int,
        structure: JacobianPattern,
        scales: Scales,
        settings: Settings,
    ) -> None:
        self._lower, self._upper = bounds
        self._times, self._transposed_times = structure.times, structure.transposed_times
        self._entry_ratios = structure.entry_ratios
        self.scales, self._settings = scales, settings
        n = self._n = len(scales.sizes)
        self._is_fixed = self._lower == self._upper
        #: The feasibility tolerance of each row.
        self.tolerances = np.full(len(self._lower) - n, settings.minor_feasibility_tolerance)
        self.tolerances[:nonlinear_rows] = settings.major_feasibility_tolerance
        self._noise = USUAL_NOISE * settings.function_precision
        is_noisy = settings.function_precision > Settings.function_precision
        self._difference_noise = is_noisy * settings.function_precision ** (2 / 3)
        self._noise_floor = self._noise / self.tolerances
        self._is_nonlinear = np.arange(len(self.tolerances)) < nonlinear_rows
        self._cancellation = np.where(
            self._is_nonlinear, CANCELLATION, np.minimum(CANCELLATION, ROUNDING / self.tolerances)
        )
        self._least_objective = min(
            VANISHED_OBJECTIVE * scales.objective_size, MOST_FLOOR * scales.objective_unit
        )

    @cached_property
    def _entry_units(self) -> Vector:
        return self._entry_ratios(self.scales.units)

    def row_sizes(self, point: Point) -> RowSizes:
        if point.row_sizes is None:
            slopes, x = np.abs(point.jacobian), np.abs(point.x)
            terms = self._times(slopes, x)
            reach = self._times(slopes, np.maximum(x, self.scales.sizes))
            bound = np.abs(clip(point.c, self._lower[self._n :], self._upper[self._n :]))
            value = np.minimum(bound, terms) * self._is_nonlinear
            absolute = np.maximum(
                np.maximum(value, self._cancellation * terms), self.scales.units[self._n :]
            )
            floor = np.maximum(VANISHED_ROW * (bound <= self._noise * reach), self._noise_floor)
            relative = np.maximum(terms + bound + self.scales.constants, floor * reach) + 1e-300
            point.row_sizes = RowSizes(terms, reach, absolute, np.minimum(absolute, relative))
        return point.row_sizes

    def violations(self, point: Point) -> Vector:
        """Each row's violation, by the stricter of the two tests."""
        inside = clip(point.c, self._lower[self._n :], self._upper[self._n :])
        result: Vector = np.abs(inside - point.c) / self.row_sizes(point).strictest
        return result

    def allowed_misses(self, point: Point) -> Vector:
        result: Vector = self.tolerances * self.row_sizes(point).strictest
        return result

    def objective_size(self, point: Point) -> float:
        """F."""
        magnitudes = np.maximum(np.abs(point.x), VANISHED * self.scales.sizes)
        terms = float(np.abs(point.gradient).dot(magnitudes))
        return max(abs(point.f), terms, self._least_objective, 1e-300)

    def is_far(self, point: Point) -> bool:
        return largest(point.x / self.scales.sizes) > FAR

    def has_vanished(self, point: Point) -> bool:
        """Whether the objective is below the floor of F."""
        return abs(point.f) < self._least_objective

    def distances(self, point: Point, r: Vector) -> Vector:
        """How far each variable and row is from the bound that its multiplier presses it to."""
        values = point.values
        distance = np.maximum(np.where(r > 0, values - self._lower, self._upper - values), 0.0)
        distance[self._is_fixed] = 0.0
        return distance

    def rough_error(self, point: Point, r: Vector, distance: Vector) -> float:
        """The absolute error with SNOPT's divisor, max(1, |y|). It is quick, and lenient."""
        prices = np.abs(r) * self.scales.units
        divisor = max(self.scales.objective_unit, largest(prices[self._n :]))
        return self._complementarity(point, prices / divisor, distance)

    def optimality(
        self, point: Point, r: Vector, distance: Vector, changes: GradientChanges
    ) -> Optimality:
        n, tolerance = self._n, self._settings.major_optimality_tolerance
        sizes = np.abs(r)
        terms_of_r = np.abs(point.gradient) + self._transposed_times(
            np.abs(point.jacobian), sizes[n:]
        )
        absolute = self._absolute_error(point, sizes, distance)
        relative = self._relative_error(point, r, distance, terms_of_r, np.zeros(n))
        s = np.maximum(np.abs(point.x), self.scales.sizes)
        if relative > tolerance:
            relative = self._relative_error(
                point, r, distance, terms_of_r, changes(s, absolute <= tolerance)
            )
        if relative > tolerance or absolute <= tolerance or tolerance < self._noise:
            return Optimality(max(absolute, relative), False)
        if self._has_left_its_sizes(point, sizes[:n], distance[:n]):
            return Optimality(absolute, False)
        least = np.minimum(VANISHED * s, distance[:n])  # a bound may be a pole
        moved_by_rounding = changes(np.maximum(np.abs(point.x), least), False)
        # A linear solve also spreads the rounding of the largest terms over all the variables.
        rounding = (
            self._noise * (terms_of_r + moved_by_rounding) + EPSILON * largest(terms_of_r * s) / s
        )
        rounding += self._difference_noise * (terms_of_r + self.objective_size(point) / s)
        sizes[:n] = np.maximum(sizes[:n] - rounding, 0.0)
        return Optimality(absolute, self._absolute_error(point, sizes, distance) <= tolerance)

    def _has_left_its_sizes(self, point: Point, slopes: Vector, distance: Vector) -> bool:
        """Then rounding would excuse even a steady slope.

        Either x has run off, or it has collapsed, as a does in a exp(kt) when k is far too large:
        a move that counts as none would change the objective by more than there is of it.
        """
        objective = max(abs(point.f), np.abs(point.gradient).dot(np.abs(point.x)))
        change = slopes.dot(np.minimum(VANISHED * self.scales.sizes, distance))
        return self.is_far(point) or bool(change > max(objective, self._least_objective))

    def _complementarity(self, point: Point, prices: Vector, distance: Vector) -> float:
        """With price p and distance t, the larger of min(p, t) and SNOPT's p min(t, 1)."""
        n = self._n
        t = distance / np.concatenate((self.scales.units[:n], self.row_sizes(point).absolute))
        gaps = np.maximum(np.minimum(prices, t), prices * np.minimum(t, 1.0))
        return float(gaps.max(initial=0.0))

    def _absolute_error(self, point: Point, sizes: Vector, distance: Vector) -> float:
        """A reduced cost is divided by its own rows' multipliers: a huge one excuses no other."""
        n, units = self._n, self.scales.units
        prices = sizes * units / self.scales.objective_unit
        top = largest(prices[n:])
        if top > 1.0:
            # An entry counts even as it vanishes, as it does at a cusp, where multipliers diverge.
            entries = np.maximum(np.abs(point.jacobian) / self._entry_units, 1.0)
            shares = 1.0 / clip(self._transposed_times(entries, prices[n:]), 1.0, top)
            # A row's multiplier matters as much as it does to the row's variables.
            prices *= np.concatenate((shares, clip(self._times(entries, shares), 1.0 / top, 1.0)))
        return self._complementarity(point, prices, distance)

    def _relative_error(
        self, point: Point, r: Vector, distance: Vector, terms_of_r: Vector, curvature: Vector
    ) -> float:
        n, rows, settings = self._n, self.row_sizes(point), self._settings
        tolerance, sizes = settings.major_optimality_tolerance, np.abs(r)
        s = np.maximum(np.abs(point.x), self.scales.sizes)
        objective = max(self.objective_size(point), VANISHED_OBJECTIVE * float(curvature.dot(s)))
        # A variable that affects the objective can move until a bound or its curvature stops it.
        # Multipliers pass that effect on, unless they are slight or the gradient is zero.
        has_slope = (np.abs(point.gradient) > tolerance * curvature).any()
        passed_on = sizes[n:] * (sizes[n:] * rows.reach > tolerance * objective) * has_slope
        is_driven = np.abs(point.gradient) + self._transposed_times(
            np.abs(point.jacobian), passed_on
        )
        newton = np.where(is_driven > 0, sizes[:n] / (curvature + 1e-300), 0.0)
        moves = np.concatenate((s * np.maximum(newton, 1.0), rows.reach))
        errors = sizes * np.minimum(moves, distance) / objective
        errors[:n] = np.fmin(errors[:n], sizes[:n] / (terms_of_r + curvature))
        worth = self._worth_of_violations(point, r[n:]) / objective
        # Central differences of noisy functions are no more accurate than this.
        reachable = max(tolerance, settings.function_precision ** (2 / 3))
        return max(float(errors.max(initial=0.0)), worth) * tolerance / reachable

    def _worth_of_violations(self, point: Point, y: Vector) -> float:
        """What the objective would change by if the rows held, beyond what rounding explains."""
        n, tolerance = self._n, self._settings.major_optimality_tolerance
        shortfall = clip(point.c, self._lower[n:], self._upper[n:]) - point.c
        noise = self._noise * self.row_sizes(point).terms
        # A user who allows a larger violation allows its effect on the objective.
        allowance = np.maximum(self.tolerances / tolerance, 1.0)
        return abs(float(y.dot((shortfall - clip(shortfall, -noise, noise)) / allowance)))
