"""The restoration phase, which the barrier method and SQP share (Wächter and Biegler, section 3.3).

It takes barrier steps on

    minimize  |r|^2 / 2 + (terms that fade with mu)   subject to   c(x) = s + r

and the bounds. The misses r make any linearization consistent, so nothing can jam these steps. The
fading terms are the barrier, the objective and the distance from the entry, so the path leads
to a well-centred point that is not needlessly costly.

It returns once the misses have fallen to a share of what they were at the entry, and of what every
earlier restoration reached, so that it cannot be called without end. If it converges before that,
the point is a local minimum of the violation. At a saddle it begins once more, from a point nearby
(Jin, Ge, Netrapalli, Kakade and Jordan, How to escape saddle points efficiently, 2017).
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.barrier.iteration import (
    FAIR_STEP,
    SMALLEST_MU,
    VIOLATION_ROOM,
    BarrierIteration,
)
from pyomo_snopt.engine.barrier.subproblem import FeasibilityProblem
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status, unmeasured
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point

#: The violation is at a minimum when the duality gap, Newton's step and the last cut in mu are each
#: worth less than this share of its square, and that cut has moved the nonlinear variables by less
#: than the root of this.
CONVERGED = 1e-4
#: Near a saddle Newton's step promises little too, so mu waits this many iterations for convexity.
CONVEXITY_WAIT = 4
#: An inertia correction above this shows a saddle. It is left by a random move of this share of x.
NEGATIVE_CURVATURE, NUDGE = 1e-2, 1e-2


class Restoration:
    def __init__(self, keeps_linear_rows: bool) -> None:
        self._keeps_linear_rows = keeps_linear_rows
        self.state: BarrierIteration
        #: How many have reached their goal, and the last goal with the context that measured it.
        self.runs = 0
        self._reached: tuple[Context | None, float] = (None, math.inf)

    @property
    def outer_share(self) -> float:
        assert isinstance(self.state.problem, FeasibilityProblem)
        return self.state.problem.outer_share

    def run(
        self, context: Context, point: Point, barrier: BarrierIteration | None = None
    ) -> Outcome:
        """HANDS_OVER means that the caller should go on from the outcome's point."""
        progress, stall = context.progress, context.stall_test()
        if not point.violation:  # the test of feasibility distrusts rows that seem to hold
            return Outcome(Status.STALLED, unmeasured(context.model, point))
        progress.begin("Restoration")
        least = self._reached[1] if self._reached[0] is context else math.inf
        misses = point.shortfall / context.per_nonlinear_row(1.0, context.workspace.linear_weight)
        goal = context.tuning.restored_share * min(largest(misses), least)
        state = self._begin(context, point, barrier)
        may_nudge = context.tuning.saddle_escape and not context.model.evaluator.calls_user_code
        while True:
            progress.check_majors()
            has_moved = state.step(state.problem.multipliers(state.current.point, state.y))
            # Its multipliers are those of the least violation, and say nothing of the objective.
            iterate = context.iterate(state.current.point, 0.0 * state.y, state.states())
            point = iterate.point
            if has_moved:
                progress.flags += "i"
                progress.record(iterate, state.length, restoration=True)
            is_restored = largest(state.current.r) <= goal or context.rows_hold_well(point)
            if is_restored and state.length >= FAIR_STEP:
                self.runs, self._reached = self.runs + 1, (context, goal)
                return Outcome(Status.HANDS_OVER, iterate)
            if context.is_outgrown(point, is_routine=True):
                return Outcome(Status.HANDS_OVER, iterate)
            squared = float(point.shortfall.dot(point.shortfall))
            has_stalled = stall.has_stalled(squared, max(state.problem.mu, SMALLEST_MU))
            if not (has_stalled or self._has_converged(has_moved)):
                continue
            is_saddle = context.inertia.delta > NEGATIVE_CURVATURE and not iterate.is_feasible
            nudged = _nudged(context.model, point) if may_nudge and is_saddle else None
            if nudged is None or not nudged.violation:
                return self._end(iterate, has_stalled)
            progress.flags += "n"
            state, may_nudge = self._begin(context, nudged, None), False
            stall.restart()

    def _begin(
        self, context: Context, point: Point, barrier: BarrierIteration | None
    ) -> BarrierIteration:
        # A mu well above the caller's pulls the iterate off the bounds that have jammed it.
        mu = min(100 * (largest(point.shortfall) if barrier is None else barrier.problem.mu), 1.0)
        problem = FeasibilityProblem(context, point, self._keeps_linear_rows, mu)
        if barrier is None:
            current = problem.begin(point)
        else:
            current = problem.resume(barrier.problem, barrier.current)
        current = problem.absorb_residual(current)
        y = -current.r / problem.penalty
        z = np.minimum(problem.mu / current.slacks, max(largest(y), 1.0))
        self.state = BarrierIteration(context, problem, current, y, z)
        self.state.filter.lower_ceiling(VIOLATION_ROOM * point.violation)
        #: The point at the last cut in mu, and the cost at each.
        self._x = point.x
        self._costs: list[float] = []
        self._iterations_at_mu = 0
        return self.state

    def _has_converged(self, has_moved: bool) -> bool:
        """If not, adjust mu. It falls once a step is long or promises less than the duality gap."""
        state, problem, tuning = self.state, self.state.problem, self.state.context.tuning
        r, residual = state.current.r, largest(state.current.residual * problem.elastic_rows)
        is_short = state.length < tuning.jammed_step
        if (is_short or not has_moved) and residual > CONVERGED * largest(r):
            state.current = problem.absorb_residual(state.current)
            state.y = np.where(problem.elastic_rows, -state.current.r / problem.penalty, state.y)
            state.filter.clear()
            return False
        cost = float(r.dot(r)) / (2 * problem.penalty)
        sides = max(len(state.z), 1)
        gap, least = problem.mu * sides, CONVERGED * cost
        promise = abs(state.slope) + state.worth_per_bound() * sides
        if 0 < state.room < tuning.blocked_step:
            # With a gap far below what the step promises, the iterates would crawl along bounds.
            raised = min(0.5 * min(promise, cost) / sides, 10 * problem.mu)
            if raised >= 2 * problem.mu:
                state.set_mu(raised)
                return False
        is_solved = not has_moved or promise <= max(gap, least)
        x = state.current.point.x
        moved = state.context.nonlinear_length((x - self._x) / np.maximum(np.abs(x), 1.0))
        has_settled = moved <= CONVERGED**0.5
        if is_solved and has_settled and gap <= least and len(self._costs) >= 2:
            # Gains that grow from cut to cut show that the fading terms still hold the point back.
            before, last = self._costs[-2:]
            if last - cost <= min(least, max(before - last, CONVERGED**2 * least)):
                return True
        self._iterations_at_mu += 1
        if has_moved and state.context.inertia.delta and self._iterations_at_mu < CONVEXITY_WAIT:
            return False
        is_long = state.length >= FAIR_STEP and residual <= largest(r)
        if is_solved or (is_long and (gap > least or has_settled)):
            self._costs.append(cost)
            self._x, self._iterations_at_mu = x, 0
            is_newtons = state.length == 1 and not state.context.inertia.delta
            is_easy = is_newtons and (is_solved or has_settled)
            state.set_mu(tuning.mu_share ** (2 if is_easy else 1) * problem.mu)
        return False

    def _end(self, iterate: Iterate, has_stalled: bool) -> Outcome:
        state, context, point = self.state, self.state.context, iterate.point
        if iterate.is_feasible:
            context.model.relax_rows(point)  # they can do no better, so ask no more
        if iterate.is_feasible or context.is_outgrown(point):
            return Outcome(Status.HANDS_OVER, iterate)
        if not state.length and "D" in context.progress.flags:
            return Outcome(Status.BLOCKED, iterate)
        if has_stalled and largest(point.shortfall) <= context.tuning.nearly_feasible:
            return Outcome(Status.STALLED, iterate)  # too near to call the rows infeasible
        problem = state.problem
        iterate.y = np.where(problem.elastic_rows, point.shortfall / problem.penalty, state.y)
        iterate.y[problem.free_rows] = 0.0
        return Outcome(Status.INFEASIBLE, iterate)


def _nudged(model: Model, point: Point) -> Point | None:
    """No step leaves a plane of symmetry. Voltages that all start at zero would stay there."""
    x, count = point.x.copy(), model.nonlinear_columns
    room = np.minimum(x - model.lower[: model.n], model.upper[: model.n] - x)
    shares = NUDGE * np.random.default_rng(0).uniform(-1, 1, count)
    x[:count] += shares * np.minimum(room, 1.0 + np.abs(x))[:count]
    return model.evaluate_fully(x)
