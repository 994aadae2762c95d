"""When SQP stops at an iterate that passes the test of optimality.

On a flat problem the test passes early, so the iteration goes on until the QP promises a
negligible gain or a negligible step. At a minimum the QP step in hand is taken as a last polish.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.qp import QPSolution
from pyomo_snopt.engine.shared.context import AIM, Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.nlp.point import Point

#: Iterates that pass the test and gain nothing, after which the promise of more is ignored.
IDLE_PASSES = 3
#: A learned Hessian may overstate the curvature, so the gain to first order must be small as well:
#: at most this many times the negligible one.
LINEAR_GAIN = 1e4


class Convergence:
    def __init__(self, context: Context) -> None:
        self._context = context
        #: To fall back on: the latest iterate that passed the test or was at its rounding floor,
        #: and the last saddle, which passed too and stands if nothing below it does.
        self._passed: Iterate | None = None
        self._saddle: Iterate | None = None
        self._least_at_floor, self._idle_passes = math.inf, 0
        self._closest: Iterate | None = None
        self._least_lagrangian, self._aimless = math.inf, 0

    def has_converged(
        self, iterate: Iterate, solution: QPSolution, is_warm_start: bool, is_damped: bool
    ) -> bool:
        if iterate.is_optimal:
            return self._has_settled(iterate, solution, is_warm_start)
        is_newtons = solution.solved and not is_damped
        return iterate.is_at_floor and is_newtons and self._is_stuck_at_floor(iterate, solution)

    def closest_if_noisy(self, iterate: Iterate, solution: QPSolution) -> Iterate | None:
        """The iterate to end at, if steps that promise nothing have ceased to improve on it.

        On smooth functions even the slowest quasi-Newton method keeps lowering the Lagrangian.
        """
        context, point = self._context, iterate.point
        if context.hessian.is_exact or not iterate.is_feasible:
            return None
        lagrangian = point.f + float(iterate.y.dot(point.shortfall))
        if self._closest is None or iterate.optimality < self._closest.optimality:
            self._closest, self._aimless = iterate, 0
        if lagrangian < self._least_lagrangian:
            self._least_lagrangian, self._aimless = lagrangian, 0
        promise = abs(float(point.gradient.dot(solution.step)))
        self._aimless += promise <= context.negligible_gain(point) / AIM
        return self._closest if self._aimless > context.tuning.noisy_steps else None

    def has_passed(self, iterate: Iterate) -> bool:
        return iterate.is_optimal or iterate is self._passed

    def may_leave(self, iterate: Iterate) -> bool:
        """Whether to look for negative curvature. It must have led lower the last time."""
        context, last = self._context, self._saddle
        if not (context.hessian.is_exact and context.tuning.saddle_escape):
            return False
        lower = math.inf if last is None else last.point.f - context.negligible_gain(iterate.point)
        return iterate.point.f < lower and context.progress.majors_left > 0

    def leave(self, saddle: Iterate) -> None:
        self._saddle, self._passed = saddle, None

    def polished(self, iterate: Iterate, solution: QPSolution) -> Iterate:
        """The QP step in hand doubles the correct digits, and lands variables on their bounds."""
        context, point, model = self._context, iterate.point, self._context.model
        off_bounds = solution.step[solution.states[: model.n] != 0].any()
        sizeable = not self._is_negligible(point, solution.step / AIM)
        # At a vertex the step is Newton's, whatever the Hessian.
        is_vertex = np.count_nonzero(solution.states) >= model.n
        misses = is_vertex and point.violation > context.noise(point).violation
        is_worthwhile = off_bounds or misses or (sizeable and context.hessian.is_exact)
        if not is_worthwhile or context.progress.majors_left <= 0:
            return iterate
        trial = model.evaluate_fully(context.landing(point, solution.step, solution.states))
        if trial is None:
            return iterate
        final = context.iterate(trial, solution.y * model.has_objective, solution.states)
        passes = final.is_optimal or (final.is_at_floor and not iterate.is_optimal)
        if not (passes and (off_bounds or final.residual <= iterate.residual)):
            return iterate
        context.progress.record(final, 1.0)
        return final

    def final(self, outcome: Outcome) -> Outcome:
        """Fall back on an iterate that passed the test, if going on from it led nowhere."""
        if outcome.status is Status.UNBOUNDED:
            return outcome
        last = outcome.iterate if outcome.status is Status.OPTIMAL else self._passed
        optimal = [iterate for iterate in (last, self._saddle) if iterate is not None]
        if outcome.status is not Status.OPTIMAL:
            optimal = [i for i in optimal if not self._context.progress.incumbent.beats(i)]
        if not optimal:
            return outcome
        return Outcome(Status.OPTIMAL, min(optimal, key=lambda iterate: iterate.point.f))

    def _has_settled(self, iterate: Iterate, solution: QPSolution, is_warm_start: bool) -> bool:
        context, point = self._context, iterate.point
        negligible = context.negligible_gain(point)
        gained = math.inf if self._passed is None else self._passed.point.f - point.f
        self._idle_passes = 0 if gained > negligible else self._idle_passes + 1
        if gained >= -negligible:
            self._passed = iterate
        if self._idle_passes >= IDLE_PASSES and self._passed is iterate:
            return True
        if context.progress.majors_left <= 0 or self._is_negligible(point, solution.step):
            return True
        gain = abs(float(point.gradient.dot(solution.step)))
        if context.hessian.is_exact:
            return gain <= negligible
        if is_warm_start:
            return True  # a fresh matrix knows nothing, so its step promises nothing either
        return gain <= negligible / AIM and self._linear_gain(iterate) <= LINEAR_GAIN * negligible

    def _is_stuck_at_floor(self, iterate: Iterate, solution: QPSolution) -> bool:
        """Whether only rounding fails the test, and steps have ceased to halve the error.

        The side of a sharp valley looks like rounding too, so Newton's step must promise nothing.
        """
        context, point = self._context, iterate.point
        gain = abs(float(point.gradient.dot(solution.step)))
        is_minute = self._is_negligible(point, solution.step / AIM**2)
        if gain > context.negligible_gain(point) and not is_minute:
            return False
        self._passed = iterate
        is_record = iterate.optimality < 0.5 * self._least_at_floor
        self._idle_passes = 0 if is_record else self._idle_passes + 1
        self._least_at_floor = min(self._least_at_floor, iterate.optimality)
        return self._idle_passes >= IDLE_PASSES

    def _is_negligible(self, point: Point, step: Vector) -> bool:
        context = self._context
        sizes = np.maximum(np.abs(point.x), AIM * context.model.conditions.scales.sizes)
        return bool((np.abs(step) <= context.settings.major_optimality_tolerance * sizes).all())

    def _linear_gain(self, iterate: Iterate) -> float:
        """What the reduced gradient promises if every variable moves by its own size."""
        model, point = self._context.model, iterate.point
        r = model.multipliers(point, iterate.y)
        room = model.conditions.distances(point, r)[: model.n]
        return float(np.abs(r[: model.n]).dot(np.minimum(room, 1.0 + np.abs(point.x))))
