"""Containers of Pyomo's results, filled in on a copy of a blank one.

Declaring and setting their fifty fields one by one takes a tenth of a small re-solve.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo.opt.results.container import ScalarData


def filled(kind: type, fields: dict[str, Any]) -> Any:
    """Return `kind()` with these fields set. No value may itself be such a container."""
    blank, keys = _blank(kind, tuple(fields))
    container = _copied(blank)
    for key, value in zip(keys, fields.values()):
        dict.__getitem__(container, key).value = value
    return container


@cache
def _blank(kind: type, names: tuple[str, ...]) -> tuple[Any, list[str]]:
    """Return a container that has these fields, and its own spelling of their names."""
    container = kind()
    for name in names:
        container[name] = None
    return container, [container._convert(name) for name in names]


def _copied(container: Any) -> Any:
    twin = dict.__new__(type(container))
    # Earlier releases of Pyomo keep the order of the fields in a list.
    vars(twin).update({k: v[:] if type(v) is list else v for k, v in vars(container).items()})
    for key, item in dict.items(container):
        if type(item) is ScalarData:
            field = object.__new__(ScalarData)
            field.__dict__ = item.__dict__.copy()
        else:
            field = _copied(item)
        dict.__setitem__(twin, key, field)
    return twin
