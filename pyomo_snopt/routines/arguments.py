"""Checks on what a caller passes. Each returns a new array, and each error names the argument."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER, BASIC, Indices, Vector

StartKind = Literal["cold", "warm", "hot"]

#: The states of a cold start that put a variable on its lower and upper bound.
START_AT_LOWER, START_AT_UPPER = 4, 5

#: Entries in the largest Jacobian that is taken as dense by default.
DENSE_LIMIT = 25_000_000

#: In the order of snOptA's codes.
_STARTS: dict[str, StartKind] = {"cold": "cold", "basis file": "cold", "warm": "warm", "hot": "hot"}


def real_array(name: str, value: object) -> Vector:
    """Return an array of floats of any shape, in which None has become NaN."""
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)  # type: ignore[attr-defined]
        if array.dtype.kind in "cSUV":
            raise TypeError(f"it holds {'complex numbers' if array.dtype.kind == 'c' else 'text'}")
        floats = array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    if np.ma.isMaskedArray(value):
        floats[np.ma.getmaskarray(value)] = np.nan
    return floats


def flat(name: str, value: object, sizes: dict[str, int] | None = None) -> Vector:
    """Return a vector that has one of the `sizes`, which are keyed by what they are called."""
    array = real_array(name, value)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if sizes and array.size not in sizes.values():
        expected = " or ".join(f"{label} = {size}" for label, size in sizes.items())
        raise ValueError(f"{name} has {array.size} entries, but needs {expected}")
    return array.ravel()


def finite(name: str, value: object, sizes: dict[str, int] | None = None) -> Vector:
    array = flat(name, value, sizes)
    _refuse(name, array, ~np.isfinite(array), "must be finite")
    return array


def _refuse(name: str, array: Vector, bad: Any, rule: str) -> None:
    if bad.any():
        k = int(np.argmax(bad))
        raise ValueError(f"{name}[{k}] is {array[k]:g}, but {rule}")


def point(value: object) -> Vector:
    x = finite("x", value)
    if not x.size:
        raise ValueError("x is empty, but a problem needs at least one variable")
    return x


def number(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def integer(name: str, value: object, low: int, high: int | None = None, why: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < low or (high is not None and int(value) > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} is {value}, but must be {allowed}{why}")
    return int(value)


def indices(name: str, value: object, end: int, sizes: dict[str, int] | None = None) -> Indices:
    """Return integers from 0 to end - 1."""
    array = finite(name, value, sizes)
    _refuse(name, array, array != np.round(array), "must be an integer")
    outside = (array < 0) | (array >= end)
    from_one = array.min(initial=1) >= 1 and array.max(initial=0) == end
    hint = " (indices count from 0)" if from_one else ""
    _refuse(name, array, outside, f"must be from 0 to {end - 1}{hint}")
    return array.astype(np.intp)


def refuse_repeats(names: str, rows: Indices, columns: Indices) -> None:
    order = np.lexsort((columns, rows))
    same = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0))
    if same.size:
        first, second = order[same[0]], order[same[0] + 1]
        raise ValueError(
            f"{names} give row {rows[first]}, column {columns[first]} twice, "
            f"as entries {first} and {second}"
        )


def refuse_huge_default(rows: int, columns: int, remedy: str) -> None:
    if rows * columns > DENSE_LIMIT:
        raise ValueError(
            f"without a pattern the Jacobian is a dense {rows} by {columns} matrix; {remedy}"
        )


def bounds(
    names: tuple[str, str], values: tuple[object, object], size: dict[str, int], infinite: float
) -> tuple[Vector, Vector]:
    """Return lower and upper bounds. None is no bound, and one number stands for all."""
    (count,) = size.values()
    pair = []
    for name, value, absent in zip(names, values, (-np.inf, np.inf)):
        array = real_array(name, absent if value is None else value)
        array = flat(name, array, size) if array.ndim else np.full(count, array)
        _refuse(name, array, np.isnan(array), f"must be a number; {absent} means no bound")
        _refuse(name, array, array * np.sign(absent) <= -infinite, "no value can meet that bound")
        pair.append(np.where(np.abs(array) >= infinite, absent, array))
    lower, upper = pair
    if (lower > upper).any():
        k = int(np.argmax(lower > upper))
        raise ValueError(f"{names[0]}[{k}] = {lower[k]} is above {names[1]}[{k}] = {upper[k]}")
    return lower, upper


def matrix_entries(name: str, value: Any) -> sparse.coo_array:
    """Return the stored entries of a sparse matrix, or the nonzeros of a dense one."""
    if not sparse.issparse(value):
        value = real_array(name, value)
    if value.ndim != 2:
        raise ValueError(
            f"{name} must be a matrix, or come with its indices; it has shape {value.shape}"
        )
    entries = sparse.coo_array(value, copy=True)
    entries.data = real_array(name, entries.data)
    entries.sum_duplicates()
    if not np.isfinite(entries.data).all():
        k = int(np.argmin(np.isfinite(entries.data)))
        where = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise ValueError(f"{where} is {entries.data[k]:g}, but must be finite")
    return entries


def labels(name: str, value: Iterable[str] | None, size: dict[str, int]) -> list[str] | None:
    if value is None:
        return None
    texts = [value] if isinstance(value, str) else list(value)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError(f"{name} must hold strings")
    flat(name, np.zeros(len(texts)), size)
    return [str(text) for text in texts]


def start_kind(Start: object, has_basis_file: bool) -> StartKind:
    codes = {str(code): word for code, word in enumerate(_STARTS)}
    word = str(Start).strip().lower()
    word = codes.get(word, word)
    if word not in _STARTS:
        raise ValueError(f"Start must be 'Cold', 'Basis file', 'Warm' or 'Hot', not {Start!r}")
    if word == "basis file" and not has_basis_file:
        raise ValueError(
            "Start is 'Basis file', but no Old basis file, Insert file or Load file is set"
        )
    return _STARTS[word]


def states(name: str, value: object, sizes: dict[str, int]) -> Indices:
    array = finite(name, value, sizes)
    _refuse(name, array, ~np.isin(array, range(START_AT_UPPER + 1)), "a state is from 0 to 5")
    return array.astype(np.int32)


def settle_states(x: Vector, hs: Indices, lower: Vector, upper: Vector) -> tuple[Vector, Indices]:
    """Move variables in states 4 and 5 to their bounds, and make rows without a state basic."""
    hs = np.append(hs, np.full(lower.size - hs.size, BASIC, dtype=hs.dtype))
    for request, state, bound in (
        (START_AT_LOWER, AT_LOWER, lower[: x.size]),
        (START_AT_UPPER, AT_UPPER, upper[: x.size]),
    ):
        x = np.where((hs[: x.size] == request) & np.isfinite(bound), bound, x)
        hs[hs == request] = state
    return x, hs
