"""The finite bounds of a vector as one list, the way interior methods need them."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Indices, Mask, Vector


def inner_bounds(
    lower: Vector, upper: Vector, push: float, sizes: Vector | float = 1.0
) -> tuple[Vector, Vector]:
    """Move each finite bound inwards by `push` times its size or the interval's width."""
    if not push:
        return lower.copy(), upper.copy()
    width = upper - lower
    below, above = (
        np.where(np.isfinite(bound), np.minimum(np.maximum(np.abs(bound), sizes), width), 0.0)
        for bound in (lower, upper)
    )
    return lower + push * below, upper - push * above


class Sides:
    """Side k keeps `sign[k] * (v[index[k]] - bound[k])` nonnegative. Lower sides come first."""

    def __init__(self, lower: Vector, upper: Vector, chosen: Mask) -> None:
        self._size = len(lower)
        below, above = (np.flatnonzero(np.isfinite(bound) & chosen) for bound in (lower, upper))
        self._below, self._above = below, above
        self.index = np.concatenate((below, above))
        self.sign = np.concatenate((np.ones(len(below)), -np.ones(len(above))))
        self.bound = np.concatenate((lower[below], upper[above]))

    def __len__(self) -> int:
        return len(self.index)

    def slacks(self, v: Vector) -> Vector:
        return self.sign * (v[self.index] - self.bound)

    def gather(self, v: Vector) -> Vector:
        """How fast each slack grows along v."""
        return self.sign * v[self.index]

    def scatter(self, z: Vector) -> Vector:
        """The transpose of `gather`."""
        result = np.zeros(self._size)
        result[self._below] = z[: len(self._below)]
        result[self._above] -= z[len(self._below) :]
        return result

    def total(self, values: Vector) -> Vector:
        """Add up, without signs, what belongs to the same entry of v."""
        return self.scatter(self.sign * values)

    def mark(self, states: Indices, chosen: Mask, strength: int = 1) -> None:
        """Set the states of the chosen sides: negative for a lower side."""
        states[self.index[chosen]] = -strength * self.sign[chosen]
