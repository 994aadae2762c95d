"""Ipopt's "acceptable level": looser tolerances for a solve that cannot reach its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

from pyomo_snopt.backends import Backend, Output
from pyomo_snopt.backends.run import run
from pyomo_snopt.basis.files import INPUTS
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.problem import Iteration, Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.options import Options

_FEASIBILITY, _OPTIMALITY = "Major feasibility tolerance", "Major optimality tolerance"

#: How a solve ends when rounding error keeps it from its tolerances.
_SHORT_OF_TOLERANCE = (Exit.STALLED, Exit.LOCALLY_INFEASIBLE, Exit.ITERATION_LIMIT)


@dataclass
class AcceptableLevel:
    """Each field is the option of the same name, with Ipopt's default."""

    acceptable_tol: float = 1e-6
    acceptable_iter: int = 15
    acceptable_constr_viol_tol: float = 1e-2
    acceptable_dual_inf_tol: float = 1e10
    acceptable_compl_inf_tol: float = 1e-2


class WithAcceptableLevel:
    """Runs a backend with all the options, and once more if the acceptable level is in reach."""

    def __init__(self, backend: Backend, level: AcceptableLevel | None) -> None:
        self._backend, self._level = backend, level
        self.name, self.reports_iterations = backend.name, backend.reports_iterations

    def title(self) -> str:
        return self._backend.title()

    def solve(
        self,
        problem: Problem,
        start: Start,
        options: Options,
        output: Output,
        monitor: Monitor | None = None,
    ) -> Solution:
        began = perf_counter()
        fallback = self._level and Fallback(self._level, options, monitor)

        def solve_again(start: Start, looser: Options) -> Solution:
            for log in filter(None, (output.summary_stream, output.print_stream)):
                log.write("\n The tolerances are out of reach. Trying Ipopt's acceptable level.\n")
            if limit := looser.get("Time limit"):
                looser.set_time_left(limit - (perf_counter() - began))
            return run(self._backend, problem, start, looser, output, monitor)

        watch = fallback.watch if fallback and fallback.is_looser else monitor
        first = run(self._backend, problem, start, options, output, watch)
        solution = fallback.finish(first, problem.n, solve_again) if fallback else first
        solution.acceptable = solution is not first and not solution.interrupted
        return solution


class Fallback:
    """Keeps the best acceptable iterate of one solve, and returns to it if the solve fails."""

    def __init__(self, level: AcceptableLevel, options: Options, monitor: Monitor | None) -> None:
        self._level, self._options, self._monitor = level, options, monitor
        of_duals = min(level.acceptable_dual_inf_tol, level.acceptable_compl_inf_tol)
        wanted = {_FEASIBILITY: level.acceptable_constr_viol_tol, _OPTIMALITY: of_duals}
        self._tolerances = {
            keyword: max(min(level.acceptable_tol, limit), options.get(keyword))
            for keyword, limit in wanted.items()
        }
        self.is_looser = level.acceptable_iter > 0 and any(
            tolerance > options.get(keyword) for keyword, tolerance in self._tolerances.items()
        )
        self._count, self._least_error = 0, math.inf
        self._best: Solution | None = None

    def watch(self, line: Iteration, x: Vector) -> bool | None:
        error = max(
            line.feasibility / self._tolerances[_FEASIBILITY],
            line.optimality / self._tolerances[_OPTIMALITY],
        )
        if error <= 1 and not math.isnan(line.optimality):
            self._count += 1
            # Most solves pass through this level once, and then need no copy of the point.
            if self._count > 1 and error < self._least_error and line.estimate is not None:
                self._least_error, self._best = error, line.estimate()
        return self._monitor(line, x) if self._monitor else None

    def finish(
        self, first: Solution, n: int, solve: Callable[[Start, Options], Solution]
    ) -> Solution:
        """Have the backend judge a nearly solved point at this level; keep `first` if it fails."""
        if not self._is_within_reach(first):
            return first
        near = self._best or first
        start = Start(near.x[:n].copy(), "warm", near.pi.copy(), near.hs.copy(), first.memory)
        second = solve(start, self._looser_options(first))
        if classify(second.info) is not Exit.SOLVED and not second.interrupted:
            return first
        majors, minors = first.major_iterations, first.minor_iterations
        second.history = first.history + [
            replace(line, major=line.major + majors, total_minors=line.total_minors + minors)
            for line in second.history[1:]
        ]
        second.major_iterations += majors
        second.minor_iterations += minors
        second.evaluations += first.evaluations
        for part, seconds in first.seconds.items():
            second.seconds[part] = second.seconds.get(part, 0.0) + seconds
        return second

    def _is_within_reach(self, first: Solution) -> bool:
        ended = classify(first.info)
        if not self.is_looser or ended not in _SHORT_OF_TOLERANCE:
            return False
        if ended is Exit.ITERATION_LIMIT:  # Ipopt stops early only after so many such iterates.
            return self._count >= self._level.acceptable_iter
        return self._best is not None or all(
            line.feasibility <= self._tolerances[_FEASIBILITY] for line in first.history[-1:]
        )

    def _looser_options(self, first: Solution) -> Options:
        looser = self._options.copy()
        looser.unset("Start", *INPUTS)
        for keyword, tolerance in self._tolerances.items():
            looser.set(keyword, tolerance)
        left = max(looser.get("Major iterations limit") - first.major_iterations, 0)
        looser.set("Major iterations limit", min(left, self._level.acceptable_iter))
        return looser
