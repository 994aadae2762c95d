"""Where a method stands, and how it ended."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import ROUNDING
from pyomo_snopt.nlp.point import Point


@dataclass(eq=False)
class Iterate:
    """A point with its multipliers, the states of its variables and rows, and its errors."""

    model: Model
    point: Point
    y: Vector
    states: Indices
    #: The errors by the test of optimality, and its verdicts.
    feasibility: float = math.inf
    optimality: float = math.inf
    is_feasible: bool = False
    is_optimal: bool = False
    #: Whether nothing but rounding keeps it from being optimal.
    is_at_floor: bool = False
    #: The error in stationarity and complementarity, in the scaled units that steer the methods.
    dual_residual: float = math.inf

    @property
    def residual(self) -> float:
        """The largest scaled error in the first-order conditions."""
        return max(self.dual_residual, largest(self.point.shortfall))

    @property
    def may_hide_violations(self) -> bool:
        """Far beyond the typical sizes, a row's terms can dwarf what it misses its bound by."""
        model, point = self.model, self.point
        if not model.conditions.is_far(point):
            return False
        conditions, lower, upper = model.conditions, model.lower[model.n :], model.upper[model.n :]
        rounding = ROUNDING * conditions.row_sizes(point).terms
        hidden = (lower - point.c + rounding > conditions.tolerances * np.abs(lower)) | (
            point.c - upper + rounding > conditions.tolerances * np.abs(upper)
        )
        return bool(hidden.any())

    @property
    def is_nearly_optimal(self) -> bool:
        """Whether half of the digits that were asked for are right."""
        tolerance = self.model.settings.major_optimality_tolerance
        return self.is_feasible and self.optimality <= tolerance**0.5

    @property
    def cost(self) -> float:
        """The objective to minimize in the user's units, plus what it may owe to violations."""
        owed = 2 * float(np.abs(self.y).dot(np.abs(self.point.shortfall)))
        return (self.point.f + owed) / abs(self.model.weight)


def unmeasured(model: Model, point: Point, y: Vector | None = None) -> Iterate:
    """An iterate to return if the solve ends before a method has looked at the point."""
    values = point.values
    states = np.where(values <= model.lower, -1, values >= model.upper).astype(np.int8)
    return Iterate(model, point, np.zeros(model.m) if y is None else y, states)


class Status(Enum):
    """Why a method has stopped. Only the first three are verdicts on the problem."""

    OPTIMAL = auto()
    UNBOUNDED = auto()
    #: With Farkas's certificate.
    INFEASIBLE_LINEAR = auto()
    #: No point was found to begin from.
    UNDEFINED_AT_START = auto()
    #: At a local minimum of the violation. Another start may yet find a feasible point.
    INFEASIBLE = auto()
    #: The method has done its part, and SQP should go on from its point and multipliers.
    HANDS_OVER = auto()
    #: No step was found.
    STALLED = auto()
    #: No step was found, because the functions are undefined along it.
    BLOCKED = auto()


VERDICTS = (Status.OPTIMAL, Status.UNBOUNDED, Status.INFEASIBLE_LINEAR)


@dataclass(eq=False)
class Outcome:
    status: Status
    iterate: Iterate
    #: With UNBOUNDED, a direction along which the objective keeps falling.
    ray: Vector | None = None
