"""A model's expressions as one graph, and the builder that collects it.

A node is *passive* if it depends on no free variable: a number, a Param, a fixed Var, or a
function of these. Passive nodes stay in the graph, so that new values need no new walk. While
the graph is built, node k is referred to as k if it is active and as ~k, a negative number, if it
is passive.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_snopt.autodiff.operators import CALL, OPERATORS, PRODUCT, SUM, Call
from pyomo_snopt.autodiff.ragged import COMPACT, NO_INTS, Ints, offsets
from pyomo_snopt.autodiff.tape import Graph
from pyomo_snopt.core.problem import Mask, Vector

#: Node 0 is the number 1, so a constant term of a sum is a weight on this reference.
ONE = ~0
#: Sums and calls record their own sizes; leaves are sums of nothing.
_ARITIES = np.array([operator.arity for operator in OPERATORS] + [0], COMPACT)


class Guard(NamedTuple):
    """The graph is right for the model only while `read(expression)` gives `outcome`."""

    read: Callable[[Any], object]
    expression: Any
    outcome: object


class ExtraRow(NamedTuple):
    """A row that is no Constraint of the model."""

    component: Any
    label: str
    scale_factor: float = 1.0


class Leaves(NamedTuple):
    objects: list[Any]
    nodes: Ints


@dataclass(frozen=True)
class ModelGraph:
    graph: Graph
    #: The weight of each edge of a sum, and 1 for the other edges.
    weights: Vector
    passive: Mask
    number_nodes: Ints
    numbers: Vector
    #: Nodes beyond the objects are auxiliary variables.
    variables: Leaves
    fixed_variables: Leaves
    parameters: Leaves
    #: Each named Expression that was met, and the node that it stands for.
    named: Leaves
    #: One sum for each constraint, then for each extra row, and last for the objective.
    roots: Ints
    constraints: list[Any]
    extra_rows: list[ExtraRow]
    #: The Objective or grey box behind the last root, if any.
    objective: Any
    #: The passive nodes that hold the bounds of the rows.
    lower_nodes: Ints
    upper_nodes: Ints
    guards: list[Guard]

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process only evaluates, so the Pyomo model stays behind."""
        state: dict[str, Any] = vars(self) | {"objective": None, "guards": []}
        for name in ("constraints", "extra_rows"):
            state[name] = [None] * len(state[name])
        for name in ("variables", "fixed_variables", "parameters", "named"):
            state[name] = Leaves([None] * len(state[name].objects), state[name].nodes)
        return state

    def component(self, root: int) -> Any:
        """Return the component that this root comes from."""
        if root < len(self.constraints):
            return self.constraints[root]
        if root < len(self.roots) - 1:
            return self.extra_rows[root - len(self.constraints)].component
        return self.objective

    def factor_edges(self) -> Ints:
        """Return the passive edge of each product that is linear. Its other edge is the next."""
        is_product = (self.graph.operators == PRODUCT) & ~self.passive
        return (is_product[self.graph.owner] & self.passive[self.graph.child]).nonzero()[0]

    def users(self, nodes: Sequence[int]) -> list[Any]:
        """Return, for each node, a component that uses it."""
        if not nodes:
            return []
        above = np.arange(len(self.passive))
        above[self.graph.child[::-1]] = self.graph.owner[::-1]
        while not np.array_equal(higher := above[above], above):
            above = higher
        root = np.zeros(len(above), np.intp)
        root[self.roots] = np.arange(len(self.roots))
        return [self.component(k) for k in root[above[list(nodes)]].tolist()]


