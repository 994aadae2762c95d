"""Index arithmetic for ragged arrays."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_snopt.problem import Vector

Ints: TypeAlias = NDArray[np.intp]

NO_INTS: Ints = np.empty(0, np.intp)


def offsets(sizes: Ints) -> Ints:
    """Return where each segment starts, followed by the total."""
    result = np.zeros(len(sizes) + 1, np.intp)
    sizes.cumsum(out=result[1:])
    return result


def spans(starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges starts[k] + arange(sizes[k]); return each item's k, and the items."""
    segment = np.arange(len(sizes)).repeat(sizes)
    items = (starts + sizes - sizes.cumsum()).repeat(sizes)
    items += np.arange(len(items))
    return segment, items


def distinct(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Return the sorted distinct keys, all in [0, bound), and each key's place among them."""
    if bound <= 4 * len(keys) + 4096:
        present = np.zeros(bound, bool)
        present[keys] = True
        unique = present.nonzero()[0]
        place = np.empty(bound, np.intp)
        place[unique] = np.arange(len(unique))
        return unique, place[keys]
    # The keys come in long sorted runs, which the stable sort exploits.
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    is_first = np.ones(len(keys), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
    place = np.empty(len(keys), np.intp)
    place[order] = is_first.cumsum() - 1
    return ordered[is_first], place


def scatter_sum(places: Ints, terms: Vector, size: int) -> Vector:
    """Return the sum of the terms that fall on each of `size` places."""
    return np.bincount(places, terms, size).astype(float, copy=False)
