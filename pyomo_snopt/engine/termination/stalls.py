"""Notices when the major iteration has stopped getting anywhere, and keeps its best point."""

from __future__ import annotations

import math

from pyomo_snopt.engine.progress import Iterate

#: Iterations allowed with no new record in the objective, the violation or optimality.
IDLE_WHEN_FEASIBLE, IDLE_WHEN_INFEASIBLE = 20, 30
#: A lower objective is no achievement further from feasibility than this.
NEARLY_FEASIBLE = 1e-3


class StallDetector:
    def __init__(self) -> None:
        #: The best feasible iterate.
        self.best: Iterate | None = None
        self.forget_records()

    def forget_records(self) -> None:
        self._objective = self._violation = self._optimality = math.inf
        self._idle = 0

    def note_restoration(self, violation: float) -> None:
        self._violation = violation

    def has_stalled(self, iterate: Iterate, feasible: bool) -> bool:
        point, errors = iterate.point, iterate.errors
        if feasible and self._beats_best(iterate):
            self.best = iterate
        self._idle += 1
        if errors.feasibility < NEARLY_FEASIBLE and point.f < self._objective - 1e-10 * abs(
            point.f
        ):
            self._objective, self._idle = point.f, 0
        if not feasible and point.violation < 0.9 * self._violation:
            self._violation, self._idle = point.violation, 0
        if feasible and errors.optimality < 0.5 * self._optimality:
            self._optimality, self._idle = errors.optimality, 0
        if self._idle <= (IDLE_WHEN_FEASIBLE if feasible else IDLE_WHEN_INFEASIBLE):
            return False
        self._idle = 0
        return True

    def _beats_best(self, iterate: Iterate) -> bool:
        if self.best is None:
            return True
        gain = self.best.cost - iterate.cost
        if abs(gain) > 1e-8 * abs(iterate.cost):
            return gain > 0
        return iterate.errors.optimality < self.best.errors.optimality
