"""The functions' values and first derivatives at one point."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyomo_snopt.core.problem import Vector

_NOT_YET = np.zeros(0)


@dataclass(frozen=True, eq=False)
class RowSizes:
    """What a row's violation is measured against; `optimality` defines them."""

    #: sum_j |J[i, j] x[j]|, and the same with x raised to its typical sizes.
    terms: Vector
    reach: Vector
    #: What the absolute test divides by, and the lesser of that and what the relative test does.
    absolute: Vector
    strictest: Vector


@dataclass(eq=False)
class Point:
    """The gradient and Jacobian are filled in when they are needed."""

    x: Vector
    f: float
    c: Vector
    #: Positive where a row is below its lower bound, negative where it is above its upper one.
    shortfall: Vector
    #: The sum of the violations.
    violation: float
    gradient: Vector = field(default_factory=lambda: _NOT_YET)
    jacobian: Vector = field(default_factory=lambda: _NOT_YET)
    row_sizes: RowSizes | None = None

    @property
    def values(self) -> Vector:
        return np.concatenate((self.x, self.c))
