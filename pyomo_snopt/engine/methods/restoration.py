"""Feasibility restoration by Levenberg and Marquardt's method.

With v the violations of the nonlinear rows, it minimizes |v|^2 / 2 within the bounds and linear
rows. A step p solves the QP

    minimize  |the violations of c + Jp|^2 / 2  +  damping * p'Dp / 2

where D holds the squares of J's columns (Moré, The Levenberg-Marquardt algorithm, 1978). The
damping follows the ratio of the actual to the promised fall, by Nielsen's rule (Damping parameter
in Marquardt's method, 1999). Gauss-Newton steps converge fast to a feasible point. Once they slow
down the rows' second derivatives are added, so that a minimum of the violation is found fast too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_snopt.core.arrays import EPSILON, largest, sum_at
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.line_search import landing
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.qp import QPSolution
from pyomo_snopt.engine.termination.pace import Pace
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.optimality import Point

#: There is no step when it promises less than this share of the cost.
NO_PROMISE = 1e-10
#: The violation is at a minimum when no variable would gain this share of it by moving as far as
#: its size, its bounds and the rows' curvature allow.
STATIONARY = 1e-3
#: Gauss-Newton counts as slow when a step leaves more than this share of the cost.
SLOW = 0.8
FIRST_DAMPING, NEGLIGIBLE_DAMPING = 1e-4, 1e-12
#: A step is accepted if it delivers this share of its promise.
DELIVERED = 1e-4
#: A step may be this many times the step limit, and be refused this often.
STEP_ROOM, REFUSALS = 5.0, 40
#: D is at least this share of its largest entry, for a column that is small and one that is zero.
SMALL_COLUMN, ZERO_COLUMN = 1e-8, 1e-4
#: What is left of the damping after a good step at least, and after a step that promises nothing.
LEAST_DAMPING_LEFT, DAMPING_LEFT_IF_IDLE = 0.1, 1e-3
#: The reference curvature, as a share of D, and the QP's tolerance on signs.
REFERENCE_SHARE, DUAL_TOLERANCE = 1e-6, 1e-9


class Restoration:
    def __init__(
        self,
        context: Context,
        point: Point,
        pace: Pace | None = None,
        is_enough: Callable[[Point], bool] = lambda point: False,
    ) -> None:
        """It hands over when the rows hold, or sooner at a point that `is_enough`."""
        self.context, self._point, self._is_enough = context, point, is_enough
        self.pace = pace or Pace(context, point)
        self._states, self._y = context.states_at(point), point.shortfall
        self._penalty = context.per_nonlinear_row(1.0, 0.0)
        self._metric = np.zeros(context.model.n)
        self._damping, self._distance, self._is_slow = FIRST_DAMPING, 1.0, False

    def run(self) -> Outcome:
        context, progress = self.context, self.context.progress
        while not (context.rows_hold_well(self._point) or self._is_enough(self._point)):
            progress.check_limits()
            cost = self._cost(self._point.shortfall)
            self._load()
            status = self._step(cost)
            iterate = self._iterate()
            if status is None:
                self._is_slow = self._cost(self._point.shortfall) > SLOW * cost
                progress.flags += "i"
                progress.record(iterate, 1.0, restoration=True)
                status = self.pace.judge(iterate)
            if status is Status.STALLED and self.pace.has_outgrown(self._point):
                status = Status.OUTGROWN
            if status in (Status.STALLED, Status.CREEPING) and iterate.is_feasible:
                context.model.relax_rows(self._point)  # they can do no better, so ask no more
                break
            if status in (Status.STALLED, Status.CREEPING) and self._is_stationary():
                return Outcome(Status.INFEASIBLE, self._iterate(self._y))
            if status is not None:
                return Outcome(status, iterate)
        return Outcome(Status.HANDS_OVER, self._iterate())

    def _iterate(self, y: Vector | None = None) -> Iterate:
        """Its multipliers are of the least-violation problem, so they count only as its result."""
        iterate = self.context.iterate(self._point, 0.0 * self._y, self._states)
        iterate.y = iterate.y if y is None else y
        return iterate

    def _cost(self, shortfall: Vector) -> float:
        return 0.5 * float((shortfall * self._penalty).dot(shortfall))

    def _is_stationary(self) -> bool:
        model, point, n = self.context.model, self._point, self.context.model.n
        y = np.where(self._penalty > 0, point.shortfall, self._y)
        r = np.concatenate((-model.transposed_times(point.jacobian, y), y))
        room = np.minimum(model.conditions.distances(point, r)[:n], 1.0 + np.abs(point.x))
        room = np.fmin(room, np.abs(r[:n]) / model.own_curvature(point, y, objective=0.0))
        return largest(r[:n] * room) <= STATIONARY * self._cost(point.shortfall)

    def _step(self, cost: float) -> Status | None:
        """Move to a better point, or say why there is none."""
        context, model, point = self.context, self.context.model, self._point
        growth, is_undefined = 2.0, False
        for _ in range(REFUSALS):
            solution, promised = self._solve()
            if promised <= NO_PROMISE * cost and solution.solved:
                if growth > 2.0 or self._damping <= NEGLIGIBLE_DAMPING:
                    self._y, self._states = solution.y, solution.states
                    break
                self._damping *= DAMPING_LEFT_IF_IDLE  # it alone may keep the step short
                continue
            trial, length = None, context.nonlinear_length(solution.step)
            if promised > 0 and length <= STEP_ROOM * context.step_limit(point.x):
                trial = model.evaluate(landing(context, point, solution.step, solution.states))
                is_undefined = trial is None
            ratio = 0.0 if trial is None else (cost - self._cost(trial.shortfall)) / promised
            if trial is not None and ratio > DELIVERED and model.differentiate(trial):
                self._damping *= max(LEAST_DAMPING_LEFT, 1 - (2 * min(ratio, 1.0) - 1) ** 3)
                self._point, self._y, self._states = trial, solution.y, solution.states
                self._distance = largest(solution.step) or self._distance
                return None
            growth *= 2
            self._damping = max(self._damping, EPSILON) * growth
        return Status.BLOCKED if is_undefined else Status.STALLED

    def _load(self) -> None:
        context, model, point = self.context, self.context.model, self._point
        curvature = context.no_curvature
        if self._is_slow and context.hessian.is_exact and model.nonlinear_rows:
            curvature = Curvature(model.hessian(point.x, point.shortfall, objective=0.0))
        squares = sum_at(model.columns, point.jacobian**2 * self._penalty[model.rows], model.n)
        top = largest(squares) or 1.0
        floor = np.where(squares > 0, SMALL_COLUMN, ZERO_COLUMN) * top
        # D halves at most, so that a vanishing column is not set loose at once.
        self._metric = np.maximum(0.5 * self._metric, np.maximum(squares, floor))
        context.kkt.load(curvature, point.jacobian, REFERENCE_SHARE * top)

    def _solve(self) -> tuple[QPSolution, float]:
        """Return the step and the fall in the cost that its model promises."""
        context, model, point = self.context, self.context.model, self._point
        context.inertia.reset(self._damping * self._metric)
        qp = context.subproblem(point, np.zeros(model.n), length=self._distance)
        qp.penalty = self._penalty
        qp.dual_tolerance = DUAL_TOLERANCE * largest(point.shortfall)
        solution = context.solve(qp, self._y, self._states)
        product = context.kkt.along(solution.step)
        remaining = self._cost(model.shortfall(point.c + product[model.n :]))
        bent = 0.5 * float(solution.step.dot(product[: model.n]))
        return solution, self._cost(point.shortfall) - remaining - bent
