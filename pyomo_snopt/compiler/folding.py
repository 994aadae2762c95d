"""Folds a model's linear operations together, and parts them from its nonlinear ones.

A *term* is an edge of a sum, or the active side of a product with a passive factor. A sum that
only one other sum uses dissolves into it. A shared sum stays a node, so the result is never
larger than the graph. Each root then falls into an affine part and a nonlinear part.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.autodiff.operators import SUM
from pyomo_snopt.autodiff.ragged import COMPACT, Ints
from pyomo_snopt.autodiff.tape import Graph
from pyomo_snopt.compiler.graph import ModelGraph
from pyomo_snopt.core.problem import Mask, Vector


@dataclass(frozen=True)
class Coefficients:
    """The recipe for the coefficient of every term, from the values of the passive nodes."""

    weights: Vector
    #: The terms that have a passive factor, and its node.
    scaled: Ints
    factors: Ints
    #: In each round, some terms take on the coefficient of a term that leads to their sum.
    rounds: list[tuple[Ints, Ints]]

    def __call__(self, node_values: Vector) -> Vector:
        """Return the coefficients, and a final 1 for the edges that are not terms."""
        result = self.weights.copy()
        if len(self.scaled):
            result[self.scaled] *= node_values[self.factors]
        for terms, above in self.rounds:
            result[terms] *= result[above]
        return result


@dataclass(frozen=True)
class Part:
    """A graph with the term behind each of its edges, or -1 for the edge of an operator."""

    graph: Graph
    terms: Ints
    #: The node for each root of the model; it is a leaf worth 0 if the root has no such part.
    roots: Ints


class Folded:
    def __init__(self, model: ModelGraph) -> None:
        self._model = model
        graph, passive = model.graph, model.passive
        is_inner = np.zeros(len(passive), bool)
        is_inner[graph.owner] = True
        is_inner[passive] = False
        self._is_sum = is_inner & (graph.operators == SUM)
        self._dissolve_sums()
        self._is_operator = is_inner & ~self._is_sum
        self._operator_edges = self._is_operator[graph.owner].nonzero()[0]
        is_root = np.zeros(len(passive), bool)
        is_root[model.roots] = True
        self._is_root = is_root
        is_link = self._is_sum[self._child]
        #: The terms by which a sum uses a shared sum, from the bottom of the graph up.
        self._links = list(zip(self._owner[is_link].data, self._child[is_link].data))
        #: The sums that a root reaches through sums alone.
        self._is_top = self._spread_down(is_root.copy())

    def _dissolve_sums(self) -> None:
        graph, is_sum, factor_edges = self._model.graph, self._is_sum, self._model.factor_edges()
        is_sum[graph.owner[factor_edges]] = True
        is_term = is_sum[graph.owner]
        is_term[factor_edges] = False
        edges = is_term.nonzero()[0]
        owner, child = graph.owner[edges], graph.child[edges]
        is_private = is_sum & (np.bincount(graph.child, minlength=len(is_sum)) == 1)
        dissolves = is_private[child]
        leading_term = np.full(len(is_sum), -1, COMPACT)
        leading_term[child[dissolves]] = dissolves.nonzero()[0]
        # Pointer jumping: each round halves every term's distance from the sum that keeps it.
        above = leading_term[owner]
        pending = (above >= 0).nonzero()[0]
        rounds = []
        while len(pending):
            step = above[pending]
            rounds.append((pending, step))
            owner[pending], above[pending] = owner[step], above[step]
            pending = pending[above[pending] >= 0]
        self.coefficients = Coefficients(
            np.concatenate((self._model.weights[edges], [1.0])),
            edges.searchsorted(factor_edges + 1),
            graph.child[factor_edges],
            rounds,
        )
        kept = (~dissolves).nonzero()[0]
        self._terms = kept[owner[kept].argsort(kind="stable")].astype(COMPACT)
        self._owner, self._child = owner[self._terms], child[self._terms]

    def _spread_down(self, marked: Mask) -> Mask:
        for owner, child in reversed(self._links):
            if marked[owner]:
                marked[child] = True
        return marked

    def direct_terms(self) -> tuple[Ints, Ints, Ints]:
        """Return the root, the leaf or passive node, and the term wherever a root uses one."""
        is_end = ~(self._is_sum | self._is_operator)
        direct = (self._is_root[self._owner] & is_end[self._child]).nonzero()[0]
        root = np.empty(len(is_end), COMPACT)
        root[self._model.roots] = np.arange(len(self._model.roots))
        return root[self._owner[direct]], self._child[direct], self._terms[direct]

    def shared_affine_part(self) -> Part | None:
        """Return what else is affine in the roots: that which they reach through shared sums."""
        if not self._links:
            return None
        owner, child = self._owner, self._child
        kept = self._is_top[owner] & ~self._is_operator[child]
        kept &= self._is_sum[child] | ~self._is_root[owner]
        if not kept.any():
            return None
        graph = Graph(np.full(len(self._is_sum), SUM), owner[kept], child[kept])
        return Part(graph, self._terms[kept], self._model.roots)

    def nonlinear_part(self) -> Part:
        """Return the operators with all beneath them, and the sums of operators above them.

        The sums above are new nodes, since one sum can be needed both whole and without its
        affine terms. The other nodes keep their numbers.
        """
        graph, owner, child = self._model.graph, self._owner, self._child
        count, edges = len(self._is_sum), self._operator_edges
        is_argument = np.zeros(count, bool)
        is_argument[graph.child[edges]] = True
        below = self._spread_down(is_argument)[owner].nonzero()[0]
        is_nonlinear = self._is_operator.copy()
        is_nonlinear[owner[self._is_operator[child]]] = True
        for user, used in self._links:
            if is_nonlinear[used]:
                is_nonlinear[user] = True
        above = (self._is_top[owner] & is_nonlinear[child]).nonzero()[0]
        copied = ((self._is_top & is_nonlinear & self._is_sum) | self._is_root).nonzero()[0]
        renamed = np.arange(count, dtype=COMPACT)
        renamed[copied] = np.arange(count, count + len(copied))

        owners = np.concatenate([graph.owner[edges], owner[below], renamed[owner[above]]])
        children = np.concatenate([graph.child[edges], child[below], renamed[child[above]]])
        terms = np.concatenate(
            [np.full(len(edges), -1, COMPACT), self._terms[below], self._terms[above]]
        )
        order = owners.argsort(kind="stable")
        operators = np.full(count + len(copied), SUM, COMPACT)
        np.copyto(operators[:count], graph.operators, where=self._is_operator)
        result = Graph(operators, owners[order], children[order], graph.calls)
        return Part(result, terms[order], renamed[self._model.roots])
