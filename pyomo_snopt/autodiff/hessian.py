"""The Hessian of a weighted sum of a tape's outputs.

Each operator adds, for every pair (a, b) of its arguments, the curvature

    w = adjoint * second derivative with respect to a and b

times grad(a) grad(b)' + grad(b) grad(a)', or times grad(a) grad(a)' when the two are the same
argument. Short gradients are multiplied entry by entry through index maps. Many long gradients
over the same few variables, as in data fitting, go through one dense matrix product instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyomo_snopt.autodiff.gradients import Gradients
from pyomo_snopt.autodiff.groups import CallGroup, OperatorGroup, SumGroup
from pyomo_snopt.autodiff.kernels import Products
from pyomo_snopt.autodiff.ragged import (
    NO_INTS,
    Ints,
    distinct,
    scatter_sum,
    spans,
    unflatten,
)
from pyomo_snopt.autodiff.tape import ReverseSweep, Tape
from pyomo_snopt.core.problem import Mask, Vector

#: The most variables that may all be coupled with each other.
DENSE_LIMIT = 1200
#: A pair is a candidate for the dense product from this many products of entries.
_LONG_PAIR = 36
#: How many multiplications of a dense product cost as much as one through index maps.
_DENSE_ADVANTAGE = 16
_DENSE_OVERHEAD = 5000
#: The products that are planned at once; more would only take more memory.
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Pairs:
    """Every pair of arguments with a second derivative, and which take the dense product."""

    left: Ints
    right: Ints
    #: Whether the pair is one argument taken twice, as opposed to two that may be the same node.
    is_square: Mask
    dense: Ints
    dense_columns: Ints
    #: The products of entries that each other pair needs.
    costs: Ints
    #: The size of the largest full block that a single pair puts in the Hessian.
    largest_clique: int

    @classmethod
    def of(cls, gradients: Gradients, wanted: Mask | None = None) -> Pairs:
        """With `wanted`, the pairs of all other nodes are left out of the Hessian."""
        lefts, rights, squares = [NO_INTS], [NO_INTS], [np.empty(0, bool)]
        for group in gradients.tape.groups:
            for left, right in group.pairs():
                lefts.append(left)
                rights.append(right)
                if isinstance(group, CallGroup) and group.call.hessian_pattern:
                    squares.append(np.equal(*group.call.hessian_pattern))
                else:
                    squares.append(np.full(len(left), left is right))
        left, right = np.concatenate(lefts), np.concatenate(rights)
        left_length, right_length = gradients.length[left], gradients.length[right]
        costs = np.multiply(left_length, right_length, dtype=np.intp)
        if wanted is not None:
            costs *= _pairs_of_nodes(gradients.tape, wanted)
        dense, columns = _choose_dense(gradients, left, right, costs)
        costs[dense] = 0
        return cls(
            left,
            right,
            np.concatenate(squares),
            dense,
            columns,
            costs,
            int(np.minimum(left_length, right_length).max(initial=0)),
        )


def _pairs_of_nodes(tape: Tape, nodes: Mask) -> Mask:
    masks = [np.empty(0, bool)]
    for group in tape.groups:
        own = nodes[group.nodes].any() if isinstance(group, CallGroup) else nodes[group.nodes]
        masks += [np.broadcast_to(own, len(left)) for left, _ in group.pairs()]
    return np.concatenate(masks)


def _choose_dense(gradients: Gradients, left: Ints, right: Ints, costs: Ints) -> tuple[Ints, Ints]:
    """Return the pairs that a dense product serves faster, and the variables that they touch."""
    long = (costs >= _LONG_PAIR).nonzero()[0]
    cost = int(costs[long].sum())
    if cost > _DENSE_OVERHEAD:
        nodes = np.unique(np.concatenate([left[long], right[long]]))
        _, entries = spans(gradients.start[nodes], gradients.length[nodes])
        columns = np.unique(gradients.columns[entries])
        width = len(columns)
        if width <= DENSE_LIMIT and (len(long) + 8) * width**2 <= _DENSE_ADVANTAGE * cost:
            return long, columns
    return NO_INTS, NO_INTS


class _DenseProduct:
    """L' W R + R' W L, where the rows of L and R are the gradients of the dense pairs."""

    def __init__(self, gradients: Gradients, pairs: Pairs) -> None:
        self.pairs = pairs.dense
        columns = pairs.dense_columns
        self.shape = len(self.pairs), len(columns)
        self.halves = np.where(pairs.is_square[self.pairs], 0.5, 1.0)
        self.sides = []
        for nodes in (pairs.left[self.pairs], pairs.right[self.pairs]):
            rows, entries = spans(gradients.start[nodes], gradients.length[nodes])
            places = rows * len(columns) + columns.searchsorted(gradients.columns[entries])
            self.sides.append((places, entries))
        reached = self._square(np.ones(gradients.size), np.ones(len(self.pairs)))
        i, j = np.tril(reached).nonzero()
        self.places = i * len(columns) + j
        self.rows, self.columns = columns[i], columns[j]

    def _square(self, gradients: Vector, weights: Vector) -> Vector:
        left, right = np.zeros(self.shape), np.zeros(self.shape)
        for matrix, (places, entries) in zip((left, right), self.sides):
            matrix.ravel()[places] = gradients[entries]
            matrix[weights == 0] = 0
        right *= weights[:, None]
        product: Vector = left.T @ right
        return product + product.T

    def entries(self, gradients: Vector, curvatures: Vector) -> Vector:
        return self._square(gradients, curvatures[self.pairs] * self.halves).ravel()[self.places]


class _SparseProducts:
    """The products of entries for a run of pairs: each left entry meets some right ones."""

    def __init__(self, gradients: Gradients, pairs: Pairs, chosen: Ints) -> None:
        left, right = pairs.left[chosen], pairs.right[chosen]
        local, self.left = spans(gradients.start[left], gradients.length[left])
        self.pair = chosen[local]
        first, self._is_square = gradients.start[right][local], pairs.is_square[self.pair]
        # A square needs only one triangle: each entry meets those up to itself.
        counts = np.where(self._is_square, self.left - first + 1, gradients.length[right][local])
        self._sources, self.right = spans(first, counts)

    def locate(self, columns: Ints, rank: Ints, width: int) -> Ints:
        """Return the keys of the Hessian's entries that these products reach."""
        i, j = rank[columns[self.left]][self._sources], rank[columns[self.right]]
        self.doubled = ((i == j) & ~self._is_square[self._sources]).nonzero()[0]
        keys, targets = distinct(_keys(i, j, width), width * width)
        self.products = Products(targets, self._sources)
        del self._sources, self._is_square
        return keys

    def add(self, gradients: Vector, curvatures: Vector, entries: Vector, careful: bool) -> None:
        left, right = curvatures[self.pair], gradients[self.right]
        kept = left[self.products.sources].nonzero()[0] if careful else None
        left *= gradients[self.left]
        if len(self.doubled):
            right[self.doubled] *= 2
        if kept is None:
            self.products.add(right, left, entries)
        else:
            self.products.add_where(kept, right, left, entries)


