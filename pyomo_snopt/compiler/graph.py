"""A model's expressions as one graph, and the builder that collects it.

A node is *passive* if it depends on no free variable: a number, a Param, a fixed Var, or a
function of these. Passive nodes stay in the graph, so that new values need no new walk. While
the graph is built, node k is referred to as k if it is active and as ~k, a negative number, if it
is passive.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_snopt.autodiff.arrays import Ints
from pyomo_snopt.autodiff.operators import CALL, OPERATORS, SUM, Call
from pyomo_snopt.autodiff.tape import Graph
from pyomo_snopt.problem import Mask, Vector

#: Node 0 is the number 1, so a constant term of a sum is a weight on this reference.
ONE = ~0
#: Sums and calls record their own sizes; leaves are sums of nothing.
_ARITIES = np.array([operator.arity for operator in OPERATORS] + [0], np.intp)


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

    def component(self, root: int) -> Any:
        """Return the component that this root comes from."""
        if root < len(self.constraints):
            return self.constraints[root]
        if root < len(self.roots) - 1:
            return self.extra_rows[root - len(self.constraints)].component
        return self.objective

    def first_user(self, node: int) -> Any:
        """Return the component in which the walk met this node. Not for a lifted graph."""
        return self.component(int(self.roots.searchsorted(node)))


class GraphBuilder:
    """Appends nodes to flat lists. Each method returns the reference of its node."""

    def __init__(self) -> None:
        self.operators: list[int] = []
        self.children: list[int] = []
        #: The number of edges of each sum, leaf and output of a call.
        self.sizes: list[int] = []
        self.weights: list[Any] = []
        self.passive_nodes: list[int] = []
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
        self.children += left, right
        if left > 0 or right > 0:
            return node
        self.passive_nodes.append(node)
        return ~node

    def operation(self, code: int, arguments: Sequence[int]) -> int:
        node = len(self.operators)
        self.operators.append(code)
        self.children += arguments
        if max(arguments) > 0:
            return node
        self.passive_nodes.append(node)
        return ~node

    def root(self, terms: Sequence[int], weights: Sequence[Any]) -> int:
        """Add a weighted sum that counts as active whatever its terms."""
        node = len(self.operators)
        self.operators.append(SUM)
        self.children += terms
        self.weights += weights
        self.sizes.append(len(terms))
        return node

    def weighted_sum(self, terms: Sequence[int], weights: Sequence[Any]) -> int:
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
        self.operators += [CALL + len(self.calls)] * len(sizes)
        self.calls.append(call)
        self.children += [inputs[column] for column in columns.tolist()]
        self.sizes += sizes
        if max(inputs) > 0:
            return outputs
        self.passive_nodes += outputs
        return [~node for node in outputs]

    def arrays(self) -> tuple[Graph, Vector, Mask]:
        """Return the graph, the weights of its edges and which of its nodes are passive."""
        operators = _integers(self.operators)
        sizes = _ARITIES[np.minimum(operators, CALL)]
        sizes[sizes == 0] = _integers(self.sizes)
        owner = np.arange(len(operators)).repeat(sizes)
        weights = np.ones(len(owner))
        weights[(operators == SUM).repeat(sizes)] = np.fromiter(self.weights, float)
        passive = np.zeros(len(operators), bool)
        passive[self.passive_nodes] = True
        return Graph(operators, owner, nodes_of(self.children), self.calls), weights, passive


def _integers(numbers: Sequence[int]) -> Ints:
    return np.fromiter(numbers, np.intp, len(numbers))


def nodes_of(references: Sequence[int]) -> Ints:
    array = _integers(references)
    return np.maximum(array, ~array, out=array)
