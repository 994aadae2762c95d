"""Backtracking along a barrier step (Wächter and Biegler, sections 2.3 and 2.4)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_snopt.core.arrays import step_to_boundary
from pyomo_snopt.engine.barrier.newton_system import NewtonSystem
from pyomo_snopt.engine.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.filter import Filter, Merit

#: A barrier step may be this many times the step limit.
STEP_ROOM = 5.0
#: A step goes at most max(0.99, 1 - mu) of the way to a bound (their equation 8), and never all.
TO_BOUNDARY = (0.99, 1 - 1e-6)
#: Second-order corrections go on, so many times, while each leaves this share of the violation.
CORRECTIONS, CORRECTED_SHARE = 4, 0.9


class Found(NamedTuple):
    trial: Trial
    direction: Direction
    length: float


def to_boundary(mu: float) -> float:
    return min(max(TO_BOUNDARY[0], 1 - mu), TO_BOUNDARY[1])


@dataclass(eq=False)
class LineSearch:
    context: Context
    problem: BarrierProblem
    filter: Filter
    system: NewtonSystem
    current: Trial

    def along(
        self, direction: Direction, slope: float, noise: Merit, shortest: float
    ) -> Found | None:
        """Halve the longest step until the filter accepts it, or it is below this share of that."""
        context, current = self.context, self.current
        first = length = self._longest(direction)
        self.filter.begin_search(current.merit.violation)

        def passes(trial: Trial) -> bool:
            accepted = self.filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and context.model.differentiate(trial.point)

        while length >= shortest * first > 0:
            trial = self.problem.advance(current, direction, length)
            if trial is None:
                context.progress.flags += "D"
            elif passes(trial):
                return Found(trial, direction, length)
            elif length == first and (found := self._corrected(trial, length, passes)):
                return found
            length *= 0.5
            context.progress.check_time()
        return None

    def _longest(self, direction: Direction) -> float:
        context, current = self.context, self.current
        limit = STEP_ROOM * context.step_limit(current.point.x)
        inside = step_to_boundary(current.slacks, direction.slacks, to_boundary(self.problem.mu))
        return min(limit / max(context.nonlinear_length(direction.v), 1e-300), inside)

    def _corrected(
        self, refused: Trial, length: float, passes: Callable[[Trial], bool]
    ) -> Found | None:
        """Second-order corrections, if the violation rose."""
        if refused.merit.violation <= self.current.merit.violation:
            return None
        residual = self.current.residual
        for _ in range(CORRECTIONS):
            residual = length * residual + refused.residual
            direction = self.system.solve(residual)
            length = self._longest(direction)
            trial = self.problem.advance(self.current, direction, length)
            if trial is not None and passes(trial):
                return Found(trial, direction, length)
            if trial is None or trial.merit.violation > CORRECTED_SHARE * refused.merit.violation:
                break
            refused = trial
        return None
