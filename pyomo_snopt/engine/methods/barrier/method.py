"""A primal-dual barrier method with a filter (Wächter and Biegler, Math. Prog. 106, 2006).

For the barrier problem of `subproblem`, with t the slacks to the bounds and z their multipliers:

    1. Stop if the iterate is optimal, and cross over to an exact active set (`crossover`).
    2. Lower mu if the barrier problem is solved to within a multiple of mu.
    3. Factor the Newton system for t z = mu, correcting its inertia (`newton_system`).
    4. Try a predictor-corrector step, which chooses its own mu (Mehrotra, SIAM J. Optim. 2, 1992).
       If the filter refuses it, search along the plain Newton step, with second-order corrections.
    5. If steps stay short, raise mu or turn the rows into a quadratic penalty (`safeguards`).

It gives no verdict but optimality. From anything else, SQP goes on.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from pyomo_snopt.arrays import EPSILON, clip, largest, step_to_boundary
from pyomo_snopt.engine.context import AIM, Context
from pyomo_snopt.engine.globalization.filter import Filter, Merit
from pyomo_snopt.engine.kkt import ROUGH
from pyomo_snopt.engine.methods.barrier.crossover import cross_over
from pyomo_snopt.engine.methods.barrier.newton_system import NewtonSystem, first_multipliers
from pyomo_snopt.engine.methods.barrier.safeguards import Action, Safeguards
from pyomo_snopt.engine.methods.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.termination.pace import Pace
from pyomo_snopt.engine.termination.rays import may_be_unbounded
from pyomo_snopt.optimality.conditions import Point
from pyomo_snopt.problem import Vector

SMALLEST_MU = 1e-18
#: The barrier problem is solved when its error is below this multiple of mu (their kappa_epsilon).
SUBPROBLEM_ERROR = 10.0
#: Then mu becomes min(0.2 mu, mu^1.5) (their equation 7), but falls a hundredfold at most.
MU_SHARE, MU_POWER, LEAST_MU_SHARE = 0.2, 1.5, 0.01
#: Near a saddle the error is small too, so mu waits this many iterations for convexity.
CONVEXITY_WAIT = 10
#: Barrier steps need more room than SQP's, in length and in violation.
STEP_ROOM, VIOLATION_ROOM = 5.0, 100.0
#: A step goes at most max(0.99, 1 - mu) of the way to a bound (their equation 8), and never all.
TO_BOUNDARY = (0.99, 1 - 1e-6)
#: Each t z stays within this factor of mu (their equation 16).
CENTRALITY = 1e10
NEAR, STEPS_WITHOUT_GAP = 1e-3, 4
SHORTEST = 1e-5
#: Second-order corrections go on, so many times, while each leaves this share of the violation.
CORRECTIONS, CORRECTED_SHARE = 4, 0.9
#: Mehrotra's step is tried after a step this long, if its predictor gets as far as the second
#: figure. The line search may shorten it to the third.
PREDICT_AFTER, LEAST_PREDICTOR, LEAST_CORRECTOR = 0.3, 0.1, 0.9
#: It lowers mu by this factor at most. Nor may mu fall below these multiples of the first-order
#: error and of the squared share of the violation left, or the iterates stick to wrong bounds.
MOST_CUT, MU_PER_ERROR, MU_PER_INFEASIBILITY = 1e-3, 1e-7, 1e-2
#: Under the penalty, a step this short means that the Hessian lacks the penalty's multipliers.
LAGGING = 1e-4
UPHILL = 1
YINIT = 0
RECENTRE = 0
SOFT_PC = 0
MU_NL = 1e-7
PC = 1


class Found(NamedTuple):
    trial: Trial
    direction: Direction
    length: float


class Barrier:
    def __init__(
        self, context: Context, point: Point, keep_linear_rows: bool, earlier: Barrier | None = None
    ) -> None:
        """`earlier` is a run in another scaling, to go on from."""
        self.context, self.keeps_linear_rows = context, keep_linear_rows
        problem = self._problem = BarrierProblem(
            context.model, context.primal_tolerance(point), not keep_linear_rows
        )
        if earlier is None:
            self._current = problem.begin(point, keep_linear_rows)
            self._z: Vector = np.ones(len(problem.sides))
            self._y = first_multipliers(context, problem, point, self._z)
        else:
            self._current, self._z = problem.adopt(
                point, earlier._problem, earlier._current, earlier._z
            )
            self._y = context.model.adopt_multipliers(earlier._y, earlier.context.model)
        violation = self._current.merit.violation
        self._filter = Filter(violation, VIOLATION_ROOM * context.settings.violation_limit)
        self._safeguards = Safeguards(problem)
        self.pace = Pace(context, point)
        self._first_violation = max(violation, 1.0)
        self._length, self._iterations_at_mu, self._steps_without_gap = 0.0, 0, 0

    def run(self) -> Outcome:
        context, progress = self.context, self.context.progress
        progress.activity = "A barrier step"
        while True:
            multipliers = context.model.multipliers(self._current.point, self._y)
            iterate = self._iterate(multipliers)
            progress.flags += "b"
            progress.record(iterate, self._length)
            error = self._problem.error(self._current, multipliers, self._z)
            if self._has_converged(iterate) or not self._lower_mu(error):
                return self._conclude(iterate)
            progress.check_limits()
            if may_be_unbounded(iterate):
                return Outcome(Status.STALLED, iterate)
            if status := self.pace.judge(iterate):
                return Outcome(status, iterate)
            if not self._step(multipliers, error):
                self._length = 0.0
            if not self._apply_safeguards():
                is_outgrown = self.pace.has_outgrown(iterate.point)
                return Outcome(Status.OUTGROWN if is_outgrown else Status.STALLED, iterate)

    def _iterate(self, multipliers: Vector) -> Iterate:
        states = -self._problem.fixed.astype(np.int8)
        self._problem.sides.mark(states, self._z > self._current.slacks)
        return self.context.iterate(self._current.point, self._y, states, multipliers)

    def _has_converged(self, iterate: Iterate) -> bool:
        """Whether the iterate is optimal, or so near it that a smaller mu would only hurt."""
        context = self.context
        if not context.model.has_objective or iterate.residual > NEAR:
            return iterate.is_optimal and not context.model.has_objective
        duality_gap = float(self._current.slacks.dot(self._z))
        if duality_gap > 10 * context.negligible_gain(iterate.point):
            return False
        self._steps_without_gap += 1
        return iterate.is_optimal or (
            self._steps_without_gap > STEPS_WITHOUT_GAP and len(self._z) > 0
        )

    def _conclude(self, iterate: Iterate) -> Outcome:
        context = self.context
        # A correction in the last step could hide a saddle, which SQP knows how to leave.
        is_minimum = context.hessian.is_exact and not context.inertia.delta
        if is_minimum and context.model.has_objective:
            return cross_over(context, iterate)
        return Outcome(Status.HANDS_OVER, iterate)

    def _set_mu(self, mu: float) -> None:
        self._current, self._iterations_at_mu = self._problem.set_mu(mu, self._current), 0
        self._filter.clear()

    def _lower_mu(self, error: float) -> bool:
        """Lower mu if its barrier problem is solved; return False when it can go no lower."""
        context, problem = self.context, self._problem
        self._iterations_at_mu += 1
        is_waiting = context.inertia.delta and self._iterations_at_mu < CONVEXITY_WAIT
        if not self._length or is_waiting or self._safeguards.holds_mu(self._current):
            return True
        # Rounding in the residuals must not keep mu from falling.
        tolerance = AIM * context.settings.major_optimality_tolerance
        error -= tolerance * max(1.0, AIM * largest(self._y))
        products = self._current.slacks * self._z
        while max(error, largest(products - problem.mu)) <= SUBPROBLEM_ERROR * problem.mu:
            if problem.mu <= SMALLEST_MU or not len(products):
                return problem.mu > SMALLEST_MU
            share = max(min(MU_SHARE, problem.mu ** (MU_POWER - 1)), LEAST_MU_SHARE)
            self._set_mu(share * problem.mu)
        return True

    def _step(self, multipliers: Vector, error: float) -> bool:
        context, problem, current = self.context, self._problem, self._current
        penalty = self._safeguards.softness * problem.mu
        if penalty != problem.penalty:
            current = self._current = problem.set_penalty(penalty, current)
            self._filter.clear()
        system = NewtonSystem(context, problem, current, self._y, self._z, multipliers)
        if not system.factor():
            return False
        found = self._predictor_corrector_step(system, error) or self._newton_step(system)
        if found is None:
            return False
        change = system.change_in_z(found.direction)
        z = self._z + step_to_boundary(self._z, change, self._to_boundary()) * change
        central = problem.mu / found.trial.slacks
        self._z = clip(z, central / CENTRALITY, central * CENTRALITY)
        self._y = self._y + found.length * found.direction.y
        context.hessian.update(current.point, found.trial.point, self._y)
        context.progress.regularization = context.inertia.delta
        self._current, self._length = found.trial, found.length
        return True

    def _apply_safeguards(self) -> bool:
        action, mu = self._safeguards.after_step(self._current, self._length, self._y)
        if action in (Action.RESTATE, Action.SOFTEN):
            self._set_mu(mu)
        if action is Action.SOFTEN:
            problem = self._problem
            self._current = problem.set_penalty(self._safeguards.softness * mu, self._current, True)
            self._y = -self._current.r / problem.penalty * YINIT
            if RECENTRE:
                self._z = clip(
                    self._z,
                    mu / self._current.slacks / RECENTRE,
                    RECENTRE * mu / self._current.slacks,
                )
        return action is not Action.GIVE_UP

    def _predictor_corrector_step(self, system: NewtonSystem, error: float) -> Found | None:
        problem, current, z, mu = self._problem, self._current, self._z, self._problem.mu
        is_troubled = (
            self.context.inertia.delta
            or (problem.penalty and (not SOFT_PC or self._safeguards.holds_mu(current)))
            or 0 < self._length < PREDICT_AFTER
        )
        if is_troubled or not len(z) or (not PC and self.context.model.nonlinear_rows):
            return None
        system.aim_at(0.0, current)
        affine = system.solve(current.residual, ROUGH)
        t, change = current.slacks, system.change_in_z(affine)
        primal, dual = step_to_boundary(t, affine.slacks), step_to_boundary(z, change)
        if min(primal, dual) < LEAST_PREDICTOR:
            return None
        total = float(t.dot(z))
        left = float((t + primal * affine.slacks).dot(z + dual * change)) / total
        infeasibility = current.merit.violation / self._first_violation
        target = max(
            max(min(left, 1.0) ** 3, MOST_CUT) * total / len(z),
            (MU_NL if self.context.model.nonlinear_rows else MU_PER_ERROR) * error,
            MU_PER_INFEASIBILITY * infeasibility**2,
            SMALLEST_MU,
        )
        old_filter = self._filter
        if target < mu:
            self._filter = copy(old_filter)
            self._set_mu(target)
        system.aim_at(problem.mu - affine.slacks * change, self._current)
        direction = system.solve(current.residual)
        is_uphill = problem.slope(self._current, direction, self._y) > 0
        is_idle = (
            UPHILL
            and is_uphill
            and current.merit.violation <= self.context.noise(current.point).violation
        )
        found = None if is_idle else self._search(system, direction, LEAST_CORRECTOR)
        if found is None and target < mu:
            self._set_mu(mu)
            self._filter = old_filter
        return found

    def _newton_step(self, system: NewtonSystem) -> Found | None:
        system.aim_at(self._problem.mu, self._current)
        direction = system.trusted_direction(self._current.residual)
        return None if direction is None else self._search(system, direction, SHORTEST)

    def _to_boundary(self) -> float:
        return min(max(TO_BOUNDARY[0], 1 - self._problem.mu), TO_BOUNDARY[1])

    def _longest(self, direction: Direction) -> float:
        context, current = self.context, self._current
        limit = STEP_ROOM * context.step_limit(current.point.x)
        inside = step_to_boundary(current.slacks, direction.slacks, self._to_boundary())
        return min(limit / max(context.nonlinear_length(direction.v), 1e-300), inside)

    def _search(self, system: NewtonSystem, direction: Direction, shortest: float) -> Found | None:
        context, problem, current = self.context, self._problem, self._current
        slope = problem.slope(current, direction, self._y)
        noise = context.noise(current.point)
        noise = Merit(
            noise.objective + 10 * EPSILON * abs(current.merit.objective), noise.violation
        )
        first = length = self._longest(direction)
        self._filter.begin_search(current.merit.violation)

        def passes(trial: Trial) -> bool:
            accepted = self._filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and context.model.differentiate(trial.point)

        while length > shortest * first:
            trial = problem.advance(current, direction, length)
            if trial is None:
                context.progress.flags += "D"
            elif passes(trial):
                return Found(trial, direction, length)
            elif length == first and (
                found := self._corrected(system, Found(trial, direction, length), passes)
            ):
                return found
            length *= 0.5
            context.progress.check_time()
        return None

    def _corrected(
        self, system: NewtonSystem, refused: Found, passes: Callable[[Trial], bool]
    ) -> Found | None:
        """Second-order corrections (their section 2.4), if the violation rose."""
        current, (trial, _, length) = self._current, refused
        if trial.merit.violation <= current.merit.violation:
            return None
        residual = current.residual
        for _ in range(CORRECTIONS):
            residual = length * residual + trial.residual
            direction = system.solve(residual)
            length = self._longest(direction)
            again = self._problem.advance(current, direction, length)
            if again is not None and passes(again):
                return Found(again, direction, length)
            if again is None or again.merit.violation > CORRECTED_SHARE * trial.merit.violation:
                break
            trial = again
        return None
