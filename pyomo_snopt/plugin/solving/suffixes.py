"""Finds a model's import and export Suffixes, and reads the values of the latter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.suffix import Suffix
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix

from pyomo_snopt.compiler.components import active_blocks, active_suffixes
from pyomo_snopt.core.problem import (
    Vector,
)


def _active_suffixes(block: Any, descend: bool) -> Iterable[Any]:
    if isinstance(block, IBlock):
        return block.components(ctype=ISuffix, active=True, descend_into=descend)
    blocks = active_blocks(block) if descend else [block] * block.active
    return [suffix for member in blocks for suffix in active_suffixes(member)]


def import_suffixes(block: Any) -> dict[str, Any]:
    """Return the import Suffixes of the block itself, which are the ones that Pyomo loads."""
    return {
        suffix.local_name: suffix
        for suffix in _active_suffixes(block, descend=False)
        if suffix.direction & Suffix.IMPORT
    }


def export_suffixes(block: Any) -> dict[str, list[Any]]:
    """Return the export Suffixes that hold values, in the block and below it, outermost first."""
    found: dict[str, list[Any]] = {}
    for suffix in _active_suffixes(block, descend=True):
        if suffix.direction & Suffix.EXPORT and len(suffix):
            found.setdefault(suffix.local_name, []).append(suffix)
    return found


def read_exported(suffixes: Sequence[Any], components: Sequence[Any]) -> tuple[Vector, list[Any]]:
    """Return each component's exported value (NaN for none), and the keys that matched nothing.

    An indexed key stands for all its members, a member's own value overrides that, and an outer
    Suffix overrides an inner one.
    """
    position = {id(component): k for k, component in enumerate(components)}
    values = np.full(len(components), np.nan)
    unmatched = []
    for suffix in reversed(suffixes):
        entries = [(key, value) for key, value in suffix.items() if value is not None]
        entries.sort(key=lambda entry: id(entry[0]) in position)
        for key, value in entries:
            places = [position[id(member)] for member in _members(key) if id(member) in position]
            if not places:
                unmatched.append(key)
                continue
            try:
                values[places] = float(value)
            except (TypeError, ValueError):
                raise ValueError(
                    f"Suffix '{suffix.name}' holds {value!r} for '{key.name}', "
                    "which is not a number"
                ) from None
    values[np.isinf(values)] = np.nan
    return values, unmatched


def _members(key: Any) -> Iterable[Any]:
    if getattr(key, "_is_container", False):
        return key.components()
    return key.values() if hasattr(key, "is_indexed") and key.is_indexed() else (key,)
