"""Reuses a model's structure for as long as the model keeps its form.

Nothing tells a solver that a Pyomo model has changed, so each compile looks for itself. Pyomo
replaces expressions instead of changing them, so the form is the same while the model holds the
same objects: that costs a few list comparisons and no walk. All numbers are read afresh.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import is_
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.common.numeric_types import native_types

from pyomo_snopt.compiler import slots
from pyomo_snopt.compiler.compiled import CompiledModel, collector_paused
from pyomo_snopt.compiler.components import Components, find_components
from pyomo_snopt.compiler.structure import Structure
from pyomo_snopt.compiler.walk import (
    STORED_CONSTRAINTS,
    Watch,
    bounded_expression,
    unwatched,
    walk_model,
)

_ATTRIBUTE = "_pyomo_snopt_compiled"


class ModelCache:
    """Compiles models, and is much quicker on one that it has met before.

    What it remembers lives on the model, under a weak reference to the cache, and goes when either
    does. Held here it would keep the model alive, since a component's rule can refer to its model.
    """

    def compile(
        self, model: Any, *, relax_integrality: bool = False, watch: Watch = unwatched
    ) -> CompiledModel:
        with collector_paused():
            components = find_components(model)
            records = vars(model).get(_ATTRIBUTE)
            if not isinstance(records, _Records):
                records = _Records()
            record = records.get(self)
            if record is not None and record.describes(components):
                compiled = CompiledModel(
                    record.structure, components, model.name, relax_integrality
                )
                if not _has_free_constraint(compiled):
                    return compiled
                del compiled
            records.pop(self, None)
            del record  # The old structure goes before the new one takes its memory.
            structure = Structure(walk_model(components, watch))
            compiled = CompiledModel(structure, components, model.name, relax_integrality)
            if not components.grey_boxes:  # A grey box can change in ways that nothing shows.
                records[self] = _Record(structure, components)
                vars(model)[_ATTRIBUTE] = records
            return compiled


class _Records(WeakKeyDictionary[ModelCache, "_Record"]):
    """A clone or a pickle of the model gets an empty dict in place of this."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()

    def __deepcopy__(self, memo: object) -> Any:
        return {}


class _Record:
    def __init__(self, structure: Structure, components: Components) -> None:
        self.structure = structure
        self._constraints = components.constraints
        self._objective = components.objective
        self._expressions = self._current_expressions()

    def _current_expressions(self) -> list[Any]:
        expressions = [named.args[0] for named in self.structure.source.named.objects]
        if STORED_CONSTRAINTS.issuperset(map(type, self._constraints)):
            expressions += slots.read(self._constraints, "expr")
            return expressions
        for constraint in self._constraints:
            if type(constraint) in STORED_CONSTRAINTS:
                expressions.append(constraint.expr)
            else:
                expressions += bounded_expression(constraint)
        return expressions

    def describes(self, components: Components) -> bool:
        source = self.structure.source
        return (
            not components.grey_boxes
            and components.objective is self._objective
            and _are_same(components.constraints, self._constraints)
            and _are_same(self._current_expressions(), self._expressions)
            and not any(slots.read(source.variables.objects, "fixed"))
            and all(slots.read(source.fixed_variables.objects, "fixed"))
            and all(read(expression) == outcome for read, expression, outcome in source.guards)
        )


def _are_same(new: Sequence[Any], old: Sequence[Any]) -> bool:
    if len(new) != len(old):
        return False
    return all(map(is_, new, old)) or all(
        a is b or (type(a) in native_types and type(a) is type(b) and a == b)
        for a, b in zip(new, old)
    )


def _has_free_constraint(compiled: CompiledModel) -> bool:
    """Whether a row has lost its last finite bound, so that a new walk would leave it out."""
    problem = compiled.problem
    rows = problem.n + compiled.rows
    return bool((np.isinf(problem.lower[rows]) & np.isinf(problem.upper[rows])).any())
