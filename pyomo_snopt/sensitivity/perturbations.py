"""Reads the `changes` of solver.estimate: new values for Params and fixed Vars."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from pyomo.core.base.units_container import units
from pyomo.core.expr import value

from pyomo_snopt.compiler.members import is_container, members
from pyomo_snopt.sensitivity.names import label
from pyomo_snopt.sensitivity.response import check_parameters


def read_changes(changes: Any) -> list[tuple[Any, float]]:
    """Return each scalar component once, with a new value that it can take."""
    given = changes.items() if isinstance(changes, Mapping) else changes
    pairs = list(given) if is_container(given) else [given]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError("changes must be pairs like [(m.price, 3.5)], or a ComponentMap")
    settings: dict[int, tuple[Any, float]] = {}
    for component, new in pairs:
        items, values = _matched(component, new)
        check_parameters(items, "changes")
        settings |= {id(item): (item, _number(item, v)) for item, v in zip(items, values)}
    return list(settings.values())


def _matched(component: Any, new: Any) -> tuple[list[Any], list[Any]]:
    if is_container(new) and hasattr(new, "keys"):  # A dict, a pandas Series or an indexed Param.
        keys = list(new.keys())
        if strange := [k for k in keys if not is_container(component) or not _has(component, k)]:
            raise ValueError(f"'{label(component)}' has no index {strange[0]!r}")
        return [component[key] for key in keys], [new[key] for key in keys]
    items = members(component)
    values = members(new) if is_container(new) else [new] * len(items)
    if len(values) != len(items):
        raise ValueError(
            f"'{label(component)}' has {len(items)} members, and is given {len(values)} values"
        )
    return items, values


def _has(component: Any, key: Any) -> bool:
    try:
        component[key]
    except (LookupError, TypeError):
        return False
    return True


def _number(item: Any, new: Any) -> float:
    number = new
    if getattr(new, "is_numeric_type", bool)():
        own = getattr(item, "get_units", lambda: None)()
        number = value(new if own is None else units.convert(new, own), exception=False)
    if not (isinstance(number, numbers.Real) and math.isfinite(number)):
        raise ValueError(f"'{item.name}' needs a finite number, not {label(new)!r}")
    if not _admits(item, float(number)):
        raise ValueError(f"{float(number):g} is outside the bounds or the domain of '{item.name}'")
    return float(number)


def _admits(item: Any, number: float) -> bool:
    if item.is_variable_type():
        lower, upper = item.bounds
        return (lower is None or lower <= number) and (upper is None or number <= upper)
    return not hasattr(item, "parent_component") or number in item.parent_component().domain
