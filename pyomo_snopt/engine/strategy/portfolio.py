"""The order of the attempts.

No method is best on all models, and each is quick on some that another creeps through. So they run
as a portfolio (Gomes and Selman, Artif. Intell. 126, 2001), and progress decides. An *attempt* is
one method from one start. It goes on while it makes progress (`termination.pace`), and is paused
when it creeps. The first verdict ends the solve. So does SQP's stall very near an optimum, and a
minimum of the violation that seems global (`termination.convexity`).

    1. The opening, each part where it applies:
         Newton's method on a square system, at once and then block by block;
         SQP from a warm start;
         the leader from the user's start. That is the barrier method if there are inequalities and
         second derivatives and the start is not near a solution (`first_step`), and else SQP;
         if no point has met the rows yet, Newton's method with the surplus variables held;
         the other of the two, from the leader's point if that is better than the start;
         if the rows are still unmet and have turned elastic, a barrier method that waits longer.
    2. Rounds. The paused attempts that are still in the race (`standings`) resume, with three
       times their patience. One that then stalls is followed up as the leader was.
       After a round, a reserve starts, unless a feasible point is known and something resumed:
       the other method from the user's start, restoration alone, and SQP from random points.
    3. An optimum from a cold start is challenged (`challenges`).

When all attempts are spent, `standings` chooses the result.
"""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_snopt.core.problem import Start
from pyomo_snopt.engine.methods.barrier.method import Barrier
from pyomo_snopt.engine.methods.newton.system import square_system
from pyomo_snopt.engine.methods.sqp.method import SQP
from pyomo_snopt.engine.outcome import VERDICTS, Outcome, Status
from pyomo_snopt.engine.strategy.attempts import Attempt, Attempts
from pyomo_snopt.engine.strategy.challenges import challenged
from pyomo_snopt.engine.strategy.standings import Standings
from pyomo_snopt.engine.termination.convexity import seems_global_minimum

#: A resumed attempt has this many times its last patience.
PATIENCE_GROWTH = 3
#: With BFGS a stall near an optimum may be the matrix's fault, so only this many end the solve.
BFGS_NEAR_MISSES = 3
#: The random reserves start this far from the user's start, as shares of the variables' sizes.
NEARBY, AFAR = 0.1, 1.0


class Portfolio:
    def __init__(self, attempts: Attempts, start: Start) -> None:
        self._attempts, self._start = attempts, start
        self._starts, self._progress = attempts.starts, attempts.progress
        self._standings = Standings(attempts.starts, attempts.progress)

    def solve(self) -> Outcome:
        for attempt in self._turns():
            self._standings.enter(attempt)
            outcome = attempt.run()
            if outcome.status is Status.OPTIMAL and self._start.kind == "cold":
                return challenged(attempt, self._standings, self._attempts)
            if outcome.status in VERDICTS or self._is_final(attempt):
                return outcome
        return self._standings.result()

    def _is_final(self, attempt: Attempt) -> bool:
        """Whether starting over could only come back to the same point."""
        outcome, method = attempt.outcome, attempt.method
        if method is None or not attempt.has_point:
            return False
        if outcome.status is Status.INFEASIBLE and self._progress.best is None:
            return seems_global_minimum(method.context, outcome.iterate)
        near_misses = [
            a
            for a in self._standings.attempts
            if a.outcome.status is Status.STALLED
            and isinstance(a.method, SQP)
            and a.outcome.iterate.is_nearly_optimal
        ]
        enough = 1 if method.context.hessian.is_exact else BFGS_NEAR_MISSES
        return attempt in near_misses and len(near_misses) >= enough

    def _turns(self) -> Iterator[Attempt]:
        """The attempts in the order of running. Each has run when the next is asked for."""
        yield from self._openers()
        leader, other = self._leader_and_other()
        yield leader
        if self._progress.best is None and (simulation := self._attempts.simulation()):
            yield simulation
        yield self._follower(leader) or other
        if self._progress.best is None and any(a.was_elastic for a in self._standings.attempts):
            yield self._attempts.barrier(self._starts.first, is_patient=True)
        reserves = self._reserves(other)
        while True:
            resumed = self._standings.still_in_the_race()
            for attempt in resumed:
                attempt.patience *= PATIENCE_GROWTH
                yield attempt
                if not attempt.is_paused and (follower := self._follower(attempt)):
                    yield follower
            if resumed and self._progress.best is not None:
                continue
            if reserve := next(reserves, None):
                yield reserve
            elif not resumed:
                return

    def _openers(self) -> Iterator[Attempt]:
        system = None if self._starts.needs_linear_rows else square_system(self._starts.model)
        if system is not None:
            yield self._attempts.newton(system, by_blocks=False)
            yield self._attempts.newton(system, by_blocks=True)
        if self._start.kind != "cold":
            yield self._attempts.warm(self._start)
            self._starts.doubt_known_sizes()

    def _leader_and_other(self) -> tuple[Attempt, Attempt]:
        attempts, first = self._attempts, self._starts.first
        sqp, barrier = attempts.sqp(first), attempts.barrier(first)
        if not attempts.inequalities or self._progress.settings.hessian != "exact":
            return sqp, barrier
        if self._start.kind == "cold" and (near := attempts.sqp_if_near_solution()):
            near.skipped_barrier = True
            return near, barrier
        return barrier, sqp

    def _follower(self, attempt: Attempt) -> Attempt | None:
        """The other method from where this attempt stands. A follower has none of its own."""
        if attempt.is_follower or not self._standings.has_gained(attempt):
            return None
        attempts = self._attempts
        other = attempts.sqp if isinstance(attempt.method, Barrier) else attempts.barrier
        follower = other(self._starts.point_of(attempt.outcome.iterate))
        follower.is_follower = True
        return follower

    def _reserves(self, other: Attempt) -> Iterator[Attempt]:
        attempts, standings = self._attempts, self._standings
        if not other.turns:
            yield other
        if self._progress.best is None and not standings.minima():
            yield attempts.restoration(self._starts.first)
        if not standings.minima_agree():
            yield attempts.sqp_from_random_point(NEARBY, trusts_sizes=True)
        yield attempts.sqp_from_random_point(AFAR, trusts_sizes=False)
