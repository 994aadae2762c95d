"""The typical size d of each variable, estimated so that it follows the variable's unit.

A start value says how large its variable is, unless it is zero or tiny by accident. So the other
data are asked too. Row i, and the objective, has the size

    R[i] = max(|its constant or its violation| / (its number of terms),  max_j |J[i, j]| d[j])

and a variable's *range* is how far it can move before it dominates a row, bends one, or crosses
its own interval:

    range[j] = min(min_i R[i] / |J[i, j]|,  sqrt(R / |second derivative|),  upper[j] - lower[j])

Sizes spread in waves from the nonzero start values and constants to the variables at zero:
first through the rows that force a size, then through loose rows, and last from the bounds. What no
wave reaches is balanced by Curtis and Reid's rule (J. Inst. Math. Appl. 10, 1972).

Each of these figures is multiplied by k when the variable is restated in units k times smaller,
and none depends on the units of a row. They fix a size only roughly, so within a band around the
range the modeler's own unit, 1, is believed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.arrays import EPSILON, clip, max_at, sum_at, unequal
from pyomo_snopt.core.problem import Indices, Mask, Vector

#: The band reaches this factor above and below the range.
BAND = 10.0
#: Each wave and each pass is one product with the Jacobian.
WAVES, BALANCING_PASSES = 8, 10
#: Keeps every scaled number far from overflow.
SMALLEST_SIZE, LARGEST_SIZE = 1e-30, 1e30
#: A datum this small beside the largest is a zero that was computed.
ROUNDING_ERROR = 1e-12
#: Bounds are often loose, so in that comparison their width counts at this share.
WIDTH_SHARE = 1e-4
#: A row whose constant is this many times its terms shows that small constants have misled.
STARVED = 1e3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known at one point. Bounds and `values` cover the variables and then the rows."""

    values: Vector
    lower: Vector
    upper: Vector
    objective: float
    gradient: Vector
    rows: Indices
    columns: Indices
    jacobian: Vector
    nonlinear_columns: int
    #: Takes the weights of the objective and rows; gives the Hessian's rows, columns and entries.
    hessian: Callable[[float, Vector], tuple[Indices, Indices, Vector]] | None = None


def variable_sizes(evidence: Evidence) -> Vector:
    n = len(evidence.gradient)
    terms = _Terms(evidence)
    start = np.abs(evidence.values[:n])
    width = evidence.upper[:n] - evidence.lower[:n]
    width[width == 0] = np.inf
    sizes = start.copy()
    terms.drop_rounding_errors(sizes, width)
    limit = np.minimum(width, _curvature_limits(evidence, terms, sizes))
    given = sizes.copy()
    ranges = _spread(terms, sizes, limit)
    if not given.all() and terms.keep_only_starved_rows(sizes):
        ranges = np.maximum(ranges, _spread(terms, given, limit))
    ranges = np.where(np.isfinite(ranges), ranges, sizes)
    least = terms.discounted(ranges / BAND)
    if evidence.hessian is None:
        # A slope that is small by accident gives a huge range, and only curvature would show it.
        # A learned Hessian starts from these sizes, so a spread within the band would only slow it.
        nonlinear = slice(evidence.nonlinear_columns)
        least[nonlinear] *= ((start == 0) & (least > BAND))[nonlinear]
    most = np.minimum(BAND * ranges, width)
    return clip(np.maximum(start, clip(np.ones(n), least, most)), SMALLEST_SIZE, LARGEST_SIZE)


def in_starved_rows(evidence: Evidence) -> Mask:
    """The variables of the rows whose terms are all far too small to meet their constant."""
    terms, n = _Terms(evidence), len(evidence.gradient)
    is_starved = terms.starved_rows(np.abs(evidence.values[:n]))
    return np.bincount(terms.columns[is_starved[terms.rows]], minlength=n) > 0


