"""Groups the steps of an elimination into supernodes large enough to be worth a call to LAPACK."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.problem import Indices
from pyomo_snopt.linalg.factorizations.symbolic import Elimination

#: A leaf of the tree with at most this many entries is eliminated outside any front.
LEAF_COUNT = 32
#: What a front's Python overhead, and an entry passed to its parent, cost in entries of L.
FRONT_COST, UPDATE_COST = 2000.0, 0.15
#: An entry of L costs twice as much in a front of this order, for the flops that come with it.
DOUBLING_ORDER = 400.0


@dataclass(frozen=True, eq=False)
class Supernodes:
    """The leaves come first in the sequence, and then each supernode, children before parents."""

    sequence: Indices
    leaves: int
    #: Each supernode's own unknowns, and the later ones that they are coupled to.
    widths: Indices
    borders: Indices
    #: For a root, the number of supernodes.
    parents: Indices

    @property
    def largest_front(self) -> int:
        return int((self.widths + self.borders).max(initial=0))

    @property
    def peak_bytes(self) -> float:
        """The factors with their explicit zeros, the largest front, and its children's updates."""
        return 8.0 * (self.widths.dot(self.widths + self.borders) + 2.0 * self.largest_front**2)


def find_supernodes(elimination: Elimination) -> Supernodes:
    parents, counts, order = elimination.parents, elimination.counts, len(elimination.counts)
    is_leaf = (np.bincount(parents, minlength=order + 1)[:order] == 0) & (counts <= LEAF_COUNT)
    inner = np.flatnonzero(~is_leaf)
    # A step shares its parent's supernode for nothing if their columns have one pattern.
    is_last = np.ones(len(inner), bool)
    is_last[:-1] = (parents[inner[:-1]] != inner[1:]) | (np.diff(counts[inner]) != -1)
    lasts = inner[is_last]
    owners = np.full(order + 1, len(lasts))
    owners[inner] = np.cumsum(is_last) - is_last
    above, borders = owners[parents[lasts]], (counts[lasts] - 1).tolist()
    hosts = _amalgamate(np.bincount(owners[inner]).tolist(), borders, above.tolist())
    kept, numbers = np.unique(hosts, return_inverse=True)
    groups = numbers[owners[inner]]
    steps = np.concatenate((np.flatnonzero(is_leaf), inner[np.argsort(groups, kind="stable")]))
    return Supernodes(
        elimination.sequence[steps],
        order - len(inner),
        np.bincount(groups),
        np.array(borders, np.intp)[kept[:-1]],
        numbers[above[kept[:-1]]],
    )


def _amalgamate(widths: list[int], borders: list[int], parents: list[int]) -> Indices:
    """Merge a supernode into its parent where the zeros this stores cost less than a front does.

    This is the relaxed amalgamation of Ashcraft and Grimes (1989). One that stays apart may take
    in its elder sibling, so that many small blocks do not each get a front; its border is then an
    upper bound. Return where each one ends up, and after them the node above the roots.
    """
    top = len(widths)
    hosts = list(range(top + 1))
    elders: dict[int, int] = {}
    for child, parent in enumerate(parents):
        width, border = widths[child], borders[child]
        if parent < top:
            size = widths[parent] + borders[parent]
            saved = FRONT_COST + UPDATE_COST * border * border
            if width * (size - border) * (1.0 + (size + width) / DOUBLING_ORDER) < saved:
                hosts[child] = parent
                widths[parent] += width
                continue
        elder, elders[parent] = elders.get(parent), child
        if elder is not None:
            width, border = width + widths[elder], border + borders[elder]
            if width * (width / 2 + border) + UPDATE_COST * border * border < FRONT_COST:
                hosts[elder], widths[child], borders[child] = child, width, border
    ends = np.array(hosts)
    while not np.array_equal(further := ends[ends], ends):
        ends = further
    return ends
