"""The sparse gradient of every node of a tape, by one forward sweep over fixed index maps.

All gradients lie end to end in one array. A node's gradient is the sum over its edges of the
partial times the argument's gradient, so a level is one pass over a list of products.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.autodiff.kernels import Products
from pyomo_snopt.autodiff.ragged import COMPACT, NO_INTS, Ints, distinct, offsets, spans, unflatten
from pyomo_snopt.autodiff.tape import Tape
from pyomo_snopt.core.problem import Mask, Vector


class OverBudget(Exception):
    """The derivatives would take more products than the caller allows."""


@dataclass(frozen=True)
class Cuts:
    """Treat each node in `allowed` whose gradient is longer than `length` as a new variable."""

    allowed: Mask
    length: int


@dataclass(frozen=True)
class GradientSweep:
    #: For each level: where its entries go, the edge of each product, and the products.
    steps: list[tuple[slice, Ints, Products]]
    #: How many of the first steps give the same result at every point.
    constant_steps: int
    variable_count: int
    size: int

    def allocate(self, partials: Vector) -> Vector:
        gradients = np.zeros(self.size)
        gradients[: self.variable_count] = 1
        for span, edges, products in self.steps[: self.constant_steps]:
            products.add(partials[edges], gradients, gradients[span])
        return gradients

    def run(self, gradients: Vector, partials: Vector, is_open: Mask | None = None) -> None:
        """Fill `gradients`. Nothing passes along an edge that is not open, not even NaN."""
        for span, edges, products in self.steps[self.constant_steps :]:
            slopes, out = partials[edges], gradients[span]
            out.fill(0)
            if is_open is not None:
                products.add_where(is_open[edges].nonzero()[0], slopes, gradients, out)
            else:
                products.add(slopes, gradients, out)


class Gradients:
    """The patterns of the gradients with respect to the leaves at the positions `variables`.

    With `cuts` the result only tells where to cut and what that would cost: it cannot be run.
    """

    def __init__(
        self, tape: Tape, variables: Ints, budget: float = math.inf, cuts: Cuts | None = None
    ) -> None:
        self.tape = tape
        self.variable_count = count = len(variables)
        #: Where each node's gradient starts, its length, and the variable of each entry.
        self.start: Ints = np.zeros(tape.size, np.intp)
        self.length: Ints = np.zeros(tape.size, COMPACT)
        self.columns: Ints = np.empty(count + 2 * len(tape.child), COMPACT)
        self.size = count
        self.cut_nodes: list[Ints] = [NO_INTS]
        self.start[variables] = self.columns[:count] = np.arange(count)
        self.length[variables] = 1
        self._steps: list[tuple[slice, Ints, Products]] = []
        for nodes, edges in tape.levels:
            children = tape.child[edges].astype(np.intp)
            lengths = self.length[children]
            budget -= int(lengths.sum())
            if budget < 0:
                raise OverBudget
            self._add_level(nodes, edges, self.start[children], lengths)
            if cuts is not None:
                self._cut(nodes, cuts)
        self.columns = self.columns[: self.size]

    def _add_level(self, nodes: slice, edges: slice, starts: Ints, lengths: Ints) -> None:
        tape, width, count = self.tape, max(self.variable_count, 1), nodes.stop - nodes.start
        edge, sources = spans(starts, lengths)
        edge += edges.start
        keys = tape.owner[edge].astype(np.intp)
        keys -= nodes.start
        keys *= width
        keys += self.columns[sources]
        entries, targets = distinct(keys, count * width)
        owners, columns = unflatten(entries, width)
        self.length[nodes] = sizes = np.bincount(owners, minlength=count)
        self.start[nodes] = offsets(sizes)[:-1] + self.size
        self._steps.append((self._append(columns), edge, Products(targets, sources)))

    def _append(self, columns: Ints) -> slice:
        span = slice(self.size, self.size + len(columns))
        if span.stop > len(self.columns):
            grown = np.empty(2 * span.stop, COMPACT)
            grown[: self.size] = self.columns[: self.size]
            self.columns = grown
        self.columns[span] = columns
        self.size = span.stop
        return span

    def _cut(self, nodes: slice, cuts: Cuts) -> None:
        long = ((self.length[nodes] > cuts.length) & cuts.allowed[nodes]).nonzero()[0] + nodes.start
        if len(long):
            self.cut_nodes.append(long)
            span = self._append(np.arange(len(long)) + self.variable_count)
            self.variable_count += len(long)
            self.start[long] = np.arange(span.start, span.stop)
            self.length[long] = 1

    def jacobian_pattern(self) -> tuple[Ints, Ints, Ints]:
        """Return the output, the variable and the place in the array of each Jacobian entry."""
        outputs = self.tape.outputs
        rows, places = spans(self.start[outputs], self.length[outputs])
        return rows, self.columns[places], places

    def sweep(self) -> GradientSweep:
        constant = sum(nodes.stop <= self.tape.affine_end for nodes, _ in self.tape.levels)
        return GradientSweep(self._steps, constant, self.variable_count, self.size)
