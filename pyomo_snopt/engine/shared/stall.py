"""The one test of progress, which every method applies to its iterates.

Progress is a record, by a margin, in the violation, the first-order residual or the cost. A method
has stalled when it has set none for a number of iterations. One whose line search tried many
points counts as several.
"""

from __future__ import annotations

import math

#: A record leaves at most these shares of the violation or of the residual.
VIOLATION_LEFT = 0.9
RESIDUAL_LEFT = 0.5
#: Or it gains this share of the cost, or of all that the method has gained if that is less.
COST_GAINED = 1e-3


class StallTest:
    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.restart()

    def restart(self) -> None:
        """Forget the records, after a jump or a change of units."""
        self._violation = self._residual = self._cost = self._first_cost = math.inf
        self._idle = 0.0

    def has_stalled(
        self, violation: float, residual: float = math.inf, cost: float = math.inf, trials: int = 1
    ) -> bool:
        """A measure that says nothing of this iterate is given as infinite."""
        self._idle += max(trials / 2, 1)
        if violation < VIOLATION_LEFT * self._violation:
            self._violation, self._idle = violation, 0
        if residual < RESIDUAL_LEFT * self._residual:
            self._residual, self._idle = residual, 0
        if self._first_cost == math.inf:
            self._first_cost = self._cost = cost
        gained = max(self._first_cost - cost, COST_GAINED * abs(cost))
        if self._cost - cost > COST_GAINED * min(abs(cost), gained):
            self._cost, self._idle = cost, 0
        if self._idle <= self._patience:
            return False
        self._idle = 0
        return True
