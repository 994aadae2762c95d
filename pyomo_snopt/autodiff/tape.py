"""An expression graph, scheduled so that nodes of equal depth and operator sit together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_snopt.autodiff import indeterminate
from pyomo_snopt.autodiff.groups import CallGroup, Group, OperatorGroup, SumGroup
from pyomo_snopt.autodiff.kernels import Products
from pyomo_snopt.autodiff.operators import CALL, OPERATORS, SUM, Call
from pyomo_snopt.autodiff.ragged import COMPACT, Ints, offsets, spans
from pyomo_snopt.core.problem import Mask, Vector

_WHOLE_SWEEPS = 16
#: The most nodes in one array operation, so that its temporaries stay in the processor's cache.
_BLOCK = 1 << 15
#: From this many, the sums of leaves get levels of their own, which then run only once.
_MANY_AFFINE = 200


@dataclass(frozen=True)
class Graph:
    """Nodes, and an edge from each to each of its arguments. A node with no edge is a leaf.

    Edges are sorted by owner, in the order of the arguments. An argument is a leaf or has a
    lower number than its owner. The outputs of a call are consecutive nodes with one edge per
    entry of its Jacobian.
    """

    operators: Ints
    owner: Ints
    child: Ints
    calls: Sequence[Call] = ()

    def restricted(self, edges: Ints | Mask) -> Graph:
        return Graph(self.operators, self.owner[edges], self.child[edges], self.calls)


@dataclass(frozen=True)
class ForwardSweep:
    """Works in place on `values`, by position, and `partials`, by edge of the tape.

    The caller supplies the values of the leaves and the weights of the sums, and silences
    floating-point warnings.
    """

    groups: list[Group]
    size: int
    outputs: Ints
    logarithms: Ints

    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool = True) -> None:
        for group in self.groups:
            group.evaluate(values, partials, has_zero_weights)
        if len(self.logarithms) and np.count_nonzero(values[self.logarithms] == -np.inf):
            indeterminate.mend_values(self.groups, values, partials)

    def differentiate(self, values: Vector, partials: Vector) -> None:
        for group in self.groups:
            group.differentiate(values, partials)

    def open_edges(self, partials: Vector) -> Mask:
        return indeterminate.open_edges(self.groups, partials, self.size)


class Tape:
    """The nodes that a graph's edges and outputs touch, renumbered by position: leaves first.

    The sweeps that are planned from a tape do not refer to it, so it can go once they exist.
    """

    def __init__(self, graph: Graph, outputs: Ints) -> None:
        count = len(graph.operators)
        sizes = np.bincount(graph.owner, minlength=count).astype(COMPACT)
        kinds = CALL + len(graph.calls) + 1
        used, keys = _sort_keys(graph, sizes, outputs, kinds)
        order = keys.argsort(kind="stable")
        #: The graph's node at each position.
        self.nodes: Ints = used[order].astype(COMPACT)
        self.size = len(used)
        keys = keys[order]
        del used, order
        #: After the leaves come the sums of leaves, whose gradients are constant.
        self.leaf_count = int(keys.searchsorted(keys.dtype.type(kinds)))
        self.affine_end = int(keys.searchsorted(keys.dtype.type(kinds + 1)))
        position = np.empty(count, COMPACT)
        position[self.nodes] = np.arange(self.size, dtype=COMPACT)
        self.outputs: Ints = position[outputs].astype(np.intp)

        first_edge = offsets(sizes[self.nodes])
        #: The graph's edge behind each edge of the tape, and the positions of its two ends.
        self.edges: Ints = np.empty(len(graph.owner), COMPACT)
        self.owner: Ints = np.empty_like(self.edges)
        self.child: Ints = np.empty_like(self.edges)
        #: The nodes and edges of each depth, in turn; a large depth comes in several pieces.
        self.levels: list[tuple[slice, slice]] = []
        blocks = self._cut_into_blocks(keys, kinds, first_edge)
        graph_first_edge = offsets(sizes)
        for start in range(self.leaf_count, self.size, _BLOCK):
            stop = min(start + _BLOCK, self.size)
            originals = self.nodes[start:stop].astype(np.intp)
            edges = slice(first_edge[start], first_edge[stop])
            owner, sources = spans(graph_first_edge[originals], sizes[originals])
            self.edges[edges], self.owner[edges] = sources, owner + start
            self.child[edges] = position[graph.child[sources]]
        self.groups: list[Group] = []
        for code, nodes, edges in blocks:
            children = self.child[edges]
            group: Group
            if code == SUM:
                group = SumGroup(nodes, edges, children.copy(), self.owner[edges].copy())
            elif code < CALL:
                group = OperatorGroup(nodes, edges, children, OPERATORS[code])
            else:
                group = CallGroup(nodes, edges, children, graph.calls[code - CALL])
            self.groups.append(group)
        logarithms = indeterminate.logarithms(self.groups)
        self.forward = ForwardSweep(self.groups, self.size, self.outputs, logarithms)

    def _cut_into_blocks(
        self, keys: Ints, kinds: int, first_edge: Ints
    ) -> list[tuple[int, slice, slice]]:
        """Return the operator, nodes and edges of each group, and note the levels."""
        changes = ((keys[1:] != keys[:-1]).nonzero()[0] + 1).tolist()
        blocks, last_depth = [], 0
        for first, last in pairwise([*changes, self.size]):
            depth, kind = divmod(int(keys[first]), kinds)
            step = _BLOCK if kind + SUM < CALL else last - first
            for start in range(first, last, step):
                stop = min(start + step, last)
                end = int(first_edge[stop])
                blocks.append((kind + SUM, slice(start, stop), slice(int(first_edge[start]), end)))
                is_break = start == self.affine_end >= self.leaf_count + _MANY_AFFINE
                if (
                    depth == last_depth
                    and not is_break
                    and stop - self.levels[-1][0].start <= _BLOCK
                ):
                    start = self.levels.pop()[0].start
                self.levels.append((slice(start, stop), slice(int(first_edge[start]), end)))
                last_depth = depth
        return blocks

    @property
    def leaves(self) -> Ints:
        """The graph's nodes whose values the caller supplies."""
        return self.nodes[: self.leaf_count]

    @cached_property
    def gates(self) -> Mask:
        """The edges along which a zero partial means no effect, whatever the argument holds."""
        gates = np.empty(len(self.child), bool)
        for group in self.groups:
            gates[group.edges] = group.gates
        return gates


