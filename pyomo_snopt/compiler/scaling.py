"""Reads `scaling_factor` Suffixes by the rules of Pyomo's SuffixFinder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo_snopt.compiler.expressions import current_value


class ScalingFactors:
    """A member's own entry beats its component's, and that beats a default under the key None.

    Between entries of one kind, the outermost Suffix wins; between defaults, the innermost.
    """

    def __init__(self, suffixes: Sequence[Any]) -> None:
        self._entries: dict[int, Any] = {}
        self._defaults: dict[int, Any] = {}
        #: The components whose factor is not a positive number, and so is taken as 1.
        self.ignored: list[Any] = []
        for suffix in reversed(suffixes):
            for key, factor in suffix.items():
                if key is None:
                    self._defaults[id(_parent(suffix))] = factor
                else:
                    self._entries[id(key)] = factor

    def of(self, component: Any) -> float:
        factor = self._entries.get(id(component))
        if factor is None:
            factor = self._inherited(component)
        if factor is None:
            return 1.0
        number = factor if type(factor) is float else current_value(factor)
        if 0 < number < math.inf:
            return number
        self.ignored.append(component)
        return 1.0

    def _inherited(self, component: Any) -> Any:
        is_kernel = not hasattr(component, "parent_component")
        factor = self._entries.get(
            id(component.parent if is_kernel else component.parent_component())
        )
        block = component
        while factor is None and self._defaults and (block := _parent(block)) is not None:
            factor = self._defaults.get(id(block))
        return factor


def _parent(component: Any) -> Any:
    return component.parent_block() if hasattr(component, "parent_block") else component.parent
