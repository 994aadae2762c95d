"""The best iterate of a solve: the cheapest feasible one or, failing that, the least violated.

However the solve ends, it returns no point that this one clearly beats.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome

#: A violation is clearly lower than another at this share of it.
CLEARLY_CLOSER = 0.5
#: A cost is clearly lower than another by this share of the objective's size.
CLEARLY_CHEAPER = 1e-4


class Incumbent:
    def __init__(self, nearly_feasible: float) -> None:
        self._nearly_feasible = nearly_feasible
        self.best: Iterate | None = None
        #: An optimum in hand while the solve looks further. A limit does not take it away.
        self.optimum: Outcome | None = None
        #: Far out, rounding hides violations, so a point there cannot be the first feasible one.
        self.is_feasible = False
        self._least_violation = math.inf
        #: All violations are compared in the first scaling that is offered.
        self._row_scale: Vector | None = None

    def offer(self, iterate: Iterate) -> None:
        if self.is_feasible:
            assert self.best is not None
            if iterate.is_feasible and iterate.cost <= self.best.cost:
                self.best = iterate
        elif iterate.is_feasible and not iterate.may_hide_violations:
            self.best, self.is_feasible = iterate, True
        elif (violation := self.violation(iterate)) <= self._least_violation:
            self.best, self._least_violation = iterate, violation

    def forget(self) -> None:
        """The test of feasibility has changed."""
        self.best, self.is_feasible, self._least_violation = None, False, math.inf

    def violation(self, iterate: Iterate) -> float:
        """Its Euclidean norm, which is what restoration minimizes."""
        scale = iterate.model.scale[iterate.model.n :]
        if self._row_scale is None:
            self._row_scale = scale
        if iterate.may_hide_violations:
            return math.inf
        return float(np.linalg.norm(iterate.point.shortfall * (self._row_scale / scale)))

    def beats(self, iterate: Iterate) -> bool:
        best, model = self.best, iterate.model
        if best is None or best.point is iterate.point:
            return False
        if math.isnan(iterate.point.f):
            return True
        if not self.is_feasible:
            return (
                not iterate.is_optimal
                and self._least_violation < CLEARLY_CLOSER * self.violation(iterate)
            )
        if not iterate.is_feasible and largest(iterate.point.shortfall) > self._nearly_feasible:
            return True
        size = model.conditions.objective_size(iterate.point) / abs(model.weight)
        return best.cost < iterate.cost - CLEARLY_CHEAPER * size

    def better_of(self, iterate: Iterate) -> Iterate:
        return self.best if self.best is not None and self.beats(iterate) else iterate
