"""The log of a search: a line for each event, and one after a long silence."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

#: The most seconds between two lines.
SILENCE = 2.0


class SearchLog:
    def __init__(self, write: Callable[[str], None] | None = None) -> None:
        self._write, self.is_shown = write, write is not None
        self._began = self._last_line = perf_counter()
        self._state: Callable[[], str] = str

    def begin(self, title: str, heading: str, state: Callable[[], str]) -> None:
        """Start a table. `state` gives the columns under `heading` for a line without an event."""
        self._state = state
        if self._write:
            self._write(f"\n {title}\n\n Seconds {heading}")

    def line(self, columns: str) -> None:
        self._last_line = perf_counter()
        if self._write:
            self._write(f"{self._last_line - self._began:8.1f} {columns}".rstrip())

    def keep_alive(self) -> None:
        if self._write and perf_counter() - self._last_line >= SILENCE:
            self.line(self._state())


def figure(objective: float) -> str:
    return f"{objective:15.7E}" if math.isfinite(objective) else " " * 15
