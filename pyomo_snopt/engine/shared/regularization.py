"""Notices when the regularization of the KKT matrix holds the steps back.

It is a proximal term, and a proximal method converges only as fast as that term falls
(Rockafellar, SIAM J. Control Optim. 14, 1976). Near a solution, a long Newton step all but removes
the reduced gradient. If it does not, the objective is nearly flat, as along an edge of a degenerate
LP. If it leaves a small violation, the rows are nearly dependent, as on a fine grid.
The remedy waits for that evidence, since it costs stability.
"""

from __future__ import annotations

import math

from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.linalg import KKT

LONG_STEP = 0.8
#: The scaled dual residual below which Newton's steps should converge.
NEARLY_STATIONARY = 1e-4
#: The same for the violation, by the test of feasibility.
NEARLY_MET = 1e-3


class RegularizationWatch:
    def __init__(self, kkt: KKT) -> None:
        self._kkt, self._last_error = kkt, math.inf
        self._last_violation = math.inf

    def check_rows(self, iterate: Iterate, length: float) -> None:
        has_failed = length >= LONG_STEP and iterate.feasibility >= 0.5 * self._last_violation
        if has_failed and not iterate.is_feasible and iterate.feasibility <= NEARLY_MET:
            self._kkt.regularize_rows_less()
        self._last_violation = iterate.feasibility

    def check_variables(self, iterate: Iterate, length: float, error: float) -> None:
        """A step of this `length` led to the iterate, and should have removed `error`."""
        is_near = iterate.is_feasible and iterate.dual_residual <= NEARLY_STATIONARY
        has_failed = length >= LONG_STEP and error >= 0.5 * self._last_error
        if is_near and has_failed and not (iterate.is_optimal or iterate.is_at_floor):
            self._kkt.regularize_variables_less()
        self._last_error = error
