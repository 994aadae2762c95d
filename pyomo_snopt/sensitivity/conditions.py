"""The first-order conditions of a Problem at one point, and their Jacobian.

Everything is stated for the minimization of f + w'c. A point is (x, w), and the conditions there
are (the gradient, c). Of each pair of entries, one is the value of a variable or row and the other
its multiplier, and the active set says which of the two is given.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.autodiff.ragged import NO_INTS
from pyomo_snopt.core.problem import Indices, Problem, Vector


class Conditions:
    """`weight` is 1 to minimize, -1 to maximize, and 0 if there is no objective."""

    def __init__(
        self, problem: Problem, weight: float, point: Vector, layout: _Layout | None = None
    ) -> None:
        self.problem, self.weight, self.point = problem, weight, point
        n, functions = problem.n, problem.functions
        x, w = point[:n], point[n:]
        jacobian = problem.matrix.astype(float, copy=True)
        jacobian.data[problem.jacobian_slots] = 0.0
        rows = jacobian @ x
        objective, nonlinear = functions.values(x[: problem.nnL])
        slopes, jacobian.data[problem.jacobian_slots] = functions.derivatives(x[: problem.nnL])
        rows[: problem.nnCon] += nonlinear
        self.objective = objective + problem.ObjAdd
        if problem.iObj is not None:
            self.objective += rows[problem.iObj]
        self._slopes = np.zeros(n)
        self._slopes[: problem.nnObj] = weight * slopes if weight else 0.0
        self.jacobian = jacobian
        self.residual = np.concatenate((self._slopes + product(jacobian.T, w), rows))
        pattern, curvatures = None, np.empty(0)
        if functions.hessian_pattern is not None and weight:
            pattern = functions.hessian_pattern
            curvatures = functions.hessian(x[: problem.nnL], weight, w[: problem.nnCon])
        self._layout: _Layout = layout or _Layout(jacobian, pattern)
        self.matrix = self._layout.matrix(curvatures, jacobian.data)

    def moved(self, point: Vector) -> Conditions:
        return Conditions(self.problem, self.weight, point, self._layout)

    def split(self, point: Vector, residual: Vector) -> tuple[Vector, Vector]:
        """Return the values and multipliers, given a point and its conditions or steps in them."""
        n = self.problem.n
        return np.concatenate((point[:n], residual[n:])), np.concatenate((residual[:n], -point[n:]))

    @cached_property
    def values(self) -> Vector:
        return self.split(self.point, self.residual)[0]

    @cached_property
    def multipliers(self) -> Vector:
        """Positive where a lower bound pushes, and negative for an upper one."""
        return self.split(self.point, self.residual)[1]

    @cached_property
    def sizes(self) -> Vector:
        """The size of each condition's terms: what its errors are measured against."""
        sizes = product(abs(self.matrix), np.abs(self.point)) + np.abs(self.residual)
        sizes[: self.problem.n] += np.abs(self._slopes)
        return np.where(np.isfinite(sizes), sizes, 0.0)


class _Layout:
    """Where the entries of the Hessian's triangle and of the Jacobian go in [[H, J'], [J, 0]]."""

    def __init__(self, jacobian: sparse.csc_array, pattern: tuple[Indices, Indices] | None) -> None:
        n = jacobian.shape[1]
        rows, columns = pattern or (NO_INTS, NO_INTS)
        below, count = np.flatnonzero(rows != columns), len(rows)
        places = np.append(rows, columns[below]), np.append(columns, rows[below])
        hessian = sparse.coo_array((np.append(np.arange(count), below), places), (n, n))
        numbers = count + np.arange(jacobian.nnz), jacobian.indices, jacobian.indptr
        #: Each entry is its own number among the Hessian's entries and then the Jacobian's.
        self._numbered = saddle_matrix(hessian, sparse.csc_array(numbers, jacobian.shape))

    def matrix(self, hessian: Vector, jacobian: Vector) -> sparse.csr_array:
        numbered = self._numbered
        entries = np.append(hessian, jacobian)[numbered.data]
        return sparse.csr_array((entries, numbered.indices, numbered.indptr), numbered.shape)


def saddle_matrix(hessian: sparse.sparray, jacobian: sparse.sparray) -> sparse.csr_array:
    """Return [[H, J'], [J, 0]]."""
    h, j = hessian.tocoo(), jacobian.tocoo()
    m, n = j.shape
    rows = np.concatenate((h.row, j.col, j.row + n), dtype=np.int32)
    columns = np.concatenate((h.col, j.row + n, j.col), dtype=np.int32)
    entries = np.concatenate((h.data, j.data, j.data))
    return sparse.csr_array((entries, (rows, columns)), (n + m, n + m))
