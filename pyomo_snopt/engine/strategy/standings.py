"""How the attempts compare. Feasible points rank by their objective, before all others, which rank
by their violation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_snopt.engine.outcome import Outcome, Status
from pyomo_snopt.engine.progress import Progress
from pyomo_snopt.engine.strategy.attempts import Attempt
from pyomo_snopt.engine.strategy.starts import Starts

#: After this many turns, only the best attempt resumes (successive halving, to one).
OPEN_TURNS = 2
#: A violation is much lower than another at this share of it.
MUCH_LOWER = 0.1
#: A scaled violation that is no obstacle to going on from a point with a lower objective.
SLIGHT_VIOLATION = 1e-2
#: Two minima of the violation are the same if they differ by less than this share.
SAME_VIOLATION = 1e-2


class Rank(NamedTuple):
    violation: float
    cost: float


class Standings:
    def __init__(self, starts: Starts, progress: Progress) -> None:
        self._starts, self._progress = starts, progress
        self.attempts: list[Attempt] = []

    def enter(self, attempt: Attempt) -> None:
        if attempt not in self.attempts:
            self.attempts.append(attempt)

    def has_gained(self, attempt: Attempt) -> bool:
        """Whether its point is a better start than the user's."""
        if not attempt.has_point:
            return False
        first = self._starts.first
        before, after = self._starts.violation(first), self._rank(attempt).violation
        if after <= MUCH_LOWER * before or (after < before and not attempt.is_paused):
            return True
        is_lower = self._starts.point_of(attempt.outcome.iterate).f < first.f
        return is_lower and after < max(before, SLIGHT_VIOLATION)

    def still_in_the_race(self) -> list[Attempt]:
        """The paused attempts that deserve another turn, the best one first."""
        paused = sorted((a for a in self.attempts if a.is_paused), key=self._rank)
        if minima := self.minima():
            wanted = MUCH_LOWER * self._rank(minima[0]).violation
            return [a for a in paused if a.turns == 1 or self._rank(a).violation < wanted]
        best = min(self.attempts, key=self._rank)
        return [a for a in paused if a.turns <= OPEN_TURNS or a is best]

    def minima(self) -> list[Attempt]:
        """The attempts that ended at a minimum of the violation, the least first."""
        ended = (a for a in self.attempts if a.outcome.status is Status.INFEASIBLE)
        return sorted(ended, key=self._rank)

    def minima_agree(self) -> bool:
        least = [self._rank(attempt).violation for attempt in self.minima()[:2]]
        return len(least) == 2 and math.isclose(*least, rel_tol=SAME_VIOLATION)

    def result(self) -> Outcome:
        """The best point. It is INFEASIBLE only at a minimum that no point has much undercut."""
        best, feasible = min(self.attempts, key=self._rank), self._progress.best
        if feasible is not None:
            is_feasible = best.outcome.iterate.is_feasible
            return best.outcome if is_feasible else Outcome(Status.STALLED, feasible)
        for minimum in self.minima()[:1]:
            if self._rank(best).violation >= MUCH_LOWER * self._rank(minimum).violation:
                return minimum.outcome
        return best.outcome

    def _rank(self, attempt: Attempt) -> Rank:
        iterate = attempt.outcome.iterate
        if not attempt.has_point:
            return Rank(math.inf, 0.0)
        if iterate.is_feasible:
            return Rank(0.0, iterate.cost)
        return Rank(self._starts.violation(self._starts.point_of(iterate)), 0.0)
