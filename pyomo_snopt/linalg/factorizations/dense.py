"""Dense symmetric indefinite factors, for small or nearly full KKT matrices."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg.factorizations.pattern import Pattern

BLOCK_SIZE = 32


class DenseMatrix:
    """Bunch-Kaufman pivoting is stable whatever the diagonal, so it needs little regularization."""

    def __init__(self, pattern: Pattern) -> None:
        order, self._n = pattern.order, pattern.n
        rows, columns = pattern.lower_triangle()
        self._below, self._above = rows * order + columns, columns * order + rows
        self._matrix = np.zeros((order, order))
        #: The unknowns in the last factors, unless that is all of them.
        self._kept: Indices | None = None

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        entries = np.concatenate((hessian, jacobian))
        flat = self._matrix.reshape(-1)
        flat[self._below] = entries
        flat[self._above] = entries
        self._squares = self._matrix[self._n :, : self._n] ** 2

    def squares_times(self, vector: Vector) -> Vector:
        """The product with J's entries squared."""
        result: Vector = self._squares.dot(vector)
        return result

    def product(self, vector: Vector) -> Vector:
        return self._matrix.dot(vector)

    def factor(self, diagonal: Vector, weak: bool, convex: bool) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        kept = np.isfinite(diagonal).nonzero()[0]
        size, removed_rows = len(kept), 0
        if size == len(diagonal):
            self._kept, matrix = None, self._matrix.copy()
        else:
            removed_rows = int(np.count_nonzero(diagonal == -np.inf))
            self._kept, matrix = kept, self._matrix.take(kept, 0).take(kept, 1)
            diagonal = diagonal[kept]
        self._is_empty = size == 0
        if self._is_empty:
            return removed_rows
        matrix.reshape(-1)[:: size + 1] += diagonal
        self._factors, self._pivots, singular = dsytrf(matrix.T, 1, BLOCK_SIZE * size, 1)
        pivots = self._factors.diagonal()
        if singular or not math.isfinite(largest(pivots)):
            return None
        # Every 2-by-2 pivot has one eigenvalue of each sign.
        singles = pivots[self._pivots > 0]
        return int(np.count_nonzero(singles < 0)) + (size - len(singles)) // 2 + removed_rows

    def solve(self, rhs: Vector) -> Vector:
        if self._is_empty:
            return np.zeros(len(rhs))
        solution: Vector
        if self._kept is None:
            solution = dsytrs(self._factors, self._pivots, rhs, 1)[0]
        else:
            solution = np.zeros(len(rhs))
            solution[self._kept] = dsytrs(self._factors, self._pivots, rhs[self._kept], 1)[0]
        return solution
