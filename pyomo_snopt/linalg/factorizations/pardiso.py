"""Supernodal factors from Intel MKL's PARDISO, which works on several subtrees at once.

It takes all the cores unless MKL_NUM_THREADS or OMP_NUM_THREADS says otherwise, and pivots by
Bunch and Kaufman's rule within each supernode. Its own scaling and matching stay off, since they
would tie the order to one set of values. Factors with a perturbed pivot count as singular, so the
inertia is the matrix's own, and the refinement that PARDISO adds after a perturbation never runs.
"""

from __future__ import annotations

import ctypes
import os
import re
import threading
import weakref
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cache
from importlib import metadata

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg.factorizations.memory import SMALLER, FactorsTooLarge
from pyomo_snopt.linalg.factorizations.optional import optional_package
from pyomo_snopt.linalg.factorizations.triangle import Triangle

ANALYZE, FACTOR, SOLVE, RELEASE = 11, 22, 33, -1
SYMMETRIC_INDEFINITE = -2
OUT_OF_MEMORY, ZERO_PIVOT, SINGULAR_DIAGONAL = -2, -4, -7
#: Places in iparm, counted from 0. First the inputs, then the outputs.
NO_DEFAULTS, GIVEN_ORDER, PERTURBATION, PIVOTING, REPRODUCIBLE, ZERO_BASED = 0, 4, 9, 20, 33, 34
PERTURBED, POSITIVE, NEGATIVE = 13, 21, 22
BUNCH_KAUFMAN = 1
#: PARDISO replaces a pivot below 10^-this times the matrix's norm, which changes the inertia.
#: Our norm can be 1e100 and our pivots very small, so only what is as good as zero must qualify.
PERTURBATION_DIGITS = 250
#: The same as in the extra `large`.
OLDEST_MKL = 2024
_LIBRARY = re.compile(r"(lib)?mkl_\w+\.(so[.\d]*|.*dll)")


@cache
def library() -> ctypes.CDLL | None:
    """MKL, if pip has installed all of a recent one and it loads."""
    try:
        distribution = metadata.distribution("mkl")
        files = [f for f in distribution.files or [] if _LIBRARY.fullmatch(f.name)]
        paths = {f.name.removeprefix("lib").partition(".")[0]: str(f.locate()) for f in files}
        # MKL ends the process if it misses a library of its own.
        is_whole = "mkl_core" in paths and all(map(os.path.isfile, paths.values()))
        if not is_whole or int(distribution.version.partition(".")[0]) < OLDEST_MKL:
            return None
        mkl = ctypes.CDLL(paths["mkl_rt"])
        mkl.pardiso_64.argtypes, mkl.pardiso_64.restype = [ctypes.c_void_p] * 16, None
    except (metadata.PackageNotFoundError, KeyError, ValueError, OSError, AttributeError):
        return None
    return mkl


def threads(mkl: ctypes.CDLL) -> int:
    return int(mkl.MKL_Get_Max_Threads())


class _OneBlasThread:
    """OpenBLAS's count of threads is the process's, so overlapping solves share one limit."""

    def __init__(self) -> None:
        self._lock, self._solves, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            tool = optional_package("threadpoolctl", "ThreadpoolController")
            if tool and not self._solves:
                with suppress(Exception):  # An old one cannot read the version of a new library.
                    pools = tool.ThreadpoolController().select(internal_api="openblas")
                    self._limit.enter_context(pools.limit(limits=1))
            self._solves += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._limit.close()


_one_blas_thread = _OneBlasThread()


def cores_reserved() -> AbstractContextManager[object]:
    """Keep OpenBLAS to one thread meanwhile.

    After each long dot product its threads spin, on the cores that PARDISO's then need. That
    makes two threads slower than one.
    """
    return _one_blas_thread


class _Handle:
    """PARDISO's arguments, which it wants all of in every phase."""

    def __init__(self, mkl: ctypes.CDLL, triangle: Triangle, sequence: Indices) -> None:
        self._mkl, self._order = mkl, triangle.order
        # The lower triangle by columns is the upper one by rows, which PARDISO reads.
        self.layout = triangle.permuted(sequence).lower()
        matrix = self.layout.as_identity()
        pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self._matrix = matrix.data, *pattern, np.arange(self._order, dtype=np.int64)
        self._state, self.iparm = np.zeros((2, 64), np.int64)
        self.iparm[[NO_DEFAULTS, GIVEN_ORDER, ZERO_BASED]] = 1
        self.iparm[PERTURBATION] = PERTURBATION_DIGITS
        self.iparm[PIVOTING] = BUNCH_KAUFMAN
        # One thread repeats itself anyway, and this mode slows its solves by a fifth.
        self.iparm[REPRODUCIBLE] = threads(mkl) if threads(mkl) > 1 else 0
        self.rhs, self.solution = np.zeros((2, self._order))

    def run(self, phase: int) -> int:
        """Return the error code."""
        scalars = [[1], [SYMMETRIC_INDEFINITE], [phase], [self._order], [0], [0]]
        one, kind, step, order, silent, error = np.array(scalars, np.int64)
        arguments = [self._state, one, one, kind, step, order, *self._matrix, one, self.iparm]
        arguments += [silent, self.rhs, self.solution, error]
        self._mkl.pardiso_64(*(argument.ctypes.data for argument in arguments))
        return int(error[0])


class PardisoFactors:
    def __init__(self, mkl: ctypes.CDLL, triangle: Triangle, sequence: Indices) -> None:
        self._sequence, self.threads = sequence, threads(mkl)
        self._handle = _Handle(mkl, triangle, sequence)
        weakref.finalize(self, self._handle.run, RELEASE).atexit = False
        self._run(ANALYZE)

    def load(self, entries: Vector) -> None:
        self._handle.layout.fill(entries)

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        matrix = self._handle.layout.with_diagonal(diagonal[self._sequence])
        if not np.isfinite(matrix.data).all():
            return False
        return self._run(FACTOR) and not self._handle.iparm[PERTURBED]

    def negative_pivots(self) -> int | None:
        positive, negative = self._handle.iparm[[POSITIVE, NEGATIVE]]
        return int(negative) if positive + negative == len(self._sequence) else None

    def solve(self, rhs: Vector) -> Vector:
        self._handle.rhs[:] = rhs[self._sequence]
        solution = np.empty(len(rhs))
        solution[self._sequence] = self._handle.solution if self._run(SOLVE) else np.nan
        return solution

    def _run(self, phase: int) -> bool:
        """Return False if the matrix is singular."""
        error = self._handle.run(phase)
        if error == OUT_OF_MEMORY:
            raise FactorsTooLarge(f"PARDISO ran out of memory for the KKT matrix; {SMALLER}")
        if error not in (0, ZERO_PIVOT, SINGULAR_DIAGONAL):
            raise RuntimeError(
                f"MKL's PARDISO failed with error {error} in phase {phase}; "
                "the option 'Factorization simplicial' does without it"
            )
        return not error
