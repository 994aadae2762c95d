"""Calling a user's function: the signals that it asks for, what it returns, and never twice.

A callback takes x and returns its values, with or without their derivatives. It also gets each of
`mode`, `needF`, `needG`, `nState` and `Status` that it names as a parameter.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.routines import arguments

UserFunction: TypeAlias = Callable[..., Any]

#: Turns what a callback returned into values and derivatives, each only if its flag asks for it.
Reader: TypeAlias = Callable[[Any, bool, bool], tuple[Vector | None, Vector | None]]

FIRST_CALL, LAST_CALL = 1, 2

_REQUESTS = frozenset({"mode", "needF", "needf", "needG"})
_STATUSES = frozenset({"nState", "Status"})
_SIGNALS = _REQUESTS | _STATUSES
#: A line search may come back to any of its last few trial points.
_REMEMBERED = 6


@dataclass(eq=False)
class _Known:
    values: Vector | None = None
    derivatives: Vector | None = None
    undefined: bool = False


def _signals_of(name: str, function: object) -> frozenset[str]:
    """Return the signals among the parameters, having checked that the call will fit."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return frozenset()
    signals = _SIGNALS.intersection(signature.parameters)
    try:
        signature.bind(None, **dict.fromkeys(signals))
    except TypeError:
        raise TypeError(
            f"{name} must take x first, and may then name mode, needF, needG, nState or Status; "
            f"its parameters are {signature}"
        ) from None
    return signals


