"""Chooses the order and the factorization of a sparse matrix from a symbolic count of the work.

The costs are nanoseconds on one core for a factorization and three solves, fitted to the
benchmark's matrices. Only their ratios decide.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_snopt.core.errors import OptionError
from pyomo_snopt.linalg.factorizations import pardiso, qdldl_kernels
from pyomo_snopt.linalg.factorizations.memory import SMALLER, require_memory
from pyomo_snopt.linalg.factorizations.multifrontal import MultifrontalFactors
from pyomo_snopt.linalg.factorizations.ordering import (
    Ordering,
    can_dissect,
    minimum_degree,
    nested_dissection,
)
from pyomo_snopt.linalg.factorizations.simplicial import simplicial_factors
from pyomo_snopt.linalg.factorizations.supernodes import find_supernodes
from pyomo_snopt.linalg.factorizations.symbolic import analyze
from pyomo_snopt.linalg.factorizations.triangle import Factors, Triangle


@dataclass(frozen=True)
class Cost:
    per_unknown: float
    per_entry: float
    per_flop: float

    def of(self, ordering: Ordering) -> float:
        unknowns = self.per_unknown * len(ordering.sequence)
        return unknowns + self.per_entry * ordering.entries + self.per_flop * ordering.flops


SIMPLICIAL = Cost(0.0, 20.0, 0.45)
PARDISO, MULTIFRONTAL = Cost(700.0, 18.0, 0.05), Cost(1200.0, 35.0, 0.04)
#: What it costs once to set supernodal factors up, spread over the factorizations of a solve.
SUPERNODAL_SETUP = 2e6
#: From this many flops for each entry of the matrix, the dense kernels take most of the time.
#: Nested dissection then repays its cost within a few factorizations, if it halves them.
HEAVY_FLOPS = 2e4
#: The log reports on a matrix with this many entries, and on factors with this many flops.
NOTEWORTHY_ENTRIES, NOTEWORTHY_FLOPS = 100_000, 1e9
#: Bytes for an entry of L: a value and an index, or a value among PARDISO's explicit zeros.
SIMPLICIAL_BYTES, PARDISO_BYTES = 16, 12

EXTRA = "the extra `large`"


def _mkl() -> ctypes.CDLL | None:
    """The extra's MKL. On Windows it comes without pymetis, which has no wheel there."""
    return pardiso.library() if can_dissect() or sys.platform == "win32" else None


def _stays_sparse(ordering: Ordering) -> bool:
    """Whether simplicial factors are the quickest. MKL is loaded only if it would win."""
    to_beat = SIMPLICIAL.of(ordering) - SUPERNODAL_SETUP
    return MULTIFRONTAL.of(ordering) >= to_beat and not (PARDISO.of(ordering) < to_beat and _mkl())


def factors_for(
    triangle: Triangle, choice: str, note: Callable[[str], None], check_time: Callable[[], None]
) -> Factors:
    """`choice` is the option Factorization; `note` writes a log line; `check_time` may raise."""
    if choice == "supernodal" and not (can_dissect() or _mkl()):
        raise OptionError(
            f"option 'Factorization' is 'supernodal', which needs {EXTRA}; "
            "install it, or leave the option out"
        )
    size = len(triangle.rows)
    if size >= NOTEWORTHY_ENTRIES:
        note(f"Ordering the KKT matrix: order {triangle.order:,}, {size:,} entries")
    ordering = minimum_degree(triangle)
    check_time()

    def announce(method: str) -> None:
        if size >= NOTEWORTHY_ENTRIES or ordering.flops >= NOTEWORTHY_FLOPS:
            work = f"{ordering.entries:,.0f} entries, {ordering.flops / 1e9:,.2f} GFlop"
            note(f"Factors of the KKT matrix: {work}, {method}")

    is_sparse = _stays_sparse(ordering)
    if choice == "simplicial" or (choice == "automatic" and is_sparse):
        advice = SMALLER if is_sparse else "leave out the option 'Factorization'"
        require_memory(SIMPLICIAL_BYTES * ordering.entries, triangle.order, advice)
        announce("simplicial")
        if size >= NOTEWORTHY_ENTRIES and qdldl_kernels.qdldl is None:
            note("The extra `fast` would factor this matrix several times as fast")
        return simplicial_factors(triangle, ordering)

    is_heavy = ordering.flops >= HEAVY_FLOPS * size
    if can_dissect() and (is_heavy or choice == "supernodal"):
        if ordering.flops >= NOTEWORTHY_FLOPS:
            note("Ordering the KKT matrix by nested dissection")
        ordering = min(ordering, nested_dissection(triangle), key=lambda each: each.flops)
        check_time()
    mkl = _mkl()
    # On one core the dense kernels decide a heavy matrix, and scipy's suit every processor.
    if mkl and (choice == "supernodal" or not is_heavy or pardiso.threads(mkl) > 1):
        require_memory(PARDISO_BYTES * ordering.entries, triangle.order, SMALLER)
        announce(f"supernodal (PARDISO, threads: {pardiso.threads(mkl)})")
        return pardiso.PardisoFactors(mkl, triangle, ordering.sequence)

    supernodes = find_supernodes(ordering.tree or analyze(triangle, ordering.sequence))
    check_time()
    has_extra = can_dissect() or mkl is not None
    advice = SMALLER if has_extra else f"install {EXTRA} for smaller factors, or {SMALLER}"
    require_memory(supernodes.peak_bytes, triangle.order, advice)
    announce("multifrontal")
    if not has_extra and ordering.flops >= NOTEWORTHY_FLOPS:
        note(f"Factoring will take much of this solve; {EXTRA} can make it quicker")
    return MultifrontalFactors(triangle, supernodes)
