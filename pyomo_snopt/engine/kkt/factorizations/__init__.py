"""The ways to store and factor a KKT matrix, and the choice between them."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_snopt.engine.kkt.factorizations.dense import DenseMatrix
from pyomo_snopt.engine.kkt.factorizations.sparse import SparseMatrix
from pyomo_snopt.engine.kkt.pattern import Pattern

#: Dense factors win up to this order, and at any order once this share of K is nonzero.
DENSE_ORDER, DENSE_SHARE = 200, 0.2

Matrix = DenseMatrix | SparseMatrix


def matrix_for(pattern: Pattern, choice: str, note: Callable[[str], None]) -> Matrix:
    """Lay out a matrix. `choice` is the option Factorization; `note` writes a log line."""
    entries = len(pattern.hessian_rows) + len(pattern.jacobian_rows)
    is_dense = pattern.order <= DENSE_ORDER or 2 * entries > DENSE_SHARE * pattern.order**2
    if choice == "dense" or (choice == "automatic" and is_dense):
        return DenseMatrix(pattern)
    return SparseMatrix(pattern)
