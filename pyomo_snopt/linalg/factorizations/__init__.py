"""The ways to store and factor a KKT matrix, and the choice between them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext

from pyomo_snopt.linalg.factorizations.dense import DenseMatrix
from pyomo_snopt.linalg.factorizations.memory import SMALLER, FactorsTooLarge, require_memory
from pyomo_snopt.linalg.factorizations.pardiso import PardisoFactors, cores_reserved
from pyomo_snopt.linalg.factorizations.pattern import Pattern
from pyomo_snopt.linalg.factorizations.simplicial import SuperLUFactors
from pyomo_snopt.linalg.factorizations.sparse import SparseMatrix

__all__ = ["DenseMatrix", "FactorsTooLarge", "Matrix", "SparseMatrix", "lease", "matrix_for"]

#: Dense factors win up to this order, and at any order once this share of K is nonzero.
DENSE_ORDER, DENSE_SHARE = 200, 0.2
#: For each entry: the matrix, its factors, the next ones, and J's squares.
DENSE_BYTES = 26

Matrix = DenseMatrix | SparseMatrix


def matrix_for(
    pattern: Pattern,
    choice: str,
    note: Callable[[str], None],
    check_time: Callable[[], None] = lambda: None,
) -> Matrix:
    """`choice` is the option Factorization; `note` writes a log line; `check_time` may raise."""
    entries = len(pattern.hessian_rows) + len(pattern.jacobian_rows)
    is_dense = pattern.order <= DENSE_ORDER or 2 * entries > DENSE_SHARE * pattern.order**2
    if choice == "dense" or (choice == "automatic" and is_dense) or pattern.order == 0:
        advice = SMALLER if is_dense else "leave out the option 'Factorization'"
        require_memory(DENSE_BYTES * pattern.order**2, pattern.order, advice)
        return DenseMatrix(pattern)
    return SparseMatrix(pattern, choice, note, check_time)


def lease(matrix: Matrix) -> AbstractContextManager[object]:
    """The context in which one solve works with this matrix."""
    factors = matrix.factors if isinstance(matrix, SparseMatrix) else None
    if isinstance(factors, SuperLUFactors):
        return closing(factors)
    is_threaded = isinstance(factors, PardisoFactors) and factors.threads > 1
    return cores_reserved() if is_threaded else nullcontext()
