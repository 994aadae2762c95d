"""The record of a solve across all its attempts: counts, the log, and the user's limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine.outcome import Iterate

#: Work between two major iterations is reported whenever it has taken this many more seconds.
SILENCE = 2.0
#: A factorization's share in the time of a barrier iteration, which has one.
MINOR_WORK = 0.25
#: An infeasible iterate is clearly better than another with this share of its violation.
MUCH_CLOSER = 1e-2


class Halt(Exception):
    """A limit or the monitor ends the solve, whatever method is running."""

    def __init__(self, info: Info) -> None:
        self.info = info


class Progress:
    def __init__(self, settings: Settings, note: Callable[[str], None]) -> None:
        self.settings, self.note = settings, note
        #: Is shown each iteration; a true result stops the solve.
        self.observer: Callable[[Iteration, Iterate], bool | None] | None = None
        self._began = self._last_heard = perf_counter()
        self.history: list[Iteration] = []
        self.minors = 0
        #: The count of minors at which the running attempt must pause.
        self.end_of_turn = math.inf
        self.latest: Iterate | None = None
        #: The feasible iterate with the lowest objective. Far out, rounding hides violations, so a
        #: point that may hide one counts only after another has. The verdicts rely on that.
        self.best: Iterate | None = None
        self._closest: Iterate | None = None
        #: For the next line of the log: its flags (b barrier, N Newton, e and i elastic, s scaled
        #: anew, l step limit, D undefined, t QP cut short, n negative curvature, R reset, r new
        #: turn, c central differences), and the inertia correction of its step.
        self.flags = ""
        self.regularization = 0.0
        #: What a long silence is put down to.
        self.activity = "Preparing"

    @property
    def majors(self) -> int:
        return max(len(self.history) - 1, 0)

    @property
    def work(self) -> float:
        """The effort so far, in barrier iterations. Unlike time, it is the same in every run."""
        return (1 - MINOR_WORK) * self.majors + MINOR_WORK * self.minors

    def return_to(self, iterate: Iterate) -> None:
        """Let the log end at an earlier iterate, if the limit leaves a line for it."""
        if iterate is not self.latest and self.majors_left > 0:
            self.flags = "r"
            self.record(iterate, 0.0)

    def record(self, iterate: Iterate, step: float, restoration: bool = False) -> None:
        self.latest, model = iterate, iterate.model
        if iterate.is_feasible and (
            iterate.cost < self.best.cost if self.best else not iterate.may_hide_violations
        ):
            self.best = iterate
        if self._closest is None or iterate.feasibility <= self._closest.feasibility:
            self._closest = iterate
        line = Iteration(
            major=len(self.history),
            minors=self.minors - (self.history[-1].total_minors if self.history else 0),
            total_minors=self.minors,
            step=step,
            evaluations=model.tally.evaluations,
            feasibility=iterate.feasibility,
            optimality=iterate.optimality,
            objective=model.user_objective(iterate.point),
            superbasics=max(
                len(iterate.states) - int(np.count_nonzero(iterate.states)) - model.m, 0
            ),
            flags="".join(dict.fromkeys(self.flags)),
            regularization=self.regularization,
            restoration=restoration,
        )
        self.flags, self.regularization, self._last_heard = "", 0.0, perf_counter()
        self.history.append(line)
        if self.observer is not None and self.observer(line, iterate):
            raise Halt(Info.STOPPED_BY_MONITOR)

    def point_to_return(self) -> Iterate | None:
        """At a limit: the latest iterate, unless an earlier one was clearly better."""
        latest, best, closest = self.latest, self.best, self._closest
        if latest is None or closest is None:
            return latest
        if best is None:
            return closest if closest.feasibility < MUCH_CLOSER * latest.feasibility else latest
        return best if best.cost < latest.point.f / abs(latest.model.weight) else latest

    @property
    def majors_left(self) -> int:
        return self.settings.major_iterations_limit - self.majors

    def check_limits(self) -> None:
        """Call before each major step."""
        if self.majors_left <= 0:
            raise Halt(Info.MAJOR_ITERATIONS_LIMIT)
        if self.minors >= self.settings.iterations_limit:
            raise Halt(Info.ITERATIONS_LIMIT)
        self.check_time()

    def check_time(self) -> None:
        """Call before each factorization, and in each inner loop."""
        now = perf_counter()
        if now - self._began >= self.settings.time_limit:
            raise Halt(Info.TIME_LIMIT)
        if now - self._last_heard >= SILENCE:
            self._last_heard = now
            self.note(f"{self.activity}: still at work after {now - self._began:.0f} s")