class _Terms:
    """The nonzero derivatives of the rows and, as a last row, of the objective."""

    def __init__(self, evidence: Evidence) -> None:
        n = self.n = len(evidence.gradient)
        m = len(evidence.values) - n
        slopes = np.abs(np.concatenate((evidence.jacobian, evidence.gradient)))
        rows = np.concatenate((evidence.rows, np.full(n, m)))
        # The tail of an exponential says nothing of sizes, and would upset every geometric mean.
        used = (slopes > EPSILON * max_at(rows, slopes, m + 1)[rows]).nonzero()[0]
        self.slopes, self.rows = slopes[used], rows[used]
        self.columns = np.concatenate((evidence.columns, np.arange(n)))[used]
        c, lower, upper = evidence.values[n:], evidence.lower[n:], evidence.upper[n:]
        nearest = np.where(c - lower < upper - c, lower, upper)
        nearest[np.isinf(nearest)] = 0.0
        constants = np.maximum(np.abs(nearest), np.abs(clip(c, lower, upper) - c))
        counts = np.maximum(np.bincount(self.rows, minlength=m + 1), 1)
        self.constants = np.append(constants, abs(evidence.objective)) / counts
        #: An inequality that holds, or the objective, may be far larger than its terms need be.
        self.is_loose = np.append((lower < c) & (c < upper) & (constants > 0), True)
        data = np.abs(np.concatenate((evidence.values[:n], evidence.lower, evidence.upper)))
        self._largest_datum = max(data[data < np.inf].max(initial=1.0), constants.max(initial=1.0))

    def discounted(self, sizes: Vector) -> Vector:
        """A size beyond every start value, bound and constant may be a grid's doing.

        In  x[k+1] = x[k] + h v[k],  v looks 1 / h times as large as x, and its own rate larger
        again. There are at least 1 / h such rows, and the band absorbs part of that factor.
        """
        factor = max(len(self.constants) / BAND, 1.0)
        return clip(np.full(len(sizes), self._largest_datum), sizes / factor, sizes)

    def row_sizes(self, sizes: Vector) -> Vector:
        largest_terms = max_at(self.rows, self.slopes * sizes[self.columns], len(self.constants))
        return np.maximum(self.constants, largest_terms)

    def ranges(self, sizes: Vector) -> Vector:
        """Infinite for a variable none of whose rows has a size yet."""
        weights = _reciprocal(self.row_sizes(sizes))
        return 1.0 / max_at(self.columns, self.slopes * weights[self.rows], self.n)

    def mean_ranges(self, sizes: Vector, ranges: Vector) -> Vector:
        """The geometric mean over the firm rows, which one odd constant cannot upset."""
        row_sizes = (self.row_sizes(sizes) * ~self.is_loose)[self.rows]
        counts = sum_at(self.columns, row_sizes > 0, self.n)
        logs = np.log(np.where(row_sizes > 0, row_sizes / self.slopes, 1.0))
        return np.where(counts > 0, np.exp(sum_at(self.columns, logs, self.n) / counts), ranges)

    def are_forced(self, sizes: Vector) -> Mask:
        """Which variables are in a row that has a size and is not loose."""
        is_firm = (self.row_sizes(sizes) > 0) & ~self.is_loose
        return np.bincount(self.columns[is_firm[self.rows]], minlength=self.n) > 0

    def starved_rows(self, sizes: Vector) -> Mask:
        largest_terms = max_at(self.rows, self.slopes * sizes[self.columns], len(self.constants))
        return (self.constants > STARVED * largest_terms) & (largest_terms > 0) & ~self.is_loose

    def keep_only_starved_rows(self, sizes: Vector) -> bool:
        """If some firm rows are starved, forget the constants of the others."""
        is_starved = self.starved_rows(sizes)
        if is_starved.any():
            self.constants[~is_starved & ~self.is_loose] = 0.0
        return bool(is_starved.any())

    def balanced(self, sizes: Vector, unknown: Mask) -> tuple[Vector, Vector]:
        """Sizes of the variables and rows for which the logarithms of the terms differ least."""
        m, logs = len(self.constants), np.log(self.slopes)
        per_row = np.maximum(np.bincount(self.rows, minlength=m), 1)
        per_column = np.maximum(np.bincount(self.columns, minlength=self.n), 1)
        size_logs = np.log(np.where(unknown, 1.0, sizes))
        for _ in range(BALANCING_PASSES):
            row_logs = sum_at(self.rows, logs + size_logs[self.columns], m) / per_row
            wanted = sum_at(self.columns, row_logs[self.rows] - logs, self.n) / per_column
            size_logs = np.where(unknown, wanted, size_logs)
        return np.exp(size_logs), np.exp(row_logs)

    def drop_rounding_errors(self, sizes: Vector, width: Vector) -> None:
        """Zero each start value and constant that is minute beside the rest, in balanced units."""
        data = np.concatenate((sizes, self.constants))
        widths = np.where(np.isfinite(width), width, 0.0)
        top = max(data.max(), WIDTH_SHARE * widths.max(initial=0.0))
        if data[data > 0].min(initial=np.inf) > ROUNDING_ERROR**0.5 * top:
            return
        has_terms = np.zeros(len(data), dtype=bool)
        has_terms[self.columns] = has_terms[self.n + self.rows] = True
        units = np.concatenate(self.balanced(sizes, np.ones(self.n, dtype=bool)))
        data *= has_terms / units
        is_firm = np.append(np.ones(self.n, dtype=bool), ~self.is_loose)
        widths = (widths / units[: self.n])[has_terms[: self.n] & (widths > 0)]
        top = max(data[is_firm].max(), WIDTH_SHARE * np.median(widths) if len(widths) else 0.0)
        is_minute = has_terms & (data < ROUNDING_ERROR * top)
        sizes[is_minute[: self.n]] = self.constants[is_minute[self.n :]] = 0.0


