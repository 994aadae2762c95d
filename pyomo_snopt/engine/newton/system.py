"""Some equations and as many variables, and the LU factors of their Jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from pyomo_snopt.core.arrays import largest, max_at, power_of_two, unequal
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.nlp.model import Model

#: LAPACK is quicker than SuperLU up to this order.
DENSE_ORDER = 120
#: SuperLU keeps a pivot that saves fill if it is at least this share of the largest.
PIVOT_THRESHOLD = 0.1
#: An inverse this large may be that of a singular matrix, but for rounding.
SINGULAR = 1e12


class SquareSystem:
    def __init__(self, model: Model, rows: Indices, columns: Indices) -> None:
        self.rows, self.columns, self.order = rows, columns, len(rows)
        places = np.full(model.m + model.n, -1)
        places[rows] = places[model.m + columns] = np.arange(self.order)
        entry_rows, entry_columns = places[model.rows], places[model.m + model.columns]
        self._entries = np.flatnonzero((entry_rows >= 0) & (entry_columns >= 0))
        #: The coordinates of the entries, by column if `columns` is sorted.
        self.entry_rows, self.entry_columns = (
            entry_rows[self._entries],
            entry_columns[self._entries],
        )
        self._solve: Callable[[Vector, bool], Vector]

    def pattern(self) -> sparse.csc_matrix:
        return self._matrix(np.ones(len(self._entries)))

    def matching(self) -> Indices | None:
        """A column for each row, or None if the matrix is singular whatever its entries."""
        columns: Indices = maximum_bipartite_matching(self.pattern().tocsr(), perm_type="column")
        return None if (columns < 0).any() else columns

    def factor(self, jacobian: Vector, sizes: Vector) -> bool:
        """Equilibrate the rows for variables of these sizes, and factor with partial pivoting."""
        sizes = power_of_two(
            sizes
        )  # so that a linear system with a simple solution gets it exactly
        entries = jacobian[self._entries] * sizes[self.entry_columns]
        self._sizes, self.row_norms = (
            sizes,
            power_of_two(max_at(self.entry_rows, entries, self.order)),
        )
        if not self.row_norms.all():
            return False
        entries /= self.row_norms[self.entry_rows]
        if self.order <= DENSE_ORDER:
            matrix = np.zeros((self.order, self.order), order="F")
            matrix[self.entry_rows, self.entry_columns] = entries
            lu, pivots, is_singular = dgetrf(matrix, overwrite_a=1)
            self._solve = lambda rhs, transposed: dgetrs(lu, pivots, rhs, trans=transposed)[0]
            return not is_singular
        try:
            factors = splu(
                self._matrix(entries), diag_pivot_thresh=PIVOT_THRESHOLD, relax=1, panel_size=2
            )
        except RuntimeError:  # a zero pivot
            return False
        self._solve = lambda rhs, transposed: factors.solve(rhs, "T" if transposed else "N")
        return True

    def solve(self, rhs: Vector) -> Vector:
        return self._sizes * self._solve(rhs / self.row_norms, False)

    def is_nearly_singular(self) -> bool:
        """By one step of inverse iteration on the equilibrated matrix."""
        return not largest(self._solve(unequal(self.order), False)) < SINGULAR

    def solve_transposed(self, rhs: Vector) -> Vector:
        return self._solve(rhs * self._sizes, True) / self.row_norms

    def _matrix(self, entries: Vector) -> sparse.csc_matrix:
        starts = np.searchsorted(self.entry_columns, np.arange(self.order + 1))
        return sparse.csc_matrix((entries, self.entry_rows, starts), shape=(self.order, self.order))


def square_system(model: Model) -> SquareSystem | None:
    """The equality rows and the variables that are not fixed, if they can determine each other."""
    is_fixed = model.lower == model.upper
    rows, columns = np.flatnonzero(is_fixed[model.n :]), np.flatnonzero(~is_fixed[: model.n])
    if len(rows) != len(columns) or not len(rows):
        return None
    system = SquareSystem(model, rows, columns)
    return system if system.order <= DENSE_ORDER or system.matching() is not None else None
