"""A sparse KKT matrix: its products, and factors in an order that is chosen once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_snopt.core.arrays import clip
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.core.products import ColumnPattern
from pyomo_snopt.linalg.factorizations.choice import factors_for
from pyomo_snopt.linalg.factorizations.pattern import Pattern
from pyomo_snopt.linalg.factorizations.triangle import Triangle

#: Stands for an infinite diagonal entry, which takes its row and column out of the system.
REMOVED = 1e100


class SparseMatrix:
    def __init__(
        self,
        pattern: Pattern,
        choice: str,
        note: Callable[[str], None],
        check_time: Callable[[], None],
    ) -> None:
        self._m, triangle = pattern.m, Triangle.of(pattern)
        self.factors = factors_for(triangle, choice, note, check_time)
        self._full = triangle.mirrored()
        self._pattern = ColumnPattern(
            self._full.matrix.indptr, self._full.matrix.indices, pattern.order
        )
        coordinates = pattern.jacobian_rows, pattern.jacobian_columns
        ones = np.ones(len(pattern.jacobian_rows))
        self._squares = sparse.coo_matrix((ones, coordinates), shape=(pattern.m, pattern.n))

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        padded = np.concatenate((hessian, jacobian, [0.0]))
        self._squares.data = jacobian * jacobian
        self._full.fill(padded)
        self.factors.load(padded)
        self._diagonal = self._full.matrix.data[self._full.diagonal_slots]

    def product(self, vector: Vector) -> Vector:
        return self._pattern.transposed_times(self._full.matrix.data, vector)

    def squares_times(self, vector: Vector) -> Vector:
        result: Vector = self._squares @ vector
        return result

    def factor(self, diagonal: Vector, weak: bool, convex: bool) -> int | None:
        """Return the number of negative pivots, or None if one is zero or not finite."""
        self._removed = np.isinf(diagonal).nonzero()[0]
        if not self.factors.factor(clip(self._diagonal + diagonal, -REMOVED, REMOVED), weak):
            return None
        if convex and not weak:
            return self._m  # quasi-definite by a safe margin, and reading the pivots can take time
        return self.factors.negative_pivots()

    def solve(self, rhs: Vector) -> Vector:
        solution = self.factors.solve(rhs)
        solution[self._removed] = 0.0
        return solution
