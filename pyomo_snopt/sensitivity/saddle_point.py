"""Solves with a symmetric saddle-point matrix that may be singular, in any units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.sensitivity.equilibration import balanced, unit_free

#: A matrix is singular if changing its entries by this fraction can make it so.
_RESOLUTION = 1e-12
#: SuperLU needs a full diagonal to be safe on a matrix whose very pattern is singular.
_TOKEN_SHIFT = 1e-30
#: In a null vector of the equilibrated matrix, smaller entries than this are rounding error.
_NULL_ENTRY = 1e-7
_MOST_REFINEMENTS = 30
#: An order of elimination is reused for at most this many new unknowns.
_MOST_NEW = 30
#: The entries of one block of columns.
_BLOCK = 1 << 19


def column_blocks(count: int, height: int) -> Iterator[slice]:
    """Cut many right-hand sides into blocks that take little memory."""
    width = max(_BLOCK // max(height, 1), 1)
    return (slice(start, min(start + width, count)) for start in range(0, count, width))


def unit_columns(height: int, indices: Indices) -> Vector:
    block = np.zeros((height, len(indices)))
    block[indices, np.arange(len(indices))] = 1
    return block


def random_block(height: int, width: int, seed: int = 0) -> Vector:
    return np.random.default_rng(seed).standard_normal((height, width))


def row_norms(block: Vector) -> Vector:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", block, block)))


class SaddleSystem:
    """The rows and columns `unknown` of a matrix whose first `n` indices are primal.

    Blocks of vectors go in and come out at full height, with zeros at the other indices. A singular
    matrix is regularized, and the regularization is refined away again. With `damping`, the
    equilibrated matrix is shifted by that much instead, and no null space is sought. Ordering
    takes half of a factorization's time, so the order of the system `like` is reused.
    """

    #: Below 1, this keeps pivots off the dense rows, at some cost in accuracy.
    _DENSE_ROW_WEIGHT = 1.0

    def __init__(
        self,
        matrix: sparse.csr_array,
        unknown: Mask,
        n: int,
        damping: float = 0.0,
        like: SaddleSystem | None = None,
    ) -> None:
        inherited = None if like is None else like._order_for(unknown)
        self.unknown, self._is_ordered = unknown, inherited is not None
        self._indices = np.flatnonzero(unknown) if inherited is None else inherited
        self.whole_matrix, self._matrix = matrix, self._part(matrix)
        size = len(self._indices)
        self._signs = np.where(self._indices < n, 1.0, -1.0)
        #: A random member of the null space, if there is one.
        self.null: Vector | None = None
        if damping:
            self._factor(unit_free(self._matrix), damping)
            return
        with suppress(RuntimeError):  # A pivot is exactly zero.
            self._factor(balanced(self._matrix, np.ones(size), 4), _TOKEN_SHIFT)
            if self._is_clearly_regular():
                return
        # With equal shifts, the primal and the dual part of a null vector could cancel.
        shifts = _RESOLUTION * np.random.default_rng(0).uniform(1, 2, size)
        self._factor(unit_free(self._matrix), shifts)
        null = self._null_part(self._scale * random_block(size, 1)) / self._scale
        if (largest := np.abs(null).max()) > 1e-3:
            null[np.abs(null) < _NULL_ENTRY * largest] = 0
            self.null = self._embedded(null * self._scale)[:, 0]

    def solve(self, block: Vector, refine: bool = True) -> Vector:
        """Solve for each column. What lies in the null space is dropped, on both sides."""
        right = block[self._indices]
        if self.null is not None:
            right = right - self._shift * self._null_part(self._inverse(right))
        solution = self._inverse(right)
        if refine:
            self._refine(solution, right)
        if self.null is not None:
            solution -= self._null_part(solution)
        return self._embedded(solution)

    def inverse_block(self, indices: Indices) -> Vector:
        """Return these rows and columns of the inverse."""
        height, result = len(self.unknown), np.empty((len(indices), len(indices)))
        for block in column_blocks(len(indices), height):
            result[:, block] = self.solve(unit_columns(height, indices[block]))[indices]
        return (result + result.T) / 2

    def inverse_diagonal(self, indices: Indices) -> Vector:
        """Return the diagonal of `inverse_block`, in memory that grows with its length only."""
        height, result = len(self.unknown), np.empty(len(indices))
        for block in column_blocks(len(indices), height):
            columns = self.solve(unit_columns(height, indices[block]))
            result[block] = columns[indices[block]].diagonal()
        return result

    def drift(self, matrix: sparse.csr_array) -> Vector:
        """Return by what fraction each entry of a solution changes if the matrix becomes this."""
        probe = self._embedded(self._probe)
        loads = product(matrix, probe) - self._embedded(self._matrix @ self._probe)
        change, sizes = self.solve(loads, refine=False), row_norms(probe)
        return row_norms(change) / np.where(sizes > 0, sizes, np.inf)

    def adopt(self, matrix: sparse.csr_array) -> None:
        """Solve with this nearby matrix from now on, by refinement with the present factors."""
        self.whole_matrix, self._matrix = matrix, self._part(matrix)

    def in_null_space(self, vector: Vector) -> Vector:
        """Return the vector's projection on the null space."""
        return self._embedded(self._null_part(vector[self._indices, None]))[:, 0]

    def null_block(self, width: int) -> Vector:
        """Return random members of the null space, in equilibrated units."""
        start = self._scale * random_block(len(self._indices), width)
        return self._embedded(self._null_part(start) / self._scale)

    def _order_for(self, unknown: Mask) -> Indices | None:
        """Return those unknowns in our order of elimination, unless too many of them are new."""
        new = np.flatnonzero(unknown & ~self.unknown)
        # The new ones come last, where each may fill a whole row.
        if not len(self._indices) or len(new) > _MOST_NEW:
            return None
        order = self._indices[np.argsort(self._factors.perm_c)]
        return np.append(order[unknown[order]], new)

    def _part(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix[self._indices][:, self._indices]

    def _embedded(self, block: Vector) -> Vector:
        full = np.zeros((len(self.unknown), block.shape[1]))
        full[self._indices] = block
        return full

    def _factor(self, scale: Vector, shifts: Vector | float) -> None:
        matrix, self._scale = self._matrix, scale[:, None]
        self._shift = (self._signs * shifts / scale**2)[:, None]
        is_dense = np.diff(matrix.indptr) > 10 * np.sqrt(len(scale))
        self._row_weights = np.where(is_dense, self._DENSE_ROW_WEIGHT, 1.0)[:, None]
        entries = matrix.data * scale[matrix.indices] * scale.repeat(np.diff(matrix.indptr))
        scaled = sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        if len(scale):
            shifted = scaled + sparse.diags_array(self._signs * shifts, format="csc")
            shifted.data *= self._row_weights[shifted.indices, 0]
            order = "NATURAL" if self._is_ordered else "COLAMD"
            self._factors = splu(shifted, order, diag_pivot_thresh=0.1, relax=1, panel_size=2)
        #: Two solutions for random right-hand sides, in which the weakest directions stand out.
        self._loads = random_block(len(scale), 2) / self._scale
        self._probe = self._inverse(self._loads)

    def _inverse(self, block: Vector) -> Vector:
        if not block.size:
            return block.copy()
        return np.asarray(
            self._scale * self._factors.solve(self._row_weights * self._scale * block)
        )

    def _is_clearly_regular(self) -> bool:
        """Estimate the componentwise condition, which no units change, and the factors' error."""
        probe = self._probe
        rounding = _RESOLUTION * (abs(self._matrix) @ row_norms(probe))[:, None]
        errors = self._loads - self._matrix @ probe + rounding * random_block(len(probe), 2, seed=1)
        return bool((row_norms(self._inverse(errors)) <= 0.1 * row_norms(probe)).all())

    def _null_part(self, block: Vector) -> Vector:
        """Inverse iteration: it keeps a null vector as it is, and shrinks all else."""
        for _ in range(4):
            block = self._inverse(self._shift * block)
        return block

    def _refine(self, solution: Vector, right: Vector) -> None:
        """Go on while the componentwise backward error is large and falling."""
        magnitudes, last = abs(self._matrix), np.inf
        for _ in range(_MOST_REFINEMENTS):
            residual = right - product(self._matrix, solution)
            sizes = self._scale * (magnitudes @ np.abs(solution) + np.abs(right))
            sizes += _RESOLUTION * sizes.max(axis=0, initial=0.0)
            errors = self._scale * np.abs(residual) / sizes
            error = errors[np.isfinite(errors)].max(initial=0.0)
            if not _RESOLUTION < error < last / 2:
                return
            solution += self._inverse(residual)
            last = error
