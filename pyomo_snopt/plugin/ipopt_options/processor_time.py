"""Ipopt's max_cpu_time: a limit on the process's processor time, checked at each iteration."""

from __future__ import annotations

from collections.abc import Callable
from time import process_time

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration, Monitor, Solution, Vector
from pyomo_snopt.search import Result


class ProcessorTimeLimit:
    """A monitor that stops the solve once `seconds` are used up, and otherwise asks `monitor`."""

    def __init__(self, seconds: float, monitor: Monitor | None) -> None:
        self._end, self._monitor = process_time() + seconds, monitor
        self.is_reached = False

    def __call__(self, line: Iteration, x: Vector) -> bool:
        if self._monitor and self._monitor(line, x):
            return True
        self.is_reached = process_time() > self._end
        return self.is_reached

    def explain(self, solution: Solution | Result, say: Callable[[str], None]) -> None:
        """Give a solve that this limit stopped the time limit's INFO."""
        if self.is_reached and solution.info == Info.STOPPED_BY_MONITOR:
            solution.info = int(Info.TIME_LIMIT)
            say(f" It was max_cpu_time that stopped the solve: INFO {solution.info}.")
