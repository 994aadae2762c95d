"""Which method runs when.

No method is best on all models, and each is quick on some that another creeps through. So they run
as a portfolio (Gomes and Selman, Artif. Intell. 126, 2001), and progress decides. An *attempt* is
one method from one start. It goes on while it makes progress (`pace`), and is paused otherwise.

    1. The opening. Each of these runs, where it applies, unless an earlier one gave a verdict:
         Newton's method on a square system, at once and then block by block;
         SQP from a warm start;
         the barrier method and SQP from the user's start. The barrier method is first if there
         are inequalities and second derivatives.
       When one of the last two has gained ground, the other goes on from there.
    2. Rounds. The paused attempts resume with three times their patience, the best one first.
       After two rounds only the best resumes. While no feasible point is known, or nothing is
       left to resume, a reserve starts too: restoration alone, then SQP from random points.
    3. An optimum from a cold start is challenged (`challenges`).

With no verdict, the result is the best point found. It is called infeasible only if it is a
converged minimum of the violation, and no attempt ever met the rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from pyomo_snopt.engine.attempt import Attempt, Attempts
from pyomo_snopt.engine.challenges import challenged
from pyomo_snopt.engine.methods.barrier.method import Barrier
from pyomo_snopt.engine.methods.newton.system import square_system
from pyomo_snopt.engine.methods.sqp.method import SQP
from pyomo_snopt.engine.outcome import VERDICTS, Outcome, Status
from pyomo_snopt.engine.termination.convexity import is_global_minimum
from pyomo_snopt.problem import Start

#: A resumed attempt has this many times its last patience.
PATIENCE_GROWTH = 3
#: The rounds in which every paused attempt takes part.
OPEN_ROUNDS = 2
#: An attempt has gained ground if it leaves at most this share of the start's violation.
GAINED = 0.1
#: The reserves start this far from the user's start, as shares of the variables' sizes.
RESERVE_DISTANCES = (0.1, 1.0)
#: Two minima of the violation are the same if they differ by less than this share.
SAME_VIOLATION = 1e-2
#: A minimum of the violation is no verdict if some point had this share of that violation.
UNDERCUT = 0.1
BARRIER_FIRST = 0
PILOT = NEWTON = BLOCKS = FOLLOW = True


class Strategy:
    def __init__(self, attempts: Attempts, start: Start) -> None:
        self._attempts, self._start = attempts, start
        self._starts, self._progress = attempts.starts, attempts.progress
        self._tried: list[Attempt] = []

    def solve(self) -> Outcome:
        for attempt in self._turns():
            if attempt not in self._tried:
                self._tried.append(attempt)
            outcome = attempt.run()
            if outcome.status is Status.OPTIMAL and self._start.kind == "cold":
                return challenged(attempt, self._tried, self._attempts)
            if (
                outcome.status in VERDICTS
                or self._is_proved_infeasible(attempt)
                or _is_as_near_as_it_gets(attempt)
            ):
                return outcome
        return self._best_outcome()

    def _is_proved_infeasible(self, attempt: Attempt) -> bool:
        outcome, method = attempt.outcome, attempt.method
        if outcome.status is not Status.INFEASIBLE or method is None or self._progress.best:
            return False
        return is_global_minimum(method.context, outcome.iterate)

    def _turns(self) -> Iterator[Attempt]:
        """The attempts in the order of running. Each has run when the next is asked for."""
        yield from self._opening()
        reserves = self._reserves()
        while True:
            turns = self._to_resume()
            for attempt in turns:
                attempt.patience *= PATIENCE_GROWTH
                yield attempt
                if attempt.outcome.status is not Status.CREEPING:
                    yield from self._follow_up(attempt)
            if turns and self._progress.best is not None:
                continue
            if reserve := next(reserves, None):
                yield reserve
            elif not turns:
                return

    def _opening(self) -> Iterator[Attempt]:
        attempts, first = self._attempts, self._starts.first
        system = square_system(self._starts.model) if NEWTON else None
        if system is not None and not self._starts.needs_linear_rows:
            yield attempts.newton(system, by_blocks=False)
            if BLOCKS:
                yield attempts.newton(system, by_blocks=True)
        if self._start.kind != "cold":
            yield attempts.warm(self._start)
        methods, near = [attempts.sqp, attempts.barrier], None
        if attempts.inequalities > BARRIER_FIRST and self._progress.settings.hessian == "exact":
            near = attempts.sqp_if_near_solution() if PILOT and self._start.kind == "cold" else None
            if near is None:
                methods.reverse()
        yield (leader := near or methods[0](first))
        yield from self._follow_up(leader)
        if not (self._paused() and len(self._tried) > 1 and self._tried[-1] is not leader):
            yield methods[1](first)
        else:
            self._deferred = methods[1](first)

    _deferred: Attempt | None = None

    def _follow_up(self, attempt: Attempt) -> Iterator[Attempt]:
        """The other method from where this attempt stands, if that is better than the start."""
        iterate, first = attempt.outcome.iterate, self._starts.first
        if attempt.is_follow_up or not attempt.has_point or not FOLLOW:
            return
        point = self._starts.point_of(iterate)
        before, after = self._starts.violation(first), self._starts.violation(point)
        is_lower = point.f < first.f and after < max(before, GAINED**2)
        is_stuck = attempt.outcome.status is Status.STALLED and after < before
        if iterate.is_feasible or after <= GAINED * before or is_lower or is_stuck:
            other = (
                self._attempts.sqp
                if isinstance(attempt.method, Barrier)
                else self._attempts.barrier
            )
            follower = other(point)
            follower.is_follow_up = True
            yield follower

    def _reserves(self) -> Iterator[Attempt]:
        attempts, starts = self._attempts, self._starts
        if self._deferred:
            yield self._deferred
        if self._progress.best is None and not self._minima():
            yield attempts.restoration(starts.first)
        for distance in RESERVE_DISTANCES:
            if distance < RESERVE_DISTANCES[-1] and self._minima_agree():
                continue
            yield attempts.sqp_from_afar(distance)

    def _paused(self) -> list[Attempt]:
        return [a for a in self._tried if a.outcome.status is Status.CREEPING]

    def _minima(self) -> list[Attempt]:
        """The attempts that ended at a minimum of the violation, the least first."""
        return sorted(
            (a for a in self._tried if a.outcome.status is Status.INFEASIBLE), key=self._rank
        )

    def _minima_agree(self) -> bool:
        violations = [self._rank(attempt)[1] for attempt in self._minima()]
        return len(violations) > 1 and math.isclose(*violations[:2], rel_tol=SAME_VIOLATION)

    def _to_resume(self) -> list[Attempt]:
        paused = sorted(self._paused(), key=self._rank)
        if minima := self._minima():
            least = self._rank(minima[0])[1]
            return [a for a in paused if a.turns == 1 or self._rank(a) < (1, UNDERCUT * least)]
        leader = min(self._tried, key=self._rank)
        return [a for a in paused if a.turns <= OPEN_ROUNDS or a is leader]

    def _rank(self, attempt: Attempt) -> tuple[int, float]:
        """Feasible points come first, by their objective; then the others, by their violation."""
        iterate = attempt.outcome.iterate
        if not attempt.has_point:
            return 2, 0.0
        if iterate.is_feasible:
            return 0, iterate.cost
        return 1, self._starts.violation(self._starts.point_of(iterate))

    def _best_outcome(self) -> Outcome:
        best, minima = min(self._tried, key=self._rank), self._minima()
        feasible = self._progress.best
        if feasible is not None and not best.outcome.iterate.is_feasible:
            return Outcome(Status.STALLED, feasible)
        if (
            minima
            and feasible is None
            and UNDERCUT * self._rank(minima[0])[1] <= self._rank(best)[1]
        ):
            return minima[0].outcome
        return best.outcome


def _is_as_near_as_it_gets(attempt: Attempt) -> bool:
    """SQP has stalled within rounding of an optimum, and starting over would only come back."""
    outcome = attempt.outcome
    is_stalled = (
        outcome.status is Status.STALLED and isinstance(attempt.method, SQP) and attempt.has_point
    )
    return is_stalled and outcome.iterate.is_nearly_optimal
