"""An expression graph, scheduled so that nodes of equal depth and operator sit together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_snopt.autodiff.arrays import Ints, offsets, spans
from pyomo_snopt.autodiff.groups import CallGroup, Group, OperatorGroup, SumGroup
from pyomo_snopt.autodiff.operators import CALL, OPERATORS, SUM, Call
from pyomo_snopt.problem import Mask, Vector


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


class Tape:
    """The nodes that a graph's edges and outputs touch, renumbered by position: leaves first.

    The sweeps work in place on `values`, by position, and `partials`, by edge of the tape. They
    leave it to the caller to silence floating-point warnings.
    """

    def __init__(self, graph: Graph, outputs: Ints) -> None:
        count = len(graph.operators)
        sizes = np.bincount(graph.owner, minlength=count)
        is_argument = np.zeros(count, bool)
        is_argument[graph.child] = True
        depth = _depths(graph, sizes)
        is_inner = depth > 0
        # Sums that nothing uses wait until the end, where they make a single group.
        depth[is_inner & ~is_argument & (graph.operators == SUM)] = depth.max(initial=0)
        is_used = is_argument | is_inner
        is_used[outputs] = True
        used = is_used.nonzero()[0]
        kinds = CALL + len(graph.calls) + 1
        keys = depth[used] * kinds + (graph.operators[used] - SUM) * is_inner[used]
        order = keys.argsort(kind="stable")

        #: The graph's node at each position, and the graph's edge behind each edge of the tape.
        self.nodes: Ints = used[order]
        self.size = len(used)
        self.owner, self.edges = spans(offsets(sizes)[self.nodes], sizes[self.nodes])
        position = np.empty(count, np.intp)
        position[self.nodes] = np.arange(self.size)
        self.child: Ints = position[graph.child[self.edges]]
        self.outputs: Ints = position[outputs]
        self.leaf_count = self.size - int(np.count_nonzero(is_inner))
        self.groups: list[Group] = []
        #: The nodes and the edges of each depth.
        self.levels: list[tuple[slice, slice]] = []
        self._form_groups(keys[order], kinds, offsets(sizes[self.nodes]), graph.calls)

    def _form_groups(self, keys: Ints, kinds: int, first_edge: Ints, calls: Sequence[Call]) -> None:
        if self.leaf_count == self.size:
            return
        changes = ((keys[1:] != keys[:-1]).nonzero()[0] + 1).tolist()
        for start, stop in pairwise([*changes, self.size]):
            depth, kind = divmod(int(keys[start]), kinds)
            code = kind + SUM
            nodes, edges = slice(start, stop), slice(int(first_edge[start]), int(first_edge[stop]))
            children = self.child[edges]
            if code == SUM:
                self.groups.append(
                    SumGroup(nodes, edges, children, first_edge[nodes] - edges.start)
                )
            elif code < CALL:
                self.groups.append(OperatorGroup(nodes, edges, children, OPERATORS[code]))
            else:
                self.groups.append(CallGroup(nodes, edges, children, calls[code - CALL]))
            if depth == len(self.levels):
                earlier_nodes, earlier_edges = self.levels.pop()
                nodes, edges = (
                    slice(earlier_nodes.start, stop),
                    slice(earlier_edges.start, edges.stop),
                )
            self.levels.append((nodes, edges))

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

    def load(self, node_values: Vector, edge_weights: Vector) -> tuple[Vector, Vector]:
        """Return new `values` and `partials` from the graph's leaf values and weights of sums."""
        values = np.empty(self.size)
        values[: self.leaf_count] = node_values[self.leaves]
        return values, edge_weights[self.edges]

    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool = True) -> None:
        for group in self.groups:
            group.evaluate(values, partials, has_zero_weights)

    def differentiate(self, values: Vector, partials: Vector) -> None:
        for group in self.groups:
            group.differentiate(values, partials)


class ReverseSweep:
    """Carries adjoints from the outputs down the chosen edges of a tape."""

    def __init__(self, tape: Tape, chosen: Mask) -> None:
        edges = chosen.nonzero()[0]
        owner, child = tape.owner[edges], tape.child[edges]
        ends = edges.searchsorted([level.stop for _, level in tape.levels]).tolist()
        self._steps = [
            (edges[start:stop], owner[start:stop], child[start:stop])
            for start, stop in pairwise([0, *ends])
            if stop > start
        ][::-1]

    def run(self, adjoints: Vector, partials: Vector, careful: bool) -> None:
        """Add to `adjoints`, which hold the seeds. With `careful`, zero times anything is zero."""
        for edges, owner, child in self._steps:
            above, slopes = adjoints[owner], partials[edges]
            flow = above * slopes
            if careful:
                flow[(above == 0) | (slopes == 0)] = 0
            np.add.at(adjoints, child, flow)


def _depths(graph: Graph, sizes: Ints) -> Ints:
    """Return each node's longest distance from a leaf."""
    is_inner = sizes > 0
    to_inner = is_inner[graph.child]
    # A plain loop, because sweeping the whole graph once per depth is quadratic on a deep one.
    depth = is_inner.astype(np.intp).tolist()
    for owner, child in zip(graph.owner[to_inner].data, graph.child[to_inner].data, strict=True):
        if depth[child] >= depth[owner]:
            depth[owner] = depth[child] + 1
    return np.fromiter(depth, np.intp, len(depth))
