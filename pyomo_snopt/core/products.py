"""Products with a sparse matrix whose entries come with each call.

On a small matrix, the checks in scipy's `@` take several times as long as the product. So its
loops are called directly, if they are there and give the right answer on a sample.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Indices, Vector


def _find_loops() -> Any:
    starts, rows = np.array([[0, 1, 2], [1, 1, 0]], np.int32)
    entries, x, forward, back = np.array([[2.0, 3.0], [5.0, 7.0], [0.0, 0.0], [0.0, 0.0]])
    try:
        loops = import_module("scipy.sparse._sparsetools")
        loops.csc_matvec(2, 2, starts, rows, entries, x, forward)
        loops.csr_matvec(2, 2, starts, rows, entries, x, back)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return loops if [*forward, *back] == [0, 31, 14, 21] else None


_LOOPS = _find_loops()


class ColumnPattern:
    """Column j has its entries in the rows `rows[starts[j] : starts[j + 1]]`."""

    def __init__(self, starts: Indices, rows: Indices, height: int) -> None:
        self.height, self.width, self._size = height, len(starts) - 1, len(rows)
        kind = np.int32 if max(height, len(rows)) < 2**31 else np.int64
        self._starts, self._rows = starts.astype(kind, copy=False), rows.astype(kind, copy=False)

    def times(self, entries: Vector, x: Vector) -> Vector:
        # The loops trust the lengths, so a wrong one is left to scipy to refuse.
        if _LOOPS is None or len(entries) != self._size or len(x) != self.width:
            return np.asarray(self._matrix(entries) @ x)
        result = np.zeros(self.height)
        _LOOPS.csc_matvec(self.height, self.width, self._starts, self._rows, entries, x, result)
        return result

    def transposed_times(self, entries: Vector, y: Vector) -> Vector:
        if _LOOPS is None or len(entries) != self._size or len(y) != self.height:
            return np.asarray(self._matrix(entries).T @ y)
        result = np.zeros(self.width)
        _LOOPS.csr_matvec(self.width, self.height, self._starts, self._rows, entries, y, result)
        return result

    def _matrix(self, entries: Vector) -> sparse.csc_matrix:
        return sparse.csc_matrix((entries, self._rows, self._starts), (self.height, self.width))
