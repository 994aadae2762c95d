"""When SQP stops at an iterate that passes the test of optimality.

On a flat problem the test passes early, so the iteration goes on until the QP promises a
negligible gain or a negligible step. A saddle point is then left, and at a minimum the QP step in
hand is taken as a last polish.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.context import AIM, Context, dual_residual
from pyomo_snopt.engine.globalization.line_search import landing
from pyomo_snopt.engine.methods.sqp.state import State
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.termination import saddles
from pyomo_snopt.nlp.optimality import Point

#: Optimal iterates that gain nothing, after which the promise of a further gain is ignored.
IDLE_PASSES = 5
#: BFGS may overstate the curvature, so the gain to first order must be small as well. It
#: overstates the true gain, and may be this many times the negligible one.
LINEAR_GAIN = 1e4
#: Its own step may promise this many times the negligible gain.
BFGS_GAIN = 10.0
#: BFGS goes on to this share of the tolerance, so that a warm start from its end passes at once.
INSIDE = 0.3
SADDLE_ESCAPES = 10
#: Iterates at the rounding floor that fail to halve the error, after which none will.
FLOOR_PASSES = 2
#: Newton's method has plainly converged when one step takes the residual from below the first
#: figure to below the second, and cuts it by the third.
NEAR, CONVERGED, QUADRATIC_CUT = 1e-2, 1e-8, 1e-3
#: An iterate that passed the test is no solution if a later one is lower by this share.
BEATEN = 1e-4


class Convergence:
    def __init__(self, context: Context, state: State) -> None:
        self._context, self._state = context, state
        #: To fall back on: the latest iterate that passed the test or was at its rounding floor,
        #: and the last saddle, which passed too and stands if nothing below it does.
        self._passed: Iterate | None = None
        self._saddle: Iterate | None = None
        self._least_at_floor, self._is_still_gaining = math.inf, False
        self._idle_passes = self._passes_at_floor = self._escapes = 0

    def arrival(self) -> Iterate | None:
        """The point of a Newton step that has plainly converged. Another QP would tell nothing."""
        context, state, last = self._context, self._state, self._context.progress.latest
        was_newton = state.steps and state.length == 1.0 and not context.inertia.delta
        if not (was_newton and context.hessian.is_exact and context.model.has_objective):
            return None
        if last is None or last.residual > NEAR or self._saddle is not None:
            return None
        wanted = min(QUADRATIC_CUT * last.residual, CONVERGED)
        if largest(state.point.shortfall) > wanted:
            return None
        r = context.model.multipliers(state.point, state.y)
        if dual_residual(r, context.model.conditions.distances(state.point, r), state.y) > wanted:
            return None
        iterate = context.iterate(state.point, state.y, state.states, r)
        if not iterate.is_optimal:
            return None
        if not context.kkt.is_convex and saddles.has_weak_bounds(context, iterate):
            return None
        context.progress.record(iterate, state.length)
        return iterate

    def has_settled(self, iterate: Iterate, solution: QPSolution) -> bool:
        if not iterate.is_optimal:
            return False
        context, point = self._context, iterate.point
        negligible = context.negligible_gain(point)
        gained = math.inf if self._passed is None else self._passed.point.f - point.f
        self._idle_passes = 0 if gained > negligible else self._idle_passes + 1
        has_vanished = context.model.conditions.has_vanished(point)
        self._is_still_gaining = gained > negligible / AIM and not has_vanished
        if gained >= -negligible:
            self._passed = iterate
        if self._idle_passes >= IDLE_PASSES and self._passed is iterate:
            return True
        is_short = self._is_negligible(point, solution.step)
        gain = abs(float(point.gradient.dot(solution.step)))
        if context.hessian.is_exact:
            return is_short or gain <= negligible
        if self._state.is_warm and not self._state.steps:
            return True  # a fresh matrix knows nothing, so its step promises nothing either
        is_level = self._linear_gain(iterate) <= LINEAR_GAIN * negligible
        is_well_inside = iterate.optimality <= INSIDE * context.settings.major_optimality_tolerance
        return is_well_inside and (is_short or (is_level and gain <= BFGS_GAIN * negligible))

    def is_stuck_at_floor(self, iterate: Iterate, solution: QPSolution, is_damped: bool) -> bool:
        """Whether only rounding fails the test, and steps have ceased to help.

        The side of a sharp valley looks like rounding too, so Newton's step must promise nothing.
        """
        context, point = self._context, iterate.point
        if not iterate.is_at_floor or is_damped or not solution.solved:
            return False
        gain = abs(float(point.gradient.dot(solution.step)))
        is_minute = self._is_negligible(point, solution.step / AIM**2)
        if gain > context.negligible_gain(point) and not is_minute:
            return False
        self._passed = iterate
        is_record = iterate.optimality < 0.5 * self._least_at_floor
        self._passes_at_floor = 0 if is_record else self._passes_at_floor + 1
        self._least_at_floor = min(self._least_at_floor, iterate.optimality)
        return self._passes_at_floor >= FLOOR_PASSES

    def has_passed(self, iterate: Iterate) -> bool:
        return iterate.is_optimal or iterate is self._passed

    def escape_from_saddle(self, iterate: Iterate, qp: QP) -> Point | None:
        context, f = self._context, iterate.point.f
        if not context.hessian.is_exact or context.progress.majors_left <= 0:
            return None
        last = self._saddle
        no_better = last is not None and f >= last.point.f - context.negligible_gain(iterate.point)
        if no_better or self._escapes >= SADDLE_ESCAPES:
            return None
        point = saddles.escape(context, iterate, qp, self._state.y)
        if point is not None:
            self._escapes += 1
            self._saddle, self._passed = iterate, None
            context.progress.flags += "n"
        return point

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
        trial = model.evaluate_fully(landing(context, point, solution.step, solution.states))
        if trial is None:
            return iterate
        final = context.iterate(trial, solution.y * model.has_objective, solution.states)
        passes = final.is_optimal or (final.is_at_floor and not iterate.is_optimal)
        if not (passes and (off_bounds or final.residual <= iterate.residual)):
            return iterate
        context.progress.record(final, 1.0)
        return final

    def final(self, outcome: Outcome, lowest: Iterate | None) -> Outcome:
        """Fall back on an iterate that passed the test, if going on from it led nowhere."""
        if outcome.status in (Status.UNBOUNDED, Status.OUTGROWN):
            return outcome
        if outcome.status is Status.CREEPING and self._is_still_gaining:
            return outcome
        last = outcome.iterate if outcome.status is Status.OPTIMAL else self._passed
        optimal = [iterate for iterate in (last, self._saddle) if iterate is not None]
        if outcome.status is not Status.OPTIMAL and lowest is not None:
            optimal = [i for i in optimal if not self._is_beaten(i, lowest)]
        if not optimal:
            return outcome
        return Outcome(Status.OPTIMAL, min(optimal, key=lambda iterate: iterate.point.f))

    def _is_beaten(self, iterate: Iterate, lowest: Iterate) -> bool:
        size = self._context.model.conditions.objective_size(iterate.point)
        return lowest.point.f < iterate.point.f - BEATEN * size

    def _is_negligible(self, point: Point, step: Vector) -> bool:
        context = self._context
        sizes = np.maximum(np.abs(point.x), AIM * context.model.conditions.yardsticks.sizes)
        return bool((np.abs(step) <= context.settings.major_optimality_tolerance * sizes).all())

    def _linear_gain(self, iterate: Iterate) -> float:
        """What the reduced gradient promises if every variable moves by its own size."""
        model, point = self._context.model, iterate.point
        r = model.multipliers(point, iterate.y)
        room = model.conditions.distances(point, r)[: model.n]
        return float(np.abs(r[: model.n]).dot(np.minimum(room, 1.0 + np.abs(point.x))))
