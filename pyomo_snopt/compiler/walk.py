"""Reads the rows and the objective of a model into a ModelGraph."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError
from pyomo.common.numeric_types import native_types
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_snopt.compiler.components import Components, has_objective
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.compiler.expressions import ExpressionReader, current_value
from pyomo_snopt.compiler.graph import ExtraRow, Guard, Leaves, ModelGraph, nodes_of
from pyomo_snopt.compiler.greybox import GreyBoxCall

#: The constraints whose `expr` is a stored relation that is replaced, never changed in place.
STORED_CONSTRAINTS = frozenset({ConstraintData, ScalarConstraint})


def walk_model(components: Components) -> ModelGraph:
    try:
        return _Walk(deep=False).run(components)
    except RecursionError:
        pass
    return _Walk(deep=True).run(components)


def bounded_expression(constraint: Any) -> tuple[Any, Any, Any]:
    """Return the lower bound, the body and the upper bound of any kind of constraint."""
    if hasattr(constraint, "template_expr"):
        constraint.expr  # noqa: B018 - reading it expands the template
    if isinstance(constraint, ConstraintData) and not hasattr(constraint, "_expr"):
        return constraint.lower, constraint.body, constraint.upper  # a row of a MatrixConstraint
    lower, body, upper = constraint.to_bounded_expression()
    return lower, body, upper


class _Walk:
    def __init__(self, deep: bool) -> None:
        self.reader = reader = ExpressionReader()
        self.read = reader.read_deep if deep else reader.read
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
        component = None
        try:
            for component in components.constraints:
                self._add_constraint(component)
            for component in components.grey_boxes:
                terms += self._add_grey_box(component)
                objective = component if has_objective(component) else objective
            if (component := components.objective) is not None:
                component.expr  # noqa: B018 - reading it expands a template
                terms.append(self.read(component))
        except (ModelError, InvalidValueError) as fault:
            raise type(fault)(f"'{getattr(component, 'name', '')}' {fault}") from None
        self.roots.append(self.reader.root(terms, [1.0] * len(terms)))
        return self._result(objective)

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
            root = self.reader.root((self.read(left), self.read(right)), (1.0, -1.0))
            self._add_row(root, self.zero if is_equality else self.no_lower, self.zero)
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
        self._add_row(self.reader.root((self.read(body),), (1.0,)), low, high)
        self.constraints.append(constraint)

    def _add_row(self, root: int, lower: int, upper: int) -> None:
        self.roots.append(root)
        self.lower.append(lower)
        self.upper.append(upper)

    def _add_grey_box(self, box: Any) -> list[int]:
        """Add the box's equations, and return its terms of the objective."""
        if box.get_external_model() is None:
            raise ModelError("has no external model: call its set_external_model()")
        call = GreyBoxCall(box)
        if not call.output_count:
            return []
        results = self.reader.call(call, [self.read(variable) for variable in call.inputs])
        for result, (row, output) in zip(results, call.rows(), strict=False):
            terms = [result] if output is None else [result, self.read(output)]
            self._add_row(self.reader.root(terms, (1.0, -1.0)[: len(terms)]), self.zero, self.zero)
            self.extra_rows.append(row)
        return results[-1:] if has_objective(box) else []

    def _result(self, objective: Any) -> ModelGraph:
        reader = self.reader

        def leaves(objects: list[Any]) -> Leaves:
            return Leaves(
                objects, nodes_of(list(map(reader.references.__getitem__, map(id, objects))))
            )

        variables, fixed_variables = leaves(reader.variables), leaves(reader.fixed_variables)
        parameters, named = leaves(reader.parameters), leaves(reader.named)
        reader.references.clear()  # the largest thing here, so it goes before the arrays come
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
