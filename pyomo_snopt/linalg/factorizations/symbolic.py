"""The elimination tree and the column counts of L, in whole-array steps and without forming L.

The counts are those of Gilbert, Ng and Peyton (1994). The time is O(entries + order log order).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from pyomo_snopt.core.problem import Indices
from pyomo_snopt.linalg.factorizations.triangle import Triangle, inverse


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order of elimination in which each subtree is contiguous and ends with its root."""

    #: The unknown that is eliminated at each step.
    sequence: Indices
    #: The step's parent in the tree; for a root, the order of the matrix.
    parents: Indices
    #: The entries in the step's column of L, the diagonal among them.
    counts: Indices

    @property
    def entries(self) -> float:
        return float(self.counts.sum())

    @property
    def flops(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())


def analyze(triangle: Triangle, sequence: Indices) -> Elimination:
    """Count the factors for this sequence, rearranged in a way that leaves their size as it is."""
    order = triangle.order
    parents = _elimination_tree(triangle.permuted(sequence))
    position, sizes = _postorder(parents)
    steps = inverse(position)
    sequence, parents = sequence[steps], np.append(position, order)[parents[steps]]
    return Elimination(
        sequence, parents, _column_counts(triangle.permuted(sequence), parents, sizes[steps])
    )


def _elimination_tree(triangle: Triangle) -> Indices:
    """Entry (i, j) makes i the parent of the last node that j can reach through nodes before i.

    That node is found for all entries together, one binary digit of i at a time.
    """
    order, below = triangle.order, triangle.only(triangle.rows != triangle.columns)
    # With i as the weight of an entry, a minimum spanning forest joins the same nodes as early.
    graph = sparse.csr_matrix((below.rows * 1.0, (below.rows, below.columns)), (order, order))
    forest = minimum_spanning_tree(graph, overwrite=True).tocoo()
    late = np.maximum(forest.row, forest.col).astype(np.intp)
    early = np.minimum(forest.row, forest.col).astype(np.intp)
    for digit in reversed(range(order.bit_length())):
        # In each block of rows, the second half sees what the first has joined as single nodes.
        # A node from before the block is an alias, since its own block must not see these joins.
        is_second = (late & (1 << digit)).astype(bool)
        first, second = np.flatnonzero(~is_second), np.flatnonzero(is_second)
        aliases = early + order * ((early ^ late) >> (digit + 1) > 0)
        joins = (np.ones(len(first)), (late[first], aliases[first]))
        count, labels = connected_components(
            sparse.csr_matrix(joins, (2 * order, 2 * order)), directed=False
        )
        last = np.zeros(count, np.intp)
        np.maximum.at(last, labels[late[first]], late[first])
        early[second] = np.maximum(early[second], last[labels[aliases[second]]])
    parents = np.full(order, order)
    parents[early] = late
    return parents


def _doublings(parents: Indices) -> Iterator[Indices]:
    """Each node's ancestor 1, 2, 4... levels up. One more node stands above all the roots."""
    top = len(parents)
    ancestors = np.append(parents, top)
    while ancestors.min() < top:
        yield ancestors
        ancestors = ancestors[ancestors]


def _postorder(parents: Indices) -> tuple[Indices, Indices]:
    """Each node's place in a postorder, and the size of its subtree."""
    order = len(parents)
    totals = np.ones(order + 1)
    for ancestors in _doublings(parents):
        totals += np.bincount(ancestors, totals, order + 1)
    sizes = totals[:order].astype(np.intp)
    # A subtree starts where its parent's does, after those of its elder siblings.
    by_family = np.argsort(parents, kind="stable")
    before = np.cumsum(sizes[by_family]) - sizes[by_family]
    is_eldest = np.diff(parents[by_family], prepend=-1) > 0
    starts = np.zeros(order + 1, np.intp)
    starts[by_family] = before - np.maximum.accumulate(before * is_eldest)
    for ancestors in _doublings(parents):
        starts += starts[ancestors]
    return starts[:order] + sizes - 1, sizes


def _column_counts(triangle: Triangle, parents: Indices, sizes: Indices) -> Indices:
    """Row i of L covers the paths from that row's entries in the matrix up to node i.

    So put +1 on each entry, -1 where the paths of neighbouring entries meet and -1 above i:
    the sum over a subtree counts the rows that pass through its root.
    """
    order = triangle.order
    keys = np.sort(triangle.rows * order + triangle.columns)
    rows, columns = np.divmod(keys, order)
    pairs = np.flatnonzero(rows[1:] == rows[:-1])
    meetings = _range_maxima(parents, columns[pairs], columns[pairs + 1])
    weights = np.bincount(columns, minlength=order + 1)
    weights -= np.bincount(np.concatenate((meetings, parents)), minlength=order + 1)
    running = np.concatenate(([0], np.cumsum(weights[:order])))
    counts: Indices = running[1:] - running[np.arange(1, order + 1) - sizes]
    return counts


def _range_maxima(values: Indices, starts: Indices, stops: Indices) -> Indices:
    """max(values[start:stop]) for each pair, from two overlapping windows of a power of two."""
    result = np.empty(len(starts), np.intp)
    powers = (np.frexp(stops - starts)[1] - 1).astype(np.int8)
    for power in range(int(powers.max(initial=-1)) + 1):
        chosen, width = np.flatnonzero(powers == power), 1 << power
        result[chosen] = np.maximum(values[starts[chosen]], values[stops[chosen] - width])
        values = np.maximum(values[:-width], values[width:])
    return result
