"""Looks inside a model's graph, node by node, to find where it is undefined.

This works on the graph as the model wrote it, with nothing folded, and only after a failure or
for a start point, so it does not have to be fast.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError

from pyomo_snopt.autodiff.groups import OperatorGroup
from pyomo_snopt.autodiff.operators import CALL, OPERATORS, SELECT, SUM
from pyomo_snopt.autodiff.ragged import Ints
from pyomo_snopt.autodiff.tape import Tape
from pyomo_snopt.compiler.graph import ModelGraph
from pyomo_snopt.core.problem import Mask, Vector

_MOST_VARIABLES = 12
_SIGNS = {"power": "**", "division": "/", "product": "*"}
_LACKS = ("has no finite value", "has no finite derivative", "has no finite second derivative")


@dataclass(frozen=True, eq=False)
class UndefinedTerm:
    """The innermost operation of a row or objective that fails at some point."""

    #: The Constraint, Objective or grey box.
    component: Any
    #: The innermost named Expression round the operation, if there is one.
    expression: Any
    function: str
    arguments: tuple[float, ...]
    #: The first few Vars and Params in the arguments, each with its value.
    variables: list[tuple[Any, float]]
    #: 0 if the value fails, 1 if a first derivative does, and 2 if only a second one does.
    order: int
    #: What a user's function raised, if it did.
    reason: str = ""

    def describe(self) -> str:
        place = f"'{self.component.name}'"
        if self.expression is not None:
            place = f"the Expression '{self.expression.name}' of {place}"
        arguments = [f"{argument:.6g}" for argument in self.arguments[:_MOST_VARIABLES]]
        term = f"{self.function}({', '.join(arguments)})"
        if sign := _SIGNS.get(self.function):
            term = f" {sign} ".join(f"({a})" if a[0] == "-" else a for a in arguments)
        text = f"In {place}, {term} {_LACKS[self.order]}"
        if self.reason:
            text += f" ({self.reason})"
        if self.variables:
            text += ", with " + ", ".join(
                f"{v.name} = {number:.6g}" for v, number in self.variables
            )
        return text + "."

    def __str__(self) -> str:
        return f"{self.describe()} Give a start value or a bound that keeps it defined."


class Inspector:
    """Every array here is by position or by edge of `tape`."""

    def __init__(self, model: ModelGraph, node_values: Vector) -> None:
        self.model = model
        # Products with a passive factor become sums, so that a factor of 0 switches a term off.
        operators, weights = model.graph.operators.copy(), model.weights.copy()
        factors = model.factor_edges()
        operators[model.graph.owner[factors]] = SUM
        weights[factors], weights[factors + 1] = 0, node_values[model.graph.child[factors]]
        # Listing the variables as outputs gives a position even to one that nothing uses.
        outputs = np.append(model.roots, model.variables.nodes)
        self.tape = tape = Tape(replace(model.graph, operators=operators), outputs)
        self.roots, self.variables = np.split(tape.outputs, [len(model.roots)])
        self.values: Vector = node_values[tape.nodes]
        self.partials: Vector = weights[tape.edges]
        self.operators: Ints = operators[tape.nodes]
        self.is_active: Mask = ~model.passive[tape.nodes]
        self._is_term = self.operators[tape.owner] == SUM
        self._is_branch = self.operators[tape.owner] == SELECT
        self._is_branch[1:] &= tape.owner[1:] == tape.owner[:-1]
        self._is_branch[:1] = False

    def move(self, variable_values: Vector) -> None:
        self.values[self.variables] = variable_values
        self.tape.forward.evaluate(self.values, self.partials)
        self.tape.forward.differentiate(self.values, self.partials)

    def reach(self, starts: Mask, is_open: Mask) -> Mask:
        """Return the nodes that the open edges lead to from these, and these themselves."""
        tape, reached = self.tape, starts.copy()
        for _, edges in reversed(tape.levels):
            reached[tape.child[edges][is_open[edges] & reached[tape.owner[edges]]]] = True
        return reached

    def _owners(self, edges: Mask) -> Mask:
        owners = np.zeros(self.tape.size, bool)
        owners[self.tape.owner[edges]] = True
        return owners

    def _below_roots(self, is_open: Mask) -> Mask:
        starts = np.zeros(self.tape.size, bool)
        starts[self.roots] = True
        return self.reach(starts, is_open)

    def failures(self, order: int) -> tuple[Mask, Mask]:
        """Return the nodes where a failure of this order begins, and the edges it spreads along."""
        tape = self.tape
        if order == 0:
            is_bad = ~np.isfinite(self.values)
            is_ignored = (self._is_term | self._is_branch) & (self.partials == 0)
            is_open = is_bad[tape.child] & ~is_ignored
            return self._below_roots(is_open) & is_bad & ~self._owners(is_open), is_open
        # The slope of x * log(x) fails at the product, but the logarithm is what to name.
        is_open = tape.forward.open_edges(self.partials)
        is_open |= ~tape.gates & np.isinf(self.values[tape.child])
        is_open &= self.is_active[tape.child]
        if order == 1:
            is_bad = self._owners(is_open & ~np.isfinite(self.partials))
        else:
            is_bad, ones = np.zeros(tape.size, bool), np.ones(tape.size)
            for group in tape.groups:
                if isinstance(group, OperatorGroup):
                    seconds = group.curvatures(self.values, ones)
                    for (a, b), second in zip(group.pairs(), seconds):
                        matters = self.is_active[a] & self.is_active[b]
                        is_bad[group.nodes] |= matters & ~np.isfinite(second)
        return self._below_roots(is_open) & is_bad, is_open

    def explain(self) -> UndefinedTerm | None:
        for order in range(3):
            culprits, is_open = self.failures(order)
            if culprits.any():
                return self._term(int(culprits.argmax()), is_open, order)
        return None

    def refuse_invalid_constants(self) -> None:
        """Raise if a number, or a function of Params and fixed Vars, spoils a row everywhere."""
        tape = self.tape
        is_bad = ~np.isfinite(self.values)
        # A branch may never be taken, and min, max and comparisons make sense of an infinity.
        is_harmless = self._is_branch & self.is_active[tape.owner]
        is_harmless |= tape.gates & ~self._is_term & np.isinf(self.values[tape.child])
        is_open = (self.is_active | is_bad)[tape.child] & ~is_harmless
        reached = self._below_roots(is_open)
        culprits = reached & is_bad & ~self._owners(is_open)
        if len(inner := culprits[tape.leaf_count :].nonzero()[0]):
            term = self._term(tape.leaf_count + int(inner[0]), is_open, 0)
            if term.function != "sum":
                raise InvalidValueError(f"{term.describe()} No free variable can change that.")
        culprits |= reached & self._owners(~np.isfinite(self.partials))
        if culprits.any():
            position = int(culprits.argmax())
            term = self._term(position, is_open, 0)
            is_named = term.variables and position < tape.leaf_count
            source = f" ('{term.variables[0][0].name}')" if is_named else ""
            raise InvalidValueError(
                f"'{term.component.name}' holds a coefficient or constant{source} that is NaN or "
                "infinite: give it a finite value"
            )

    def _term(self, position: int, is_open: Mask, order: int) -> UndefinedTerm:
        model, tape = self.model, self.tape
        path = self._path_to_root(position, is_open)
        component = model.component(int((self.roots == path[-1]).argmax()))
        named: dict[int, Any] = {}
        for expression, node in zip(model.named.objects, model.named.nodes.tolist()):
            if expression is not model.objective:
                named.setdefault(node, expression)
        expression = next((named[n] for n in tape.nodes[path].tolist() if n in named), None)
        arguments = self.values[tape.child[tape.owner == position]]
        code, reason = int(self.operators[position]), ""
        if code >= CALL:
            call = model.graph.calls[code - CALL]
            function, reason = call.name, call.last_error
            arguments = call.shown(arguments)
        else:
            function = "sum" if code == SUM else OPERATORS[code].name
        return UndefinedTerm(
            component,
            expression,
            function,
            tuple(arguments.tolist()),
            self._leaves_below(position),
            order,
            reason,
        )

    def _path_to_root(self, position: int, is_open: Mask) -> list[int]:
        tape = self.tape
        edges = (is_open & self._below_roots(is_open)[tape.owner]).nonzero()[0][::-1]
        user = np.full(tape.size, -1)
        user[tape.child[edges]] = tape.owner[edges]
        path = [position]
        while user[path[-1]] >= 0:
            path.append(int(user[path[-1]]))
        return path

    def _leaves_below(self, position: int) -> list[tuple[Any, float]]:
        model, tape = self.model, self.tape
        below = self.reach(np.arange(tape.size) == position, np.ones(len(tape.child), bool))
        value_of = dict(zip(tape.nodes[below].tolist(), self.values[below].tolist()))
        found = [
            (item, value_of[node])
            for objects, nodes in (model.variables, model.fixed_variables, model.parameters)
            for item, node in zip(objects, nodes.tolist())
            if node in value_of and item.is_component_type()
        ]
        return found[:_MOST_VARIABLES]
