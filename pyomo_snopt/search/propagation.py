"""What the linear rows imply for the bounds (Savelsbergh, ORSA J. Computing 6, 1994).

Each finite side of a row is written as  a @ x <= limit. Its *least activity* is the lowest value
of a @ x within the bounds, and the *room* is what that leaves of the limit. No variable can move
further from its end of the range than  room / |a[j]|, and an integer only by whole steps.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import sum_at
from pyomo_snopt.core.problem import Mask, Problem, Vector

#: Bounds can creep towards each other for ever, so the rows are passed over at most this often.
ROUNDS = 20
#: Another round follows if a range has lost this share of its width.
PROGRESS = 0.05
#: The error of an activity, as a share of the sum of its terms.
ROUNDING = 1e-13


class LinearRows:
    def __init__(self, problem: Problem, is_integer: Mask, tolerance: float) -> None:
        self._problem, self._is_integer, self._tolerance = problem, is_integer, tolerance
        n, m, matrix = problem.n, problem.m, problem.matrix
        #: The upper sides of the rows, and then the lower ones.
        self._limits = np.concatenate((problem.upper[n:], -problem.lower[n:]))
        is_used = np.isfinite(self._limits)
        self._objective_side = None
        if problem.iObj is not None and not problem.nnObj:
            self._objective_side = problem.iObj + m * problem.maximize
            is_used[self._objective_side] = True
        sides = np.concatenate((matrix.indices, m + matrix.indices))
        values = np.concatenate((matrix.data, -matrix.data))
        is_linear = np.tile(matrix.indices >= problem.nnCon, 2)
        kept = np.flatnonzero(is_used[sides] & is_linear & (values != 0))
        self._sides, self._values, self._slots = (
            sides[kept],
            values[kept],
            kept % max(matrix.nnz, 1),
        )
        self._columns = np.repeat(np.arange(n), np.diff(matrix.indptr))[self._slots]

    def set_cutoff(self, cost: float) -> None:
        """If the objective is linear, rule out from now on the points that cost more."""
        if self._objective_side is not None:
            constant = -self._problem.ObjAdd if self._problem.maximize else self._problem.ObjAdd
            self._limits[self._objective_side] = cost - constant

    def implied(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector] | None:
        """Return tighter bounds of the variables, or None if no point in these fits the rows."""
        if (lower > upper).any():
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            for _ in range(ROUNDS):
                width, was_finite = upper - lower, np.isfinite((lower, upper))
                if (tighter := self._round(lower, upper)) is None:
                    return None
                lower, upper = tighter
                if (lower - upper > self._tolerance * np.maximum(np.abs(lower), 1.0)).any():
                    return None
                lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
                has_shrunk = upper - lower < (1 - PROGRESS) * width
                if not (has_shrunk | (np.isfinite((lower, upper)) != was_finite)).any():
                    break
        return lower, upper

    def _round(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector] | None:
        sides, columns, values, count = self._sides, self._columns, self._values, len(self._limits)
        is_positive = values > 0
        ends = np.where(is_positive, lower[columns], upper[columns])
        is_unbounded = np.isinf(ends)
        ends[is_unbounded] = 0.0
        unbounded_terms = np.bincount(sides[is_unbounded], minlength=count)
        room = self._limits - sum_at(sides, values * ends, count)
        size = sum_at(sides, np.abs(values * ends), count)
        allowance = self._tolerance * np.maximum(size, 1.0)
        if (room < -allowance)[sides][unbounded_terms[sides] == 0].any():
            return None
        # A row with no room holds all its variables at their ends, exactly.
        room = np.where(
            (unbounded_terms == 0) & (room <= ROUNDING * size), 0.0, room + ROUNDING * size
        )
        is_integer = self._is_integer[columns]
        steps = (room[sides] + is_integer * allowance[sides]) / np.abs(values)
        steps[is_integer] = np.floor(steps[is_integer])
        # Another variable of the row is unbounded, and can make any room.
        steps[unbounded_terms[sides] > is_unbounded] = math.inf
        lower, upper = lower.copy(), upper.copy()
        np.minimum.at(upper, columns[is_positive], (ends + steps)[is_positive])
        np.maximum.at(lower, columns[~is_positive], (ends - steps)[~is_positive])
        return lower, upper

    def strengthened(self, lower: Vector, upper: Vector) -> Problem:
        """Return the problem with each "big M" cut to the least that these bounds allow.

        The *excess* is the most by which a row can exceed its limit within the bounds. If one step
        of an integer takes more than that off the row, a coefficient the size of the excess admits
        the same integer points, and fewer others.
        """
        problem, sides, columns, values = self._problem, self._sides, self._columns, self._values
        n, m = problem.n, problem.m
        ends = np.where(values > 0, upper[columns], lower[columns])
        with np.errstate(invalid="ignore"):
            excess = (sum_at(sides, values * ends, 2 * m) - self._limits)[sides]
        is_one_sided = np.isinf(problem.lower[n:]) != np.isinf(problem.upper[n:])
        is_loose = (excess > self._tolerance * np.abs(values)) & (excess < np.abs(values))
        cut = np.flatnonzero(is_loose & self._is_integer[columns] & is_one_sided[sides % max(m, 1)])
        if not len(cut):
            return problem
        change = np.copysign(excess[cut], values[cut]) - values[cut]
        matrix = problem.matrix.copy()
        matrix.data[self._slots[cut]] += np.where(sides[cut] < m, change, -change)
        shift = sum_at(sides[cut], change * ends[cut], 2 * m)
        new_lower, new_upper = problem.lower.copy(), problem.upper.copy()
        new_upper[n:] += shift[:m]
        new_lower[n:] -= shift[m:]
        return replace(problem, matrix=matrix, lower=new_lower, upper=new_upper)
