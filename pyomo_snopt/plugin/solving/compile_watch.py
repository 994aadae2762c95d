"""Keeps a long compile from being silent, and from outlasting the caller's time limit."""

from __future__ import annotations

import math
from time import perf_counter

from pyomo_snopt.plugin.solving.logs import Streams

#: A compile of fewer seconds than this is neither logged nor cut short by the time limit.
BRIEF = 1.0
SECONDS_BETWEEN_LINES = 2.0


class OutOfTime(Exception):
    pass


class CompileWatch:
    def __init__(self, streams: Streams, started: float, time_limit: float | None) -> None:
        self._streams, self._started = streams, started
        self._time_limit = math.inf if time_limit is None else max(time_limit, BRIEF)
        self._next_line = BRIEF

    def __call__(self, activity: str) -> None:
        elapsed = perf_counter() - self._started
        if elapsed >= self._time_limit:
            raise OutOfTime(f"The time ran out while compiling the model, {activity}.")
        if elapsed >= self._next_line:
            self._next_line = elapsed + SECONDS_BETWEEN_LINES
            self._streams.say(f" Compiling the model, after {elapsed:.0f} s: {activity}")
