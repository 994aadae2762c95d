"""The Jacobian's pattern and constant entries, with the objective row taken out."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_snopt.problem import Problem, Vector


class Structure:
    def __init__(self, problem: Problem) -> None:
        n, matrix = problem.n, problem.matrix
        rows = matrix.indices.astype(np.intp)
        columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
        entries, slots = matrix.data.astype(float), problem.jacobian_slots
        entries[slots] = 0.0
        #: The user's index of each variable and row.
        self.kept = np.arange(n + problem.m)
        #: The objective row.
        self.cost = np.zeros(n)
        if problem.iObj is not None:
            in_objective = rows == problem.iObj
            self.cost[columns[in_objective]] = entries[in_objective]
            slots = slots - np.cumsum(in_objective)[slots]
            rows, columns, entries = (a[~in_objective] for a in (rows, columns, entries))
            rows -= rows > problem.iObj
            self.kept = np.delete(self.kept, n + problem.iObj)
        self.rows, self.columns, self.entries = rows, columns, entries
        #: Where the nonlinear block sits among the entries.
        self.slots = slots
        starts = np.searchsorted(columns, np.arange(n + 1))
        self._matrix = sparse.csc_matrix((entries, rows, starts), shape=(len(self.kept) - n, n))
        self._transpose = self._matrix.T

    def times(self, entries: Vector, x: Vector) -> Vector:
        self._matrix.data = entries
        result: Vector = self._matrix @ x
        return result

    def transposed_times(self, entries: Vector, y: Vector) -> Vector:
        self._transpose.data = entries
        result: Vector = self._transpose @ y
        return result