def _keys(i: Ints, j: Ints, width: int) -> Ints:
    """Number the positions of the lower triangle by rows."""
    keys: Ints = np.maximum(i, j) * width
    keys += np.minimum(i, j)
    return keys


def _blocks(costs: Ints) -> list[Ints]:
    """Return the pairs that have products of entries, in runs of about equal work."""
    chosen, total = costs.nonzero()[0], costs.sum()
    if total <= _BLOCK:
        return [chosen] if total else []
    cuts = costs[chosen].cumsum().searchsorted(np.arange(_BLOCK, total, _BLOCK))
    ends = pairwise([0, *cuts.tolist(), len(chosen)])
    return [chosen[start:stop] for start, stop in ends if stop > start]


class Hessian:
    """The pattern of the lower triangle, sorted by row, and the maps that fill it.

    `rank` renumbers the variables of `gradients`, and the pattern is in the new numbers. `outputs`
    holds the positions that get the weights, if they are not the tape's outputs.
    """

    def __init__(
        self, gradients: Gradients, pairs: Pairs, rank: Ints, outputs: Ints | None = None
    ) -> None:
        tape = gradients.tape
        self._outputs, self._node_count = tape.outputs if outputs is None else outputs, tape.size
        self._reverse = ReverseSweep(tape, tape.child >= tape.leaf_count)
        self._curved = [group for group in tape.groups if group.pairs()]
        self._dense = _DenseProduct(gradients, pairs) if len(pairs.dense) else None
        self._plan_entries(gradients, pairs, rank)
        #: Whether the outputs are quadratic, so that the Hessian depends on the weights alone.
        self.is_constant = all(
            isinstance(group, SumGroup)
            or (
                isinstance(group, OperatorGroup)
                and group.operator.is_quadratic
                and max(argument.max() for argument in group.arguments) < tape.affine_end
            )
            for group in tape.groups
        )

    def _plan_entries(self, gradients: Gradients, pairs: Pairs, rank: Ints) -> None:
        width = int(rank.max(initial=0)) + 1
        self._sparse, keys = [], []
        for chosen in _blocks(pairs.costs):
            self._sparse.append(block := _SparseProducts(gradients, pairs, chosen))
            keys.append(block.locate(gradients.columns, rank, width))
        if self._dense:
            keys.append(_keys(rank[self._dense.rows], rank[self._dense.columns], width))
        entries = np.concatenate([NO_INTS, *keys])
        if self._dense or len(keys) > 1:
            entries, places = distinct(entries, width * width)
            for block, own in zip(self._sparse, keys):
                block.products.targets[:] = places[block.products.targets]
                places = places[len(own) :]
            self._dense_targets = places.copy()
        self.rows, self.columns = unflatten(entries, width)

    def run(
        self, values: Vector, partials: Vector, gradients: Vector, weights: Vector, careful: bool
    ) -> Vector:
        """Return the entries. With `careful`, a node with a zero adjoint adds nothing at all."""
        if not len(self.rows):
            return np.empty(0)
        adjoints = scatter_sum(self._outputs, weights, self._node_count)
        self._reverse.run(adjoints, partials, careful)
        batches = []
        for group in self._curved:
            batch = group.curvatures(values, adjoints)
            if careful and isinstance(group, OperatorGroup):
                batch = [np.where(adjoints[group.nodes] == 0, 0.0, part) for part in batch]
            batches += batch
        curvatures = np.concatenate(batches)
        entries = np.zeros(len(self.rows))
        if self._dense:
            entries[self._dense_targets] = self._dense.entries(gradients, curvatures)
        for block in self._sparse:
            block.add(gradients, curvatures, entries, careful)
        return entries
