"""What makes a call INFO 91. The messages count from 1, as the caller does."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_snopt.compat.bridge import Refusal
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Mask, Vector

LARGEST = 2**31 - 1


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Refusal(Info.INVALID_INPUT, reason)


def require_each(holds: Mask, reason: Callable[[int], str]) -> None:
    """`reason` gets the place, counted from 0, of the first entry that fails."""
    if not holds.all():
        raise Refusal(Info.INVALID_INPUT, reason(int(np.argmin(holds))))


def count(call: Call, name: str, low: int, high: int = LARGEST) -> int:
    value = call.integer(name)
    allowed = f"at least {low}" if high == LARGEST else f"from {low} to {high}"
    require(low <= value <= high, f"{name} is {value}; it must be {allowed}")
    return value


def within(call: Call, name: str, length: int, low: int, high: int) -> Indices:
    values = call.integers(name, length).astype(np.intp)
    require_each(
        (low <= values) & (values <= high),
        lambda k: f"{name}({k + 1}) is {values[k]}; it must be from {low} to {high}",
    )
    return values


def indices(call: Call, name: str, length: int, high: int) -> Indices:
    """An array of the caller's indices, counted from 0."""
    return within(call, name, length, 1, high) - 1


def finite(call: Call, name: str, length: int) -> Vector:
    values = call.reals(name, length).copy()
    require_each(np.isfinite(values), lambda k: f"{name}({k + 1}) is {values[k]}")
    return values


def bounds(call: Call, low: str, high: str, length: int, infinite: float) -> tuple[Vector, Vector]:
    lower, upper = call.reals(low, length), call.reals(high, length)
    require_each(
        (lower <= upper) & (lower < infinite) & (upper > -infinite),
        lambda k: (
            f"no value lies between {low}({k + 1}) = {lower[k]} and {high}({k + 1}) = {upper[k]}"
        ),
    )
    return np.where(lower > -infinite, lower, -np.inf), np.where(upper < infinite, upper, np.inf)


def names(call: Call, array: str, counter: str, length: int) -> list[str] | None:
    given = call.integer(counter)
    require(given in (1, length), f"{counter} is {given}; it must be 1 or {length}")
    return decoded(call.names(array, length)) if given > 1 else None


def decoded(names: NDArray[Any]) -> list[str]:
    return [name.decode("ascii", "replace").partition("\0")[0].strip() for name in names]
