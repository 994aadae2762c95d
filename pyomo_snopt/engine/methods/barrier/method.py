"""A primal-dual barrier method with a filter (Wächter and Biegler, Math. Prog. 106, 2006).

For the barrier problem of `subproblem`, with t the slacks to the bounds and z their multipliers:

    1. Stop if the duality gap is closed and the iterate is optimal, or has lingered. With an exact
       Hessian that needed no correction, cross over to an exact active set (`crossover`).
       Hand over to SQP if the iterates are near a solution and have ceased to converge fast.
    2. Lower mu if the barrier problem is solved to within a multiple of mu.
    3. Factor the Newton system for t z = mu, correcting its inertia (`newton_system`).
    4. Try a predictor-corrector step, which chooses its own mu (Mehrotra, SIAM J. Optim. 2, 1992).
       If the filter refuses it, search along the plain Newton step (`line_search`).
    5. If steps stay short, raise mu or make the rows elastic (`safeguards`).

Its only verdict is optimality. It hands over to SQP when it ends or lingers near a solution.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, step_to_boundary
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.context import AIM, Context
from pyomo_snopt.engine.globalization.filter import Filter
from pyomo_snopt.engine.methods.barrier.crossover import cross_over
from pyomo_snopt.engine.methods.barrier.line_search import Found, LineSearch, to_boundary
from pyomo_snopt.engine.methods.barrier.newton_system import NewtonSystem, first_multipliers
from pyomo_snopt.engine.methods.barrier.safeguards import Remedy, Safeguards
from pyomo_snopt.engine.methods.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.methods.regularization import RegularizationWatch
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.termination.pace import Pace
from pyomo_snopt.engine.termination.rays import may_be_unbounded
from pyomo_snopt.linalg import ROUGH
from pyomo_snopt.nlp.optimality import Point

SMALLEST_MU = 1e-18
#: The barrier problem is solved when its error is below this multiple of mu (their kappa_epsilon).
SUBPROBLEM_ERROR = 10.0
#: Then mu becomes min(0.2 mu, mu^1.5) (their equation 7), but falls a hundredfold at most.
MU_SHARE, MU_POWER, LEAST_MU_SHARE = 0.2, 1.5, 0.01
#: Near a saddle the error is small too, so mu waits this many iterations for convexity.
CONVEXITY_WAIT = 10
#: The filter's ceiling is this many times SQP's.
VIOLATION_ROOM = 100.0
#: With elastic rows it falls with mu, to this many times the violation or the root of mu (a funnel:
#: Gould and Toint, Math. Prog. 122, 2010). A small mu cannot steer the iterates back from afar.
FUNNEL = 10.0
#: Each z starts at one, or at less if t z would be more than this.
LARGEST_FIRST_PRODUCT = 1e3
#: Each t z stays within this factor of mu (their equation 16).
CENTRALITY = 1e10
#: An iterate with this residual is near a solution.
NEAR = 1e-3
#: There, so many steps may fail to cut it to the last share: about what SQP's first QP will cost.
DENSE_LINGERING, SPARSE_LINGERING, FAST = 2, 20, 0.1
#: The duality gap is closed at this many times the negligible gain. So many more steps may follow.
CLOSED_GAP, STEPS_WITHOUT_GAP = 10.0, 4
#: Above this many times, an error that will not fall is mu's doing, not the regularization's.
NEARLY_CLOSED_GAP = 100.0
#: The share of the longest step at which a line search gives up.
SHORTEST = 1e-5
#: With elastic rows, a step this short means that the Hessian lacks their multipliers.
LAGGING = 1e-4
#: Mehrotra's step is tried after a step this long...
PREDICT_AFTER = 0.3
#: ...if its predictor gets this far.
LEAST_PREDICTOR = 0.1
#: It is never halved: its search gives up below this share of the longest step.
LONGEST_ONLY = 0.9
#: It lowers mu by this factor at most.
MOST_CUT = 1e-3
#: Lest the iterates stick to wrong bounds, mu stays above this multiple of the first-order error...
MU_PER_ERROR = 1e-7
#: ...and this multiple of the squared share of the violation that is left.
MU_PER_INFEASIBILITY = 1e-2


class Barrier:
    def __init__(
        self,
        context: Context,
        point: Point,
        keeps_linear_rows: bool,
        earlier: Barrier | None = None,
        is_patient: bool = False,
    ) -> None:
        """`earlier` is a run in another scaling, to go on from. A patient run softens late."""
        self.context, self.is_patient, model = context, is_patient, context.model
        problem = BarrierProblem(model, context.primal_tolerance(point), keeps_linear_rows)
        if earlier is None:
            current = problem.begin(point)
            z = np.minimum(LARGEST_FIRST_PRODUCT / current.slacks, 1.0)
            y = first_multipliers(context, problem, point, z)
        else:
            current, z = problem.adopt(point, earlier._problem, earlier._current, earlier._z)
            y = model.adopt_multipliers(earlier._y, earlier.context.model)
        self._problem: BarrierProblem = problem
        self._current: Trial = current
        self._y: Vector = y
        self._z: Vector = z
        violation = current.merit.violation
        self._filter = Filter(violation, VIOLATION_ROOM * context.settings.violation_limit)
        self._safeguards = Safeguards(problem, is_patient)
        self._regularization = RegularizationWatch(context.kkt)
        self.pace = Pace(context, point)
        self._least_residual, self._slow_steps = np.inf, 0
        self.was_elastic = False
        self._first_violation = max(violation, 1.0)
        self._length, self._iterations_at_mu, self._steps_without_gap = 0.0, 0, 0

    def run(self) -> Outcome:
        """Iterate until there is an outcome. After CREEPING, another call goes on."""
        context, progress = self.context, self.context.progress
        progress.activity = "A barrier step"
        while True:
            multipliers = context.model.multipliers(self._current.point, self._y)
            iterate = self._record(multipliers)
            error = self._problem.error(self._current, multipliers, self._z)
            if self._has_converged(iterate) or not self._lower_mu(error):
                return self._conclude(iterate)
            progress.check_limits()
            if self._lingers(iterate):
                return Outcome(Status.HANDS_OVER, iterate)
            if status := Status.STALLED if may_be_unbounded(iterate) else self.pace.judge(iterate):
                return Outcome(status, iterate)
            self._regularization.check_rows(iterate, self._length)
            if self._gap_is_within(NEARLY_CLOSED_GAP, iterate):
                self._regularization.check_variables(iterate, self._length, error)
            self._length = self._step(multipliers, error)
            if not self._apply_safeguards():
                return self._give_up(iterate)

    def _record(self, multipliers: Vector) -> Iterate:
        states = -self._problem.fixed.astype(np.int8)
        self._problem.sides.mark(states, self._z > self._current.slacks)
        iterate = self.context.iterate(self._current.point, self._y, states, multipliers)
        self.context.progress.flags += "b"
        self.context.progress.record(iterate, self._length)
        return iterate

    def _has_converged(self, iterate: Iterate) -> bool:
        """Whether the iterate is optimal, or so near it that a smaller mu would only hurt."""
        if not self.context.model.has_objective:
            return iterate.is_optimal
        if iterate.residual > NEAR:
            return False
        if not self._gap_is_within(CLOSED_GAP, iterate):
            return False
        self._steps_without_gap += 1
        has_lingered = self._steps_without_gap > STEPS_WITHOUT_GAP and len(self._z) > 0
        return iterate.is_optimal or iterate.is_at_floor or has_lingered

    def _gap_is_within(self, multiple: float, iterate: Iterate) -> bool:
        duality_gap = float(self._current.slacks.dot(self._z))
        return duality_gap <= multiple * self.context.negligible_gain(iterate.point)

    def _lingers(self, iterate: Iterate) -> bool:
        """Near a degenerate solution this method converges slowly, and SQP does not."""
        context, residual = self.context, iterate.residual
        if residual < FAST * self._least_residual:
            self._least_residual, self._slow_steps = residual, 0
        # On a fine grid the scaled residuals are small from the start, so a large model must also
        # be nearly optimal by the test.
        is_dense = context.kkt.is_dense
        self._slow_steps += residual <= NEAR and (is_dense or iterate.is_nearly_optimal)
        allowed = DENSE_LINGERING if is_dense else SPARSE_LINGERING
        return (
            self._slow_steps > allowed and context.hessian.is_exact and context.model.has_objective
        )

    def _conclude(self, iterate: Iterate) -> Outcome:
        context = self.context
        # A correction in the last step could hide a saddle, which SQP knows how to leave.
        is_minimum = context.hessian.is_exact and not context.inertia.delta
        if is_minimum and context.model.has_objective:
            return cross_over(context, iterate)
        return Outcome(Status.HANDS_OVER, iterate)

    def _give_up(self, iterate: Iterate) -> Outcome:
        on_linear_rows = largest(iterate.point.shortfall[iterate.model.nonlinear_rows :]) <= NEAR**2
        if iterate.residual <= NEAR and on_linear_rows:
            return Outcome(Status.HANDS_OVER, iterate)
        is_outgrown = self.pace.has_outgrown(iterate.point)
        return Outcome(Status.OUTGROWN if is_outgrown else Status.STALLED, iterate)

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
            if problem.penalty:
                violation = self._current.merit.violation
                self._filter = Filter(violation, FUNNEL * max(violation, problem.mu**0.5))
        return True

    def _step(self, multipliers: Vector, error: float) -> float:
        """Move, and return the step's length; zero if none was found."""
        context, problem = self.context, self._problem
        self._follow_softness()
        current = self._current
        system = NewtonSystem(context, problem, current, self._y, self._z, multipliers)
        if not system.factor():
            return 0.0
        found = self._predictor_corrector_step(system, error) or self._newton_step(system)
        if found is None:
            return 0.0
        change = system.change_in_z(found.direction)
        z = self._z + step_to_boundary(self._z, change, to_boundary(problem.mu)) * change
        central = problem.mu / found.trial.slacks
        self._z = clip(z, central / CENTRALITY, central * CENTRALITY)
        is_lagging = problem.penalty and found.length < LAGGING
        self._y = self._y + (1.0 if is_lagging else found.length) * found.direction.y
        context.hessian.update(current.point, found.trial.point, self._y)
        context.progress.regularization = context.inertia.delta
        self._current = found.trial
        return found.length

    def _follow_softness(self) -> None:
        penalty = self._safeguards.softness * self._problem.mu
        if penalty != self._problem.penalty:
            self._current = self._problem.set_penalty(penalty, self._current)
            self._filter.clear()
        self.context.progress.flags += "e" * bool(penalty)

    def _apply_safeguards(self) -> bool:
        remedy, mu = self._safeguards.after_step(self._current, self._length)
        if remedy in (Remedy.RESTATE, Remedy.SOFTEN):
            self._set_mu(mu)
        if remedy is Remedy.SOFTEN:
            self.was_elastic = True
            self._follow_softness()
            self._current = self._problem.absorb_residual(self._current)
            self._y = np.zeros(len(self._y))
        return remedy is not Remedy.GIVE_UP

    def _predictor_corrector_step(self, system: NewtonSystem, error: float) -> Found | None:
        problem, mu, old_filter = self._problem, self._problem.mu, self._filter
        is_troubled = self.context.inertia.delta or problem.penalty
        if is_troubled or 0 < self._length < PREDICT_AFTER or not len(self._z):
            return None
        system.aim_at(0.0, self._current)
        affine = system.solve(self._current.residual, ROUGH)
        change = system.change_in_z(affine)
        target = self._predicted_mu(affine, change, error)
        if target is None:
            return None
        if target < mu:
            self._filter = copy(old_filter)
            self._set_mu(target)
        system.aim_at(problem.mu - affine.slacks * change, self._current)
        direction = system.solve(self._current.residual)
        found = self._search(system, direction, LONGEST_ONLY) if self._helps(direction) else None
        if found is None and target < mu:
            self._set_mu(mu)
            self._filter = old_filter
        return found

    def _predicted_mu(self, affine: Direction, change: Vector, error: float) -> float | None:
        """The mean of t z, times the cube of the share of it that a step for mu = 0 would leave."""
        t, z = self._current.slacks, self._z
        primal, dual = step_to_boundary(t, affine.slacks), step_to_boundary(z, change)
        if min(primal, dual) < LEAST_PREDICTOR:
            return None
        total = float(t.dot(z))
        left = float((t + primal * affine.slacks).dot(z + dual * change)) / total
        infeasibility = self._current.merit.violation / self._first_violation
        return max(
            max(min(left, 1.0) ** 3, MOST_CUT) * total / len(z),
            MU_PER_ERROR * error,
            MU_PER_INFEASIBILITY * infeasibility**2,
            SMALLEST_MU,
        )

    def _helps(self, direction: Direction) -> bool:
        """Unlike Newton's, a corrected direction can lead uphill from a feasible point."""
        current = self._current
        is_infeasible = current.merit.violation > self.context.noise(current.point).violation
        return is_infeasible or self._problem.slope(current, direction) <= 0

    def _newton_step(self, system: NewtonSystem) -> Found | None:
        system.aim_at(self._problem.mu, self._current)
        direction = system.trusted_direction(self._current.residual)
        return None if direction is None else self._search(system, direction, SHORTEST)

    def _search(self, system: NewtonSystem, direction: Direction, shortest: float) -> Found | None:
        search = LineSearch(self.context, self._problem, self._filter, system, self._current)
        return search.along(direction, shortest)
