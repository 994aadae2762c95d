"""Notices when the regularization of the KKT matrix keeps the rows from holding.

Near a solution, a long Newton step all but removes the rows' violation. If several in a row leave
it where it was, the rows are nearly dependent, as those of a fine grid are along an active bound.
The remedy waits for that evidence, since on rows that are truly dependent it inflates the
multipliers and costs iterations.
"""

from __future__ import annotations

import math

from pyomo_snopt.engine.kkt import KKT
from pyomo_snopt.engine.outcome import Iterate

NEARLY_FEASIBLE, LONG_STEP = 1e-3, 0.8
#: So many long steps may fail to halve the least violation so far.
PATIENCE = 3


class StuckRows:
    def __init__(self, kkt: KKT) -> None:
        self._kkt = kkt
        self._least, self._failures = math.inf, 0

    def watch(self, iterate: Iterate, length: float) -> None:
        """`length` is that of the step that led to the iterate."""
        if iterate.is_feasible or iterate.feasibility > NEARLY_FEASIBLE or self._kkt.is_dense:
            self._least, self._failures = math.inf, 0
        elif iterate.feasibility < 0.5 * self._least:
            self._least, self._failures = iterate.feasibility, 0
        else:
            self._failures += length >= LONG_STEP
            if self._failures >= PATIENCE:
                self._kkt.regularize_rows_less()
