"""The multifrontal method of Duff and Reid (1983), on scipy's LAPACK and BLAS.

The leaves of the elimination tree, such as inequality rows, are eliminated all at once. Each
supernode is then assembled into a dense front and factored in panels, with Bunch-Kaufman pivoting
within each. No pivot is delayed or perturbed, so the inertia is that of the matrix given.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm, dgemv, dtrsm, dtrsv
from scipy.linalg.lapack import dlaswp, dsyconv, dsytrf

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg.factorizations.supernodes import Supernodes
from pyomo_snopt.linalg.factorizations.triangle import Triangle, count_negative, inverse

#: An update is formed in strips of this many rows, which stay in cache and end at the diagonal.
STRIP = 128
#: A wide front is eliminated this many columns at a time, since dgemm far outruns dsytrf.
PANEL = 192
LAPACK_BLOCK = 32


class Leaves:
    """The first unknowns of a matrix, no two of which are coupled."""

    def __init__(self, below: Triangle, count: int) -> None:
        """`below` holds the entries under their pivots."""
        self.count = count
        layout = below.lower()
        self._sources, self._rows = layout.sources, layout.matrix.indices.astype(np.intp)
        starts = layout.matrix.indptr[: count + 1]
        self._columns = np.repeat(np.arange(count), np.diff(starts))
        self._multipliers = sparse.csc_matrix(
            (np.zeros(len(self._rows)), self._rows, starts), (below.order, count)
        )
        self._transposed = self._multipliers.T
        # Each entry pairs with itself and with those above it in its column.
        tops = starts[self._columns]
        self._repeats = np.arange(len(tops)) - tops + 1
        offsets = np.repeat(tops - (np.cumsum(self._repeats) - self._repeats), self._repeats)
        self._partners = np.arange(len(offsets)) + offsets

    def update_pattern(self) -> tuple[Indices, Indices]:
        """Where the values from `factor` are to be added. A place may occur more than once."""
        return np.repeat(self._rows, self._repeats), self._rows[self._partners]

    def load(self, entries: Vector) -> None:
        self._values = entries[self._sources]

    def factor(self, pivots: Vector) -> Vector:
        multipliers = self._values / pivots[self._columns]
        self._multipliers.data = self._transposed.data = multipliers
        update: Vector = np.repeat(-multipliers, self._repeats) * self._values[self._partners]
        return update

    def forward(self, vector: Vector) -> None:
        vector -= self._multipliers @ vector[: self.count]

    def backward(self, vector: Vector) -> None:
        vector[: self.count] -= self._transposed @ vector


@dataclass(eq=False)
class Front:
    """A supernode's dense matrix: the unknowns from `start` to `stop`, and then its border."""

    start: int
    stop: int
    border: Indices
    #: Which of the assembled values are this front's, and where they go in its flat matrix.
    share: slice
    slots: Indices
    children: list[Front]
    #: Where the border lies in the parent's front.
    places: Indices = field(init=False)
    #: The Schur complement's lower part in strips of rows, until the parent has taken it.
    strips: list[Vector] = field(default_factory=list)


#: Where in its front a panel's border starts, and D L' and L' for that border.
Panel = tuple[int, Vector, Vector]
#: A panel's steps, its unknowns in pivot order, its border, L's diagonal block, and the rest's
#: transpose.
Block = tuple[slice, Indices, Indices, Vector, Vector]


