"""The record of a solve: its counts, phases and log, the user's limits, and the budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration, PhaseCost
from pyomo_snopt.engine.shared.incumbent import Incumbent
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.nlp.evaluator import Evaluator

#: Work between two major iterations is reported whenever it has taken this many more seconds.
SILENCE = 2.0


class Halt(Exception):
    """A limit or the monitor ends the solve, whatever method is running."""

    def __init__(self, info: Info) -> None:
        self.info = info


class OverBudget(Exception):
    """What follows the main method has used up its share of the work."""


class Progress:
    def __init__(
        self, evaluator: Evaluator, incumbent: Incumbent, note: Callable[[str], None]
    ) -> None:
        self._evaluator, self.settings = evaluator, evaluator.settings
        self.incumbent, self.note = incumbent, note
        #: Is shown each iteration; a true result stops the solve.
        self.observer: Callable[[Iteration, Iterate], bool | None] | None = None
        self._began = perf_counter()
        self.history: list[Iteration] = []
        self.latest: Iterate | None = None
        self.minors = 0
        #: The `work` at which OverBudget is raised.
        self.budget = math.inf
        #: For the next line of the log: its flags, and the inertia correction of its step.
        self.flags = ""
        self.regularization = 0.0
        self.phase, self._reason = "Preparing", ""
        self._costs: dict[str, PhaseCost] = {}
        self._booked = PhaseCost(0, 0, 0, 0.0)
        self._heard()

    @property
    def majors(self) -> int:
        return max(len(self.history) - 1, 0)

    @property
    def majors_left(self) -> int:
        return self.settings.major_iterations_limit - self.majors

    @property
    def work(self) -> int:
        """Factorizations and evaluations. Unlike time, it is the same in every run."""
        return self.minors + self._evaluator.evaluations

    def announce(self, reason: str) -> None:
        """Say why the next method starts, since it does not go on from the last iterate."""
        self._reason = f", {reason}"
        self.flags += "r"

    def begin(self, phase: str) -> None:
        if phase != self.phase or self._reason:
            self.note(phase + self._reason)
            self.resume(phase)
            self._reason = ""

    def resume(self, phase: str) -> None:
        """Charge the work from now on to this phase, with no word in the log."""
        self.costs()
        self.phase = phase

    def costs(self) -> dict[str, PhaseCost]:
        """What each phase has cost so far."""
        seconds = perf_counter() - self._began
        now = PhaseCost(self.majors, self.minors, self._evaluator.evaluations, seconds)
        before = self._costs.get(self.phase, (0, 0, 0, 0.0))
        totals = (a + b - c for a, b, c in zip(before, now, self._booked))
        self._costs[self.phase], self._booked = PhaseCost._make(totals), now
        return dict(self._costs)

    def record(self, iterate: Iterate, step: float, restoration: bool = False) -> None:
        """Write a line of the log. Every line but the first is a major iteration."""
        if self.history and self.majors_left <= 0:
            raise Halt(Info.MAJOR_ITERATIONS_LIMIT)
        self.latest, model = iterate, iterate.model
        self.incumbent.offer(iterate)
        line = Iteration(
            major=len(self.history),
            minors=self.minors - (self.history[-1].total_minors if self.history else 0),
            total_minors=self.minors,
            step=step,
            evaluations=self._evaluator.evaluations,
            feasibility=iterate.feasibility,
            optimality=iterate.optimality,
            objective=model.user_objective(iterate.point),
            superbasics=max(model.n - int(np.count_nonzero(iterate.states)), 0),
            flags="".join(dict.fromkeys(self.flags)),
            regularization=self.regularization,
            restoration=restoration,
        )
        self.flags, self.regularization = "", 0.0
        self._heard()
        self.history.append(line)
        if self.observer is not None and self.observer(line, iterate):
            raise Halt(Info.STOPPED_BY_MONITOR)

    def return_to(self, iterate: Iterate) -> None:
        """Let the log end at an earlier iterate, if the limit leaves a line for it."""
        latest = self.latest
        if latest is not None and iterate.point is not latest.point and self.majors_left > 0:
            self.flags = "r"
            self.record(iterate, 0.0)

    def check_majors(self) -> None:
        """Call before each major step."""
        if self.majors_left <= 0:
            raise Halt(Info.MAJOR_ITERATIONS_LIMIT)
        self.check_time()

    def count_minor(self) -> None:
        """Call before each minor iteration: a factorization, with its solves."""
        if self.minors >= self.settings.iterations_limit:
            raise Halt(Info.ITERATIONS_LIMIT)
        if self.work >= self.budget:
            raise OverBudget
        self.minors += 1

    def check_time(self) -> None:
        """Call before each factorization, and in each inner loop."""
        now = perf_counter()
        if now - self._began >= self.settings.time_limit:
            raise Halt(Info.TIME_LIMIT)
        if now - self._last_heard >= SILENCE:
            in_functions = self._evaluator.seconds - self._functions_heard
            is_theirs = in_functions > 0.5 * (now - self._last_heard)
            activity = "Evaluating the functions" if is_theirs else self.phase
            self.note(f"{activity}: still at work after {now - self._began:.0f} s")
            self._heard()

    def _heard(self) -> None:
        self._last_heard, self._functions_heard = perf_counter(), self._evaluator.seconds
