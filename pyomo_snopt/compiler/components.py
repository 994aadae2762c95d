"""Finds the active components of a model, and refuses those that need another kind of solver."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress
from operator import attrgetter
from typing import Any

from pyomo.core.base import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.constraint import ConstraintList, IndexedConstraint
from pyomo.core.kernel import base as kernel

from pyomo_snopt.compiler import slots
from pyomo_snopt.compiler.errors import ModelError, quoted

_GDP = "apply a transformation such as 'gdp.bigm', or solve with GDPopt and nlp_solver='snopt'"
_REMEDIES = {
    "SOSConstraint": "state the choice with binary Vars, or use a mixed-integer solver that takes "
    "special ordered sets; for a Piecewise function, pass pw_repn='INC'",
    "Complementarity": "apply TransformationFactory('mpec.simple_nonlinear') first",
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') first",
    "Arc": "apply TransformationFactory('network.expand_arcs') first",
    "PiecewiseLinearFunction": "apply one of the 'contrib.piecewise' transformations first",
}
_STORED_IN_FULL = (IndexedConstraint, ConstraintList)


@dataclass
class Components:
    blocks: list[Any]
    constraints: list[Any] = field(default_factory=list)
    objective: Any = None
    grey_boxes: list[Any] = field(default_factory=list)
    #: The exported `scaling_factor` Suffixes, outermost first.
    scaling_suffixes: list[Any] = field(default_factory=list)
    #: DerivativeVars that no discretization has tied to their states.
    loose_derivatives: list[Any] = field(default_factory=list)


def find_components(model: Any) -> Components:
    if not hasattr(model, "block_data_objects"):
        raise TypeError(f"expected a Pyomo model or block, not {type(model).__name__}")
    if not getattr(model, "is_constructed", lambda: True)():
        raise ModelError(f"'{model.name}' is abstract: solve the result of its create_instance()")
    if not model.active:
        raise ModelError(f"'{model.name}' is deactivated: activate it before solving it")
    blocks = active_blocks(model)
    found = Components(blocks)
    objectives: list[Any] = []
    for block in blocks:
        for declared in block.collect_ctypes(descend_into=False):
            ctype = kernel._kernel_ctype_backmap.get(declared, declared)
            if ctype is Constraint:
                found.constraints += _active_members(block, ctype)
            elif ctype is Objective:
                objectives += _active_members(block, ctype)
            elif ctype is Suffix:
                found.scaling_suffixes += _scaling_suffixes(block)
            elif ctype.__name__ == "ExternalGreyBoxBlock":
                for box in _active_members(block, ctype):
                    found.grey_boxes.append(box)
                    blocks += box.block_data_objects(active=True)
            elif ctype.__name__ == "DerivativeVar":
                found.loose_derivatives += block.component_objects(ctype, descend_into=False)
            elif ctype is not Block and issubclass(ctype, ActiveComponent):
                _refuse_members(block, ctype)
    # A Reference lists its members a second time.
    found.constraints = _once_each(found.constraints)
    found.grey_boxes = _once_each(found.grey_boxes)
    found.objective = _only_objective(_once_each(objectives), found.grey_boxes)
    return found


def active_blocks(model: Any) -> list[Any]:
    if model.active and Block not in getattr(model, "_ctypes", (Block,)):
        return [model]
    return list(model.block_data_objects(active=True))


def top_block(component: Any) -> Any:
    """Return the model that holds a component or block, in either of Pyomo's layers."""
    while True:
        is_kernel = not hasattr(component, "parent_block")
        if (parent := component.parent if is_kernel else component.parent_block()) is None:
            return component
        component = parent


def active_suffixes(block: Any) -> list[Any]:
    """Return the active Suffixes of the block itself, without those of its sub-blocks."""
    if isinstance(block, kernel.ICategorizedObject):
        return list(block.component_objects(Suffix, active=True, descend_into=False))
    return [suffix for suffix in slots.components(block, Suffix) if suffix.active]


def _active_members(block: Any, ctype: Any) -> list[Any]:
    if isinstance(block, kernel.ICategorizedObject):
        return list(block.component_data_objects(ctype, active=True, descend_into=False))
    # Not component_data_objects, which is slower and fails on a MatrixConstraint.
    members: list[Any] = []
    for component in filter(attrgetter("active"), slots.components(block, ctype)):
        # A component's own values() looks up every index.
        is_plain = type(component) in _STORED_IN_FULL and type(component._data) is dict
        data = list((component._data if is_plain else component).values())
        members += compress(data, slots.read(data, "active"))
    return members


def declared_variables(blocks: list[Any]) -> list[Any]:
    """Return the Vars that these blocks own, in the order of their declaration."""
    variables: list[Any] = []
    for block in blocks:
        if isinstance(block, kernel.ICategorizedObject):
            variables += block.component_data_objects(Var, descend_into=False)
            continue
        for component in slots.components(block, Var):
            if not component.is_reference():
                variables += component._data.values()  # values() would look up every index
    return variables


def _once_each(components: list[Any]) -> list[Any]:
    if len(set(map(id, components))) == len(components):
        return components
    return list(dict(zip(map(id, components), components)).values())


def _scaling_suffixes(block: Any) -> list[Any]:
    return [
        suffix
        for suffix in active_suffixes(block)
        if suffix.local_name == "scaling_factor" and suffix.direction & Suffix.EXPORT
    ]


def _refuse_members(block: Any, ctype: Any) -> None:
    if members := _active_members(block, ctype):
        remedy = _REMEDIES.get(ctype.__name__, "transform it into Constraints or deactivate it")
        raise ModelError(f"SNOPT cannot solve the {ctype.__name__} {quoted(members)}: {remedy}")


def _only_objective(objectives: list[Any], grey_boxes: list[Any]) -> Any:
    sources = objectives + [box for box in grey_boxes if has_objective(box)]
    if len(sources) > 1:
        raise ModelError(
            f"The model has {len(sources)} active objectives, {quoted(sources)}: "
            "deactivate all but one"
        )
    return objectives[0] if objectives else None


def has_objective(grey_box: Any) -> bool:
    return bool(getattr(external_model(grey_box), "has_objective", bool)())


def external_model(grey_box: Any) -> Any:
    try:
        return grey_box.get_external_model()
    except AttributeError:  # It was never given one.
        return None
