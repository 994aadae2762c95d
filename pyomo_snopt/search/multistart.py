"""Many starts: the user's own, solved as if it were the only one, and then others at random.

The first solve shows the variables' sizes, and how many iterations a solve of this problem needs.
Each later start gets a few times as many, and is then given up, unless it has reached a feasible
point that beats every optimum. No start depends on any other but the first, and their results are
taken in order. So the answer is the same wherever and whenever they run.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import islice

import numpy as np

from pyomo_snopt.backends import Output
from pyomo_snopt.core.info import Info, describe
from pyomo_snopt.core.problem import Problem, Solution, Start, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.search import sampling
from pyomo_snopt.search.local import SOLVED, Halt, LocalSolver, Result
from pyomo_snopt.search.log import figure
from pyomo_snopt.search.optima import Optima
from pyomo_snopt.search.propagation import LinearRows

#: A later start gets this many times the first one's major iterations.
ITERATIONS_FACTOR = 3
#: But it gets at least this many.
LEAST_ITERATIONS = 150
#: A point that is not optimal must beat the optima by this share of the cost, to be preferred.
CLEARLY_BETTER = 1e-4
#: Seconds between two looks at the clock, while an executor works.
POLL = 0.25
#: An executor holds at most so many starts, so that a huge count may stand for "until time is up".
MOST_SUBMITTED = 1000

_MAJORS = "Major iterations limit"


class NotSendable(ValueError):
    """The problem's functions cannot be pickled for an executor."""


