"""Ipopt's "acceptable level": looser tolerances for a solve that cannot reach its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from pyomo_snopt.basis.files import INPUTS
from pyomo_snopt.options import Options
from pyomo_snopt.plugin.exits import Exit, classify
from pyomo_snopt.problem import Solution, Start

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

    def settle(
        self,
        first: Solution,
        n: int,
        options: Options,
        solve: Callable[[Start, Options], Solution],
    ) -> Solution:
        """Have the backend judge a nearly solved point at this level; keep `first` if it fails."""
        looser = self._options(first, options)
        if looser is None:
            return first
        start = Start(first.x[:n].copy(), "warm", first.pi.copy(), first.hs.copy(), first.memory)
        second = solve(start, looser)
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

    def _options(self, first: Solution, options: Options) -> Options | None:
        ended = classify(first.info)
        if not self.acceptable_iter or ended not in _SHORT_OF_TOLERANCE:
            return None
        of_duals = min(self.acceptable_dual_inf_tol, self.acceptable_compl_inf_tol)
        levels = {
            _FEASIBILITY: min(self.acceptable_tol, self.acceptable_constr_viol_tol),
            _OPTIMALITY: min(self.acceptable_tol, of_duals),
        }
        levels = {keyword: max(level, options.get(keyword)) for keyword, level in levels.items()}
        if all(level == options.get(keyword) for keyword, level in levels.items()):
            return None
        # At an iteration limit, Ipopt would have stopped only after so many acceptable iterates.
        last = first.history[-self.acceptable_iter if ended is Exit.ITERATION_LIMIT else -1 :]
        if ended is Exit.ITERATION_LIMIT and len(last) < self.acceptable_iter:
            return None
        if any(line.feasibility > levels[_FEASIBILITY] for line in last):
            return None
        looser = options.copy()
        looser.unset("Start", *INPUTS)
        for keyword, level in levels.items():
            looser.set(keyword, level)
        left = max(options.get("Major iterations limit") - first.major_iterations, 0)
        looser.set("Major iterations limit", min(left, self.acceptable_iter))
        return looser
