"""Reads the rows and the objective of a model into a ModelGraph."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError
from pyomo.common.numeric_types import native_types
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_snopt.compiler.batches import LARGEST_BATCH, SMALLEST_BATCH, BatchReader
from pyomo_snopt.compiler.components import (
    Components,
    declared_variables,
    external_model,
    has_objective,
)
from pyomo_snopt.compiler.declared import Declared
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.compiler.expressions import ExpressionReader, current_value
from pyomo_snopt.compiler.graph import ExtraRow, Guard, Leaves, ModelGraph, nodes_of
from pyomo_snopt.compiler.greybox import GreyBoxCall

#: The constraints whose `expr` is a stored relation that is replaced, never changed in place.
STORED_CONSTRAINTS = frozenset({ConstraintData, ScalarConstraint})


#: Is told every so often what is being done, and may raise to end it.
Watch = Callable[[str], None]


def unwatched(activity: str) -> None:
    pass


def walk_model(components: Components, watch: Watch = unwatched) -> ModelGraph:
    variables = declared_variables(components.blocks)
    with np.errstate(all="ignore"):
        try:
            return _Walk(BatchReader(Declared(variables)), watch).run(components)
        except (RecursionError, ModelError, InvalidValueError):
            pass
        # The plain reader takes any depth, and knows which row it is in when it meets a fault.
        return _Walk(ExpressionReader(Declared(variables)), watch).run(components)


def bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    """Return the lower bound, the body and the upper bound of any kind of constraint."""
    if hasattr(constraint, "template_expr"):
        constraint.expr  # noqa: B018 - reading it expands the template
    if isinstance(constraint, ConstraintData) and not hasattr(constraint, "_expr"):
        return constraint.lower, constraint.body, constraint.upper  # a row of a MatrixConstraint
    lower, body, upper = constraint.to_bounded_expression()
    return lower, body, upper


class _Walk:
    def __init__(self, reader: ExpressionReader, watch: Watch) -> None:
        self.reader, self.watch = reader, watch
        self.read = reader.read if isinstance(reader, BatchReader) else reader.read_deep
        #: The rows that wait to be read: their sides in turn, and how many each has.
        self.sides: list[Any] = []
        self.side_counts: list[int] = []
        self.roots: list[int] = []
        self.constraints: list[Any] = []
        self.extra_rows: list[ExtraRow] = []
        self.lower: list[int] = []
        self.upper: list[int] = []
        self.no_lower, self.no_upper = reader.number(-math.inf), reader.number(math.inf)
        self.zero = reader.number(0.0)
        #: Expressions that Pyomo built on request, whose ids must not be used again.
        self.temporaries: list[Any] = []

    def run(self, components: Components) -> ModelGraph:
        objective, terms = components.objective, []
        component, count = None, len(components.constraints)
        waiting = LARGEST_BATCH if isinstance(self.reader, BatchReader) else 1
        try:
            for component in components.constraints:
                self._add_constraint(component)
                if len(self.sides) >= waiting:
                    self._tell(f"reading row {len(self.constraints):,} of {count:,}")
                    self._read_rows()
            self._read_rows()
            for component in components.grey_boxes:
                terms += self._add_grey_box(component)
                objective = component if has_objective(component) else objective
            if (component := components.objective) is not None:
                self._tell("reading the objective")
                component.expr  # noqa: B018 - reading it expands a template
                terms.append(self.read(component))
        except (ModelError, InvalidValueError) as fault:
            raise type(fault)(f"'{getattr(component, 'name', '')}' {fault}") from None
        self.roots.append(self.reader.root(terms, [1.0] * len(terms)))
        self.watch("laying out the derivatives")
        return self._result(objective)

    def _tell(self, activity: str) -> None:
        self.reader.between_batches = partial(self.watch, activity)
        self.watch(activity)

    def _add_constraint(self, constraint: Any) -> None:
        relation = constraint.expr if type(constraint) in STORED_CONSTRAINTS else None
        is_equality = type(relation) is EqualityExpression
        if relation is None or not (is_equality or type(relation) is InequalityExpression):
            self.temporaries.append(parts := bounded_expression(constraint))
            self._add_bounded(constraint, *parts)
            return
        # The rule of to_bounded_expression, which fixes the sign of the dual, without the cost
        # of building left - right.
        left, right = relation.args
        if type(right) in native_types or not right.is_potentially_variable():
            self._add_bounded(constraint, right if is_equality else None, left, right)
        elif type(left) in native_types or not left.is_potentially_variable():
            self._add_bounded(constraint, left, right, left if is_equality else None)
        else:
            self.sides += left, right
            self.side_counts.append(2)
            self.lower.append(self.zero if is_equality else self.no_lower)
            self.upper.append(self.zero)
            self.constraints.append(constraint)

    def _add_bounded(self, constraint: Any, lower: Any, body: Any, upper: Any) -> None:
        if body is None:
            raise InvalidValueError("has no expression: give it one, or deactivate it")
        low = self.no_lower if lower is None else self.read(lower)
        high = self.no_upper if upper is None else low if upper is lower else self.read(upper)
        if low != high and _is_absent(lower, -math.inf) and _is_absent(upper, math.inf):
            for bound, infinity in ((lower, -math.inf), (upper, math.inf)):
                if type(bound) not in native_types:
                    self.reader.guards.append(Guard(current_value, bound, infinity))
            return
        self.sides.append(body)
        self.side_counts.append(1)
        self.lower.append(low)
        self.upper.append(high)
        self.constraints.append(constraint)

    def _read_rows(self) -> None:
        """Add a root for each waiting row: its first side, less its second if it has one."""
        reader, sides, counts = self.reader, self.sides, self.side_counts
        if isinstance(reader, BatchReader) and len(counts) >= SMALLEST_BATCH:
            owners = np.arange(len(counts)).repeat(counts)
            weights = np.where(np.diff(owners, prepend=-1), 1.0, -1.0)
            self.roots += reader.roots(sides, owners, weights).tolist()
        else:
            references = map(self.read, sides)
            for count in counts:
                self._add_difference([next(references) for _ in range(count)])
        self.sides, self.side_counts = [], []

    def _add_difference(self, terms: list[int]) -> None:
        self.roots.append(self.reader.root(terms, [1.0, -1.0][: len(terms)]))

    def _add_grey_box(self, box: Any) -> list[int]:
        """Add the box's equations, and return its terms of the objective."""
        if external_model(box) is None:
            raise ModelError("has no external model: call its set_external_model()")
        call = GreyBoxCall(box)
        if not call.output_count:
            return []
        results = self.reader.call(call, [self.read(variable) for variable in call.inputs])
        for result, (row, output) in zip(results, call.rows()):
            self._add_difference([result] if output is None else [result, self.read(output)])
            self.lower.append(self.zero)
            self.upper.append(self.zero)
            self.extra_rows.append(row)
        return results[-1:] if has_objective(box) else []

    def _result(self, objective: Any) -> ModelGraph:
        reader = self.reader

        def leaves(objects: list[Any]) -> Leaves:
            return Leaves(
                objects, nodes_of(list(map(reader.references.__getitem__, map(id, objects))))
            )

        variables = reader.declared.met(False, leaves(reader.variables))
        fixed_variables = reader.declared.met(True, leaves(reader.fixed_variables))
        parameters, named = leaves(reader.parameters), leaves(reader.named)
        graph, weights, passive = reader.arrays()
        return ModelGraph(
            graph=graph,
            weights=weights,
            passive=passive,
            number_nodes=nodes_of(list(reader.numbers.values())),
            numbers=np.fromiter(reader.numbers, float),
            variables=variables,
            fixed_variables=fixed_variables,
            parameters=parameters,
            named=named,
            roots=nodes_of(self.roots),
            constraints=self.constraints,
            extra_rows=self.extra_rows,
            objective=objective,
            lower_nodes=nodes_of(self.lower),
            upper_nodes=nodes_of(self.upper),
            guards=reader.guards,
        )


def _is_absent(bound: Any, infinity: float) -> bool:
    if bound is None:
        return True
    return bool((bound if type(bound) in native_types else current_value(bound)) == infinity)
