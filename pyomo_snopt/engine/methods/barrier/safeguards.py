"""What the barrier method does when its steps get short.

Steps are short for one of two reasons. If mu has fallen too soon, the iterates hug the wrong
bounds, and it is raised again. If the linearized rows cannot be met within the bounds (the jam of
Wächter and Biegler, Math. Prog. 88, 2000), the rows turn elastic, with

    penalty = softness * mu

and with mu large enough to pull the iterate off its bounds. Then mu is held, and each fair step
cuts the softness, until the rows nearly hold. The first time they become constraints again. A
second jam shows a model with no interior, such as one with complementarity. Its rows stay elastic
to the end, which keeps the multipliers bounded (Fiacco and McCormick's mixed penalty function).
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.methods.barrier.subproblem import BarrierProblem, Trial


class Short(NamedTuple):
    """So many steps in a row that together are shorter than `length`."""

    steps: int
    length: float


JAMMED = Short(2, 0.01), Short(4, 0.1)
#: Many models get over a few short steps, and are led astray by elastic rows. So a second attempt
#: waits for this.
LONG_JAMMED = Short(4, 0.003), Short(8, 0.05)
HUGGING = (Short(8, 0.5),)
HOPELESS = Short(8, 0.01), Short(16, 0.2)
#: How often each remedy is tried.
SOFTENINGS, MU_RAISES = 3, 2
#: A raise multiplies mu by this.
MU_RAISE = 100.0
#: It is tried only below RAISE_BELOW, and stops at MOST_RAISED.
RAISE_BELOW, MOST_RAISED = 1.0, 10.0
#: Rows that hold to this are not what jams the steps.
HOLDING = 1e-4
#: The first penalty gives multipliers this many times the gradient.
FIRST_FORCE = 10.0
#: With it, the barrier terms weigh this share of the penalty term.
BARRIER_SHARE = 0.1
LEAST_MU, MOST_SOFTNESS = 1.0, 1.0
#: A step this long is fair, and multiplies the softness by CUT.
FAIR_STEP, CUT = 0.5, 0.2
#: After the first jam, the rows nearly hold at this share of their first miss.
MISS_LEFT = 0.01
#: After a later one, they do at this multiple of mu.
MISS_PER_MU = 0.03
#: The violation is near a minimum when IDLE_CUTS cuts together leave IDLE_SHARE of it.
IDLE_CUTS, IDLE_SHARE = 4, 0.9


class Remedy(Enum):
    NONE = auto()
    #: Go on with another mu or softness.
    RESTATE = auto()
    #: Also let the misses r take up the residual, and forget the multipliers.
    SOFTEN = auto()
    GIVE_UP = auto()


class Safeguards:
    def __init__(self, problem: BarrierProblem, is_patient: bool) -> None:
        self._problem, self._jam = problem, LONG_JAMMED if is_patient else JAMMED
        self.softness = problem.penalty / problem.mu
        self._raises_left = MU_RAISES
        self._softenings_left = SOFTENINGS if problem.elastic_rows.any() else 0
        self._may_harden = not self.softness
        #: The miss below which the rows become constraints again; zero if they never will.
        self._goal = 0.0
        self._lengths: list[float] = []
        self._misses: list[float] = []

    def holds_mu(self, current: Trial) -> bool:
        return bool(self._goal) or largest(current.r) > MISS_PER_MU * self._problem.mu

    def after_step(self, current: Trial, length: float) -> tuple[Remedy, float]:
        """What to do, and with which mu. A length of zero means that no step was found."""
        self._lengths.append(length)
        remedy, mu = self._remedy(current, length)
        if remedy is not Remedy.NONE:
            self._lengths = []
        return remedy, mu

    def _remedy(self, current: Trial, length: float) -> tuple[Remedy, float]:
        mu = self._problem.mu
        is_jammed = not length or (not self.softness and self._has_been(self._jam))
        if is_jammed and self._softenings_left and largest(current.residual + current.r) > HOLDING:
            self._softenings_left -= 1
            return Remedy.SOFTEN, mu if self.softness else self._soften(current)
        if self.softness and length >= FAIR_STEP and self.holds_mu(current):
            return self._tighten(largest(current.r)), mu
        if length and self._raises_left and mu < RAISE_BELOW and self._has_been(HUGGING):
            self._raises_left -= 1
            return Remedy.RESTATE, min(MU_RAISE * mu, MOST_RAISED)
        return Remedy.GIVE_UP if not length or self._has_been(HOPELESS) else Remedy.NONE, mu

    def _has_been(self, patterns: tuple[Short, ...]) -> bool:
        lengths = self._lengths
        return any(len(lengths) >= k and sum(lengths[-k:]) < total for k, total in patterns)

    def _soften(self, current: Trial) -> float:
        """Choose the softness, and return the mu that goes with it."""
        misses = current.residual * self._problem.elastic_rows
        miss = largest(current.residual)
        penalty = miss / (FIRST_FORCE * max(1.0, largest(current.point.gradient)))
        per_side = float(misses.dot(misses)) / penalty / max(len(current.slacks), 1)
        mu = max(LEAST_MU, BARRIER_SHARE * per_side)
        self.softness = min(penalty / mu, MOST_SOFTNESS)
        self._goal, self._may_harden = MISS_LEFT * miss * self._may_harden, False
        return mu

    def _tighten(self, miss: float) -> Remedy:
        if miss < self._goal:
            self._goal, self.softness, self._misses = 0.0, 0.0, []
            return Remedy.RESTATE
        self._misses.append(miss)
        if len(self._misses) > IDLE_CUTS and miss > IDLE_SHARE * self._misses[-IDLE_CUTS - 1]:
            return Remedy.GIVE_UP
        self.softness *= CUT
        return Remedy.NONE
