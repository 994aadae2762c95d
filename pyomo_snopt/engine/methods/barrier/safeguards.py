"""What the barrier method does when its steps get short."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.methods.barrier.subproblem import FIRST_MU, BarrierProblem, Trial
from pyomo_snopt.problem import Vector


class Short(NamedTuple):
    """So many steps in a row that together are shorter than `length`."""

    steps: int
    length: float


JAMMED, HUGGING, HOPELESS = Short(4, 0.1), Short(8, 0.5), (Short(8, 0.01), Short(16, 0.2))
MU_RAISES = 2
MU_RAISE = 100.0
HOLDING = 1e-4
FIRST_FORCE = 10.0
SOFT_MU = 1.0
FAIR_STEP = 0.5
MOST_SOFTNESS = 1.0
R_PER_MU = 0.03
CUT = 0.2
SOFTENINGS = 3
STUCK = 4
RETURNS = 1
LEFT = 0.01
MU_SHARE = 0.1


class Action(Enum):
    GO_ON = auto()
    RESTATE = auto()
    SOFTEN = auto()
    GIVE_UP = auto()


class Safeguards:
    def __init__(self, problem: BarrierProblem) -> None:
        self._problem = problem
        self._raises_left, self._softenings_left = MU_RAISES, SOFTENINGS * problem.is_soft.any()
        self.softness = problem.penalty / problem.mu
        self._lengths: list[float] = []
        self._misses: list[float] = []
        self._goal, self._returns = 0.0, RETURNS * (not self.softness)

    def holds_mu(self, current: Trial) -> bool:
        problem = self._problem
        return bool(self._goal) or largest(current.r) > R_PER_MU * problem.mu

    def after_step(self, current: Trial, length: float, y: Vector) -> tuple[Action, float]:
        self._lengths.append(length)
        action, mu = self._remedy(current, length, y)
        if action is not Action.GO_ON:
            self._lengths = []
        return action, mu

    def _has_been(self, short: Short) -> bool:
        return (
            len(self._lengths) >= short.steps and sum(self._lengths[-short.steps :]) < short.length
        )

    def _remedy(self, current: Trial, length: float, y: Vector) -> tuple[Action, float]:
        problem = self._problem
        miss, pull = (
            largest(current.residual + current.r),
            max(1.0, largest(current.point.gradient)),
        )
        if (
            self._softenings_left
            and miss > HOLDING
            and (not length or (not self.softness and self._has_been(JAMMED)))
        ):
            self._softenings_left -= 1
            if self.softness:
                return Action.SOFTEN, problem.mu
            cost = (
                float((current.residual * problem.is_soft).dot(current.residual))
                / miss
                * FIRST_FORCE
                * pull
            )
            mu = max(SOFT_MU, MU_SHARE * cost / max(len(current.slacks), 1))
            self.softness = min(miss / (FIRST_FORCE * pull) / mu, MOST_SOFTNESS)
            if self._returns:
                self._returns, self._goal = self._returns - 1, LEFT * miss
            return Action.SOFTEN, mu
        if not length:
            return Action.GIVE_UP, problem.mu
        if self.holds_mu(current) and length >= FAIR_STEP:
            if largest(current.r) < self._goal:
                self._goal = self.softness = 0.0
                self._misses = []
                return Action.RESTATE, problem.mu
            self._misses.append(largest(current.r))
            if len(self._misses) > STUCK and self._misses[-1] > 0.9 * self._misses[-STUCK - 1]:
                return Action.GIVE_UP, problem.mu
            self.softness *= CUT
        if self._raises_left and problem.mu < 0.1 * FIRST_MU and self._has_been(HUGGING):
            self._raises_left -= 1
            return Action.RESTATE, min(MU_RAISE * problem.mu, FIRST_MU)
        return Action.GIVE_UP if any(map(self._has_been, HOPELESS)) else Action.GO_ON, problem.mu
