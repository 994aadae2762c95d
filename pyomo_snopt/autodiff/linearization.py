"""A graph's derivatives at one point, as products that never form its Hessian.

This serves a caller who differentiates once, so nothing is planned ahead. A derivative that does
not exist is NaN, and spoils only the results that depend on it.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from pyomo_snopt.autodiff import operators as op
from pyomo_snopt.autodiff.gradients import Gradients
from pyomo_snopt.autodiff.groups import CallGroup, OperatorGroup
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints, scatter_sum
from pyomo_snopt.autodiff.tape import Graph, Tape
from pyomo_snopt.core.problem import Vector

_COMPARISONS = (op.LESS, op.LESS_EQUAL, op.EQUAL)


def product(matrix: sparse.sparray, block: Vector) -> Vector:
    """Return matrix @ block, where zero times anything is zero."""
    result: Vector = matrix @ block
    if math.isfinite(result.sum()):
        return result
    matrix = sparse.csr_array(matrix)

    def times(entries: Vector, factors: Vector) -> Vector:
        parts = entries.astype(float), matrix.indices, matrix.indptr
        return np.asarray(sparse.csr_array(parts, shape=matrix.shape) @ factors.astype(float))

    sound_entries, sound_factors = np.isfinite(matrix.data), np.isfinite(block)
    result = times(np.where(sound_entries, matrix.data, 0), np.where(sound_factors, block, 0))
    result[times(~sound_entries, block != 0) + times(matrix.data != 0, ~sound_factors) > 0] = np.nan
    return result


def _propagated(edges: sparse.sparray, seeds: Vector, upward: bool) -> Vector:
    """Solve result = seeds + edges @ result, where zero times anything is zero.

    A sweep is a triangular solve, whose cost does not depend on the graph's depth.
    """

    def solve(entries: Vector, right: Vector) -> Vector:
        matrix = type(edges)((-entries, edges.indices, edges.indptr), edges.shape)
        matrix = matrix + sparse.eye_array(len(right), format=edges.format)  # This drops zeros.
        return np.asarray(spsolve_triangular(matrix, right, upward, True, unit_diagonal=True))

    if not seeds.size:
        return seeds
    is_sound = np.isfinite(edges.data)
    result = solve(np.where(is_sound, edges.data, 0.0), seeds)
    if is_sound.all():
        return result
    unsound = type(edges)((1.0 * ~is_sound, edges.indices, edges.indptr), edges.shape)
    spoiled = np.where(unsound @ (result != 0) > 0, np.nan, 0.0)
    return result + solve(1.0 * (edges.data != 0), spoiled)


class Linearization:
    """The derivatives of the nodes `outputs` with respect to the leaves `inputs`.

    `weights` has an entry for each edge of the graph, and `leaf_values` for each node. The caller
    silences floating-point warnings.
    """

    def __init__(
        self, graph: Graph, weights: Vector, leaf_values: Vector, inputs: Ints, outputs: Ints
    ) -> None:
        self._tape = tape = Tape(graph, outputs)
        position = np.full(len(graph.operators), -1)
        position[tape.nodes] = np.arange(tape.size)
        self._input_count = len(inputs)
        #: The inputs that the graph uses, and their positions on the tape.
        self._used = np.flatnonzero(position[inputs] >= 0)
        self._inputs = position[inputs[self._used]]
        self._values, self._partials = leaf_values[tape.nodes], weights[tape.edges]
        tape.forward.evaluate(self._values, self._partials)
        tape.forward.differentiate(self._values, self._partials)
        self._mark_kinks(graph.operators[tape.nodes])
        self._curvature: sparse.coo_array | None = None

    @property
    def size(self) -> int:
        return self._tape.size

    def outputs(self) -> Vector:
        return self._values[self._tape.outputs]

    def jacobian(self) -> sparse.coo_array:
        gradients = Gradients(self._tape, self._inputs)
        sweep = gradients.sweep()
        entries = sweep.allocate(self._partials)
        sweep.run(entries, self._partials, self._tape.forward.open_edges(self._partials))
        rows, columns, places = gradients.jacobian_pattern()
        shape = len(self._tape.outputs), self._input_count
        return sparse.coo_array((entries[places], (rows, self._used[columns])), shape=shape)

    def weigh(self, weights: Vector) -> None:
        """Choose the Hessian that `products` applies: that of weights @ outputs."""
        tape = self._tape
        adjoints = self._backward(scatter_sum(tape.outputs, weights, tape.size))
        rows, columns, entries = [NO_INTS], [NO_INTS], [np.empty(0)]
        for group in tape.groups:
            for (left, right), part in zip(group.pairs(), group.curvatures(self._values, adjoints)):
                if isinstance(group, CallGroup):
                    is_square = np.equal(*group.call.hessian_pattern or (NO_INTS, NO_INTS))
                else:
                    is_square = np.full(len(left), left is right)
                    part = np.where(adjoints[group.nodes] == 0, 0.0, part)
                rows += left, right[~is_square]
                columns += right, left[~is_square]
                entries += part, part[~is_square]
        places = np.concatenate(rows), np.concatenate(columns)
        self._curvature = sparse.coo_array((np.concatenate(entries), places), (tape.size,) * 2)

    def products(self, steps: Vector, weights: Vector | None = None) -> tuple[Vector, Vector]:
        """Return H steps + J' weights and J steps, for blocks of columns: forward over reverse."""
        tangents = np.zeros((self.size, steps.shape[1]))
        tangents[self._inputs] = steps[self._used]
        tangents = _propagated(self._edges, tangents, upward=True)
        adjoints = product(self._curvature, tangents)
        if weights is not None:
            np.add.at(adjoints, self._tape.outputs, weights)
        gradients = np.zeros_like(steps)
        gradients[self._used] = self._backward(adjoints)[self._inputs]
        return gradients, tangents[self._tape.outputs]

    def _backward(self, adjoints: Vector) -> Vector:
        return _propagated(self._edges.T, adjoints, upward=False)

    @cached_property
    def _edges(self) -> sparse.csr_array:
        tape = self._tape
        starts = tape.owner.searchsorted(np.arange(tape.size + 1, dtype=tape.owner.dtype))
        parts = self._partials, tape.child, starts.astype(np.int32)
        return sparse.csr_array(parts, shape=(tape.size,) * 2)

    def _mark_kinks(self, codes: Ints) -> None:
        """A solver may take either slope at a kink or a jump, but there is no derivative."""
        for group in self._tape.groups:
            if not isinstance(group, OperatorGroup) or group.operator.smooth:
                continue
            first, *others = (self._values[argument] for argument in group.arguments)
            if group.operator is op.OPERATORS[op.SELECT]:
                # A comparison's slope is 0 or NaN, so this lets only the NaN through.
                passes = np.isin(codes[group.arguments[0]], _COMPARISONS)
                self._partials[group.argument_edges[0]] = passes
                continue
            if others:
                is_tied = first == others[0]
            else:
                is_tied = first == (0 if group.operator.name == "abs" else np.round(first))
            for edges in group.argument_edges:
                self._partials[edges][is_tied] = np.nan
