"""The arguments of one call: from the library's C part, or from Python."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_snopt.compat.bridge import LONGEST_LINE, NAME_LENGTH, Refusal, ffi
from pyomo_snopt.compat.units import Units

_CALLBACK_WORDS = 64


class Call(ABC):
    """The arguments of one call, by their names in snopt7_compat.h. Arrays are views."""

    #: Whether an exception can reach the caller, and whether a routine of its own has raised one.
    passes_exceptions = has_raised = False
    #: Whether rw must also have room for a basis and its factors, as pyOptSparse expects of SNOPT.
    needs_room_for_basis = False

    def __init__(self, routine: str, pointers: dict[str, Any], units: Units) -> None:
        self.routine, self._pointers, self.units = routine, pointers, units

    @abstractmethod
    def user_routine(self, name: str, with_workspace: bool = False) -> Callable[..., None]:
        """A routine of the caller's, as a function of the arrays that precede cu in its list."""

    def has(self, name: str) -> bool:
        return self._pointers.get(name, ffi.NULL) != ffi.NULL

    def pointer(self, name: str) -> Any:
        return self._pointers[name]

    def integer(self, name: str) -> int:
        return int(ffi.cast("int *", self._pointers[name])[0])

    def real(self, name: str) -> float:
        return float(ffi.cast("double *", self._pointers[name])[0])

    def integers(self, name: str, length: int) -> NDArray[np.int32]:
        return self._view(name, np.dtype(np.int32), length)

    def reals(self, name: str, length: int) -> NDArray[np.float64]:
        return self._view(name, np.dtype(np.float64), length)

    def names(self, name: str, count: int, length: int = NAME_LENGTH) -> NDArray[np.bytes_]:
        """An array of fixed-length strings, such as character*8."""
        return self._view(name, np.dtype(f"S{length}"), count)

    def length(self, name: str) -> int:
        """The hidden length of a character*(*) argument. Old compilers set only its low half."""
        return int(ffi.cast("size_t *", self._pointers[f"{name}_len"])[0]) & 0xFFFF_FFFF

    def text(self, name: str) -> str:
        """A character*(*) argument, without its padding."""
        length = self.length(name)
        if length > LONGEST_LINE:
            raise Refusal(91, f"the hidden length of {name} is {length}; was it left out?")
        return os.fsdecode(ffi.buffer(self._pointers[name], length)[:].rstrip(b" \0"))

    def give(self, **values: float) -> None:
        """Write scalar outputs; a float goes to a double and an int to an integer."""
        for name, value in values.items():
            kind = "double *" if isinstance(value, float) else "int *"
            ffi.cast(kind, self._pointers[name])[0] = value

    def give_text(self, name: str, value: str, length: int) -> None:
        self.names(name, 1, length)[0] = value.encode("ascii", "replace")[:length].ljust(length)

    def _view(self, name: str, dtype: np.dtype[Any], length: int) -> NDArray[Any]:
        if length <= 0:
            return np.empty(0, dtype)
        return np.frombuffer(ffi.buffer(self._pointers[name], dtype.itemsize * length), dtype)


class LibraryCall(Call):
    def __init__(self, routine: Any, names: Any, arguments: Any, units: Units, bridge: Any) -> None:
        pointers = {name: arguments[k] for k, name in enumerate(_split(ffi.string(names)))}
        super().__init__(ffi.string(routine).decode(), pointers, units)
        self._bridge = bridge

    def user_routine(self, name: str, with_workspace: bool = False) -> Callable[..., None]:
        arrays = [f"{kind}u" for kind in "cir"] + [f"{kind}w" for kind in "cir" if with_workspace]
        trailing = [self._pointers[prefix + array] for array in arrays for prefix in ("", "len")]
        trailing += [ffi.cast("void *", NAME_LENGTH)] * (1 + with_workspace)

        def call(*leading: NDArray[Any]) -> None:
            words = ffi.new(
                f"void *[{_CALLBACK_WORDS}]", [*map(ffi.from_buffer, leading), *trailing]
            )
            self._bridge.call_back(self._pointers[name], words)

        return call


class PythonCall(Call):
    """Each argument is an array of the declared type, a number, a string or a function."""

    passes_exceptions = needs_room_for_basis = True

    def __init__(self, routine: str, arguments: dict[str, Any], units: Units) -> None:
        pointers = {}
        for name, value in arguments.items():
            if isinstance(value, str):
                text = os.fsencode(value)
                pointers[name] = ffi.new("char[]", text)
                pointers[f"{name}_len"] = ffi.new("size_t *", len(text))
            elif isinstance(value, np.ndarray):
                pointers[name] = ffi.from_buffer(value, require_writable=True)
            elif callable(value):
                pointers[name] = ffi.new_handle(value)
            else:
                pointers[name] = ffi.new("double *" if isinstance(value, float) else "int *", value)
        super().__init__(routine, pointers, units)

    def user_routine(self, name: str, with_workspace: bool = False) -> Callable[..., None]:
        routine = ffi.from_handle(self._pointers[name])

        def call(*leading: NDArray[Any]) -> None:
            self.has_raised = True
            routine(*leading)
            self.has_raised = False

        return call


def integer(value: int) -> NDArray[np.int32]:
    """An integer argument for a routine of the caller's."""
    return np.array([value], dtype=np.int32)


@cache
def _split(names: bytes) -> list[str]:
    return [name.strip(" &") for name in names.decode().split(",")]
