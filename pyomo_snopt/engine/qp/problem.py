"""The quadratic subproblem and its solution.

    minimize    g'p + p'(H + D)p / 2 + the price of violating rows
    subject to  lower <= (p, Jp) <= upper

Row i may be violated by v at the price `elastic[i] * |v|`, which caps its multiplier. H and J
are those loaded in the KKT matrix, and D is the inertia correction's diagonal. Multipliers satisfy
g + (H + D)p = J'y + z, and are nonnegative on lower bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.linalg import KKT
from pyomo_snopt.linalg.inertia import InertiaCorrection

#: The states of a variable or row. The outer two are for elastic rows that stay violated.
BELOW, LOWER, FREE, UPPER, ABOVE = -2, -1, 0, 1, 2


@dataclass(eq=False)
class QP:
    kkt: KKT
    inertia: InertiaCorrection
    gradient: Vector
    lower: Vector
    upper: Vector
    elastic: Vector
    #: How far a bound may be crossed, and how wrong the sign of a multiplier may be.
    primal_tolerance: Vector
    dual_tolerance: Vector | float
    #: Is called before each iteration, and raises when a limit allows no more.
    count: Callable[[], None] = lambda: None
    #: Roughly how long the step will be; it sets the interior method's first point.
    length: float = 1.0
    iterations_limit: int = 100

    def respond(self, step: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Return (p, Jp) and (z, y): the values and multipliers that p, y imply."""
        n = len(step)
        product = self.kkt.product(np.concatenate((step, -y)))
        z = product[:n] + self.gradient + self.inertia.diagonal * step
        return np.concatenate((step, product[n:])), np.concatenate((z, y))


@dataclass(eq=False)
class QPSolution:
    step: Vector
    y: Vector
    states: Indices
    iterations: int = 0
    #: False when an iteration limit or rounding left only an estimate.
    solved: bool = True

    @property
    def is_elastic(self) -> bool:
        return bool((np.abs(self.states) == ABOVE).any())
