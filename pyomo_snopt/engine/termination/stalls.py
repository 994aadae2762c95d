"""Notices when the major iteration sets no record at all, and keeps its best feasible point."""

from __future__ import annotations

import math

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.outcome import Iterate

#: Iterations allowed with no new record in the objective, the violation or optimality.
IDLE_WHEN_FEASIBLE, IDLE_WHEN_INFEASIBLE = 20, 30
#: A lower objective is no achievement further from feasibility than this.
NEARLY_FEASIBLE = 1e-3
#: A record leaves at most these shares of the violation or the dual residual.
VIOLATION_LEFT, RESIDUAL_LEFT = 0.9, 0.5
#: Objectives that differ by less than this share are equal.
SAME_OBJECTIVE = 1e-10
#: Within this share, the better of two points is the one that is nearer to optimal.
TIE = 1e-8


class StallDetector:
    def __init__(self) -> None:
        self.best: Iterate | None = None
        self.forget_records()

    def forget_records(self) -> None:
        self._objective = self._violation = self._residual = math.inf
        self._idle = 0

    def note_restoration(self, violation: float) -> None:
        self._violation = violation

    def has_stalled(self, iterate: Iterate) -> bool:
        point, feasible = iterate.point, iterate.is_feasible
        if feasible and self._beats_best(iterate):
            self.best = iterate
        self._idle += 1
        is_lower = point.f < self._objective - SAME_OBJECTIVE * abs(point.f)
        if is_lower and largest(point.shortfall) < NEARLY_FEASIBLE:
            self._objective, self._idle = point.f, 0
        if not feasible and point.violation < VIOLATION_LEFT * self._violation:
            self._violation, self._idle = point.violation, 0
        if feasible and iterate.dual_residual < RESIDUAL_LEFT * self._residual:
            self._residual, self._idle = iterate.dual_residual, 0
        if self._idle <= (IDLE_WHEN_FEASIBLE if feasible else IDLE_WHEN_INFEASIBLE):
            return False
        self._idle = 0
        return True

    def _beats_best(self, iterate: Iterate) -> bool:
        if self.best is None:
            return True
        gain = self.best.cost - iterate.cost
        if abs(gain) > TIE * abs(iterate.cost):
            return gain > 0
        return iterate.optimality < self.best.optimality
