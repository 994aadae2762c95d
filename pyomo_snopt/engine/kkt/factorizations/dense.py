"""Dense symmetric indefinite factors, for small or nearly full KKT matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from pyomo_snopt.engine.kkt.pattern import Pattern
from pyomo_snopt.problem import Vector

BLOCK_SIZE = 32


class DenseMatrix:
    """Bunch-Kaufman pivoting is stable whatever the diagonal, so it needs little regularization."""

    def __init__(self, pattern: Pattern) -> None:
        order, self._n = pattern.order, pattern.n
        rows, columns = pattern.lower_triangle()
        self._below, self._above = rows * order + columns, columns * order + rows
        self._matrix = np.zeros((order, order))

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
        kept = self._kept = np.isfinite(diagonal).nonzero()[0]
        size = len(kept)
        if size == 0:
            return len(diagonal) - int(np.count_nonzero(diagonal > 0))
        whole = size == len(diagonal)
        matrix = self._matrix.copy() if whole else self._matrix.take(kept, 0).take(kept, 1)
        matrix.reshape(-1)[:: size + 1] += diagonal[kept]
        self._factors, self._pivots, singular = dsytrf(
            matrix.T, lower=1, lwork=BLOCK_SIZE * size, overwrite_a=1
        )
        pivots = self._factors.diagonal()
        if singular or not np.isfinite(pivots.sum()):
            return None
        # Every 2-by-2 pivot has one eigenvalue of each sign.
        single = self._pivots > 0
        negative = np.count_nonzero(pivots[single] < 0) + (size - np.count_nonzero(single)) // 2
        return int(negative + (0 if whole else np.count_nonzero(diagonal == -np.inf)))

    def solve(self, rhs: Vector) -> Vector:
        solution = np.zeros(len(rhs))
        if len(self._kept):
            solution[self._kept] = dsytrs(self._factors, self._pivots, rhs[self._kept], lower=1)[0]
        return solution
