"""The distinct local optima that many starts have reached.

Two solutions are one optimum if they lie close together, or if a level path joins them, as along a
flat valley. One point between them is tried for that, as in Ursem's hill-valley test.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import sum_at
from pyomo_snopt.core.problem import Problem, Solution, Vector
from pyomo_snopt.search.local import LocalSolver, Optimum

#: Solutions are close if no variable differs by more than this share of its size.
SAME_POINT = 1e-3
#: Costs are level if they differ by no more than this share.
SAME_COST = 1e-6
#: Where the point between two solutions lies. Not half way, where a symmetric problem may have a
#: third optimum.
BETWEEN = 0.382


class Optima:
    def __init__(self, local: LocalSolver, problem: Problem) -> None:
        self._local, self._problem = local, problem
        self._found: list[Optimum] = []
        #: What counts as large for each variable, and for a cost that is near zero.
        self.sizes, self._cost_size = np.zeros(problem.n), 0.0

    def best_first(self) -> list[Optimum]:
        return sorted(self._found, key=lambda optimum: self._local.cost(optimum.objective))

    def add(self, solution: Solution) -> None:
        new = Optimum(solution.x[: self._problem.n].copy(), solution.objective)
        cost = self._local.cost
        for first in solution.history[:1]:
            self._cost_size = max(self._cost_size, float(np.fmin(abs(first.objective), 1.0)))
        twin = next((old for old in self._found if self._are_one(old, new)), None)
        if twin is None:
            self._found.append(new)
            return
        twin.count += 1
        if cost(new.objective) < cost(twin.objective):
            twin.x, twin.objective = new.x, new.objective

    def _are_one(self, old: Optimum, new: Optimum) -> bool:
        if (np.abs(old.x - new.x) <= SAME_POINT * np.maximum(self.sizes, np.abs(new.x))).all():
            return True
        costs = [self._local.cost(optimum.objective) for optimum in (old, new)]
        noise = SAME_COST * max(abs(costs[0]), self._cost_size)
        if abs(costs[0] - costs[1]) > noise:
            return False
        cost, violation = self._evaluate(old.x + BETWEEN * (new.x - old.x))
        at_ends = np.maximum(self._evaluate(old.x)[1], self._evaluate(new.x)[1])
        tolerance = self._local.options.get("Major feasibility tolerance")
        return cost <= max(costs) + noise and bool((violation <= at_ends + tolerance).all())

    def _evaluate(self, x: Vector) -> tuple[float, Vector]:
        """Return the cost, and the violation of each nonlinear row."""
        problem, matrix, n = self._problem, self._problem.matrix, self._problem.n
        objective, nonlinear = problem.functions.values(x[: problem.nnL])
        terms = matrix.data * np.repeat(x, np.diff(matrix.indptr))
        terms[problem.jacobian_slots] = 0.0
        rows = sum_at(matrix.indices, terms, problem.m)
        rows[: problem.nnCon] += nonlinear
        objective += problem.ObjAdd + (0.0 if problem.iObj is None else rows[problem.iObj])
        with np.errstate(invalid="ignore"):
            excess = np.maximum(problem.lower[n:] - rows, rows - problem.upper[n:])
        return self._local.cost(objective), np.maximum(excess[: problem.nnCon], 0.0)
