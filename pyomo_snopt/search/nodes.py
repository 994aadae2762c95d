"""A node of branch and bound, and the solves made for it.

A node is the problem with tighter bounds on the integers. Its *relaxation* lets them take any
value within those bounds, and is solved warm from its parent's solution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pyomo_snopt.core.info import Info, exit_code
from pyomo_snopt.core.problem import Indices, Problem, Solution, Start, Vector
from pyomo_snopt.search import sampling
from pyomo_snopt.search.branching import DOWN, UP, Branch
from pyomo_snopt.search.local import SOLVED, LocalSolver, with_bounds
from pyomo_snopt.search.pinned import with_pinned
from pyomo_snopt.search.propagation import LinearRows

#: A value this near to an integer is taken for it.
NEARLY_INTEGER = 1e-5
#: The root counts as infeasible only if this many random starts fail too.
ROOT_RETRIES = 4

#: The exits whose objective is taken for the optimum.
USABLE = (*SOLVED, Info.ACCURACY_NOT_REACHED)


def is_infeasible(info: int) -> bool:
    return exit_code(info) == exit_code(Info.INFEASIBLE_LINEAR)


def _is_undefined(info: int) -> bool:
    return exit_code(info) == exit_code(Info.UNDEFINED_AT_START)


@dataclass(eq=False)
class Node:
    #: The bounds of the integers.
    lower: Vector
    upper: Vector
    #: Its parent's solution, which siblings share, until it has its own.
    start: Start
    #: No integer point in the node costs less, if the relaxation is convex.
    bound: float = -math.inf
    branch: Branch | None = None
    #: How the solve of its relaxation ended, and the integers' reduced costs.
    info: int | None = None
    slopes: Vector | None = None
    #: How many of its nearest ancestors could not be solved.
    failures: int = 0
    is_cold_retry: bool = False

    def children(self, k: int, value: float) -> tuple[Node, Node]:
        """Split the range of integer k at this value, into the part below and the part above."""
        below = min(math.floor(value), self.upper[k] - 1)
        failures = 0 if self.info in USABLE else self.failures + 1
        down = Node(self.lower, self.upper.copy(), self.start, self.bound, failures=failures)
        up = Node(self.lower.copy(), self.upper, self.start, self.bound, failures=failures)
        down.upper[k], up.lower[k] = below, below + 1
        if self.info in USABLE and abs(value - round(value)) > NEARLY_INTEGER:
            down.branch = Branch(k, DOWN, value - below)
            up.branch = Branch(k, UP, below + 1 - value)
        return down, up

    def fix_by_reduced_costs(self, values: Vector, margin: float) -> None:
        """Keep each integer within the steps off its bound that cost no more than `margin`."""
        assert self.slopes is not None
        with np.errstate(all="ignore"):
            steps = np.floor(margin / np.abs(self.slopes) + NEARLY_INTEGER)
        at_lower = (self.slopes > 0) & (values == self.lower)
        at_upper = (self.slopes < 0) & (values == self.upper)
        self.upper = np.where(at_lower, np.minimum(self.upper, values + steps), self.upper)
        self.lower = np.where(at_upper, np.maximum(self.lower, values - steps), self.lower)


class Relaxations:
    def __init__(self, local: LocalSolver, integers: Indices, start: Start) -> None:
        self._local, self._integers, self._users_start = local, integers, start
        problem, n = local.problem, local.problem.n
        lower, upper = problem.lower[:n].copy(), problem.upper[:n].copy()
        lower[integers] = np.ceil(lower[integers] - NEARLY_INTEGER)
        upper[integers] = np.floor(upper[integers] + NEARLY_INTEGER)
        tolerance = local.options.get("Minor feasibility tolerance")
        self.rows = LinearRows(problem, np.isin(np.arange(n), integers), tolerance)
        implied = self.rows.implied(lower, upper)
        self._bounds = implied or (lower, upper)
        self._problem = self.rows.strengthened(*implied) if implied else problem
        #: What the backend can reuse from the root's solve.
        self.memory: object = None

    def root(self) -> Node:
        lower, upper = self._bounds
        return Node(lower[self._integers], upper[self._integers], self._users_start)

    def narrowed(self, node: Node) -> Problem | None:
        """Tighten the node by the linear rows. Return its relaxation, or None if it is empty."""
        integers = self._integers
        if (implied := self._implied(node.lower, node.upper)) is None:
            return None
        lower, upper = implied
        node.lower, node.upper = lower[integers], upper[integers]
        # Any other bound would repeat a row, and make the active set degenerate.
        columns = np.concatenate((integers, np.flatnonzero(lower == upper)))
        narrowed = with_bounds(self._problem, columns, lower[columns], upper[columns])
        return with_pinned(narrowed, lower == upper)

    def fixed(self, whole: Vector) -> Problem | None:
        """Return the user's own problem with the integers at these values, unless it is empty."""
        if (implied := self._implied(whole, whole)) is None:
            return None
        fixed = with_bounds(self._local.problem, self._integers, whole, whole)
        return with_pinned(fixed, implied[0] == implied[1])

    def _implied(self, lowest: Vector, highest: Vector) -> tuple[Vector, Vector] | None:
        lower, upper = (side.copy() for side in self._bounds)
        lower[self._integers], upper[self._integers] = lowest, highest
        return self.rows.implied(lower, upper)

    def solve(self, problem: Problem, start: Start) -> Solution:
        """A warm solve that ends with no verdict is followed by one from the user's start."""
        solution = self._local.solve(problem, replace(start, memory=self.memory))
        if start.kind != "cold" and not (solution.info in USABLE or is_infeasible(solution.info)):
            solution = self._local.solve(problem, self.cold_start())
        self._local.raise_if_halted()
        if _is_undefined(solution.info) and (problem.lower == problem.upper)[: problem.nnL].all():
            solution.info = Info.INFEASIBLE_NONLINEAR  # The functions have no other point to try.
        return solution

    def cold_start(self) -> Start:
        return Start(self._users_start.x)

    def retried_root(self, problem: Problem, first: Solution) -> Solution:
        """Return the first optimum from a few random starts, or else `first`."""
        n, seed = problem.n, self._local.options.get("Random seed")
        sizes = sampling.typical_sizes(*self._bounds, self._users_start.x[:n])
        for x in islice(sampling.spread(*self._bounds, sizes, seed), ROOT_RETRIES):
            if (solution := self.solve(problem, Start(x))).info in USABLE:
                return solution
        return first

    def record(self, node: Node, solution: Solution) -> None:
        """Keep no more of a solution than a few vectors, since many nodes may be open."""
        node.info = solution.info
        if solution.info in USABLE:
            node.bound = self._local.cost(solution.objective)
            node.start = self._local.restart(solution)
            node.slopes = self._local.sense * solution.rc[self._integers]
