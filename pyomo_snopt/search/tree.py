"""Nonlinear branch and bound (Gupta and Ravindran, Management Science 31, 1985).

If a node's relaxation is convex, no integer point of the node costs less than its optimum. So a
node is closed if it is infeasible or cannot beat the *incumbent*, the best integer point so far.
Otherwise it is split at a fractional value. A node that cannot be solved is split too, and its
children keep its parent's bound.

Until there is an incumbent the search is depth first. From then on it takes the open node with the
lowest bound, and dives from there while the bound stays low. An incumbent always solves the user's
own problem with the integers fixed, so they are exact, and the multipliers are that problem's.
"""

from __future__ import annotations

import heapq
import math
from concurrent.futures import Executor
from dataclasses import replace
from itertools import count

import numpy as np

from pyomo_snopt.core.info import Info, describe, exit_code
from pyomo_snopt.core.problem import Indices, Solution, Start, Vector
from pyomo_snopt.search.branching import DOWN, UP, PseudoCosts
from pyomo_snopt.search.local import Halt, LocalSolver, Optimum, Result
from pyomo_snopt.search.log import figure
from pyomo_snopt.search.multistart import Multistart
from pyomo_snopt.search.nodes import NEARLY_INTEGER, USABLE, Node, Relaxations, is_infeasible

#: A relative gap means nothing at a cost of zero, so the gap also counts as closed once
#: incumbent - bound <= NEGLIGIBLE_GAP * min(1, the largest |cost| of any node).
NEGLIGIBLE_GAP = 1e-9
#: A dive ends when its bound has crossed this share of the gap.
DIVE_DEPTH = 0.25
#: At one node, both children are solved for at most so many integers that have no pseudo-costs.
MOST_PROBES = 20
#: A node is given up if so many of its ancestors in a row have failed too.
MOST_FAILURES = 10

_LINEAR_INFEASIBLE = (11, 12, 14)
#: The EXIT groups that other bounds cannot cure: wrong derivatives, storage and input.
_FAULTS = (50, 80, 90)