class Callback:
    """A user's function with a memory. If `eager`, asking for values gets derivatives too."""

    def __init__(self, name: str, function: object, read: Reader, eager: bool = True) -> None:
        self._signals = _signals_of(name, function)
        self._function: Any = function
        self._read, self._eager = read, eager
        #: One that is not told what is wanted returns all that it has every time.
        self._selective = not _REQUESTS.isdisjoint(self._signals)
        self._recent: dict[bytes, _Known] = {}
        self._iterate: dict[bytes, _Known] = {}
        self._has_stopped, self._latest = False, b""
        self.calls = 0
        self._calls_for_values = 0

    @property
    def extra_calls(self) -> int:
        """The calls that `values` did not make."""
        return self.calls - self._calls_for_values

    def values(self, x: Vector) -> Vector:
        known = self._known(x)
        if known.values is None:
            self._calls_for_values += not (known.undefined or self._has_stopped)
            self._fill(known, x, True, self._eager and known.derivatives is None)
        assert known.values is not None
        return known.values

    def derivatives(self, x: Vector) -> Vector:
        """Return the derivatives, with NaN for each that is missing."""
        known = self._known(x)
        if known.derivatives is None:
            self._fill(known, x, known.values is None, True)
        self._iterate = {x.tobytes(): known}
        assert known.derivatives is not None
        return known.derivatives

    def probe(self, x: Vector) -> Vector:
        """Return the values at a point that is only a step for differences."""
        key = x.tobytes()
        known = self._iterate.get(key) or self._recent.get(key)
        if known and known.values is not None:
            return known.values
        values = self._read(self._call(x, True, False), True, False)[0]
        assert values is not None
        return values

    def return_to(self, x: Vector) -> None:
        """Make an ordinary call at x again, if the function has been called elsewhere since."""
        if self.calls and x.tobytes() != self._latest:
            with suppress(Undefined, Stop):
                self._call(x, True, self._eager)

    def finish(self, x: Vector, info: int) -> None:
        """Make the last call, if the function has had a first and can tell them apart."""
        if self.calls and not _STATUSES.isdisjoint(self._signals):
            with suppress(Undefined, Stop):
                returned = self._call(x, True, False, LAST_CALL + info // 10)
                if returned is not None:
                    self._known(x).values = self._read(returned, True, False)[0]

    def _known(self, x: Vector) -> _Known:
        key = x.tobytes()
        known = self._recent.pop(key, None) or self._iterate.get(key) or _Known()
        self._recent[key] = known
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return known

    def _fill(self, known: _Known, x: Vector, need_values: bool, need_derivatives: bool) -> None:
        if known.undefined:
            raise Undefined
        if not self._selective:
            need_values = need_derivatives = True
        try:
            returned = self._call(x, need_values, need_derivatives)
        except Undefined:
            known.undefined = True
            raise
        # What was not asked for may be an array that the callback never filled.
        values, derivatives = self._read(returned, need_values, need_derivatives)
        if need_values:
            known.values = values
        if need_derivatives:
            known.derivatives = derivatives

    def _call(self, x: Vector, need_values: bool, need_derivatives: bool, status: int = 0) -> Any:
        if self._has_stopped:
            raise Stop
        self.calls += 1
        self._latest = x.tobytes()
        signals = self._signalled(need_values, need_derivatives, status) if self._signals else {}
        try:
            return self._function(x.copy(), **signals)
        except Stop:
            self._has_stopped = True
            raise

    def _signalled(self, need_values: bool, need_derivatives: bool, status: int) -> dict[str, int]:
        status = FIRST_CALL if self.calls == 1 else status
        offered = {
            "mode": need_derivatives * (1 + need_values),
            **dict.fromkeys(("needF", "needf"), need_values),
            "needG": need_derivatives,
            **dict.fromkeys(_STATUSES, status),
        }
        return {name: offered[name] for name in self._signals}


def split_pair(returned: Any, size: int | None) -> tuple[Any, Any]:
    """Tell (values, derivatives) from bare values, which may be a tuple of two numbers."""
    if isinstance(returned, tuple) and len(returned) == 2:
        are_numbers = all(np.isscalar(item) or getattr(item, "ndim", 1) == 0 for item in returned)
        if not (are_numbers and size in (2, None)):
            return returned
    return returned, None


def read_values(name: str, value: object, size: dict[str, int] | None) -> Vector:
    if value is None:
        raise TypeError(f"{name} is None; a callback returns its values, or raises Undefined")
    return arguments.flat(name, value, size)


@dataclass(eq=False)
class Entries:
    """The derivatives that a callback returns: a vector in the pattern's order, or a matrix."""

    #: Such as "gCon from funcon".
    name: str
    #: What the number of entries is called, such as "neJac".
    count: str
    rows: Indices
    columns: Indices
    shape: tuple[int, int]
    #: The option by which the user promised them all, if any. NaN then means "undefined".
    promise: str = ""
    #: A matrix may hold nonzeros outside the pattern, because A has them.
    holds_more: bool = False

    def read(self, value: Any) -> Vector:
        if value is None:
            if self.promise and self.rows.size:
                raise ValueError(f"{self.name} is missing, although {self.promise} promises it")
            return np.full(self.rows.size, np.nan)
        if sparse.issparse(value) and value.ndim == 2:
            return self._from_sparse(value)
        array = arguments.real_array(self.name, value)
        is_vector = sum(length != 1 for length in array.shape) <= 1
        if array.shape != self.shape and is_vector and array.size == self.rows.size:
            return array.ravel()
        if is_vector and min(self.shape) == 1 and array.size == max(self.shape):
            array = array.reshape(self.shape)
        self._check_shape(array.shape)
        entries: Vector = array[self.rows, self.columns]
        array[self.rows, self.columns] = 0.0
        if array.any():
            self._refuse_strays(*np.nonzero(np.abs(array) > 0))
        return entries

    def _from_sparse(self, matrix: Any) -> Vector:
        self._check_shape(matrix.shape)
        given = sparse.coo_array(matrix)
        data = arguments.real_array(self.name, given.data)
        keys = np.ravel_multi_index((self.rows, self.columns), self.shape)
        given_keys = np.ravel_multi_index((given.row, given.col), self.shape)
        inside = np.isin(given_keys, keys)
        stray = ~inside & (np.abs(data) > 0)
        self._refuse_strays(given.row[stray], given.col[stray])
        order = np.argsort(keys, kind="stable")
        places = order[np.searchsorted(keys, given_keys[inside], sorter=order)]
        return np.bincount(places, data[inside], keys.size).astype(float)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            raise ValueError(
                f"{self.name} has shape {shape}, but must be a vector of {self.count} = "
                f"{self.rows.size} entries or a matrix of shape {self.shape}"
            )

    def _refuse_strays(self, rows: Indices, columns: Indices) -> None:
        if rows.size and not self.holds_more:
            raise ValueError(
                f"{self.name} has a nonzero in row {rows[0]}, column {columns[0]}, "
                "which is not in its pattern"
            )

    def keep_promise(self, entries: Vector) -> Vector:
        if self.promise and np.isnan(entries).any():
            raise Undefined
        return entries
