"""The choice of an integer to branch on, by pseudo-costs.

A pseudo-cost is the mean rise of the cost for each unit by which a branch has moved a variable,
down or up. The variable with the largest product of its two expected rises is taken (Achterberg,
Constraint Integer Programming, 2007).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector

DOWN, UP = 0, 1
#: In the product, no rise counts for less than this share of the largest.
LEAST_RISE = 1e-6


class Branch(NamedTuple):
    """The step from a node to its child."""

    #: Which of the integers, DOWN or UP, and how far that moves it.
    integer: int
    side: int
    distance: float


class PseudoCosts:
    def __init__(self, integers: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, integers))

    def learn(self, branch: Branch, rise: float) -> None:
        self._sums[branch.side, branch.integer] += max(rise, 0.0) / branch.distance
        self._counts[branch.side, branch.integer] += 1

    def rises(self, values: Vector) -> Vector:
        """Return what each branch should add to the cost. An untried one is taken for average."""
        is_known = self._counts > 0
        means = self._sums / np.maximum(self._counts, 1)
        usual = means.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        usual[usual == 0] = usual.max() or 1.0
        fractions = values - np.floor(values)
        return np.where(is_known, means, usual[:, None]) * (fractions, 1 - fractions)

    def ranked(self, values: Vector, candidates: Indices) -> Indices:
        """Return the candidates, best first."""
        rises = self.rises(values)[:, candidates]
        scores = np.maximum(rises, LEAST_RISE * rises.max()).prod(axis=0)
        return candidates[np.argsort(-scores, kind="stable")]

    def untried(self, values: Vector, candidates: Indices) -> Indices:
        """Return the candidates of which nothing is known yet, best first."""
        ranked = self.ranked(values, candidates)
        return ranked[~self._counts[:, ranked].any(axis=0)]