class MultifrontalFactors:
    def __init__(self, triangle: Triangle, supernodes: Supernodes) -> None:
        self._sequence, self._position = supernodes.sequence, inverse(supernodes.sequence)
        order, leaves = triangle.order, supernodes.leaves
        below = triangle.only(triangle.rows != triangle.columns).permuted(self._sequence)
        self._leaves = Leaves(below.only(below.columns < leaves), leaves)
        rest, diagonal = below.only(below.columns >= leaves), np.arange(leaves, order)
        self._sources = rest.sources
        rows, columns = self._leaves.update_pattern()
        rows = np.concatenate((rest.rows, diagonal, rows))
        columns = np.concatenate((rest.columns, diagonal, columns))
        owners = np.repeat(np.arange(len(supernodes.widths)), supernodes.widths)[columns - leaves]
        self._by_front = np.argsort(owners, kind="stable")
        shares = np.bincount(owners, minlength=len(supernodes.widths))
        self._fronts = _fronts(supernodes, rows[self._by_front], columns[self._by_front], shares)
        self._room = supernodes.largest_front**2
        self._blocks: list[Block] = []

    def load(self, entries: Vector) -> None:
        self._leaves.load(entries)
        self._values = entries[self._sources]

    def factor(self, diagonal: Vector, weak: bool) -> bool:
        self._blocks.clear()
        pivots, leaves = diagonal[self._sequence], self._leaves.count
        if not pivots[:leaves].all():
            return False
        parts = self._values, pivots[leaves:], self._leaves.factor(pivots)
        values, room = np.concatenate(parts)[self._by_front], np.empty(self._room)
        # D is kept as the diagonal and the subdiagonal of its inverse.
        self._reciprocals, self._couplings = np.empty(len(pivots)), np.zeros(len(pivots))
        self._reciprocals[:leaves] = 1.0 / pivots[:leaves]
        return all(self._eliminate(front, _assemble(front, values, room)) for front in self._fronts)

    def _eliminate(self, front: Front, matrix: Vector) -> bool:
        width = front.stop - front.start
        panels: list[Panel] = []
        for start in range(0, width, PANEL):
            own = slice(start, min(start + PANEL, width))
            columns = _updated(matrix, slice(start, len(matrix)), own, panels)
            border = front.border
            if own.stop < width:
                border = np.concatenate((np.arange(front.start + own.stop, front.stop), border))
            factors = self._factor_panel(front.start + start, columns, border)
            if factors is None:
                return False
            panels.append((own.stop, *factors))
        front.strips = []
        for start in range(width, len(matrix), STRIP):
            stop = min(start + STRIP, len(matrix))
            front.strips.append(_updated(matrix, slice(start, stop), slice(width, stop), panels))
        return True

    def _factor_panel(
        self, start: int, columns: Vector, border: Indices
    ) -> tuple[Vector, Vector] | None:
        """Take the steps from `start` on. Return the border's D L' and L'; None if singular."""
        width = columns.shape[1]
        corner, swaps, singular = dsytrf(columns[:width], 1, LAPACK_BLOCK * width)
        if singular:
            return None
        corner, off_diagonal, _ = dsyconv(corner, swaps, 1, 0, 1)
        pivots, pairs = corner.diagonal(), (swaps < 0).nonzero()[0][::2]
        if len(pairs):
            swaps = np.abs(swaps)
            swaps[pairs] = pairs + 1
            reciprocals, couplings = _invert_pairs(pivots, off_diagonal, pairs)
            self._couplings[start + pairs] = couplings
        else:
            reciprocals = 1.0 / pivots
        steps = slice(start, start + width)
        self._reciprocals[steps] = reciprocals
        moved = dlaswp(np.arange(width, dtype=float)[:, None], swaps - 1)[:, 0].astype(np.intp)
        multipliers = side = columns[width:].take(moved, 1).T
        if len(border):
            side = dtrsm(1.0, corner, side, 0, 1, 0, 1, 1)
            multipliers = side * reciprocals[:, None]
            if len(pairs):
                multipliers[pairs] += couplings[:, None] * side[pairs + 1]
                multipliers[pairs + 1] += couplings[:, None] * side[pairs]
        self._blocks.append((steps, moved + start, border, corner, multipliers))
        return side, multipliers

    def negative_pivots(self) -> int | None:
        # A 2-by-2 pivot has one eigenvalue of each sign.
        signs, pairs = self._reciprocals.copy(), np.flatnonzero(self._couplings)
        signs[pairs], signs[pairs + 1] = self._couplings[pairs], -self._couplings[pairs]
        return count_negative(signs)

    def solve(self, rhs: Vector) -> Vector:
        x = rhs[self._sequence]
        self._leaves.forward(x)
        for steps, unknowns, border, corner, multipliers in self._blocks:
            x[steps] = own = dtrsv(corner, x[unknowns], 1, 0, 1, 0, 1, 1)
            if len(border):
                x[border] = dgemv(-1.0, multipliers, own, 1.0, x[border], 0, 1, 0, 1, 1, 1)
        forward, x = x, x * self._reciprocals
        x[:-1] += self._couplings[:-1] * forward[1:]
        x[1:] += self._couplings[:-1] * forward[:-1]
        for steps, unknowns, border, corner, multipliers in reversed(self._blocks):
            own = dgemv(-1.0, multipliers, x[border], 1.0, x[steps]) if len(border) else x[steps]
            x[unknowns] = dtrsv(corner, own, 1, 0, 1, 1, 1)
        self._leaves.backward(x)
        return x[self._position]