def _spread(terms: _Terms, sizes: Vector, limit: Vector) -> Vector:
    """Give a size to each variable that has none, and return the ranges."""
    for _ in range(WAVES):
        ranges, unknown = terms.ranges(sizes), sizes == 0
        if not unknown.any():
            return np.minimum(ranges, limit)
        reached = unknown & terms.are_forced(sizes)
        if not reached.any():
            reached = unknown & np.isfinite(ranges)
        if not reached.any():
            reached = unknown & np.isfinite(limit)
        if not reached.any():
            break
        found = terms.discounted(terms.mean_ranges(sizes, ranges))
        sizes[reached] = np.minimum(found, limit)[reached]
    unknown = sizes == 0
    if unknown.any():
        sizes[unknown] = np.minimum(terms.balanced(sizes, unknown)[0], limit)[unknown]
    return np.minimum(terms.ranges(sizes), limit)


def _curvature_limits(evidence: Evidence, terms: _Terms, start: Vector) -> Vector:
    """How far each variable can move before a second-order term is as large as its row."""
    n = len(start)
    if evidence.hessian is None or not evidence.nonlinear_columns:
        return np.full(n, np.inf)
    weights = _reciprocal(terms.row_sizes(start))
    if not weights[-1] and evidence.gradient.any():
        weights[-1] = _weight_from_newton_steps(evidence, *evidence.hessian(1.0, 0 * weights[:-1]))
    # Unequal weights, so that the curvature of one row does not cancel another's.
    rows, columns, entries = evidence.hessian(weights[-1], weights[:-1] * unequal(len(weights) - 1))
    own = np.sqrt(max_at(rows, entries * (rows == columns), n))
    shared = max_at(rows, entries * start[columns], n), max_at(columns, entries * start[rows], n)
    limits: Vector = 1.0 / np.maximum(own, np.maximum(*shared))
    return limits


def _weight_from_newton_steps(
    evidence: Evidence, rows: Indices, columns: Indices, entries: Vector
) -> float:
    """An objective with no value yet is as large as what one variable's Newton step would gain."""
    diagonal = max_at(rows, entries * (rows == columns), len(evidence.gradient))
    known = (diagonal > 0) & (evidence.gradient != 0)
    if not known.any():
        return 0.0
    return float(np.median(diagonal[known] / evidence.gradient[known] ** 2))


def _reciprocal(sizes: Vector) -> Vector:
    return np.where(sizes > 0, 1.0 / sizes, 0.0)
