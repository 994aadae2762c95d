"""Fletcher and Leyffer's filter, with the line-search rules of Wächter and Biegler.

A trial point must improve the objective or the violation, against the current point and against
every point that the filter remembers. A step that mainly promises a lower objective has to
deliver it; any other step leaves the current point behind in the filter.
"""

from __future__ import annotations

from typing import NamedTuple

#: An improvement must be by this share of the violation (their gamma, equation 18).
MARGIN = 1e-5
#: The objective must fall by this share of what its slope promises (their eta, equation 20).
ARMIJO = 1e-4
#: The switching condition is  length * (-slope)^2.3 > violation^1.1  (their equation 19), and
#: applies below this share of the first violation (their theta_min).
SLOPE_POWER, VIOLATION_POWER, NEARLY_FEASIBLE = 2.3, 1.1, 1e-4
#: A base of those powers is capped, against overflow.
LARGEST_BASE = 1e100
#: No gain in feasibility is worth an objective this many times larger than expected.
SURGE = 100.0
#: The filter is emptied, and its ceiling lowered, once it has cut this many searches in a row.
BLOCKED_SEARCHES = 5
CEILING_CUT = 0.1


class Merit(NamedTuple):
    objective: float
    violation: float


class Filter:
    def __init__(self, violation: float, violation_limit: float) -> None:
        self._ceiling = violation_limit * max(1.0, violation)
        self._nearly_feasible = NEARLY_FEASIBLE * max(1.0, violation)
        self._entries: list[Merit] = []
        self._blocked, self._blocked_searches = False, 0

    def clear(self) -> None:
        self._entries = []

    def lower_ceiling(self, violation: float) -> None:
        self._ceiling = min(self._ceiling, violation)

    def begin_search(self, violation: float) -> None:
        self._blocked_searches = self._blocked_searches + 1 if self._blocked else 0
        self._blocked = False
        if self._blocked_searches >= BLOCKED_SEARCHES and CEILING_CUT * self._ceiling > violation:
            self.clear()
            self._ceiling, self._blocked_searches = CEILING_CUT * self._ceiling, 0

    def remember(self, merit: Merit) -> None:
        self._entries = [
            entry
            for entry in self._entries
            if entry.violation < merit.violation or entry.objective < merit.objective
        ]
        self._entries.append(merit)

    def admits(self, trial: Merit, noise: Merit) -> bool:
        return trial.violation <= self._ceiling and all(
            _improves(trial, entry, noise) for entry in self._entries
        )

    def accepts(
        self, current: Merit, trial: Merit, slope: float, length: float, noise: Merit
    ) -> bool:
        """Judge a step of `length` along a direction on which the objective has this `slope`."""
        violation = max(current.violation - noise.violation, 0.0)
        change = trial.objective - current.objective - noise.objective
        promises = _switches(slope, length, violation)
        delivers = change <= ARMIJO * length * slope
        if promises and violation <= self._nearly_feasible:
            progress = delivers
        elif not violation and trial.violation <= noise.violation:
            # Feasible to within noise, and no descent promised: it may cost what the slope says.
            progress = change <= 2 * length * slope
        else:
            progress = _improves(trial, current, noise)
        if not progress or change > SURGE * max(abs(current.objective), length * abs(slope), 1.0):
            return False
        if not self.admits(trial, noise):
            self._blocked = trial.violation <= self._ceiling
            return False
        if violation and not (promises and delivers):
            self.remember(current)
        return True


def _switches(slope: float, length: float, violation: float) -> bool:
    """Whether the step mainly promises a lower objective."""
    fall, violation = min(max(-slope, 0.0), LARGEST_BASE), min(violation, LARGEST_BASE)
    return bool(length * fall**SLOPE_POWER > violation**VIOLATION_POWER)


def _improves(trial: Merit, other: Merit, noise: Merit) -> bool:
    if trial.violation < (1 - MARGIN) * other.violation:
        return True
    slack = noise.objective if other.violation <= noise.violation else -MARGIN * other.violation
    return trial.objective <= other.objective + slack
