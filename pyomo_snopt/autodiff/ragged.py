"""Index arithmetic for ragged arrays."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyomo_snopt.core.problem import Vector

Ints: TypeAlias = NDArray[np.signedinteger[Any]]

#: The type of large index arrays that no evaluation reads. numpy indexes fastest with intp.
COMPACT = np.int32
NO_INTS: Ints = np.empty(0, np.intp)
_LARGE = 1000


def offsets(sizes: Ints) -> Ints:
    """Return where each segment starts, followed by the total."""
    result = np.zeros(len(sizes) + 1, np.intp)
    np.add.accumulate(sizes, out=result[1:], dtype=np.intp)
    return result


def spans(starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges starts[k] + arange(sizes[k]); return each item's k, and the items."""
    if len(sizes) > _LARGE and sizes.max() <= 1:
        segment = sizes.nonzero()[0]
        return segment, starts[segment].astype(np.intp, copy=False)
    segment = np.arange(len(sizes)).repeat(sizes)
    shifts = np.add.accumulate(sizes, dtype=np.intp)
    shifts -= sizes
    shifts -= starts
    items = np.arange(len(segment))
    items -= shifts[segment]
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
    unique = ordered[is_first]
    is_first[:1] = False
    place[order] = is_first.cumsum(out=ordered)
    return unique, place


def unflatten(keys: Ints, width: int) -> tuple[Ints, Ints]:
    """Return the row and the column of each key; several times as fast as numpy's divmod."""
    rows = keys // width
    return rows, keys - rows * width


def scatter_sum(places: Ints, terms: Vector, size: int) -> Vector:
    """Return the sum of the terms that fall on each of `size` places."""
    return np.bincount(places, terms, size).astype(float, copy=False)
