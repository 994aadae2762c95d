"""The seam with the library's C part, native/bridge.h: one call's arguments, and Fortran units."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

BRIDGE_VERSION = 1
NAME_LENGTH = 8

READ, APPEND, REPLACE = range(3)
STANDARD_OUTPUT = 6
_LONGEST_LINE = 4096

ffi = cffi.FFI()
ffi.cdef(
    """
    struct bridge {
        int version;
        int (*run)(const char *routine, const char *names, void **arguments);
        int (*open)(int unit, const char *name, int length, int mode);
        int (*is_open)(int unit);
        int (*write)(int unit, const char *line, int length);
        int (*read)(int unit, char *line, int capacity);
        void (*rewind)(int unit);
        void (*flush)(int unit);
        void (*close)(int unit);
    };
    """
)


class Refusal(Exception):
    """A routine ends at once with this INFO, and prints the reason."""

    def __init__(self, info: int, reason: str) -> None:
        super().__init__(reason)
        self.info = info


class Call:
    """The arguments of one call, by their names in snopt7_compat.h. Arrays are views."""

    def __init__(self, routine: str, names: str, arguments: Any, units: Units) -> None:
        self.routine, self.units = routine, units
        self._pointers = {name: arguments[k] for k, name in enumerate(_split(names))}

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
        if length > _LONGEST_LINE:
            raise Refusal(91, f"the hidden length of {name} is {length}; was it left out?")
        return os.fsdecode(ffi.buffer(self._pointers[name], length)[:].rstrip(b" \0"))

    def give(self, **values: float) -> None:
        """Write scalar outputs; a float goes to a double and an int to an integer."""
        for name, value in values.items():
            kind = "double *" if isinstance(value, float) else "int *"
            ffi.cast(kind, self._pointers[name])[0] = value

    def give_text(self, name: str, value: str, length: int) -> None:
        self.names(name, 1, length)[0] = value.encode("ascii", "replace")[:length].ljust(length)

    def user_routine(self, name: str, with_workspace: bool = False) -> Callable[..., None]:
        """A routine of the caller's, as a function of the arrays that precede cu in its list."""
        arrays = [f"{kind}u" for kind in "cir"] + [f"{kind}w" for kind in "cir" if with_workspace]
        trailing = [self._pointers[prefix + array] for array in arrays for prefix in ("", "len")]
        lengths = [NAME_LENGTH] * (1 + with_workspace)

        def call(*leading: NDArray[Any]) -> None:
            pointers = [*map(ffi.from_buffer, leading), *trailing]
            function = ffi.cast(_routine_type(len(pointers), len(lengths)), self._pointers[name])
            function(*pointers, *lengths)

        return call

    def _view(self, name: str, dtype: np.dtype[Any], length: int) -> NDArray[Any]:
        if length <= 0:
            return np.empty(0, dtype)
        return np.frombuffer(ffi.buffer(self._pointers[name], dtype.itemsize * length), dtype)


def integer(value: int) -> NDArray[np.int32]:
    """An integer argument for a routine of the caller's."""
    return np.array([value], dtype=np.int32)


@cache
def _split(names: str) -> list[str]:
    return [name.strip(" &") for name in names.split(",")]


@cache
def _routine_type(pointers: int, lengths: int) -> Any:
    return ffi.typeof(f"void(*)({', '.join(['void *'] * pointers + ['size_t'] * lengths)})")


class Units:
    """The calling program's numbered files."""

    def __init__(self, bridge: Any) -> None:
        self._bridge = bridge

    def open_free(self, path: str, mode: int) -> int:
        """Open a file on a unit that is not in use; return the unit, or 0 if that failed."""
        name = os.fsencode(path)
        # Programs pick small numbers for their own files, and may open those later.
        unit = next((unit for unit in range(999, 99, -1) if not self._bridge.is_open(unit)), 0)
        return unit if unit and self._bridge.open(unit, name, len(name), mode) == 0 else 0

    def close(self, unit: int) -> None:
        self._bridge.close(unit)

    def flush(self, unit: int) -> None:
        self._bridge.flush(unit)

    def write_line(self, unit: int, line: str) -> bool:
        data = line.encode("utf-8", "replace")
        return bool(self._bridge.write(unit, data, len(data)) == 0)

    def lines(self, unit: int) -> Iterator[str]:
        """Read on from where the unit stands, no further than asked."""
        buffer = ffi.new("char[]", _LONGEST_LINE)
        while (length := self._bridge.read(unit, buffer, _LONGEST_LINE)) >= 0:
            yield ffi.buffer(buffer, length)[:].decode("utf-8-sig", "replace").rstrip("\r")

    def read(self, unit: int) -> str:
        """The whole of a basis file."""
        self._bridge.rewind(unit)
        text = "".join(line + "\n" for line in self.lines(unit))
        self._bridge.rewind(unit)
        return text

    def write(self, unit: int, text: str) -> None:
        """Replace the whole of a basis or solution file."""
        if unit != STANDARD_OUTPUT:
            self._bridge.rewind(unit)
        if not all(self.write_line(unit, line) for line in text.splitlines()):
            raise Refusal(91, f"unit {unit} cannot be written to")
        self.flush(unit)


class UnitStream(io.StringIO):
    """A unit as a text stream. As in SNOPT, Fortran decides when its lines reach the file."""

    def __init__(self, units: Units, unit: int) -> None:
        super().__init__()
        self._units, self._unit, self._partial = units, unit, ""

    def write(self, text: str) -> int:
        *lines, self._partial = (self._partial + text).split("\n")
        for line in lines:
            self._units.write_line(self._unit, line)
        return len(text)