class Multistart:
    def __init__(self, local: LocalSolver, problem: Problem, start: Start) -> None:
        self._local, self._problem, self._start = local, problem, start
        self._wanted: int = local.options.get("Multistart")
        self._optima = Optima(local, problem)
        self._finished = self._unbounded = 0
        #: The solve from the user's start, and the best optimum.
        self._first: Solution | None = None
        self._best: Solution | None = None
        #: The best feasible point of the starts that were cut short.
        self._unfinished: Solution | None = None

    def run(self, executor: Executor | None) -> None:
        local, problem = self._local, self._problem
        pickled = self._pickled(executor)
        heading = f"{'Start':>6} {'Majors':>6} {'Objective':>15} {'Best':>15}  Exit"
        local.log.begin(f"Multistart, with {self._wanted} starts", heading, self._state)
        first = self._first = local.solve(problem, self._start)
        self._record(first)
        local.raise_if_halted()
        if first.info == Info.INFEASIBLE_LINEAR:  # That is proved, and no start can change it.
            return
        options = local.options.copy()
        allowed = max(ITERATIONS_FACTOR * first.major_iterations, LEAST_ITERATIONS)
        options.set(_MAJORS, min(allowed, options.get(_MAJORS)))
        points = islice(self._points(first), self._wanted - 1)
        if executor is not None and pickled is not None:
            self._run_on(executor, pickled, points, options)
        else:
            for x in points:
                self._record(local.solve(problem, Start(x), options))
        candidate, were_cut_short = self._unfinished, allowed < local.options.get(_MAJORS)
        if (
            were_cut_short
            and candidate
            and candidate is not first
            and self._beats_optima(candidate)
        ):
            self._record(local.solve(problem, local.restart(candidate)), is_new=False)
        local.raise_if_halted()

    def _points(self, first: Solution) -> Iterator[Vector]:
        problem, n = self._problem, self._problem.n
        bounds = problem.lower[:n], problem.upper[:n]
        tolerance = self._local.options.get("Minor feasibility tolerance")
        lower, upper = LinearRows(problem, np.zeros(n, bool), tolerance).implied(*bounds) or bounds
        known = [self._start.x[:n], *[first.x[:n]] * self._local.is_feasible(problem, first)]
        sizes = self._optima.sizes = sampling.typical_sizes(lower, upper, *known)
        return sampling.spread(lower, upper, sizes, self._local.options.get("Random seed"))

    def _pickled(self, executor: Executor | None) -> bytes | None:
        """Each start unpacks its own copy, since the functions keep the last point's values."""
        if executor is None:
            return None
        try:
            return pickle.dumps((self._local.backend, replace(self._problem, name_of=None)))
        except Exception as error:  # Pickling runs the user's code, which can raise anything.
            if isinstance(executor, ThreadPoolExecutor):
                return None  # Without copies, the starts must take turns.
            raise NotSendable(str(error)) from error

    def _run_on(
        self, executor: Executor, pickled: bytes, points: Iterator[Vector], options: Options
    ) -> None:
        local = self._local
        futures: list[Future[Solution]] = []
        try:
            while True:
                for x in islice(points, MOST_SUBMITTED - len(futures)):
                    local.check()
                    futures.append(
                        executor.submit(_solve_pickled, pickled, x, local.timed(options))
                    )
                if not futures:
                    return
                local.check()
                if wait(futures[:1], min(POLL, local.seconds_left)).done:
                    solution = local.count(futures.pop(0).result())
                    self._record(solution)
                    for last in solution.history[-1:]:
                        local.watch(last, solution.x[: self._problem.n])
        except (Halt, KeyboardInterrupt):
            for future in futures:  # Some have finished ahead of their turn.
                if future.done() and not future.cancelled() and not future.exception():
                    self._record(local.count(future.result()))
            raise
        finally:
            for future in futures:
                future.cancel()

    def _record(self, solution: Solution, is_new: bool = True) -> None:
        self._finished += is_new
        self._unbounded += solution.info == Info.UNBOUNDED
        is_feasible = self._local.is_feasible(self._problem, solution)
        if solution.info in SOLVED:
            self._optima.add(solution)
            if self._cost(solution) < self._cost(self._best):
                self._best = solution
                if self._problem is self._local.problem:  # A relaxation's optimum is no answer.
                    self._local.incumbent = solution.objective
        elif is_feasible and self._cost(solution) < self._cost(self._unfinished):
            self._unfinished = solution
        self._local.log.line(
            f"{self._finished if is_new else 'again':>6} {solution.major_iterations:6d} "
            f"{figure(solution.objective if is_feasible else math.nan)} {self._best_figure()}  "
            f"{describe(solution.info)}"
        )

    def _cost(self, solution: Solution | None) -> float:
        return math.inf if solution is None else self._local.cost(solution.objective)

    def _beats_optima(self, solution: Solution) -> bool:
        cost = self._cost(solution)
        return cost + CLEARLY_BETTER * abs(cost) < self._cost(self._best)

    def _best_figure(self) -> str:
        return figure(self._best.objective if self._best else math.nan)

    def _state(self) -> str:
        return f"{self._finished + 1:6d} {'':22} {self._best_figure()}  still at work"

    def result(self, halt: Halt | None) -> Result:
        """Return the best optimum, or a clearly better feasible point that is not optimal."""
        first, best, optima = self._first, self._best, self._optima.best_first()
        candidate = self._unfinished if halt else first
        if (
            candidate
            and self._local.is_feasible(self._problem, candidate)
            and self._beats_optima(candidate)
        ):
            best = candidate
        is_unbounded = first is not None and first.info == Info.UNBOUNDED
        solution = best or (first if is_unbounded else self._unfinished or first)
        ending = halt or solution
        assert ending is not None
        summary = (
            f"Starts: {self._finished}, of which {sum(optimum.count for optimum in optima)} "
            f"reached an optimum. Distinct optima: {len(optima)}."
        )
        if self._unbounded:
            summary += f" The objective seemed unbounded from {self._unbounded} of the starts."
        effort = self._local.effort
        return Result(
            ending.info, solution, self._problem, effort, ending.interrupted, summary, optima
        )


def _solve_pickled(pickled: bytes, x: Vector, options: Options) -> Solution:
    try:
        backend, problem = pickle.loads(pickled)
    except Exception as error:  # As when a worker cannot import the module of a function.
        raise NotSendable(str(error)) from error
    solution: Solution = backend.solve(problem, Start(x), options, Output())
    return replace(solution, memory=None, quasi_newton=None)
