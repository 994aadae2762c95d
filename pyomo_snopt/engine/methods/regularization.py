"""Notices when the regularization of the KKT matrix holds the steps back.

It is a proximal term, and a proximal method converges only as fast as that term falls
(Rockafellar, SIAM J. Control Optim. 14, 1976). Near a solution, a long Newton step all but removes
the errors. If it leaves the rows' violation where it was, they are nearly dependent, as those of a
fine grid are along an active bound. If it leaves the reduced gradient, the objective is nearly
flat, as along an edge of a degenerate LP. The remedies wait for that evidence, since they cost
stability, and on rows that are truly dependent they inflate the multipliers.
"""

from __future__ import annotations

import math

from pyomo_snopt.engine.outcome import Iterate
from pyomo_snopt.linalg import KKT

LONG_STEP = 0.8
#: The violation, and the scaled dual residual, below which Newton's steps should converge.
NEARLY_FEASIBLE, NEARLY_STATIONARY = 1e-3, 1e-4
#: So many long steps may fail to halve the least violation so far.
PATIENCE = 3


class RegularizationWatch:
    """In both methods, `length` is that of the step that led to the iterate."""

    def __init__(self, kkt: KKT) -> None:
        self._kkt = kkt
        self._least_violation, self._failures = math.inf, 0
        self._last_error = math.inf

    def check_rows(self, iterate: Iterate, length: float) -> None:
        if iterate.is_feasible or iterate.feasibility > NEARLY_FEASIBLE or self._kkt.is_dense:
            self._least_violation, self._failures = math.inf, 0
        elif iterate.feasibility < 0.5 * self._least_violation:
            self._least_violation, self._failures = iterate.feasibility, 0
        else:
            self._failures += length >= LONG_STEP
            if self._failures >= PATIENCE:
                self._kkt.regularize_rows_less()

    def check_variables(self, iterate: Iterate, length: float, error: float) -> None:
        """`error` is the one that the step should have removed."""
        is_near = iterate.is_feasible and iterate.dual_residual <= NEARLY_STATIONARY
        has_failed = length >= LONG_STEP and error >= 0.5 * self._last_error
        if is_near and has_failed and not (iterate.is_optimal or iterate.is_at_floor):
            self._kkt.regularize_variables_less()
        self._last_error = error
