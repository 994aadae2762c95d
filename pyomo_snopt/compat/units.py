"""Fortran's numbered files: the calling program's own, or a table of them for a Python caller."""

from __future__ import annotations

import io
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TextIO

from pyomo_snopt.compat.bridge import LONGEST_LINE, Refusal, ffi
from pyomo_snopt.core.info import Info

STANDARD_OUTPUT = 6
#: UNIT_REPLACE in bridge.h.
_REPLACE = 2


class Units(ABC):
    """A unit that nobody has opened is the file fort.N, and a write ends the file."""

    @abstractmethod
    def create(self, unit: int, path: str) -> bool:
        """Open an empty file on this unit, and return whether that worked."""

    @abstractmethod
    def is_open(self, unit: int) -> bool: ...

    @abstractmethod
    def write_line(self, unit: int, line: str) -> bool: ...

    @abstractmethod
    def lines(self, unit: int) -> Iterator[str]:
        """Read on from where the unit stands, no further than asked."""

    @abstractmethod
    def rewind(self, unit: int) -> None: ...

    @abstractmethod
    def flush(self, unit: int) -> None: ...

    @abstractmethod
    def close(self, unit: int) -> None: ...

    def create_on_free_unit(self, path: str) -> int:
        """Return the unit, or 0 if the file cannot be written."""
        # Programs pick small numbers for their own files, and may open those later.
        unit = next((unit for unit in range(999, 99, -1) if not self.is_open(unit)), 0)
        return unit if unit and self.create(unit, path) else 0

    def read(self, unit: int) -> str:
        """The whole of a basis file."""
        self.rewind(unit)
        text = "".join(line + "\n" for line in self.lines(unit))
        self.rewind(unit)
        return text

    def write(self, unit: int, text: str) -> None:
        """Replace the whole of a basis or solution file."""
        if unit != STANDARD_OUTPUT:
            self.rewind(unit)
        if not all(self.write_line(unit, line) for line in text.splitlines()):
            raise Refusal(Info.INVALID_INPUT, f"unit {unit} cannot be written to")
        self.flush(unit)


class LibraryUnits(Units):
    """The units of the program that the library is linked into."""

    def __init__(self, bridge: Any) -> None:
        self._bridge = bridge

    def create(self, unit: int, path: str) -> bool:
        name = os.fsencode(path)
        return bool(self._bridge.open(unit, name, len(name), _REPLACE) == 0)

    def is_open(self, unit: int) -> bool:
        return bool(self._bridge.is_open(unit))

    def write_line(self, unit: int, line: str) -> bool:
        data = line.encode("utf-8", "replace")
        return bool(self._bridge.write(unit, data, len(data)) == 0)

    def lines(self, unit: int) -> Iterator[str]:
        buffer = ffi.new("char[]", LONGEST_LINE)
        while (length := self._bridge.read(unit, buffer, LONGEST_LINE)) >= 0:
            yield ffi.buffer(buffer, length)[:].decode("utf-8-sig", "replace").rstrip("\r")

    def rewind(self, unit: int) -> None:
        self._bridge.rewind(unit)

    def flush(self, unit: int) -> None:
        self._bridge.flush(unit)

    def close(self, unit: int) -> None:
        self._bridge.close(unit)


class PythonUnits(Units):
    """Python's files under Fortran's rules. As there, a failure is a status and no exception."""

    def __init__(self) -> None:
        self._files: dict[int, TextIO] = {}
        self._rewound: set[int] = set()

    def create(self, unit: int, path: str) -> bool:
        self.close(unit)
        return self._open(unit, path, "w+")

    def is_open(self, unit: int) -> bool:
        return unit == STANDARD_OUTPUT or unit in self._files

    def write_line(self, unit: int, line: str) -> bool:
        if not (self.is_open(unit) or self.create(unit, f"fort.{unit}")):
            return False
        file = self._files.get(unit, sys.stdout)
        try:
            if unit in self._rewound:
                self._rewound.remove(unit)
                file.truncate(file.tell())
            print(line, file=file)
        except (OSError, ValueError):
            return False
        return True

    def lines(self, unit: int) -> Iterator[str]:
        if unit in self._files or self._open(unit, f"fort.{unit}", "r+"):
            yield from (line.rstrip("\n") for line in iter(self._files[unit].readline, ""))

    def rewind(self, unit: int) -> None:
        if unit in self._files:
            with suppress(OSError):
                self._files[unit].seek(0)
                self._rewound.add(unit)

    def flush(self, unit: int) -> None:
        if file := sys.stdout if unit == STANDARD_OUTPUT else self._files.get(unit):
            with suppress(OSError, ValueError):
                file.flush()

    def close(self, unit: int) -> None:
        self._rewound.discard(unit)
        if unit in self._files:
            with suppress(OSError):
                self._files.pop(unit).close()

    def _open(self, unit: int, path: str, mode: str) -> bool:
        with suppress(OSError):
            file: Any = open(path, mode, encoding="utf-8", errors="replace")  # noqa: SIM115
            self._files[unit] = file
        return unit in self._files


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
