"""Spells out lists and indexed components as their members, and reads them at another point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr import replace_expressions, value


def is_container(item: Any) -> bool:
    if isinstance(item, IndexedComponent_slice):
        return True
    if hasattr(item, "is_indexed"):
        return bool(item.is_indexed())
    return isinstance(item, Iterable) and not isinstance(item, str | bytes)


def members(item: Any) -> list[Any]:
    """Return the item, or all that it holds. An indexed component gives them in index order."""
    if not is_container(item):
        return [item]
    if isinstance(item, IndexedComponent_slice):
        return list(item)
    if getattr(item, "_is_container", False):  # of pyomo.kernel
        return list(item.components())
    if hasattr(item, "is_indexed"):
        return list(item.values())
    return [member for part in item for member in members(part)]


def value_with(item: Any, numbers: Mapping[int, float]) -> float:
    """Evaluate a Var or an expression as if the components with these ids had these values."""
    if id(item) in numbers:
        return numbers[id(item)]
    if not getattr(item, "is_numeric_type", bool)():
        raise TypeError(f"value() reads a Var or an expression, not {item!s}")
    return float(value(replace_expressions(item, numbers, remove_named_expressions=True)))
