"""The C routines of AMD and QDLDL, called directly where the qdldl package exports them.

Its Python class orders and factors in one step, so the work cannot be counted first, and it
copies all of L to give out the pivots.
"""

from __future__ import annotations

import ctypes
from functools import cache

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg.factorizations.memory import SMALLER, FactorsTooLarge
from pyomo_snopt.linalg.factorizations.optional import optional_package
from pyomo_snopt.linalg.factorizations.triangle import Triangle, count_negative, inverse

#: An older one does not give the inertia.
qdldl = optional_package("qdldl", "__file__", "Solver.factors")

#: The length of AMD's array Info, and where it has L's entries and the multiply-subtract pairs.
AMD_INFO, AMD_LNZ, AMD_NMULTSUBS_LDL = 20, 9, 11
#: Each routine takes the order, and then this many arrays.
ARRAYS = {"amd_l_order": 5, "QDLDL_etree": 5, "QDLDL_factor": 13, "QDLDL_solve": 5}


def kernels() -> ctypes.CDLL | None:
    return None if qdldl is None else _load(qdldl.__file__)


@cache
def _load(path: str) -> ctypes.CDLL | None:
    try:
        library = ctypes.CDLL(path)
        for name, count in ARRAYS.items():
            getattr(library, name).argtypes = [ctypes.c_int64] + [ctypes.c_void_p] * count
    except (OSError, AttributeError):
        return None
    # QDLDL's number types are chosen when it is built. Only 64-bit ones get order 1 right.
    half, three, starts = np.array([0.5]), np.array([3.0]), np.zeros(2, np.int64)
    library.QDLDL_solve(1, *_addresses(starts, starts, half, half, three))
    one, (work, counts, parent) = np.array([0, 1], np.int64), np.zeros((3, 1), np.int64)
    library.QDLDL_etree(1, *_addresses(one, starts, work, counts, parent))
    return library if three[0] == 1.5 and parent[0] == -1 else None


def _addresses(*arrays: np.ndarray) -> list[int]:
    return [array.ctypes.data for array in arrays]


def approximate_minimum_degree(
    library: ctypes.CDLL, triangle: Triangle
) -> tuple[Indices, float, float]:
    """AMD's sequence, and its upper bounds on the entries of L and on the flops."""
    matrix, order = triangle.upper().matrix, triangle.order
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    sequence, info = np.empty(order, np.int64), np.zeros(AMD_INFO)
    if library.amd_l_order(order, *_addresses(*arrays, sequence), None, info.ctypes.data) < 0:
        raise FactorsTooLarge(f"there is not enough memory to order the KKT matrix; {SMALLER}")
    return sequence, info[AMD_LNZ] + order, 2 * info[AMD_NMULTSUBS_LDL]


class QdldlKernelFactors:
    def __init__(self, library: ctypes.CDLL, triangle: Triangle, sequence: Indices) -> None:
        self._library, self._sequence, self._position = library, sequence, inverse(sequence)
        order = self._order = triangle.order
        self._layout = triangle.permuted(sequence).upper()
        matrix = self._layout.matrix
        pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        counts, parents, integers = (np.empty(k * order, np.int64) for k in (1, 1, 3))
        library.QDLDL_etree(order, *_addresses(*pattern, integers, counts, parents))
        size = int(counts.sum())
        lower = np.zeros(order + 1, np.int64), np.zeros(size, np.int64), np.zeros(size)
        self._pivots, reciprocals = np.zeros(order), np.zeros(order)
        work = np.empty(order, np.int64), integers, np.empty(order)
        # The arrays must live as long as their addresses do.
        self._arrays = [*pattern, matrix.data, *lower, self._pivots, reciprocals]
        self._arrays += [counts, parents, *work]
        self._to_factor = _addresses(*self._arrays)
        self._to_solve = _addresses(*lower, reciprocals)

    def load(self, entries: Vector) -> None:
        self._layout.fill(entries)

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        self._layout.with_diagonal(diagonal.take(self._sequence))
        return bool(self._library.QDLDL_factor(self._order, *self._to_factor) >= 0)

    def negative_pivots(self) -> int | None:
        return count_negative(self._pivots)

    def solve(self, rhs: Vector) -> Vector:
        x: Vector = np.asarray(rhs, float).take(self._sequence)
        self._library.QDLDL_solve(self._order, *self._to_solve, x.ctypes.data)
        return x.take(self._position)
