"""SNOPT's states for a point: m basic columns of (J  -I), superbasics and nonbasics.

The SQP method needs no basis, so one is chosen afterwards. The slack of every inactive row is
basic. That leaves the block of J in the active rows and the inactive variables, in which Gaussian
elimination picks a column for each row. A row that depends on the others gets its own slack.

A pivot is never much smaller than the largest entry of its row, so the basic columns span the
others with modest coefficients. Each round eliminates many pivots at once, chosen to share no row
or column entries; a banded matrix takes about log(m) rounds. What is left when it has become small
or full goes to LAPACK. Rounds are slow on two-dimensional grids, so when they slow down, the rows'
largest entries are tried as a whole basis, with one sparse factorization as the judge.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER, BASIC, SUPERBASIC, Indices, Mask, Vector

#: A row is dependent when elimination has shrunk it to this, relative to what was added to it.
RANK_TOLERANCE = 1e-10
#: A pivot is at least this fraction of the largest entry in its row.
PIVOT_THRESHOLD = 0.3
#: A round takes pivots whose fill is at most this multiple of the cheapest tenth's.
FILL_SLACK = 2.0

_SMALL_ENTRIES = 40_000
_FULL_DENSITY = 0.1
#: Rounds are slow once they eliminate less than this fraction of the rows.
_SLOW_ROUND = 0.05
_QR_ROWS = 300
_PROBES = 4
_SELECTION_PASSES = 3


def partition(
    jacobian: sparse.csc_array, x: Vector, lower: Vector, upper: Vector, active: Indices
) -> Indices:
    """Return hs for the variables and rows, given the bound (-1, 0 or +1) that holds each."""
    m, n = jacobian.shape
    held = (active != 0) | (lower == upper)
    basic = np.zeros(n + m, dtype=bool)
    basic[n:] = True
    rows, columns = np.flatnonzero(held[n:]), np.flatnonzero(~held[:n])
    if rows.size and columns.size:
        pivot_rows, pivot_columns = _independent_part(_scaled_block(jacobian, rows, columns))
        basic[n + rows[pivot_rows]] = False
        basic[columns[pivot_columns]] = True

    hs = np.full(n + m, SUPERBASIC, dtype=np.int32)
    hs[held | (x <= lower)] = AT_LOWER
    hs[((active > 0) | (~held & (x >= upper))) & (lower < upper)] = AT_UPPER
    hs[basic] = BASIC
    return hs


def _scaled_block(jacobian: sparse.csc_array, rows: Indices, columns: Indices) -> sparse.csr_array:
    """Return the block, with each row divided by its largest entry or its slack's 1."""
    block = sparse.csr_array(jacobian[:, columns], dtype=float)[rows]
    block.data[~np.isfinite(block.data)] = 0.0
    block.data /= np.repeat(np.maximum(_row_sizes(block), 1.0), np.diff(block.indptr))
    return block


def _row_sizes(matrix: sparse.csr_array) -> Vector:
    sizes = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if filled.size:
        sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return sizes


@dataclass
class _Remainder:
    """The Schur complement, with the original number of each row and column."""

    matrix: sparse.csr_array
    rows: Indices
    columns: Indices
    #: Random signs that undergo the row operations; their size estimates the rows of inv(L).
    probes: Vector

    @property
    def growth(self) -> Vector:
        growth: Vector = np.abs(self.probes).max(axis=1, initial=1.0)
        return growth

    def pruned(self) -> _Remainder:
        """Drop dependent rows, entries that are only rounding, and empty columns."""
        matrix, floor = self.matrix, RANK_TOLERANCE * self.growth
        alive = np.flatnonzero(_row_sizes(matrix) > floor)
        matrix.data[np.abs(matrix.data) < np.repeat(1e-6 * floor, np.diff(matrix.indptr))] = 0.0
        matrix.eliminate_zeros()
        if alive.size < self.rows.size:
            matrix = matrix[alive]
        used = np.zeros(self.columns.size, dtype=bool)
        used[matrix.indices] = True
        renumbered = (np.cumsum(used) - 1).astype(matrix.indices.dtype)[matrix.indices]
        shape = (alive.size, np.count_nonzero(used))
        matrix = sparse.csr_array((matrix.data, renumbered, matrix.indptr), shape=shape)
        return _Remainder(matrix, self.rows[alive], self.columns[used], self.probes[alive])

    def eliminated(self, rows: Indices, columns: Indices, pivots: Vector) -> _Remainder:
        """Eliminate pivots that form a diagonal block."""
        others = np.ones(self.rows.size, dtype=bool)
        others[rows] = False
        rest = self.matrix[np.flatnonzero(others)]
        multipliers = rest[:, columns]
        multipliers.data /= pivots[multipliers.indices]
        matrix = rest - multipliers @ self.matrix[rows]
        spent = np.zeros(self.columns.size, dtype=bool)
        spent[columns] = True
        matrix.data[spent[matrix.indices]] = 0.0
        probes = self.probes[others] - multipliers @ self.probes[rows]
        return _Remainder(matrix, self.rows[others], self.columns, probes)


