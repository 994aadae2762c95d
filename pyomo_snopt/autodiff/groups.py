"""Sets of nodes that one whole-array operation evaluates.

A group owns a slice of the tape's nodes and the slice of edges that lead to their arguments.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from pyomo_snopt.autodiff.kernels import Products
from pyomo_snopt.autodiff.operators import Call, Operator
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints
from pyomo_snopt.core.problem import Vector

#: From this many terms on average, sums are added pairwise, which loses fewer digits.
_LONG_SUM = 16


class Group(ABC):
    #: Whether an argument with a zero partial has no effect at all, even where it is undefined.
    gates = False

    def __init__(self, nodes: slice, edges: slice) -> None:
        self.nodes = nodes
        self.edges = edges

    @abstractmethod
    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool) -> None:
        """Write the values of the nodes."""

    @abstractmethod
    def differentiate(self, values: Vector, partials: Vector) -> None:
        """Write the partial derivative along each edge."""

    def pairs(self) -> list[tuple[Ints, Ints]]:
        """Return the pairs of arguments that have a second derivative, in batches."""
        return []

    def curvatures(self, values: Vector, adjoints: Vector) -> list[Vector]:
        """Return adjoint times second derivative for each batch of `pairs`."""
        return []


class SumGroup(Group):
    """Weighted sums. The partials along their edges are the weights, and never change."""

    gates = True

    def __init__(self, nodes: slice, edges: slice, children: Ints, owners: Ints) -> None:
        super().__init__(nodes, edges)
        self.products = Products(owners, children)
        self.starts: Ints | None = None
        if len(children) >= _LONG_SUM * (nodes.stop - nodes.start):
            self.starts = owners.searchsorted(
                np.arange(nodes.start, nodes.stop, dtype=owners.dtype)
            )

    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool) -> None:
        weights = partials[self.edges]
        if self.starts is not None:
            terms = values.take(self.products.sources)
            terms *= weights
            if has_zero_weights:
                terms[weights == 0] = 0
            np.add.reduceat(terms, self.starts, out=values[self.nodes])
            return
        values[self.nodes].fill(0)
        if has_zero_weights:
            self.products.add_where(weights.nonzero()[0], weights, values, values)
        else:
            self.products.add(weights, values, values)

    def differentiate(self, values: Vector, partials: Vector) -> None:
        pass


class OperatorGroup(Group):
    def __init__(self, nodes: slice, edges: slice, children: Ints, operator: Operator) -> None:
        super().__init__(nodes, edges)
        self.operator = operator
        self.gates = not operator.smooth
        arity = operator.arity
        self.arguments = [children[k::arity].astype(np.intp) for k in range(arity)]
        self.argument_edges = [slice(edges.start + k, edges.stop, arity) for k in range(arity)]

    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool) -> None:
        values[self.nodes] = self.operator.value(*map(values.__getitem__, self.arguments))

    def differentiate(self, values: Vector, partials: Vector) -> None:
        slopes = self.operator.first(values[self.nodes], *map(values.__getitem__, self.arguments))
        for edges, slope in zip(self.argument_edges, slopes):
            partials[edges] = slope

    def pairs(self) -> list[tuple[Ints, Ints]]:
        return [(self.arguments[i], self.arguments[j]) for i, j in self.operator.pairs]

    def curvatures(self, values: Vector, adjoints: Vector) -> list[Vector]:
        weights = adjoints[self.nodes]
        seconds = self.operator.second(values[self.nodes], *map(values.__getitem__, self.arguments))
        return [weights * second for second in seconds]


class CallGroup(Group):
    """The outputs of one call."""

    def __init__(self, nodes: slice, edges: slice, children: Ints, call: Call) -> None:
        super().__init__(nodes, edges)
        self.call = call
        columns = call.jacobian_pattern[1]
        self.inputs = np.empty(columns.max() + 1, np.intp)
        self.inputs[columns] = children

    def evaluate(self, values: Vector, partials: Vector, has_zero_weights: bool) -> None:
        values[self.nodes] = self.call.values(values[self.inputs])

    def differentiate(self, values: Vector, partials: Vector) -> None:
        partials[self.edges] = self.call.jacobian(values[self.inputs])

    def pairs(self) -> list[tuple[Ints, Ints]]:
        rows, columns = self.call.hessian_pattern or (NO_INTS, NO_INTS)
        return [(self.inputs[rows], self.inputs[columns])]

    def curvatures(self, values: Vector, adjoints: Vector) -> list[Vector]:
        weights = adjoints[self.nodes]
        if self.call.hessian_pattern is None:
            return [np.empty(0)]
        if not weights.any():
            return [np.zeros(len(self.call.hessian_pattern[0]))]
        return [self.call.hessian(values[self.inputs], weights)]
