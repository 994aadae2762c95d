"""Fletcher and Leyffer's filter, with the line-search rules of Wächter and Biegler.

A trial point must improve the objective or the violation, against the current point and against
every point that the filter remembers. A step that mainly promises a lower objective has to
deliver it; any other step leaves the current point behind in the filter.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_snopt.engine.tune import T

VIOLATION_MARGIN = T("fmh", 1e-5)
OBJECTIVE_MARGIN = T("fmf", 1e-5)
ARMIJO = 1e-4


@dataclass(frozen=True)
class Merit:
    objective: float
    violation: float


class Filter:
    def __init__(self, violation: float, violation_limit: float) -> None:
        self.ceiling = violation_limit * max(1.0, violation)
        self._nearly_feasible = T("hmin", 1e-4) * max(1.0, violation)
        self._entries: list[Merit] = []
        #: Whether the last refusal was due to a remembered point alone.
        self.blocked = False

    def clear(self) -> None:
        self._entries.clear()

    def remember(self, merit: Merit) -> None:
        self._entries = [
            entry
            for entry in self._entries
            if entry.violation < merit.violation or entry.objective < merit.objective
        ]
        self._entries.append(merit)

    def admits(self, trial: Merit, noise: Merit) -> bool:
        return trial.violation <= self.ceiling and all(
            _improves(trial, entry, noise) for entry in self._entries
        )

    def accepts(self, current: Merit, trial: Merit, slope: float, length: float, noise: Merit) -> bool:
        """Judge a step of `length` along a direction on which the objective has this `slope`."""
        violation = max(current.violation - noise.violation, 0.0)
        promises = slope < 0 and length * min(-slope, 1e100) ** 2.3 > min(violation, 1e100) ** 1.1
        delivers = trial.objective - current.objective <= ARMIJO * length * slope + noise.objective
        if promises and violation <= self._nearly_feasible:
            progress = delivers
        else:
            progress = _improves(trial, current, noise)
        if not progress:
            return False
        if not self.admits(trial, noise):
            self.blocked = trial.violation <= self.ceiling
            return False
        if violation and not (promises and delivers):
            self.remember(current)
        return True


def _improves(trial: Merit, other: Merit, noise: Merit) -> bool:
    return (
        trial.violation <= (1 - VIOLATION_MARGIN) * other.violation
        and other.violation > noise.violation
        or trial.objective <= other.objective - OBJECTIVE_MARGIN * other.violation + noise.objective * (other.violation <= noise.violation)
    )
