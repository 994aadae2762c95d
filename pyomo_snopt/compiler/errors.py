"""How the compiler refuses a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

_MOST_NAMES = 5


class ModelError(ValueError):
    """The model holds something that this solver cannot take."""


def quoted(components: Sequence[Any]) -> str:
    """Name the first few components, and count the rest."""
    names = ", ".join(f"'{component.name}'" for component in components[:_MOST_NAMES])
    rest = len(components) - _MOST_NAMES
    return f"{names} and {rest} more" if rest > 0 else names
