"""Orders of elimination that keep the factors sparse, each with the work that it leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from pyomo_snopt.core.problem import Indices
from pyomo_snopt.linalg.factorizations import qdldl_kernels
from pyomo_snopt.linalg.factorizations.optional import optional_package
from pyomo_snopt.linalg.factorizations.symbolic import Elimination, analyze
from pyomo_snopt.linalg.factorizations.triangle import Triangle

SYMMETRIC_SUPERLU = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True, "Equil": False},
}


@dataclass(frozen=True, eq=False)
class Ordering:
    #: The unknown that is eliminated at each step.
    sequence: Indices
    #: The entries of L, and the floating-point operations that compute them.
    entries: float
    flops: float
    #: The elimination tree, if it was needed for the count.
    tree: Elimination | None = None

    @classmethod
    def counted(cls, triangle: Triangle, sequence: Indices) -> Ordering:
        tree = analyze(triangle, sequence)
        return cls(tree.sequence, tree.entries, tree.flops, tree)


def minimum_degree(triangle: Triangle) -> Ordering:
    if library := qdldl_kernels.kernels():
        return Ordering(*qdldl_kernels.approximate_minimum_degree(library, triangle))
    edges, is_hub = _graph(triangle)
    return Ordering.counted(triangle, _hubs_last(_symamd(edges), is_hub))


def can_dissect() -> bool:
    """Whether the extra `large` is installed, and works."""
    needed = "nested_dissection", "zero_copy_dtype", "CSRAdjacency"
    return optional_package("pymetis", *needed) is not None


def nested_dissection(triangle: Triangle) -> Ordering:
    import pymetis

    edges, is_hub = _graph(triangle)
    sequence = np.arange(triangle.order)
    if len(edges.rows):
        graph, kind = edges.mirrored().matrix, pymetis.zero_copy_dtype()
        adjacency = pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind))
        sequence = np.asarray(pymetis.nested_dissection(adjacency)[0], np.intp)
    return Ordering.counted(triangle, _hubs_last(sequence, is_hub))


def _graph(triangle: Triangle) -> tuple[Triangle, np.ndarray]:
    """The entries off the diagonal and outside the dense rows and columns, and which those are.

    Such hubs belong at the end, and minimum degree takes quadratic time to find that out.
    """
    rows, columns, order = triangle.rows, triangle.columns, triangle.order
    degrees = np.bincount(rows, minlength=order) + np.bincount(columns, minlength=order)
    is_hub = degrees > max(50, 10 * np.sqrt(order))
    return triangle.only((rows != columns) & ~is_hub[rows] & ~is_hub[columns]), is_hub


def _hubs_last(sequence: Indices, is_hub: np.ndarray) -> Indices:
    return sequence[np.argsort(is_hub[sequence], kind="stable")]


def _symamd(edges: Triangle) -> Indices:
    """Approximate minimum degree from scipy alone: COLAMD on a matrix with a row for each edge.

    SuperLU's own symmetric ordering counts degrees exactly, which takes cubic time on a random
    graph. It orders only on the way to factoring, so the matrix has the values of an identity.
    """
    order, count = edges.order, len(edges.rows)
    diagonal, extra = np.arange(order + count), np.arange(order, order + count)
    rows = np.concatenate((diagonal, extra, extra))
    columns = np.concatenate((diagonal, edges.rows, edges.columns))
    matrix = sparse.csc_matrix((1.0 * (rows == columns), (rows, columns)))
    return np.argsort(
        spilu(matrix, 1.0, 1.0, "basic", "COLAMD", **SYMMETRIC_SUPERLU).perm_c[:order]
    )
