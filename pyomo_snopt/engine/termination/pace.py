"""Whether an attempt is worth going on with: has it outgrown its scaling, or does it creep?

Progress is a record by a wide margin in one of four measures: the violation in the attempt's
scaling, the violation as the test of optimality measures it, the first-order residual, or the cost,
which is the objective plus the violation's worth. An attempt creeps when it has done a given amount
of work since its last progress.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_snopt.core.arrays import largest, max_at
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.outcome import Iterate, Status
from pyomo_snopt.engine.progress import Progress
from pyomo_snopt.nlp.optimality import Point

#: The work allowed without progress in an attempt's first turn, in barrier iterations.
PATIENCE = 20
#: It is at least this much for each power of ten in the number of inequalities, since the next
#: attempt's first QPs will cost as much.
PATIENCE_PER_DECADE = 30
#: BFGS must learn the curvature as it goes, and gets this many times the patience.
BFGS_PATIENCE = 5
#: A first turn without progress takes at most this share of the iterations that the user allows.
SHARE_OF_LIMIT = 0.1
#: Progress leaves at most these shares of the violation or the residual...
VIOLATION_LEFT, RESIDUAL_LEFT = 0.5, 0.1
#: ...or gains this share of the objective, or of all that the attempt has gained.
OBJECTIVE_GAIN = 0.05
#: That counts as this share of the objective at least, or else any steady crawl would be progress.
LEAST_GAINED = 1e-2
#: The scaling is outgrown when a variable or a row's derivatives have changed by this factor.
DRIFT = 1e3
#: The drift is measured once in this many iterations.
DRIFT_INTERVAL = 4
#: Scaling leaves a row's largest derivative at least this, unless the row is flat.
SCALED_ROW = 0.5


class _Norms(NamedTuple):
    rows: Vector
    gradient: float
    x: float


def first_patience(inequalities: int, progress: Progress) -> float:
    patience = PATIENCE_PER_DECADE * math.log10(1 + inequalities)
    return max(PATIENCE, min(patience, SHARE_OF_LIMIT * progress.settings.major_iterations_limit))


class Pace:
    def __init__(self, context: Context, point: Point) -> None:
        self._context, self._progress = context, context.progress
        self._first_norms = self._norms(point)
        self._feasibility = self._violation = self._residual = self._cost = math.inf
        self._first_cost: float | None = None
        self._looks = 0
        self.allow(PATIENCE)

    def allow(self, patience: float) -> None:
        """Begin a turn."""
        self._patience = patience * (1 if self._context.hessian.is_exact else BFGS_PATIENCE)
        self._work_at_progress = self._progress.work

    def judge(self, iterate: Iterate) -> Status | None:
        self._looks += 1
        if self._looks % DRIFT_INTERVAL == 0 and self.has_outgrown(iterate.point):
            return Status.OUTGROWN
        work = self._progress.work
        if self._is_progress(iterate):
            self._work_at_progress = work
        is_creeping = work > self._work_at_progress + self._patience
        is_creeping |= self._progress.minors >= self._progress.end_of_turn
        return Status.CREEPING if is_creeping else None

    def has_outgrown(self, point: Point) -> bool:
        if not self._context.settings.scale:
            return False
        now, first = self._norms(point), self._first_norms
        has_grown = (
            bool((now.rows > DRIFT * np.maximum(first.rows, 1.0)).any())
            or now.gradient > DRIFT * max(first.gradient, 1.0)
            or now.x > DRIFT * max(first.x, 1.0)
        )
        # A row that was scaled by its derivatives and has flattened matters while it is violated.
        flattened = (now.rows > 0) & (now.rows < 1.0 / DRIFT) & (first.rows >= SCALED_ROW)
        return has_grown or bool((flattened & (np.abs(point.shortfall) > now.rows / DRIFT)).any())

    def _norms(self, point: Point) -> _Norms:
        model = self._context.model
        rows = max_at(model.rows, point.jacobian, model.m)
        return _Norms(rows, largest(point.gradient), largest(point.x))

    def _is_progress(self, iterate: Iterate) -> bool:
        violation, residual, cost = iterate.point.violation, iterate.residual, iterate.cost
        found = False
        if not iterate.is_feasible and violation < VIOLATION_LEFT * self._violation:
            self._violation, found = violation, True
        # Rows whose terms grow by orders of magnitude on the way show their progress only so.
        if not iterate.is_feasible and iterate.feasibility < VIOLATION_LEFT * self._feasibility:
            self._feasibility, found = iterate.feasibility, True
        if residual < RESIDUAL_LEFT * self._residual:
            self._residual, found = residual, True
        if self._first_cost is None:
            self._first_cost = self._cost = cost
        gained = max(self._first_cost - cost, LEAST_GAINED * abs(cost))
        if self._cost - cost > OBJECTIVE_GAIN * min(abs(cost), gained):
            self._cost, found = cost, True
        return found
