"""What changes from one major iteration to the next."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.nlp.optimality import Point


@dataclass(eq=False)
class State:
    point: Point
    y: Vector
    #: The active set, in the states of `qp.problem`.
    states: Indices
    #: Whether y and the active set came from a nearby solution.
    is_warm: bool = False
    #: Whether the first point is optimal with that y.
    starts_optimal: bool = False
    #: The length of the last step, and the number of steps.
    length: float = 0.0
    steps: int = 0

    def jump(self, point: Point, y: Vector, states: Indices) -> None:
        """Go to a point that no QP step led to."""
        self.point, self.y, self.states, self.length = point, y, states, 1.0
