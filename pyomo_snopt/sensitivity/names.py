"""How messages name what the caller gave, which may be an expression or no Pyomo object at all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.base.component import ComponentBase
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_snopt.compiler.errors import quoted

_LONGEST = 60


class _Label(NamedTuple):
    name: str


def label(item: Any) -> str:
    """Return a component's name, or else the start of the item's text."""
    if isinstance(item, ComponentBase | ICategorizedObject):
        return str(item.name)
    text = str(item)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def labels(items: Sequence[Any]) -> str:
    """Name the first few items, and count the rest."""
    return quoted([*(_Label(label(item)) for item in items[:5]), *items[5:]])
