"""What is added to the Hessian's diagonal to make a subproblem convex and its step short.

    shift = damping + level * weights

The damping is the caller's stand-in for a trust region. The level is raised only as far as the
inertia of the KKT matrix demands. A variable's weight is what its row of H lacks of diagonal
dominance, so a level of one is always enough, and convex parts of a model keep their Newton step.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.arrays import sum_at
from pyomo_snopt.engine.kkt import KKT
from pyomo_snopt.engine.tune import T
from pyomo_snopt.problem import Vector

FIRST_LEVEL = T("lvl0", 1e-4)
SMALLEST_LEVEL = 1e-14
LARGEST_LEVEL = 1e12
GROWTH = T("lvlup", 4.0)
DECAY = T("lvldown", 3.0)


class Shift:
    def __init__(self, kkt: KKT) -> None:
        self._kkt = kkt
        self._last_level = 0.0
        self.level = 0.0

    def reset(self, damping: Vector | float = 0.0) -> None:
        """Start again from no convexification, after the KKT matrix has been loaded."""
        self._last_level = self.level or self._last_level
        self.level = 0.0
        self._weights: Vector | None = None
        self._damping = self.diagonal = np.zeros(self._kkt.n) + damping
        self.size = float(np.max(damping))

    def increase(self, growth: float = GROWTH) -> bool:
        """Raise the level; return False when that can no longer help."""
        if self._weights is None:
            self._weights = self._dominance_deficit()
        if self.level:
            self.level *= growth if self._last_level or growth < GROWTH else 10.0
        elif self._last_level:
            self.level = max(min(self._last_level, 1.0) / DECAY, SMALLEST_LEVEL)
        else:
            self.level = FIRST_LEVEL
        self.diagonal = self._damping + self.level * self._weights
        self.size = float(self.diagonal.max())
        return self.level < LARGEST_LEVEL

    def barely_suffices(self, step: Vector, other_curvature: float = 0.0) -> bool:
        """Whether H cancels most of the shift along `step`, which is then too long to trust."""
        if not self.level:
            return False
        added = float(step.dot(self.diagonal * step))
        return self._kkt.bend(step) + other_curvature + added < T("margin", 0.3) * added

    def factor(self, diagonal: Vector, may_increase: bool = True) -> bool:
        """Factor with `diagonal` plus the shift, raising the shift until the inertia is right."""
        kkt = self._kkt
        while True:
            shifted = diagonal.copy()
            shifted[: kkt.n] += self.diagonal
            if kkt.factor(shifted, self.diagonal):
                return True
            if self.level >= 1.0 and kkt.regularize_more():
                continue
            if not (may_increase and self.increase()):
                return False

    def _dominance_deficit(self) -> Vector:
        kkt = self._kkt
        rows, columns = kkt.pattern.hessian_rows, kkt.pattern.hessian_columns
        entries = np.abs(kkt.curvature.entries)
        diagonal = kkt.hessian_diagonal
        if T("uniform", 0):
            return np.full(kkt.n, kkt.stiffness)
        sums = sum_at(rows, entries, kkt.n) + sum_at(columns, entries, kkt.n)
        if T("equil", 0):
            sums -= np.abs(diagonal)
            if T("equil", 0) == 2:
                sums = np.abs(diagonal) + 1e-8 * sums
            if T("equil", 0) == 3:
                for _ in range(3):
                    scale = 1.0 / np.sqrt(sums + 1e-300)
                    sums = (sum_at(rows, entries * scale[columns], kkt.n) + sum_at(columns, entries * scale[rows], kkt.n) - np.abs(diagonal) * scale) / scale
            scale = 1.0 / np.sqrt(sums + 1e-300)
            sums = sum_at(rows, entries * scale[columns], kkt.n)
            sums += sum_at(columns, entries * scale[rows], kkt.n)
            sums /= scale
        off_diagonal = sums - 2 * np.abs(diagonal)
        deficit = np.maximum(off_diagonal - diagonal, 0.0)
        deficit = deficit + T("blend", 0.1) * deficit.max() + T("blendm", 0.0) * deficit.mean()
        return deficit + T("offw", 0.1) * np.abs(off_diagonal) + T("wfloor", 1e-8) * (kkt.slope if T("wslope", 1) else kkt.stiffness)
