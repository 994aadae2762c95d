"""Column-by-column LDL' factors, the quickest while L stays sparse: qdldl's, or else SuperLU's.

Neither pivots for stability. The factors exist because the regularized matrix is quasi-definite
wherever H is convex, and the signs of the pivots give the inertia.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import spilu, splu

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.linalg.factorizations import qdldl_kernels
from pyomo_snopt.linalg.factorizations.ordering import SYMMETRIC_SUPERLU, Ordering
from pyomo_snopt.linalg.factorizations.triangle import (
    Factors,
    Triangle,
    count_negative,
    inverse,
)


def simplicial_factors(triangle: Triangle, ordering: Ordering) -> Factors:
    if library := qdldl_kernels.kernels():
        return qdldl_kernels.QdldlKernelFactors(library, triangle, ordering.sequence)
    if qdldl_kernels.qdldl is not None:
        return QdldlFactors(triangle)
    return SuperLUFactors(triangle, ordering)


class QdldlFactors:
    """By way of qdldl's Python class, which finds an order of its own."""

    def __init__(self, triangle: Triangle) -> None:
        self._layout = triangle.upper()
        self._solver: Any = None
        self._negative_pivots: int | None = None

    def load(self, entries: Vector) -> None:
        self._layout.fill(entries)

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        matrix = self._layout.with_diagonal(diagonal)
        try:
            if self._solver is None:
                self._solver = qdldl_kernels.qdldl.Solver(matrix, upper=True)
            else:
                self._solver.update(matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return False
        # update() does not raise at a zero pivot: it stops there, and leaves the rest as it was.
        self._negative_pivots = count_negative(self._solver.factors()[1])
        return self._negative_pivots is not None

    def negative_pivots(self) -> int | None:
        return self._negative_pivots

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = self._solver.solve(rhs)
        return solution


class SuperLUFactors:
    """SuperLU leaves the diagonal when rounding makes a pivot exactly zero, and can then fill in
    without end. So weak pivots go to its incomplete factorization, with ample but finite room.
    """

    def __init__(self, triangle: Triangle, ordering: Ordering) -> None:
        self._sequence, self._position = ordering.sequence, inverse(ordering.sequence)
        self._layout = triangle.permuted(ordering.sequence).mirrored()
        self._room = 10.0 + 6.0 * ordering.entries / self._layout.matrix.nnz
        self._factors: Any = None

    def load(self, entries: Vector) -> None:
        self._layout.fill(entries)

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        matrix = self._layout.with_diagonal(diagonal[self._sequence])
        try:
            if weak:
                self._factors = spilu(
                    matrix, 0.0, self._room, "basic,area", "NATURAL", **SYMMETRIC_SUPERLU
                )
            else:
                self._factors = splu(matrix, "NATURAL", **SYMMETRIC_SUPERLU)
        except RuntimeError:  # a zero pivot
            return False
        return np.array_equal(self._factors.perm_r, self._factors.perm_c)

    def negative_pivots(self) -> int | None:
        return count_negative(self._factors.U.diagonal())

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = self._factors.solve(rhs[self._sequence])
        return solution[self._position]

    def close(self) -> None:
        """Drop the factors now: SciPy can free them only on the thread that made them."""
        self._factors = None
