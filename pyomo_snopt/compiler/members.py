"""Spells out lists and indexed components as their members."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice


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