class ReverseSweep:
    """Carries adjoints from the outputs down the chosen edges of a tape."""

    def __init__(self, tape: Tape, chosen: Mask) -> None:
        edges = chosen.nonzero()[0]
        owner, child = tape.owner[edges], tape.child[edges]
        ends = edges.searchsorted([level.stop for _, level in tape.levels]).tolist()
        self._steps = [
            (edges[start:stop], Products(child[start:stop], owner[start:stop]))
            for start, stop in pairwise([0, *ends])
            if stop > start
        ][::-1]

    def run(self, adjoints: Vector, partials: Vector, careful: bool) -> None:
        """Add to `adjoints`, which hold the seeds. With `careful`, zero times anything is zero."""
        for edges, products in self._steps:
            slopes = partials[edges]
            if careful:
                kept = ((adjoints[products.sources] != 0) & (slopes != 0)).nonzero()[0]
                products.add_where(kept, slopes, adjoints, adjoints)
            else:
                products.add(slopes, adjoints, adjoints)


def _sort_keys(graph: Graph, sizes: Ints, outputs: Ints, kinds: int) -> tuple[Ints, Ints]:
    """Return the nodes in use, and for each a key of its depth and operator; 0 for a leaf."""
    is_used = np.zeros(len(sizes), bool)
    is_used[graph.child] = True
    keys = _depths(graph, sizes)
    is_inner = keys > 0
    # Sums that nothing uses wait until the end, where they make a single group.
    deepest = int(keys[keys.argmax()])
    keys[is_inner & ~is_used & (graph.operators == SUM)] = deepest
    keys *= kinds
    keys += graph.operators - SUM
    keys *= is_inner
    is_used |= is_inner
    is_used[outputs] = True
    used = is_used.nonzero()[0]
    # numpy sorts 16-bit keys by radix, in linear time.
    return used, keys[used].astype(np.int16 if (deepest + 2) * kinds < 1 << 15 else np.intp)


def _depths(graph: Graph, sizes: Ints) -> Ints:
    """Return each node's longest distance from a leaf."""
    is_inner = sizes > 0
    depth = is_inner.astype(np.intp)
    to_inner = is_inner[graph.child].nonzero()[0]
    owner, child = graph.owner[to_inner].astype(np.intp), graph.child[to_inner].astype(np.intp)
    for level in range(2, _WHOLE_SWEEPS):
        if len(owner) < 50:
            break
        depth[owner] = level
        unsettled = (depth[child] == level).nonzero()[0]
        owner, child = owner[unsettled], child[unsettled]
    # A plain loop does the rest, because a sweep for every depth is quadratic on a deep graph.
    view = depth.data
    for above, below in zip(owner.data, child.data):
        if view[below] >= view[above]:
            view[above] = view[below] + 1
    return depth
