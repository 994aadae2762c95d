"""The Jacobian's pattern, with the objective row taken out."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Problem, Vector
from pyomo_snopt.core.products import ColumnPattern


class Structure:
    """It refers to no Problem and holds none of its numbers, so a later solve can reuse it."""

    def __init__(self, problem: Problem) -> None:
        n, matrix = problem.n, problem.matrix
        self._sizes = self._sizes_of(problem)
        self._indices, self._indptr = matrix.indices.copy(), matrix.indptr.copy()
        rows = matrix.indices.astype(np.intp)
        columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
        in_objective = rows == (-1 if problem.iObj is None else problem.iObj)
        self._in_objective, self._in_rows = in_objective.nonzero()[0], (~in_objective).nonzero()[0]
        self._objective_columns = columns[self._in_objective]
        self.rows, self.columns = rows[self._in_rows], columns[self._in_rows]
        #: Where the nonlinear block sits among the entries.
        self.slots = np.searchsorted(self._in_rows, problem.jacobian_slots)
        #: The user's index of each variable and row.
        self.kept = np.arange(n + problem.m)
        if problem.iObj is not None:
            self.rows -= self.rows > problem.iObj
            self.kept = np.delete(self.kept, n + problem.iObj)
        starts = np.searchsorted(self.columns, np.arange(n + 1))
        self._n, pattern = n, ColumnPattern(starts, self.rows, len(self.kept) - n)
        self.times, self.transposed_times = pattern.times, pattern.transposed_times

    @staticmethod
    def _sizes_of(problem: Problem) -> tuple[int | None, ...]:
        return problem.m, problem.nnCon, problem.nnJac, problem.iObj

    def fits(self, problem: Problem) -> bool:
        return (
            self._sizes == self._sizes_of(problem)
            and np.array_equal(self._indptr, problem.matrix.indptr)
            and np.array_equal(self._indices, problem.matrix.indices)
        )

    def linear_parts(self, problem: Problem) -> tuple[Vector, Vector]:
        """Return the objective row, and the other entries with zeros for the nonlinear block."""
        data, cost = problem.matrix.data, np.zeros(problem.n)
        cost[self._objective_columns] = data[self._in_objective]
        entries = data[self._in_rows].astype(float, copy=False)
        entries[self.slots] = 0.0
        return cost, entries

    def entry_ratios(self, scale: Vector) -> Vector:
        """What each entry is multiplied by when `scale` multiplies the variables and rows."""
        ratios: Vector = scale[self._n :][self.rows] / scale[self.columns]
        return ratios