class GraphBuilder:
    """Appends nodes to flat arrays. Each method returns the reference of each node that it adds."""

    def __init__(self) -> None:
        self.operators = array("i")
        self.children = array("i")
        #: The number of edges of each sum, leaf and output of a call.
        self.sizes = array("i")
        self.weights = array("d")
        self.passive_nodes = array("i")
        self.calls: list[Call] = []
        self.numbers: dict[Any, int] = {}
        self.number(1.0)

    def leaf(self, passive: bool) -> int:
        node = len(self.operators)
        self.operators.append(SUM)
        self.sizes.append(0)
        if passive:
            self.passive_nodes.append(node)
            return ~node
        return node

    def number(self, value: Any) -> int:
        ref = self.numbers.get(value)
        if ref is None:
            ref = self.numbers[value] = self.leaf(passive=True)
        return ref

    def unary(self, code: int, argument: int) -> int:
        node = len(self.operators)
        self.operators.append(code)
        self.children.append(argument)
        if argument > 0:
            return node
        self.passive_nodes.append(node)
        return ~node

    def binary(self, code: int, left: int, right: int) -> int:
        node = len(self.operators)
        self.operators.append(code)
        self.children.append(left)
        self.children.append(right)
        if left > 0 or right > 0:
            return node
        self.passive_nodes.append(node)
        return ~node

    def operation(self, code: int, arguments: Sequence[int]) -> int:
        node = len(self.operators)
        self.operators.append(code)
        self.children.extend(arguments)
        if max(arguments) > 0:
            return node
        self.passive_nodes.append(node)
        return ~node

    def root(self, terms: list[int], weights: list[Any]) -> int:
        """Add a weighted sum that counts as active whatever its terms."""
        node = len(self.operators)
        self.operators.append(SUM)
        self.children.fromlist(terms)
        self.weights.fromlist(weights)
        self.sizes.append(len(terms))
        return node

    def weighted_sum(self, terms: list[int], weights: list[Any]) -> int:
        node = self.root(terms, weights)
        for term in terms:
            if term > 0:
                return node
        self.passive_nodes.append(node)
        return ~node

    def call(self, call: Call, inputs: Sequence[int]) -> list[int]:
        """Add a call, and return the references of its outputs."""
        rows, columns = call.jacobian_pattern
        sizes = np.bincount(rows).tolist()
        outputs = list(range(len(self.operators), len(self.operators) + len(sizes)))
        self.operators.fromlist([CALL + len(self.calls)] * len(sizes))
        self.calls.append(call)
        self.children.fromlist([inputs[column] for column in columns.tolist()])
        self.sizes.fromlist(sizes)
        if max(inputs) > 0:
            return outputs
        self.passive_nodes.fromlist(outputs)
        return [~node for node in outputs]

    def _many(self, codes: Ints | int, is_passive: Mask) -> Ints:
        nodes = np.arange(len(self.operators), len(self.operators) + len(is_passive))
        _append(self.operators, np.full(len(nodes), codes))
        if is_passive.any():
            _append(self.passive_nodes, nodes[is_passive])
            np.invert(nodes, out=nodes, where=is_passive)
        return nodes

    def many_leaves(self, is_passive: Mask) -> Ints:
        _append(self.sizes, np.zeros(len(is_passive), np.intp))
        return self._many(SUM, is_passive)

    def many_operations(self, codes: Ints | int, left: Ints, right: Ints | None = None) -> Ints:
        if right is None:
            _append(self.children, left)
            return self._many(codes, left < 0)
        _append(self.children, np.column_stack([left, right]))
        return self._many(codes, (left < 0) & (right < 0))

    def many_sums(self, sizes: Ints, terms: Ints, weights: Vector, are_roots: bool = False) -> Ints:
        """Add sums of `sizes` terms each. Only a root may have none."""
        _append(self.sizes, sizes)
        _append(self.children, terms)
        _append(self.weights, weights)
        if are_roots or not len(sizes):
            return self._many(SUM, np.zeros(len(sizes), bool))
        return self._many(SUM, np.maximum.reduceat(terms, offsets(sizes)[:-1]) < 0)

    def arrays(self) -> tuple[Graph, Vector, Mask]:
        """End the building. Return the graph, its edges' weights and which nodes are passive."""
        operators = np.asarray(self.operators, COMPACT)
        sizes = _ARITIES[np.minimum(operators, CALL) if self.calls else operators]
        sizes[sizes == 0] = self.sizes
        owner = np.arange(len(operators), dtype=COMPACT).repeat(sizes)
        weights = np.ones(len(owner))
        weights[(operators == SUM)[owner]] = self.weights
        passive = np.zeros(len(operators), bool)
        passive[np.asarray(self.passive_nodes)] = True
        child = np.asarray(self.children, COMPACT)
        np.invert(child, out=child, where=child < 0)
        return Graph(operators, owner, child, self.calls), weights, passive


def _append(store: array[Any], items: Any) -> None:
    store.frombytes(items.astype(store.typecode, copy=False).tobytes())


def integers(numbers: Sequence[int]) -> Ints:
    return np.fromiter(numbers, np.intp, len(numbers))


def nodes_of(references: Sequence[int]) -> Ints:
    if not len(references):
        return NO_INTS
    refs = integers(references)
    return np.maximum(refs, ~refs)
