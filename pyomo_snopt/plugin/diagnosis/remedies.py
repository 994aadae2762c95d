"""Finds which limits of an infeasible model to relax, and by how much, with a few more solves.

The first lets every limit move, and its multipliers name the suspects. Each of the others lets one
suspect move alone. Those that succeed are ranked by how little they have to move, but those that
the start violates come first, since the start is often the last design that worked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_snopt.backends import Backend, Output
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Mask, Problem, Solution, Vector
from pyomo_snopt.derivatives.coded import NoFunctions
from pyomo_snopt.options import Options
from pyomo_snopt.plugin.diagnosis.findings import Advice, Remedy
from pyomo_snopt.plugin.diagnosis.limits import LimitKind, Limits
from pyomo_snopt.plugin.diagnosis.relaxation import Relaxation

_MAJOR_ITERATIONS = 200
#: All the solves together get this multiple of the failed one's time, and some seconds.
_TIME_FACTOR, _SECONDS = 5.0, 5.0
#: A move below this share of the largest counts as none.
_SHARE = 1e-4
#: So does one below this share of its side's size.
_LEAST_MOVE = 1e-7
_INHERITED = ("Major feasibility tolerance", "Minor feasibility tolerance", "Function precision")


@dataclass(eq=False)
class RemedySearch:
    #: Held so that its components keep their names.
    model: Any
    problem: Problem
    limits: Limits
    failure: Solution
    backend: Backend
    options: Options
    #: What the failed solve took.
    seconds: float

    def __call__(self, unproven: list[Remedy]) -> Advice:
        """Improve on the remedies that the failed solve's own multipliers suggest."""
        allowed = _TIME_FACTOR * self.seconds + _SECONDS
        self._deadline = perf_counter() + min(allowed, self.options.get("Time limit") or allowed)
        limits, movable = self.limits, self._movable_sides()
        x, multipliers = self.failure.x, self.failure.rc
        inequalities, together = (
            (movable & (limits.kinds == LimitKind.INEQUALITY)).nonzero()[0],
            None,
        )
        if len(inequalities):
            relaxation, solution = self._solve(inequalities)
            if solution.info == Info.OPTIMAL:
                together = _significant(relaxation.moves(solution.x))
                if not together.any():
                    return Advice([], "The constraints can be met as they are.")
            if together is not None or classify(solution.info).is_infeasible:
                x, multipliers = relaxation.point(solution.x), relaxation.multipliers(solution.rc)
        proven, undecided = self._each_alone(limits.gains(x, multipliers), movable)
        if together is not None and not proven:
            return self._jointly(inequalities, together)
        return Advice(_components_first(proven + undecided) or unproven)

    def _movable_sides(self) -> Mask:
        """Return the sides that may move: user code is called within bounds and linear rows."""
        problem, places = self.problem, self.limits.sides.places
        if not problem.functions.needs_linear_rows:
            return np.ones(len(places), bool)
        nonlinear_rows = slice(problem.n, problem.n + problem.nnCon)
        is_nonlinear = (nonlinear_rows.start <= places) & (places < nonlinear_rows.stop)
        if classify(self.failure.info) is not Exit.LINEAR_INFEASIBLE:
            return is_nonlinear | ((problem.nnL <= places) & (places < problem.n))
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[nonlinear_rows], upper[nonlinear_rows] = -np.inf, np.inf
        self.problem = replace(
            problem, lower=lower, upper=upper, functions=NoFunctions(), nnCon=0, nnObj=0, nnJac=0
        )
        return ~is_nonlinear

    def _each_alone(self, gains: Vector, movable: Mask) -> tuple[list[Remedy], list[Remedy]]:
        """Return the suspects that suffice alone, best first, and those that stay undecided."""
        limits, undecided = self.limits, []
        proven: list[tuple[int, bool, float, Remedy]] = []
        for chosen in limits.suspects(gains):
            kind = int(limits.kinds[chosen[0]])
            if (
                kind == LimitKind.EQUATION
                and (limits.kinds[gains > 0] == LimitKind.INEQUALITY).any()
            ):
                break
            if movable[chosen].all() and perf_counter() < self._deadline:
                relaxation, solution = self._solve(chosen, limits.have_one_value(chosen))
                moves = _significant(relaxation.moves(solution.x))
                if solution.info == Info.OPTIMAL and moves.any():
                    admits_start = not limits.exclude_start[chosen[moves > 0]].any()
                    remedy = limits.remedy(chosen, moves, are_moves=True)
                    proven.append((kind, admits_start, moves.max(), remedy))
                if solution.info == Info.OPTIMAL or classify(solution.info).is_infeasible:
                    continue
            undecided.append(limits.remedy(chosen, gains[chosen], are_moves=False))
        return [entry[-1] for entry in sorted(proven, key=lambda entry: entry[:-1])], undecided

    def _jointly(self, inequalities: Indices, moves: Vector) -> Advice:
        groups = self.limits.groups[inequalities]
        moved = dict.fromkeys(groups[np.argsort(-moves)[: np.count_nonzero(moves)]].tolist())
        found = [
            self.limits.remedy(inequalities[groups == g], moves[groups == g], True) for g in moved
        ]
        return Advice(found, "These limits have to move together." if len(found) > 1 else "")

    def _solve(self, chosen: Indices, minimax: bool = False) -> tuple[Relaxation, Solution]:
        relaxation = Relaxation(self.problem, self.limits.sides[chosen], self.limits.start, minimax)
        options = Options()
        for keyword in filter(self.options.is_set, _INHERITED):
            options.set(keyword, self.options.get(keyword))
        options.set("Major iterations limit", max(_MAJOR_ITERATIONS, self.failure.major_iterations))
        options.set_time_left(self._deadline - perf_counter())
        solution = self.backend.solve(relaxation.problem, relaxation.start, options, Output())
        if solution.interrupted:
            raise KeyboardInterrupt
        return relaxation, solution


def _significant(moves: Vector) -> Vector:
    return np.where(moves > max(_SHARE * moves.max(), _LEAST_MOVE), moves, 0.0)


def _components_first(remedies: list[Remedy]) -> list[Remedy]:
    """Reorder, so that each component appears once before any appears twice."""
    names = [remedy.component for remedy in remedies]
    turns = [names[:k].count(name) for k, name in enumerate(names)]
    return [remedies[k] for k in np.argsort(turns, kind="stable")]
