"""The kinds of exit that SNOPT's INFO codes fall into, as far as a caller is concerned."""

from enum import Enum, auto

from pyomo_snopt.core.info import Info


class Exit(Enum):
    SOLVED = auto()
    LINEAR_INFEASIBLE = auto()
    LOCALLY_INFEASIBLE = auto()
    UNBOUNDED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    #: Numerical difficulties: the last point is the best one found, but not shown to be optimal.
    STALLED = auto()
    UNDEFINED = auto()
    STOPPED = auto()
    ERROR = auto()

    @property
    def is_infeasible(self) -> bool:
        return self in (Exit.LINEAR_INFEASIBLE, Exit.LOCALLY_INFEASIBLE)

    @property
    def has_point(self) -> bool:
        """Whether the last point is worth loading into the model."""
        return self not in (Exit.UNBOUNDED, Exit.UNDEFINED, Exit.ERROR)


_BY_CODE = {
    Info.OPTIMAL: Exit.SOLVED,
    Info.FEASIBLE_POINT: Exit.SOLVED,
    Info.ACCURACY_NOT_REACHED: Exit.STALLED,
    4: Exit.STALLED,
    Info.INFEASIBLE_LINEAR: Exit.LINEAR_INFEASIBLE,
    12: Exit.LINEAR_INFEASIBLE,
    14: Exit.LINEAR_INFEASIBLE,
    Info.TIME_LIMIT: Exit.TIME_LIMIT,
}

# The rest of the first decade (5 and 6) are minimizers of an elastic problem, not of the user's.
_BY_DECADE = {
    0: Exit.LOCALLY_INFEASIBLE,
    1: Exit.LOCALLY_INFEASIBLE,
    2: Exit.UNBOUNDED,
    3: Exit.ITERATION_LIMIT,
    4: Exit.STALLED,
    6: Exit.UNDEFINED,
    7: Exit.STOPPED,
}


def classify(info: int) -> Exit:
    if info <= 0:
        return Exit.ERROR
    return _BY_CODE.get(info) or _BY_DECADE.get(info // 10, Exit.ERROR)
