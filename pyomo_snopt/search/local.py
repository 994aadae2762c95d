"""The single solves of a search: the clock and the callback that they share, and their totals."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from pyomo_snopt.backends import Backend, Output
from pyomo_snopt.backends.run import warm_states
from pyomo_snopt.basis.files import INPUTS, OUTPUTS
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.info import Info, exit_code
from pyomo_snopt.core.problem import (
    Indices,
    Iteration,
    Monitor,
    Problem,
    Solution,
    Start,
    Vector,
)
from pyomo_snopt.options import Options
from pyomo_snopt.search.log import SearchLog

SOLVED = (Info.OPTIMAL, Info.FEASIBLE_POINT)
#: The EXIT groups of a near optimum, a limit, numerical difficulties and a stop.
_MAY_BE_FEASIBLE = (0, 30, 40, 70)


class Halt(Exception):
    """A limit, the callback or Ctrl-C ends the search."""

    def __init__(self, info: int, interrupted: bool = False) -> None:
        self.info, self.interrupted = info, interrupted


@dataclass(eq=False)
class Optimum:
    x: Vector
    objective: float
    #: How many starts led to it.
    count: int = 1


@dataclass
class Effort:
    """The sums of a Solution's counts and seconds, over all solves."""

    solves: int = 0
    major_iterations: int = 0
    minor_iterations: int = 0
    evaluations: int = 0
    seconds: dict[str, float] = field(default_factory=dict)

    def add(self, solution: Solution) -> None:
        self.solves += 1
        self.major_iterations += solution.major_iterations
        self.minor_iterations += solution.minor_iterations
        self.evaluations += solution.evaluations
        for part, seconds in solution.seconds.items():
            self.seconds[part] = self.seconds.get(part, 0.0) + seconds


@dataclass(eq=False)
class Result:
    """How a search ended."""

    info: int
    #: The best point, and the problem that its multipliers belong to: that with the integers fixed.
    solution: Solution | None
    problem: Problem
    effort: Effort
    interrupted: bool = False
    #: Sentences on what was done and what it shows.
    summary: str = ""
    #: Best first.
    optima: list[Optimum] = field(default_factory=list)
    #: The solve that explains why there is no point, if one does.
    failure: Solution | None = None
    #: Of branch and bound: no integer point is better than `bound` if the relaxation is convex.
    nodes: int = 0
    bound: float | None = None
    gap: float | None = None


def with_bounds(problem: Problem, columns: Indices, lower: Vector, upper: Vector) -> Problem:
    narrowed = replace(problem, lower=problem.lower.copy(), upper=problem.upper.copy())
    narrowed.lower[columns], narrowed.upper[columns] = lower, upper
    return narrowed


class LocalSolver:
    """Solves `problem`, or one with other bounds, in silence. The time limit covers all solves."""

    def __init__(
        self,
        backend: Backend,
        problem: Problem,
        options: Options,
        log: SearchLog,
        monitor: Monitor | None = None,
    ) -> None:
        self.backend, self.problem, self.log, self._monitor = backend, problem, log, monitor
        self.sense = -1.0 if problem.maximize else 1.0
        self._deadline = perf_counter() + (options.get("Time limit") or math.inf)
        #: For the first solve, which begins where the user says, and for all the others.
        self._first_options, self.options = options.copy(), options.copy()
        self._first_options.unset(*OUTPUTS)
        self.options.unset("Start", *INPUTS, *OUTPUTS)
        self.effort = Effort()
        #: The objective of the best answer so far, for the monitor.
        self.incumbent: float | None = None
        self._halt: Halt | None = None

    @property
    def seconds_left(self) -> float:
        return self._deadline - perf_counter()

    def solve(self, problem: Problem, start: Start, options: Options | None = None) -> Solution:
        """A solve that a limit ends returns its point. The next `check` then ends the search."""
        if self.effort.solves:
            self.check()
        else:
            options = self._first_options
        options = self.timed(options or self.options)
        is_watched = self._monitor or (self.log.is_shown and self.backend.reports_iterations)
        monitor = self.watch if is_watched else None
        return self.count(self.backend.solve(problem, start, options, Output(), monitor))

    def timed(self, options: Options) -> Options:
        """Return the options with the time that is left."""
        if math.isfinite(self._deadline):
            options = options.copy()
            options.set_time_left(self.seconds_left)
        return options

    def watch(self, iteration: Iteration, x: Vector) -> bool:
        self.log.keep_alive()
        if self._monitor and self._monitor(replace(iteration, incumbent=self.incumbent), x):
            self._halt = Halt(Info.STOPPED_BY_MONITOR)
        return self._halt is not None

    def count(self, solution: Solution) -> Solution:
        self.effort.add(solution)
        if solution.info == Info.TIME_LIMIT or classify(solution.info) is Exit.STOPPED:
            self._halt = Halt(solution.info, solution.interrupted)
        return solution

    def raise_if_halted(self) -> None:
        """Raise Halt if a limit, the callback or Ctrl-C has ended a solve."""
        if self._halt is not None:
            raise self._halt

    def check(self) -> None:
        """Call before more work is begun."""
        self.raise_if_halted()
        if self.seconds_left <= 0:
            raise Halt(Info.TIME_LIMIT)
        self.log.keep_alive()

    def cost(self, objective: float) -> float:
        """Under `Feasible point` there is no objective, and all points are as good."""
        return 0.0 if self.options.get("Sense") == "Feasible point" else self.sense * objective

    def is_feasible(self, problem: Problem, solution: Solution) -> bool:
        if solution.info in SOLVED:
            return True
        if exit_code(solution.info) not in _MAY_BE_FEASIBLE or math.isnan(solution.objective):
            return False
        if solution.unmet_rows is not None:
            return not solution.unmet_rows.any()
        excess = np.maximum(problem.lower - solution.x, solution.x - problem.upper)
        return bool((excess <= self.options.get("Major feasibility tolerance")).all())

    def restart(self, solution: Solution) -> Start:
        """Return a warm start from this solution."""
        hs = warm_states(self.backend, solution)
        return Start(solution.x[: self.problem.n].copy(), "warm", solution.pi, hs)