def _fronts(
    supernodes: Supernodes, rows: Indices, columns: Indices, shares: Indices
) -> list[Front]:
    """Lay out the fronts, given where the values go, front by front, and how many each has."""
    fronts: list[Front] = []
    families: list[list[Front]] = [[] for _ in range(len(shares) + 1)]
    local = np.empty(len(supernodes.sequence), np.intp)
    stop, taken = supernodes.leaves, 0
    for width, count, parent, children in zip(
        supernodes.widths.tolist(), shares.tolist(), supernodes.parents.tolist(), families
    ):
        start, stop, share, taken = stop, stop + width, slice(taken, taken + count), taken + count
        members = np.concatenate([rows[share], *(child.border for child in children)])
        # Drop repeats: of equal members, only the last write survives.
        marks = local[members] = np.arange(len(members))
        members = np.sort(members[local[members] == marks])
        local[members] = marks[: len(members)]
        for child in children:
            child.places = local[child.border]
        slots = local[rows[share]] * len(members) + (columns[share] - start)
        fronts.append(Front(start, stop, members[width:], share, slots, children))
        families[parent].append(fronts[-1])
    return fronts


def _assemble(front: Front, values: Vector, room: Vector) -> Vector:
    """The front's matrix, of which only the lower triangle has a meaning."""
    size = front.stop - front.start + len(front.border)
    flat = room[: size * size]
    flat.fill(0.0)
    np.add.at(flat, front.slots, values[front.share])
    for child in front.children:
        places, strips, child.strips = child.places, child.strips, []
        for strip in strips:
            height, stop = strip.shape
            slots = (places[stop - height : stop] * size)[:, None] + places[:stop]
            np.add.at(flat, slots.ravel(), strip.ravel())
    return flat.reshape(size, size)


def _invert_pairs(pivots: Vector, off_diagonal: Vector, pairs: Indices) -> tuple[Vector, Vector]:
    """The diagonal of D's inverse, and what couples the 2-by-2 pivots that start at `pairs`."""
    link = off_diagonal[pairs]
    first, second = pivots[pairs] / link, pivots[pairs + 1] / link
    scale = 1.0 / (link * (first * second - 1.0))
    singles = pivots.copy()
    singles[pairs] = singles[pairs + 1] = 1.0
    reciprocals = 1.0 / singles
    reciprocals[pairs], reciprocals[pairs + 1] = second * scale, first * scale
    return reciprocals, -scale


def _updated(matrix: Vector, rows: slice, columns: slice, panels: list[Panel]) -> Vector:
    """A block of the front's Schur complement, once these panels have been eliminated."""
    block = matrix[rows, columns].T
    for k, (first, side, multipliers) in enumerate(panels):
        left = multipliers[:, columns.start - first : columns.stop - first]
        right = side[:, rows.start - first : rows.stop - first]
        # The first product makes a copy, which the others overwrite.
        block = dgemm(-1.0, left, right, 1.0, block, 1, 0, k > 0)
    return block.T
