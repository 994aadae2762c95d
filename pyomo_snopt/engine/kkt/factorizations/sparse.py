"""Sparse LDL' factors in an order chosen once, by qdldl if it is installed and else by SuperLU.

Neither pivots for stability. The factors exist because the regularized matrix is quasi-definite
wherever H is convex, and the signs of the pivots give the inertia.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from pyomo_snopt.arrays import clip
from pyomo_snopt.engine.kkt.pattern import Pattern
from pyomo_snopt.problem import Indices, Vector

try:
    import qdldl
except ImportError:
    qdldl = None
if qdldl is not None and not hasattr(qdldl.Solver, "factors"):
    qdldl = None  # too old to give the inertia

#: Stands for an infinite diagonal entry, which takes its row and column out of the system.
REMOVED = 1e100


class Layout:
    """A CSC matrix whose data is gathered from a list of entries."""

    def __init__(self, rows: Indices, columns: Indices, sources: Indices, order: int) -> None:
        matrix = sparse.csc_matrix((sources + 1.0, (rows, columns)), shape=(order, order))
        matrix.sort_indices()
        self.matrix = matrix
        self.sources = matrix.data.astype(np.intp) - 1
        entry_columns = np.repeat(np.arange(order), np.diff(matrix.indptr))
        self.diagonal_slots = np.flatnonzero(matrix.indices == entry_columns)

    def fill(self, entries: Vector) -> None:
        entries.take(self.sources, out=self.matrix.data, mode="clip")

    def fill_for_ordering(self) -> None:
        """Any values will do that factor without trouble."""
        self.matrix.data[:] = 0.0
        self.matrix.data[self.diagonal_slots] = 1.0


def _mirrored(rows: Indices, columns: Indices, sources: Indices, order: int) -> Layout:
    off = rows != columns
    return Layout(
        np.concatenate((rows, columns[off])),
        np.concatenate((columns, rows[off])),
        np.concatenate((sources, sources[off])),
        order,
    )


class QdldlFactors:
    def __init__(self, rows: Indices, columns: Indices, sources: Indices, order: int) -> None:
        self.layout = Layout(columns, rows, sources, order)
        self._solver: Any = None

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        matrix = self.layout.matrix
        matrix.data[self.layout.diagonal_slots] = diagonal
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(matrix, upper=True)
            else:
                self._solver.update(matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return False
        return True

    def pivots(self) -> Vector:
        pivots: Vector = self._solver.factors()[1]
        return pivots

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = self._solver.solve(rhs)
        return solution


class SuperLUFactors:
    """SuperLU leaves the diagonal when rounding makes a pivot exactly zero, and can then fill in
    without end. So weak pivots go to its incomplete factorization, with ample but finite room.
    """

    _OPTIONS: ClassVar[dict[str, Any]] = {
        "diag_pivot_thresh": 0.0,
        "relax": 1,
        "panel_size": 1,
        "options": {"SymmetricMode": True, "Equil": False},
    }

    def __init__(self, rows: Indices, columns: Indices, sources: Indices, order: int) -> None:
        # Dense rows and columns go last: minimum degree takes quadratic time over them.
        degree = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order)
        dense = degree > max(50, 10 * np.sqrt(order))
        kept = ~(dense[rows] | dense[columns]) | (rows == columns)
        trial = _mirrored(rows[kept], columns[kept], sources[kept], order)
        trial.fill_for_ordering()
        ordered = splu(trial.matrix, "MMD_AT_PLUS_A", **self._OPTIONS)
        self._order = np.argsort(ordered.perm_c + order * dense)
        self._position = np.argsort(self._order)
        self.layout = _mirrored(self._position[rows], self._position[columns], sources, order)
        entries = ordered.nnz + 2 * order * np.count_nonzero(dense)
        self._room = 10.0 + 3.0 * entries / self.layout.matrix.nnz

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        matrix = self.layout.matrix
        matrix.data[self.layout.diagonal_slots] = diagonal[self._order]
        try:
            if weak:
                self._factors = spilu(
                    matrix, 0.0, self._room, "basic,area", "NATURAL", **self._OPTIONS
                )
            else:
                self._factors = splu(matrix, "NATURAL", **self._OPTIONS)
        except RuntimeError:  # a zero pivot
            return False
        return np.array_equal(self._factors.perm_r, self._factors.perm_c)

    def pivots(self) -> Vector:
        pivots: Vector = self._factors.U.diagonal()
        return pivots

    def solve(self, rhs: Vector) -> Vector:
        solution: Vector = self._factors.solve(rhs[self._order])
        return solution[self._position]


class SparseMatrix:
    def __init__(self, pattern: Pattern) -> None:
        order, self._m = pattern.order, pattern.m
        rows, columns = pattern.lower_triangle()
        # The whole diagonal is stored; what H lacks of it reads a zero placed after the entries.
        missing = np.flatnonzero(np.bincount(rows[rows == columns], minlength=order) == 0)
        sources = np.minimum(np.arange(len(rows) + len(missing)), len(rows))
        layout = np.concatenate((rows, missing)), np.concatenate((columns, missing)), sources, order
        self._full = _mirrored(*layout)
        self._by_rows = self._full.matrix.T
        self._factors = SuperLUFactors(*layout) if qdldl is None else QdldlFactors(*layout)
        coordinates = pattern.jacobian_rows, pattern.jacobian_columns
        ones = np.ones(len(pattern.jacobian_rows))
        self._squares = sparse.coo_matrix((ones, coordinates), shape=(pattern.m, pattern.n))

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        padded = np.concatenate((hessian, jacobian, [0.0]))
        self._squares.data = jacobian * jacobian
        self._full.fill(padded)
        self._by_rows.data = self._full.matrix.data
        self._factors.layout.fill(padded)
        self._diagonal = self._full.matrix.data[self._full.diagonal_slots]

    def product(self, vector: Vector) -> Vector:
        result: Vector = self._by_rows @ vector
        return result

    def squares_times(self, vector: Vector) -> Vector:
        result: Vector = self._squares @ vector
        return result

    def factor(self, diagonal: Vector, weak: bool, convex: bool) -> int | None:
        """Return the number of negative pivots, or None if one is zero or not finite."""
        self._removed = np.isinf(diagonal).nonzero()[0]
        if not self._factors.factor(clip(self._diagonal + diagonal, -REMOVED, REMOVED), weak):
            return None
        if convex and not weak:
            return self._m  # quasi-definite by a safe margin, and reading the pivots takes time
        pivots = self._factors.pivots()
        if not np.isfinite(pivots.sum()) or not pivots.all():
            return None
        return int(np.count_nonzero(pivots < 0))

    def solve(self, rhs: Vector) -> Vector:
        solution = self._factors.solve(rhs)
        solution[self._removed] = 0.0
        return solution