def _independent_part(block: sparse.csr_array) -> tuple[Indices, Indices]:
    """Return the rows and columns of a nonsingular submatrix of the block's numerical rank."""
    m, n = block.shape
    if m * n <= _SMALL_ENTRIES:
        return _dense_independent_part(block.toarray())
    random = np.random.default_rng(0)
    probes = random.choice([-1.0, 1.0], (m, _PROBES))
    left = whole = _Remainder(block, np.arange(m), np.arange(n), probes).pruned()
    found_rows, found_columns = [], []
    has_guessed = False
    while left.rows.size * left.columns.size > max(_SMALL_ENTRIES, left.matrix.nnz / _FULL_DENSITY):
        rows, columns, pivots = _choose_pivots(left.matrix, random)
        if rows.size < _SLOW_ROUND * left.rows.size and not has_guessed:
            has_guessed = True
            if (guess := _guess_columns(whole, random)) is not None:
                return whole.rows, guess
        found_rows.append(left.rows[rows])
        found_columns.append(left.columns[columns])
        left = left.eliminated(rows, columns, pivots).pruned()
    # In a random order, partial pivoting cannot compound its growth along a recurrence.
    order = random.permutation(left.rows.size)
    dense = left.matrix[order].toarray()
    dense /= left.growth[order, None]
    rows, columns = _dense_independent_part(dense)
    found_rows.append(left.rows[order[rows]])
    found_columns.append(left.columns[columns])
    return np.concatenate(found_rows), np.concatenate(found_columns)


def _guess_columns(whole: _Remainder, random: np.random.Generator) -> Indices | None:
    """Match each row with one of its largest entries; return those columns if they are a basis."""
    large = sparse.csr_matrix(whole.matrix, copy=True)
    sizes = np.repeat(_row_sizes(whole.matrix), np.diff(large.indptr))
    large.data[np.abs(large.data) < 0.9 * sizes] = 0.0
    large.eliminate_zeros()
    large.indices, large.indptr = large.indices.astype(np.int32), large.indptr.astype(np.int32)
    columns = maximum_bipartite_matching(large, perm_type="column")
    if (columns < 0).any():
        return None
    basis = sparse.csc_matrix(whole.matrix[:, columns])
    basis.indices, basis.indptr = basis.indices.astype(np.int32), basis.indptr.astype(np.int32)
    try:
        factors = splu(basis)
    except RuntimeError:
        return None
    right_sides = random.normal(size=(columns.size, _PROBES))
    is_sound = np.abs(factors.solve(right_sides)).max() < 1.0 / RANK_TOLERANCE
    return whole.columns[columns] if is_sound else None


def _choose_pivots(
    matrix: sparse.csr_array, random: np.random.Generator
) -> tuple[Indices, Indices, Vector]:
    """Return cheap, large pivots, of which none has an entry in the row of another."""
    m, n = matrix.shape
    starts, lengths = matrix.indptr[:-1], np.diff(matrix.indptr)
    row_of = np.repeat(np.arange(m), lengths)
    heights = np.bincount(matrix.indices, minlength=n)

    # Each row proposes the shortest column among its large entries, and of those the largest.
    share = np.abs(matrix.data) / _row_sizes(matrix)[row_of]
    score = np.where(share >= PIVOT_THRESHOLD, heights[matrix.indices] - 0.5 * share, np.inf)
    ties = np.flatnonzero(score == np.minimum.reduceat(score, starts)[row_of])
    entry = np.empty(m, dtype=np.intp)
    entry[row_of[ties]] = ties
    column = matrix.indices[entry]

    fill = (lengths - 1.0) * (heights[column] - 1.0)
    rows = np.flatnonzero(fill <= FILL_SLACK * max(1.0, np.quantile(fill, 0.1)))
    # The random part keeps rows of equal fill from queueing behind each other along a band.
    rows = rows[np.argsort((fill[rows] + 1.0) * random.uniform(1.0, 2.0, rows.size))]
    rows = rows[_independent_rows(matrix[rows], column[rows])]
    return rows, column[rows], matrix.data[entry[rows]]


def _independent_rows(matrix: sparse.csr_array, column: Indices) -> Mask:
    """Choose rows, earlier ones first, of which none has an entry in another's `column`."""
    m, n = matrix.shape
    row_of = np.repeat(np.arange(m), np.diff(matrix.indptr))
    chosen, undecided = np.zeros(m, dtype=bool), np.ones(m, dtype=bool)

    def first_neighbour(among: Mask) -> Indices:
        """For each row, the first of `among` that it conflicts with, itself included."""
        claimed, touched = np.full(n, m), np.full(n, m)
        np.minimum.at(claimed, column[among], np.flatnonzero(among))
        np.minimum.at(touched, matrix.indices[among[row_of]], row_of[among[row_of]])
        in_own_row = np.minimum.reduceat(claimed[matrix.indices], matrix.indptr[:-1])
        first: Indices = np.minimum(in_own_row, touched[column])
        return first

    for _ in range(_SELECTION_PASSES):
        winners = undecided & (first_neighbour(undecided) == np.arange(m))
        chosen |= winners
        undecided &= first_neighbour(winners) == m
        if not undecided.any():
            break
    return chosen


def _dense_independent_part(block: Vector) -> tuple[Indices, Indices]:
    """Pick m columns of (block  tolerance * I); a row whose slack is picked is dependent."""
    m, n = block.shape
    if m > 2 * n:
        # Slacks for every row of a tall block would make it square in its long side.
        columns, rows = _dense_independent_part(block.T)
        return rows, columns
    if m == 0:
        return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    padded = np.hstack([block, RANK_TOLERANCE * np.eye(m)])
    if m <= _QR_ROWS:
        order = linalg.qr(padded, mode="r", pivoting=True, check_finite=False)[1]
    else:
        swaps = linalg.lu_factor(padded.T, overwrite_a=True, check_finite=False)[1]
        order = np.arange(n + m)
        for step, other in enumerate(swaps):
            order[step], order[other] = order[other], order[step]
    picked = np.zeros(n + m, dtype=bool)
    picked[order[:m]] = True
    return np.flatnonzero(~picked[n:]), np.flatnonzero(picked[:n])
