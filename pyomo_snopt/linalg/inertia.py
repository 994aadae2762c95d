"""Inertia correction: what is added to the Hessian's diagonal to make a subproblem convex.

    diagonal = damping + min(delta * max(weights), 2 * weights)

The damping is the caller's stand-in for a trust region. delta is raised only as far as the inertia
of the KKT matrix demands (Wächter and Biegler, section 3.1). Their shift is the same for all
variables. Here each takes no more than twice its weight, which is what its row of H lacks of
diagonal dominance. So delta = 1 is always enough, and the convex parts of a model keep their Newton
step however concave another part is.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.linalg import KKT

FIRST_DELTA, SMALLEST_DELTA, LARGEST_DELTA = 1e-4, 1e-14, 1e12
#: Growth is faster the first time, when nothing is known of the delta needed.
FIRST_GROWTH, LATER_GROWTH, DECAY = 10.0, 4.0, 3.0
#: At least this share of the correction should be left after H has cancelled what it does.
MARGIN = 0.3
#: A weight also has these shares of its row's other entries and of the reference curvature, so that
#: dominance is strict.
OFF_DIAGONAL_SHARE, REFERENCE_SHARE = 0.1, 1e-8


class InertiaCorrection:
    def __init__(self, kkt: KKT) -> None:
        self._kkt = kkt
        self._last_delta = self.delta = 0.0

    def reset(self, damping: Vector | float = 0.0) -> None:
        """Start again from no convexification, after the KKT matrix has been loaded."""
        self._last_delta = self.delta or self._last_delta
        self.delta = 0.0
        self._weights: Vector | None = None
        self._damping = self.diagonal = np.zeros(self._kkt.n) + damping

    def increase(self, growth: float | None = None) -> bool:
        """Raise delta; return False when that can no longer help."""
        if self._weights is None:
            self._weights = self._dominance_weights()
        if self.delta:
            self.delta *= growth or (LATER_GROWTH if self._last_delta else FIRST_GROWTH)
        elif self._last_delta:
            self.delta = max(min(self._last_delta, 1.0) / DECAY, SMALLEST_DELTA)
        else:
            self.delta = FIRST_DELTA
        uniform = self.delta * self._weights.max(initial=0.0)
        self.diagonal = self._damping + np.minimum(uniform, max(2.0, self.delta) * self._weights)
        return self.delta < LARGEST_DELTA

    def barely_suffices(self, step: Vector, other_curvature: float = 0.0) -> bool:
        """Whether H cancels most of the correction along `step`, so that it is too long."""
        if not self.delta:
            return False
        added = float(step.dot(self.diagonal * step))
        return self._kkt.curvature_along(step) + other_curvature + added < MARGIN * added

    def factor(self, diagonal: Vector, may_increase: bool = True) -> bool:
        """Factor with `diagonal` plus the correction, raising delta until the inertia is right."""
        kkt = self._kkt
        while True:
            shifted = diagonal.copy()
            shifted[: kkt.n] += self.diagonal
            if kkt.factor(shifted, self.diagonal):
                return True
            if self.delta >= 1.0 and kkt.regularize_more():
                continue  # H is dominant by now, so the fault lies with rounding
            if not (may_increase and self.increase()):
                return False

    def _dominance_weights(self) -> Vector:
        kkt = self._kkt
        off_diagonal = np.abs(kkt.row_sums - np.abs(kkt.hessian_diagonal))
        deficit = np.maximum(off_diagonal - kkt.hessian_diagonal, 0.0)
        weights: Vector = deficit + OFF_DIAGONAL_SHARE * off_diagonal
        return weights + REFERENCE_SHARE * kkt.reference
