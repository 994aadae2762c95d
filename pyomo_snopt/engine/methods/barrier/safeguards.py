"""What the barrier method does when its steps get short.

Steps are short for one of two reasons. If mu has fallen too soon, the iterates hug the wrong
bounds, and it is raised again. If the linearized rows cannot be met within the bounds, the rows
turn soft: they become a quadratic penalty, which stiffens step by step until they nearly hold.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.methods.barrier.subproblem import FIRST_MU, BarrierProblem, Trial

MU_RAISES, SOFTENINGS = 2, 5
#: The first penalty gives multipliers this many times the gradient.
FIRST_FORCE = 10.0
#: The barrier has to stand up to those multipliers.
SOFT_MU = FIRST_FORCE * FIRST_MU
#: The penalty falls tenfold after a fair step or this many short ones, so many times at most.
STEPS_PER_STIFFENING, STIFFENINGS = 10, 5
#: The rows are hard again when this share of their violation is left.
SOFT_GOAL = 0.01


class Action(Enum):
    GO_ON = auto()
    #: The subproblem has changed, and with FORGET_MULTIPLIERS so much that y is worthless.
    RESTATE = auto()
    FORGET_MULTIPLIERS = auto()
    GIVE_UP = auto()


class Safeguards:
    def __init__(self, path: BarrierProblem, may_soften: bool) -> None:
        self._path = path
        self._raises, self._softenings = MU_RAISES, SOFTENINGS * may_soften
        self._lengths: list[float] = []

    def steer(self, current: Trial, length: float) -> tuple[Action, float]:
        """Note a step, perhaps change the path's penalty, and return what to do with which mu."""
        self._lengths.append(length)
        action, mu = self._stiffen(current) if self._path.penalty else self._watch(current)
        if action is not Action.GO_ON:
            self._lengths = []
        return action, mu

    def _covered(self, steps: int) -> float:
        return sum(self._lengths[-steps:]) if len(self._lengths) >= steps else np.inf

    def _watch(self, current: Trial) -> tuple[Action, float]:
        path = self._path
        if self._softenings and self._covered(4) < 0.1 and largest(current.residual) > 1e-4:
            self._softenings, self._stiffenings = self._softenings - 1, STIFFENINGS
            self._goal = SOFT_GOAL * current.merit.violation
            force = FIRST_FORCE * max(1.0, largest(current.point.gradient))
            path.penalty = largest(current.residual) / force
            return Action.FORGET_MULTIPLIERS, SOFT_MU
        if self._raises and path.mu < 0.1 * FIRST_MU and self._covered(8) < 0.5:
            self._raises -= 1
            return Action.RESTATE, min(100 * path.mu, FIRST_MU)
        jammed = self._covered(8) < 0.01 or self._covered(16) < 0.2
        return Action.GIVE_UP if jammed else Action.GO_ON, path.mu

    def _stiffen(self, current: Trial) -> tuple[Action, float]:
        path = self._path
        if self._lengths[-1] < 0.5 and len(self._lengths) < STEPS_PER_STIFFENING:
            return Action.GO_ON, path.mu
        self._stiffenings -= 1
        if float(np.abs(current.residual).sum()) < self._goal or self._stiffenings < 0:
            path.penalty = 0.0
        else:
            path.penalty *= 0.1
        return Action.RESTATE, path.mu
