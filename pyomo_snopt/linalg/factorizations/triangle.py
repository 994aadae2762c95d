"""The pattern that every sparse factorization starts from, and what each must provide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg.factorizations.pattern import Pattern


class Factors(Protocol):
    """LDL' factors of a symmetric matrix whose pattern is fixed."""

    def load(self, entries: Vector) -> None:
        """Take the off-diagonal values from the list that the Triangle's `sources` index."""

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        """Factor with this diagonal; False at a zero pivot. `weak` warns of tiny pivots."""

    def negative_pivots(self) -> int | None:
        """The number of negative eigenvalues of D, or None if one is zero or not finite."""

    def solve(self, rhs: Vector) -> Vector: ...


def count_negative(pivots: Vector) -> int | None:
    if not np.isfinite(pivots.sum()) or not pivots.all():
        return None
    return int(np.count_nonzero(pivots < 0))


@dataclass(frozen=True, eq=False)
class Triangle:
    """A lower triangle with its whole diagonal. `sources` places each value in a list of them."""

    rows: Indices
    columns: Indices
    sources: Indices
    order: int

    @classmethod
    def of(cls, pattern: Pattern) -> Triangle:
        """The list is H's entries, J's, and a zero for what H lacks of the diagonal."""
        rows, columns = pattern.lower_triangle()
        missing = np.flatnonzero(np.bincount(rows[rows == columns], minlength=pattern.order) == 0)
        sources = np.minimum(np.arange(len(rows) + len(missing)), len(rows))
        rows, columns = np.concatenate((rows, missing)), np.concatenate((columns, missing))
        return cls(rows, columns, sources, pattern.order)

    def only(self, kept: np.ndarray) -> Triangle:
        return Triangle(self.rows[kept], self.columns[kept], self.sources[kept], self.order)

    def permuted(self, sequence: Indices) -> Triangle:
        """The lower triangle once unknown `sequence[k]` has moved to place k."""
        position = inverse(sequence)
        rows, columns = position[self.rows], position[self.columns]
        lower = np.maximum(rows, columns), np.minimum(rows, columns)
        return Triangle(*lower, self.sources, self.order)

    def lower(self) -> Layout:
        return Layout(self.rows, self.columns, self.sources, self.order)

    def upper(self) -> Layout:
        return Layout(self.columns, self.rows, self.sources, self.order)

    def mirrored(self) -> Layout:
        off = self.rows != self.columns
        return Layout(
            np.concatenate((self.rows, self.columns[off])),
            np.concatenate((self.columns, self.rows[off])),
            np.concatenate((self.sources, self.sources[off])),
            self.order,
        )


class Layout:
    """A CSC matrix whose data is gathered from a list of entries."""

    def __init__(self, rows: Indices, columns: Indices, sources: Indices, order: int) -> None:
        matrix = sparse.csc_matrix((sources + 1.0, (rows, columns)), shape=(order, order))
        matrix.sort_indices()
        self.matrix = matrix
        self.sources = matrix.data.astype(np.intp) - 1
        entry_columns = np.repeat(np.arange(order), np.diff(matrix.indptr))
        self.diagonal_slots = np.flatnonzero(matrix.indices == entry_columns)

    def fill(self, entries: Vector) -> None:
        entries.take(self.sources, out=self.matrix.data, mode="clip")

    def with_diagonal(self, diagonal: Vector | float) -> sparse.csc_matrix:
        self.matrix.data[self.diagonal_slots] = diagonal
        return self.matrix

    def as_identity(self) -> sparse.csc_matrix:
        """Values for an ordering, where any will do that factor without trouble."""
        self.matrix.data[:] = 0.0
        return self.with_diagonal(1.0)


def inverse(permutation: Indices) -> Indices:
    result = np.empty(len(permutation), np.intp)
    result[permutation] = np.arange(len(permutation))
    return result
