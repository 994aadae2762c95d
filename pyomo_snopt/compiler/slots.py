"""Reads and writes Pyomo's components by their slots.

Each property is a Python call, and those for a whole model take a third of a warm re-solve. The
classes listed here keep the property's value in a slot of the same name; any other is asked.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from operator import attrgetter
from typing import Any

from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.base.var import ScalarVar, VarData

_PLAIN = frozenset({VarData, ScalarVar, ConstraintData, ScalarConstraint})


def read(components: Collection[Any], name: str) -> Iterator[Any]:
    """`name` is a Var's `value` or `fixed`, or a Constraint's `expr` or `active`."""
    is_plain = _PLAIN.issuperset(map(type, components))
    return map(attrgetter(f"_{name}" if is_plain else name), components)


def components(block: Any, ctype: type) -> list[Any]:
    """Return a Block's own components of one type, active or not, as they were declared."""
    found, place = [], block._ctypes[ctype][0] if ctype in block._ctypes else None
    while place is not None:
        component, place = block._decl_order[place]
        if component is not None:
            found.append(component)
    return found


def set_values(variables: Sequence[Any], values: Sequence[float]) -> None:
    """Call this while all Vars are stale, so that each would get the same flag."""
    if not (variables and _PLAIN.issuperset(map(type, variables))):
        for variable, value in zip(variables, values):
            variable.set_value(value, True)
        return
    variables[0].set_value(values[0], True)
    flag = variables[0]._stale
    for variable, value in zip(variables, values):
        variable._value, variable._stale = value, flag
