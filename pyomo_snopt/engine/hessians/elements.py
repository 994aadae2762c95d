"""The second derivatives of many small functions at once, learned from their gradients.

An *element* is a row or a term, with the few variables that it depends on (Griewank and Toint,
Numer. Math. 39, 1982). All elements' gradients lie end to end in one array, and so do the lower
triangles of their matrices, so an update is a few operations on whole arrays.

With s an element's step, u the change in its gradient and r = u - Bs, it keeps two estimates:

    a matrix     B += r r' / r's          SR1, or Powell's symmetric Broyden update if r's is small
    a diagonal   d[j] = u[j] / s[j]

The matrix may be indefinite, as rows are. The diagonal is right after one step if the element is a
sum of functions of one variable each, as most objectives are. An element uses its diagonal while
that predicts u well, and better than the matrix does. One too wide for a matrix has only that.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import sum_at
from pyomo_snopt.core.problem import Elements, Indices, Mask, Vector

#: A move below this share of the scaled size shows only rounding.
LEAST_MOVE = 1e-9
#: A diagonal that misses more than this share of u is no model at all.
MOST_MISSED = 0.5
#: SR1 needs this cosine between r and s (Nocedal and Wright, equation 6.26).
LEAST_COSINE = 1e-4


class ElementMatrices:
    """In the user's units. Arrays of *entries* follow `Elements.columns`."""

    def __init__(self, elements: Elements, widest: int) -> None:
        self.columns, widths = elements.columns, np.diff(elements.starts)
        self._count = len(widths)
        #: The element of each entry.
        self.element = np.repeat(np.arange(self._count), widths)
        self.is_wide: Mask = widths > widest
        entries = np.arange(len(self.columns))
        own_start = elements.starts[self.element]
        lengths = np.where(self.is_wide[self.element], 0, entries - own_start + 1)
        #: The two entries that each number of a lower triangle stands for.
        self.first: Indices = np.repeat(entries, lengths)
        offsets = np.repeat(np.cumsum(lengths) - lengths - own_start, lengths)
        self.second: Indices = np.arange(len(self.first)) - offsets
        self._is_diagonal, self._owner = self.first == self.second, self.element[self.first]
        self.forget()

    def forget(self) -> None:
        self.matrices, self.diagonals = np.zeros(len(self.first)), np.zeros(len(self.columns))
        self.is_separable = np.zeros(self._count, dtype=bool)
        #: An entry of a gradient that has never changed belongs to a linear term.
        self.is_curved = np.zeros(len(self.columns), dtype=bool)
        self._is_new = np.ones(self._count, dtype=bool)

    def weighted(self, weights: Vector) -> tuple[Vector, Vector]:
        """The matrices and the diagonals that are in use, each times its element's weight."""
        in_use = weights * self.is_separable
        return self.matrices * (weights - in_use)[self._owner], self.diagonals * in_use[
            self.element
        ]

    def update(self, step: Vector, change: Vector, scale: Vector, is_objective: Mask) -> None:
        """`step` and `scale` cover the variables. Lengths are measured in the scaled ones."""
        self.is_curved = self.is_curved | (change != 0)
        scale = scale[self.columns]
        s, u = step[self.columns] * scale * self.is_curved, change / scale
        ss, uu = self._dots(s, s), self._dots(u, u)
        has_moved = ss > LEAST_MOVE**2
        ss[~has_moved] = np.inf
        units = scale[self.first] * scale[self.second]
        matrices = self.matrices / units
        if (is_first := self._is_new & has_moved & is_objective).any():
            # The objective is taken to curve upwards in the directions that are yet to be tried.
            su = self._dots(s, u)
            first = np.where(su > 0, su / ss, np.sqrt(uu / ss)) * is_first
            matrices += self._is_diagonal * (first[self.element] * self.is_curved)[self.first]
        r = (u - self._times(matrices, s)) * has_moved[self.element]
        rr = self._dots(r, r)

        missed = u - self.diagonals / scale**2 * s
        rival = np.minimum(np.where(self.is_wide, np.inf, rr), MOST_MISSED**2 * uu)
        is_better = self._dots(missed, missed) <= rival
        self.is_separable = np.where(has_moved & ~self._is_new, is_better, self.is_separable)
        is_sizeable = s**2 > LEAST_MOVE * ss[self.element]
        self.diagonals = np.where(is_sizeable, u / s * scale**2, self.diagonals)
        self._is_new = self._is_new & ~has_moved

        updated = (matrices + self._correction(s, r, ss, rr)) * units
        self.matrices = np.where(np.isfinite(updated), updated, 0.0)

    def _correction(self, s: Vector, r: Vector, ss: Vector, rr: Vector) -> Vector:
        """Both updates have the form  a b' + b a'."""
        rs = self._dots(r, s)
        is_sr1 = (rs**2 > LEAST_COSINE**2 * rr * ss)[self.element]
        rs, ss = rs[self.element], ss[self.element]
        a = np.where(is_sr1, r, s)
        b = np.where(is_sr1, 0.5 * r / rs, (r - 0.5 * rs / ss * s) / ss)
        result: Vector = a[self.first] * b[self.second] + b[self.first] * a[self.second]
        return result

    def _dots(self, a: Vector, b: Vector) -> Vector:
        return sum_at(self.element, a * b, self._count)

    def _times(self, matrices: Vector, s: Vector) -> Vector:
        below = sum_at(self.first, matrices * s[self.second], len(s))
        return below + sum_at(self.second, matrices * s[self.first] * ~self._is_diagonal, len(s))
