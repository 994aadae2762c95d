"""A compiled model as a function of some of its Params and fixed Vars, at one point.

Arrays over the inputs hold the problem's columns and then those parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, repeat
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pyomo_snopt.autodiff.linearization import Linearization
from pyomo_snopt.autodiff.operators import FIXED_POWER, OPERATORS, POWER
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints, offsets
from pyomo_snopt.autodiff.tape import Graph
from pyomo_snopt.compiler import readings
from pyomo_snopt.compiler.compiled import CompiledModel
from pyomo_snopt.compiler.expressions import ExpressionReader
from pyomo_snopt.compiler.external import ExternalCall
from pyomo_snopt.compiler.graph import integers, nodes_of
from pyomo_snopt.compiler.walk import bounded_expression
from pyomo_snopt.core.problem import Mask, Vector

_NONSMOOTH = [code for code, operator in enumerate(OPERATORS) if not operator.smooth]


class Parametric:
    """`columns` gives the column of each free Var by id, and `x` holds their values."""

    def __init__(
        self, compiled: CompiledModel, columns: dict[int, int], x: Vector, parameters: Sequence[Any]
    ) -> None:
        self._compiled, self._columns, self._x = compiled, columns, x
        self._parameters = parameters
        self._width = len(x) + len(parameters)
        #: Which parameters have been met so far.
        self.occurs: Mask = np.zeros(len(parameters), bool)
        #: The free Vars that were met and are no part of the problem.
        self.outsiders: list[Any] = []
        source = compiled.structure.source
        # The compiled graph drops an exponent worth 0 or 1 and an Expr_if's other branch, and
        # asks an ExternalFunction for no slope in a constant argument.
        self._must_reread = bool(source.guards) or any(
            isinstance(call, ExternalCall) for call in source.graph.calls
        )
        leaves = source.parameters, source.fixed_variables
        node_of = {id(o): node for part in leaves for o, node in zip(part.objects, part.nodes.data)}
        self._nodes = integers(list(map(node_of.get, map(id, parameters), repeat(-1))))
        self.occurs |= self._nodes >= 0

    def expressions(self, expressions: Sequence[Any]) -> tuple[Vector, sparse.csr_array]:
        """Return the values of any expressions, and their Jacobian over the inputs."""
        if not expressions:
            return np.empty(0), sparse.csr_array((0, self._width))
        function, inputs = self._read(expressions)
        return function.outputs(), self._widened(function.jacobian(), inputs)

    def rows(self) -> list[tuple[Linearization, Ints, Ints]]:
        """Return the bodies in parts, each with its inputs and its rows; the objective is row m.

        The rows that name long sums are left out, and their users see through them.
        """
        compiled, s = self._compiled, self._compiled.structure
        source = s.source
        rows = np.append(s.row_of[: len(source.roots) - 1], s.m)
        roots, parts = np.arange(len(rows)), []
        if self._must_reread:
            bodies = [bounded_expression(constraint)[1] for constraint in source.constraints]
            reread = roots < len(bodies)
            if compiled.objective is not None:
                bodies.append(compiled.objective)
                reread[-1] = True
            parts.append((*self._read(bodies), rows[reread]))
            roots = roots[~reread]
        is_needed = _needed_nodes(source.graph, self._nodes[self._nodes >= 0])
        roots = roots[is_needed[source.roots[roots]]]
        if len(roots):
            edges = np.flatnonzero(is_needed[source.graph.owner])
            parts.append((*self._from_source(edges, source.roots[roots]), rows[roots]))
        return parts

    def rows_at_kinks(self) -> Ints:
        """Return the rows with no derivative in some Var, as at abs(0); the objective is row m."""
        s = self._compiled.structure
        source = s.source
        if not np.isin(source.graph.operators[~source.passive], _NONSMOOTH).any():
            return NO_INTS
        function, _ = self._from_source(np.arange(len(source.graph.child)), source.roots)
        jacobian = function.jacobian()
        rows = np.append(s.row_of[: len(source.roots) - 1], s.m)
        return np.unique(rows[jacobian.row[np.isnan(jacobian.data)]])

    def bounds(self, upper: bool) -> sparse.csr_array:
        """Return the slopes in the parameters of one bound of every column and row."""
        compiled, s = self._compiled, self._compiled.structure
        places, bounds = self._variable_bounds[upper]
        values, slopes = self.expressions(bounds)
        domains = readings.variable_bounds([compiled.variables[k] for k in places])[upper]
        binds = np.flatnonzero(_are_same(values, domains))
        blocks, targets = [slopes[binds]], [compiled.columns[places][binds]]

        source = s.source
        nodes = source.upper_nodes if upper else source.lower_nodes
        is_number = np.zeros(len(source.passive), bool)
        is_number[source.number_nodes] = True
        if self._must_reread:
            sides = [bounded_expression(c)[2 * upper] for c in source.constraints]
            roots = _not_numbers(sides)
            blocks.append(self.expressions([sides[k] for k in roots])[1])
            targets.append(s.n + s.row_of[roots])
        elif len(roots := np.flatnonzero(~is_number[nodes])):
            function, inputs = self._from_source(s.passive_edges, nodes[roots])
            blocks.append(self._widened(function.jacobian(), inputs))
            targets.append(s.n + s.row_of[roots])
        found = sparse.vstack(blocks, format="coo")
        entries = found.data, (np.concatenate(targets)[found.row], found.col - s.n)
        return sparse.csr_array(entries, shape=(s.n + s.m, len(self._parameters)))

    def outer_bounds(self, upper: bool) -> tuple[Ints, Vector, sparse.csr_array]:
        """Where a Var has both a domain and a bound that is an expression, describe the looser.

        Return the columns, the values and the slopes. On a tie, the domain counts as the looser.
        """
        compiled, sign = self._compiled, 1.0 if upper else -1.0
        places, bounds = self._variable_bounds[upper]
        limits = [_domain_bounds(compiled.variables[k])[upper] for k in places]
        kept = np.flatnonzero([limit is not None for limit in limits])
        of_domain = np.array([limits[k] for k in kept], float)
        values, slopes = self.expressions([bounds[k] for k in kept])
        is_looser = (sign * values > sign * of_domain) & ~_are_same(values, of_domain)
        slopes = sparse.diags_array(1.0 * is_looser) @ slopes[:, len(self._x) :]
        return compiled.columns[places[kept]], np.where(is_looser, values, of_domain), slopes

    @cached_property
    def _variable_bounds(self) -> list[tuple[Ints, list[Any]]]:
        return [_variable_bounds(self._compiled, upper) for upper in (False, True)]

    def _widened(self, jacobian: sparse.coo_array, inputs: Ints) -> sparse.csr_array:
        entries = jacobian.data, (jacobian.row, inputs[jacobian.col])
        return sparse.csr_array(entries, shape=(jacobian.shape[0], self._width))

    def _from_source(self, edges: Ints, outputs: Ints) -> tuple[Linearization, Ints]:
        s = self._compiled.structure
        source, present = s.source, np.flatnonzero(self._nodes >= 0)
        columns = s.column_of[: len(source.variables.nodes)]
        values = readings.leaf_values(source)
        values[source.variables.nodes] = self._x[columns]
        codes = source.graph.operators
        graph = replace(source.graph, operators=np.where(codes == FIXED_POWER, POWER, codes))
        nodes = np.append(source.variables.nodes, self._nodes[present])
        weights = source.weights[edges]
        function = Linearization(graph.restricted(edges), weights, values, nodes, outputs)
        return function, np.append(columns, s.n + present)

    def _read(self, expressions: Sequence[Any]) -> tuple[Linearization, Ints]:
        try:
            reader, own, roots = self._walk(expressions, deep=False)
        except RecursionError:
            reader, own, roots = self._walk(expressions, deep=True)
        graph, weights, _ = reader.arrays()
        self.occurs |= np.isin(own, graph.child)

        def nodes(objects: list[Any]) -> Ints:
            return nodes_of([reader.references[id(item)] for item in objects])

        solved = [v for v in reader.variables if id(v) in self._columns]
        outsiders = [v for v in reader.variables if id(v) not in self._columns]
        self.outsiders += outsiders
        columns = integers([self._columns[id(v)] for v in solved])
        constants = [*self._parameters, *reader.parameters, *reader.fixed_variables, *outsiders]
        values = np.zeros(len(graph.operators))
        values[nodes_of(list(reader.numbers.values()))] = list(reader.numbers)
        values[nodes(constants)] = readings.values_of(constants)
        values[nodes(solved)] = self._x[columns]
        function = Linearization(graph, weights, values, np.append(nodes(solved), own), roots)
        return function, np.append(columns, len(self._x) + np.arange(len(own)))

    def _walk(self, expressions: Sequence[Any], deep: bool) -> tuple[ExpressionReader, Ints, Ints]:
        reader = ExpressionReader()
        own = [reader.leaf(passive=False) for _ in self._parameters]
        reader.references.update(zip(map(id, self._parameters), own))
        read = reader.read_deep if deep else reader.read
        roots = [reader.root([read(expression)], [1.0]) for expression in expressions]
        return reader, integers(own), integers(roots)


def solved_values(compiled: CompiledModel) -> Vector:
    """Return what the Params and then the fixed Vars were worth when the model was compiled."""
    source = compiled.structure.source
    return compiled._node_values[np.append(source.parameters.nodes, source.fixed_variables.nodes)]


def _variable_bounds(compiled: CompiledModel, upper: bool) -> tuple[Ints, list[Any]]:
    """Return the places in `compiled.variables` where this bound is no number, and the bounds."""
    try:
        bounds = list(map(attrgetter("_ub" if upper else "_lb"), compiled.variables))
    except AttributeError:  # a kind of Var that only offers the public names
        bounds = list(map(attrgetter("upper" if upper else "lower"), compiled.variables))
    places = _not_numbers(bounds)
    return places, [bounds[k] for k in places]


def _domain_bounds(variable: Any) -> tuple[float | None, float | None]:
    domain = getattr(variable, "domain", None)  # A kernel variable's is part of its bounds.
    return (None, None) if domain is None else domain.bounds()


def _are_same(first: Vector, second: Vector) -> Mask:
    return np.isclose(first, second, rtol=1e-12, atol=0)


def _not_numbers(items: list[Any]) -> Ints:
    kinds = set(map(type, items)) - native_types
    if not kinds:
        return NO_INTS
    return integers(list(compress(range(len(items)), map(kinds.__contains__, map(type, items)))))


def _needed_nodes(graph: Graph, leaves: Ints) -> Mask:
    """Mark all that depends on these leaves, and all that it takes to evaluate that."""
    count = len(graph.operators)
    if graph.calls:  # The outputs of a call cannot be parted.
        return np.ones(count, bool)
    starts = offsets(np.bincount(graph.owner, minlength=count))
    edges = sparse.csr_array((np.ones(len(graph.child)), graph.child, starts), (count, count))
    is_needed = np.zeros(count, bool)
    is_needed[_reached(edges, _reached(edges.T.tocsr(), leaves))] = True
    return is_needed


def _reached(edges: sparse.csr_array, sources: Ints) -> Ints:
    """Return the nodes that can be reached from any source, by way of one more node before them."""
    count, targets = edges.shape[0], np.append(edges.indices, sources).astype(np.int32)
    starts = np.append(edges.indptr, len(targets)).astype(np.int32)
    joined = sparse.csr_array((np.ones(len(targets)), targets, starts), (count + 1, count + 1))
    return np.asarray(breadth_first_order(joined, count, return_predecessors=False)[1:])
