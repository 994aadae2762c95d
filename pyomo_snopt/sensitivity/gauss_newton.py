"""The system whose inverse holds that of J'J on the null space of the active constraints.

The residuals have rows of their own, but sparse pivots on those rows still form J'J. So where its
columns seem dependent, as a polynomial's in calendar years do, a QR factorization of J decides.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.sensitivity.conditions import saddle_matrix
from pyomo_snopt.sensitivity.optimum import flat_variables
from pyomo_snopt.sensitivity.saddle_point import SaddleSystem

#: The most columns that are made orthogonal, and thereby dense.
_MOST_COLUMNS = 64
#: Columns of length 1 are dependent if their least singular value is smaller.
_DEPENDENT = 1e-12


def gauss_newton_system(
    constraints: sparse.sparray, residuals: sparse.sparray, unknown: Mask
) -> SaddleSystem:
    """`unknown` covers the variables and the constraints; the residuals come after them."""
    count, n = residuals.shape
    jacobian = sparse.csc_array(sparse.vstack((constraints, residuals)))
    unknown = np.append(unknown, np.ones(count, bool))
    system = _FitSystem(_augmented(jacobian, count), unknown, n)
    if len(flat := np.flatnonzero(flat_variables(system, n))):
        densest = flat[np.argsort(-np.diff(jacobian.indptr)[flat], kind="stable")[:_MOST_COLUMNS]]
        change = _orthogonalizer(jacobian[unknown[n:]], densest)
        if change is not None:
            other = _InOtherVariables(system, _augmented(jacobian @ change, count), change)
            if not flat_variables(other, n).any():
                return other
    return system


def _augmented(jacobian: sparse.sparray, residual_count: int) -> sparse.csr_array:
    n, order = jacobian.shape[1], sum(jacobian.shape)
    is_residual = np.arange(order) >= order - residual_count
    matrix = saddle_matrix(sparse.coo_array((n, n)), jacobian)
    return sparse.csr_array(matrix - sparse.diags_array(1.0 * is_residual))


def _orthogonalizer(jacobian: sparse.csc_array, columns: Indices) -> sparse.csr_array | None:
    """Return the change of variables that makes these columns orthogonal, unless they depend."""
    block, n = jacobian[:, columns].toarray(), jacobian.shape[1]
    lengths = np.linalg.norm(block, axis=0)
    if len(block) < len(columns) or not lengths.all():
        return None
    triangle = np.linalg.qr(block / lengths, mode="r")
    if linalg.svdvals(triangle)[-1] < _DEPENDENT:
        return None
    inverse = linalg.solve_triangular(triangle, np.eye(len(columns))) / lengths[:, None]
    others = np.setdiff1d(np.arange(n), columns)
    places = (
        np.append(others, columns.repeat(len(columns))),
        np.append(others, [columns] * len(columns)),
    )
    change = sparse.csr_array((np.append(np.ones(len(others)), inverse), places), (n, n))
    change.eliminate_zeros()
    return change


class _FitSystem(SaddleSystem):
    """A fitted parameter's row is dense, and each pivot on such a row makes another one dense."""

    _DENSE_ROW_WEIGHT = 1e-4


class _InOtherVariables(_FitSystem):
    """Solves `system` by way of `matrix`, its form in the variables z with x = change @ z."""

    def __init__(
        self, system: SaddleSystem, matrix: sparse.csr_array, change: sparse.csr_array
    ) -> None:
        n = change.shape[0]
        super().__init__(matrix, system.unknown, n)
        self.whole_matrix = system.whole_matrix
        self._change = sparse.block_diag((change, sparse.eye_array(matrix.shape[0] - n)), "csr")

    def solve(self, block: Vector, refine: bool = True) -> Vector:
        return np.asarray(self._change @ super().solve(self._change.T @ block, refine))
