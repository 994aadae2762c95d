"""Imports the packages of the extras. One that is absent, too old or broken is passed over."""

from __future__ import annotations

from importlib import import_module
from operator import attrgetter
from typing import Any


def optional_package(name: str, *attributes: str) -> Any:
    """Return the package if it imports and has these attributes, which may be dotted; else None."""
    try:
        package = import_module(name)
        attrgetter(*attributes)(package)
    except Exception:  # A build for another numpy or processor can raise anything.
        return None
    return package