class BranchAndBound:
    def __init__(self, local: LocalSolver, integers: Indices, start: Start) -> None:
        self._local, self._integers, self._start = local, integers, start
        self._relaxations = Relaxations(local, integers, start)
        self._pseudo_costs = PseudoCosts(len(integers))
        #: (bound, tie-breaker, node): a stack until there is an incumbent, and then a heap.
        self._open: list[tuple[float, int, Node]] = []
        self._ages = count(0, -1)
        self._nodes = 0
        self._current: Node | None = self._relaxations.root()
        self._incumbent: Solution | None = None
        self._fixed_problem = local.problem
        self._cost, self._largest_cost = math.inf, 0.0
        #: The lowest bound of the nodes that were closed because they could gain too little.
        self._closed_bound = math.inf
        #: The bound and the INFO of each node that was given up.
        self._given_up: list[tuple[float, int]] = []
        #: Locally infeasible nodes. They are solved again, cold, if no incumbent is found.
        self._to_retry: list[Node] = []
        self._has_local_verdicts = False
        #: An unbounded solve; or the root's, for as long as no node has had an optimum.
        self._failure: Solution | None = None

    def run(self, executor: Executor | None) -> None:
        assert self._current is not None
        self._solve_root(self._current, executor)
        self._current = self._explore(self._current) or self._next_node()
        while (node := self._current) is not None:
            self._current = self._visit(node) or self._next_node()

    def _solve_root(self, root: Node, executor: Executor | None) -> None:
        local, relaxations, solution = self._local, self._relaxations, None
        problem = relaxations.narrowed(root)
        if problem and local.options.get("Multistart") > 1:
            starts = Multistart(local, problem, self._start)
            starts.run(executor)
            solution = starts.result(None).solution
        heading = f"{'Nodes':>7} {'Open':>7} {'Incumbent':>15} {'Bound':>15} {'Gap':>9}"
        local.log.begin(f"Branch and bound on {len(self._integers)} integers", heading, self._state)
        self._nodes, root.info, root.is_cold_retry = 1, Info.INFEASIBLE_LINEAR, True
        if problem:
            solution = solution or local.solve(problem, self._start)
            local.raise_if_halted()
            if solution.info not in (*USABLE, *_LINEAR_INFEASIBLE, Info.UNBOUNDED):
                solution = relaxations.retried_root(problem, solution)
            relaxations.memory, self._failure = solution.memory, solution
            self._record(root, solution)
        if is_infeasible(root.info):
            # A diagnosis must speak of the user's own bounds and rows, not the tightened ones.
            solution = relaxations.solve(local.problem, relaxations.cold_start())
            self._failure = solution if is_infeasible(solution.info) else None
        elif root.info in USABLE:
            self._try_start_values(root)

    def _try_start_values(self, root: Node) -> None:
        """Whole values, such as an earlier solve has left, may make a first incumbent."""
        given = self._start.x[self._integers]
        if (given == np.clip(np.rint(given), root.lower, root.upper)).all():
            self._try_integers(given, root.start)

    def _next_node(self) -> Node | None:
        if self._open:
            return (heapq.heappop(self._open) if self._incumbent else self._open.pop())[-1]
        if self._to_retry:
            afresh = self._relaxations.cold_start()
            return replace(self._to_retry.pop(), start=afresh, info=None, is_cold_retry=True)
        return None

    def _push(self, node: Node) -> None:
        entry = node.bound, next(self._ages), node
        if self._incumbent:
            heapq.heappush(self._open, entry)
        else:
            self._open.append(entry)

    def _visit(self, node: Node) -> Node | None:
        if self._close_if_beaten(node):
            return None
        if self._nodes >= self._local.options.get("Node limit"):
            raise Halt(Info.NODE_LIMIT)
        self._local.check()
        self._nodes += 1
        if node.info is None:
            self._solve(node)
        return self._explore(node)

    def _solve(self, node: Node) -> None:
        if (problem := self._relaxations.narrowed(node)) is None:
            node.info = Info.INFEASIBLE_LINEAR
        else:
            self._record(node, self._relaxations.solve(problem, node.start))
        if node.branch and self._incumbent and is_infeasible(node.info or 0):
            # It is closed as surely as if its bound had risen to the incumbent's cost.
            self._pseudo_costs.learn(node.branch, self._cost - node.bound)

    def _record(self, node: Node, solution: Solution) -> None:
        before = node.bound
        self._relaxations.record(node, solution)
        if solution.info in USABLE:
            self._largest_cost = max(self._largest_cost, abs(node.bound))
            if node.branch is not None:
                self._pseudo_costs.learn(node.branch, node.bound - before)
            if self._failure and self._failure.info != Info.UNBOUNDED:
                self._failure = None
        elif solution.info == Info.UNBOUNDED:
            self._failure, node.bound = solution, -math.inf

    def _explore(self, node: Node) -> Node | None:
        """Close a solved node, or split it. Return the child to dive into, if any."""
        assert node.info is not None
        if is_infeasible(node.info):
            if node.info not in _LINEAR_INFEASIBLE:
                self._has_local_verdicts = True
                if not (self._incumbent or node.is_cold_retry):
                    self._to_retry.append(node)
            return None
        values = np.clip(node.start.x[self._integers], node.lower, node.upper)
        if node.info not in USABLE:
            return self._split_unsolved(node, values, node.info)
        if self._close_if_beaten(node):
            return None
        fractional = np.flatnonzero(np.abs(values - np.rint(values)) > NEARLY_INTEGER)
        if len(fractional):
            node.fix_by_reduced_costs(values, self._cost - node.bound)
            return self._branch(node, values, fractional)
        info, cost = self._try_integers(np.rint(values), node.start)
        noise = self._local.options.get("Major optimality tolerance") * abs(node.bound)
        is_leaf = (node.lower == node.upper).all() and info in (*USABLE, *_LINEAR_INFEASIBLE)
        if is_leaf or cost - node.bound <= noise or self._close_if_beaten(node):
            return None
        # Rounding has mattered, as it does beside a large coefficient.
        return self._split_unsolved(node, values, info)

    def _branch(self, node: Node, values: Vector, fractional: Indices) -> Node | None:
        """Integers without pseudo-costs get them by strong branching: both children are solved."""
        pseudo_costs, probed = self._pseudo_costs, {}
        for k in pseudo_costs.untried(values, fractional)[:MOST_PROBES].tolist():
            children = probed[k] = node.children(k, values[k])
            for child in children:
                self._solve(child)
            if any(is_infeasible(child.info or 0) for child in children):
                break  # Nothing beats a split that leaves a single child.
        else:
            k = int(pseudo_costs.ranked(values, fractional)[0])
        down, up = probed.get(k) or node.children(k, values[k])
        if self._incumbent:
            rises = pseudo_costs.rises(values)[:, k]
            goes_up = rises[UP] <= rises[DOWN]
        else:  # A binary decides more at 1, as when one of several choices is made.
            goes_up = node.upper[k] - node.lower[k] == 1 or values[k] % 1 >= 0.5
        return self._dive(up, down) if goes_up else self._dive(down, up)

    def _split_unsolved(self, node: Node, values: Vector, info: int) -> Node | None:
        """Smaller nodes may be easier. If not, the node's bound stays in the result."""
        is_free = node.lower < node.upper
        if is_free.any() and node.failures < MOST_FAILURES and exit_code(info) not in _FAULTS:
            k = int(np.where(is_free, np.abs(values - np.rint(values)), -1.0).argmax())
            return self._dive(*node.children(k, values[k]))
        # With no bound at all, the rest of the tree could only fail in the same way.
        if info == Info.UNBOUNDED or (is_free.any() and self._failure):
            raise Halt(info)
        self._given_up.append((node.bound, info))
        self._local.log.line(f"{self._state()}  node given up: {describe(info)}")
        return None

    def _dive(self, first: Node, second: Node) -> Node | None:
        self._push(second)
        lowest = self._open[0][0]
        if self._incumbent and first.bound > lowest + DIVE_DEPTH * (self._cost - lowest):
            self._push(first)
            return None
        return first

    def _try_integers(self, whole: Vector, start: Start) -> tuple[int, float]:
        """Solve with the integers fixed, and keep the best so far. Return the INFO and the cost."""
        whole = whole + 0.0  # Not -0.
        if (problem := self._relaxations.fixed(whole)) is None:
            return Info.INFEASIBLE_LINEAR, math.inf
        fixed = self._relaxations.solve(problem, start)
        cost = self._local.cost(fixed.objective) if fixed.info in USABLE else math.inf
        if cost < self._cost:
            fixed.x[self._integers] = whole
            heapq.heapify(self._open)
            self._incumbent, self._fixed_problem, self._cost = fixed, problem, cost
            self._local.incumbent = fixed.objective
            if fixed.info != Info.FEASIBLE_POINT:
                self._relaxations.rows.set_cutoff(cost)
            self._to_retry.clear()
            self._local.log.line(f"{self._state()}  better incumbent")
        return fixed.info, cost

    def _close_if_beaten(self, node: Node) -> bool:
        if self._gap(node.bound) > self._local.options.get("Relative gap") or not self._incumbent:
            return False
        self._closed_bound = min(self._closed_bound, node.bound)
        return True

    def _gap(self, bound: float) -> float:
        if self._incumbent is None:
            return math.inf
        if self._cost - bound <= NEGLIGIBLE_GAP * min(self._largest_cost, 1.0):
            return 0.0
        return (self._cost - bound) / abs(self._cost) if self._cost else math.inf

    def _bound(self) -> float:
        bounds = [entry[0] for entry in self._open] + [bound for bound, _ in self._given_up]
        bounds += [node.bound for node in (self._current, *self._to_retry) if node]
        return min(self._cost, self._closed_bound, *bounds)

    def _state(self) -> str:
        sense, bound = self._local.sense, self._bound()
        gap = f"{self._gap(bound):9.2%}" if self._gap(bound) < 100 else " " * 9
        figures = f"{figure(sense * self._cost)} {figure(sense * bound)}"
        return f"{self._nodes:7d} {len(self._open):7d} {figures} {gap}"

    def result(self, halt: Halt | None) -> Result:
        local, incumbent, bound = self._local, self._incumbent, self._bound()
        wanted = local.options.get("Relative gap")
        unsolved = [info for lowest, info in self._given_up if self._gap(lowest) > wanted]
        info = halt.info if halt else self._verdict(unsolved)
        result = Result(info, incumbent, self._fixed_problem, local.effort)
        result.interrupted = halt is not None and halt.interrupted
        result.nodes, result.gap = self._nodes, float(self._gap(bound))
        if self._failure and (self._failure.info != Info.UNBOUNDED or info == Info.UNBOUNDED):
            result.failure = self._failure
        sentences = [f"Nodes: {self._nodes}."]
        if incumbent is None:
            of_root = "; what follows is about the relaxation" if result.failure else ""
            sentences.append(f"No integer point was found{of_root}.")
        else:
            result.optima = [Optimum(incumbent.x[: local.problem.n].copy(), incumbent.objective)]
        if math.isfinite(bound) and local.options.get("Sense") != "Feasible point":
            result.bound = bound = float(local.sense * bound)
            sentences.append(f"The bound, {bound:.8g}, holds only if the relaxation is convex.")
        elif info == Info.INFEASIBLE_NONLINEAR:
            sentences.append("That shows there is none only if the relaxation is convex.")
        if unsolved:
            sentences.append(f"Nodes left unsolved: {len(unsolved)} ({describe(unsolved[0])}).")
        result.summary = " ".join(sentences)
        return result

    def _verdict(self, unsolved: list[int]) -> int:
        """Return the INFO of a search that has run out of nodes."""
        if self._incumbent is not None:
            return Info.ACCURACY_NOT_REACHED if unsolved else self._incumbent.info
        if unsolved:
            return unsolved[0]
        return Info.INFEASIBLE_NONLINEAR if self._has_local_verdicts else Info.INFEASIBLE_LINEAR
