"""Searches that solve one Problem many times, on either backend.

    multistart, sampling, optima   many starts, where they lie, and where they end
    tree, nodes, branching         branch and bound, its nodes' solves, and its choice of an integer
    propagation                    what the linear rows imply for the bounds
    pinned                         slopes that are infinite where a variable cannot move
    local, log                     the single solves with their shared limits, and the log

A search minimizes a *cost*: the objective, negated if that is to be maximized.
"""

from __future__ import annotations

from concurrent.futures import Executor

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Start
from pyomo_snopt.search.local import Halt, LocalSolver, Result, with_bounds
from pyomo_snopt.search.log import SearchLog
from pyomo_snopt.search.multistart import Multistart, NotSendable
from pyomo_snopt.search.tree import BranchAndBound

__all__ = ["LocalSolver", "NotSendable", "Result", "SearchLog", "search", "with_bounds"]


def search(
    local: LocalSolver, start: Start, integers: Indices, executor: Executor | None = None
) -> Result:
    """Run branch and bound if any columns are `integers`, and else many starts.

    Whatever ends the search, the result holds the best point that it has found.
    """
    method: BranchAndBound | Multistart
    if len(integers):
        method = BranchAndBound(local, integers, start)
    else:
        method = Multistart(local, local.problem, start)
    try:
        method.run(executor)
    except Halt as halt:
        return method.result(halt)
    except KeyboardInterrupt:
        return method.result(Halt(Info.STOPPED_BY_MONITOR, interrupted=True))
    return method.result(None)
