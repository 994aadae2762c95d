"""A primal-dual barrier method with a filter (Wächter and Biegler, Math. Prog. 106, 2006).

1. Stop if the duality gap is closed and the iterate is optimal, and cross over to an exact
   active set (`crossover`). Hand over to SQP if convergence slows near a solution.
2. Adjust mu (`mu`), and take a step (`iteration`).
3. If there is none, or the rows have ceased to converge, restore feasibility and go on. If that
   is needed again, the rows stay as elastic as restoration left them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.engine.barrier.crossover import cross_over
from pyomo_snopt.engine.barrier.iteration import BarrierIteration
from pyomo_snopt.engine.barrier.mu import MuControl
from pyomo_snopt.engine.barrier.newton_system import first_multipliers
from pyomo_snopt.engine.barrier.restoration import Restoration
from pyomo_snopt.engine.barrier.subproblem import BarrierProblem
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.shared.rays import may_be_unbounded
from pyomo_snopt.engine.shared.regularization import RegularizationWatch
from pyomo_snopt.nlp.point import Point

#: Each z starts at one, or at less if t z would be more than this.
LARGEST_FIRST_PRODUCT = 1e3
#: The duality gap is closed at this many times the negligible gain.
CLOSED_GAP = 10.0


class Barrier:
    def __init__(self, context: Context, point: Point, restores_first: bool = False) -> None:
        keeps_linear_rows = context.model.evaluator.keeps_linear_rows
        self._restoration = Restoration(keeps_linear_rows)
        self._watch = RegularizationWatch(context.kkt)
        self._least_gap, self._slow_steps = math.inf, 0
        context.progress.begin("Barrier method")
        problem = BarrierProblem(context, point, keeps_linear_rows)
        current = problem.begin(point)
        z = np.minimum(LARGEST_FIRST_PRODUCT / current.slacks, 1.0)
        y = first_multipliers(context, problem, point, z)
        self._go_on(BarrierIteration(context, problem, current, y, z), 0.0)
        self._mu.is_jammed = restores_first and point.violation > 0

    def _go_on(self, state: BarrierIteration, length: float) -> None:
        self._state, state.length = state, length
        self._mu, self._stall = MuControl(state), state.context.stall_test()

    def run(self) -> Outcome:
        outcome = None
        while outcome is None:
            outcome = self._major_iteration()
        return outcome

    def _major_iteration(self) -> Outcome | None:
        state, mu = self._state, self._mu
        context, progress = state.context, state.context.progress
        multipliers = context.model.multipliers(state.current.point, state.y)
        iterate = context.iterate(state.current.point, state.y, state.states(), multipliers)
        progress.flags += "be" if state.problem.softness else "b"
        progress.record(iterate, state.length)
        if iterate.is_feasible and self._gap_is_within(CLOSED_GAP**3, iterate):
            state.problem.limit_relaxation(context.negligible_gain(iterate.point), state.z)
        error = state.problem.error(state.current, multipliers, state.z)
        if self._has_converged(iterate) or not mu.lower(error):
            return self._conclude(iterate)
        progress.check_majors()
        if may_be_unbounded(iterate):
            return Outcome(Status.HANDS_OVER if iterate.is_feasible else Status.STALLED, iterate)
        if iterate.is_feasible and self._gap_is_within(CLOSED_GAP**2, iterate):
            self._watch.check_variables(iterate, state.length, error)
        self._watch.check_rows(iterate, state.length)
        mu.raise_if_blocked()
        if mu.soften_if_diverging():
            multipliers = context.model.multipliers(state.current.point, state.y)
        may_predict = context.tuning.predictor_corrector and not state.problem.softness
        is_stuck = mu.is_jammed or context.has_stalled(self._stall, iterate)
        if is_stuck or not state.step(multipliers, error if may_predict else None):
            return self._recover(iterate)
        if context.is_outgrown(state.current.point, is_routine=True):
            self._rescale()
        return None

    def _has_converged(self, iterate: Iterate) -> bool:
        """Whether the iterate is optimal, or so near it that SQP would finish sooner."""
        state, context = self._state, self._state.context
        if not context.model.has_objective:
            return iterate.is_optimal
        if iterate.residual > context.tuning.nearly_feasible:
            return False
        is_closed = self._gap_is_within(CLOSED_GAP, iterate)
        if is_closed and (iterate.is_optimal or iterate.is_at_floor):
            return True
        # On a fine grid the scaled residuals are small from the start, so the test decides.
        self._slow_steps += is_closed or iterate.is_nearly_optimal
        if state.duality_gap < 0.5 * self._least_gap and not is_closed:
            self._least_gap, self._slow_steps = state.duality_gap, 0
        return self._slow_steps > context.tuning.slow_steps and len(state.z) > 0

    def _gap_is_within(self, multiple: float, iterate: Iterate) -> bool:
        state = self._state
        return state.duality_gap <= multiple * state.context.negligible_gain(iterate.point)

    def _conclude(self, iterate: Iterate) -> Outcome:
        context = self._state.context
        # A correction in the last step could hide a saddle, which SQP knows how to leave.
        if context.inertia.delta or not context.model.has_objective:
            return Outcome(Status.HANDS_OVER, iterate)
        return cross_over(context, iterate)

    def _recover(self, iterate: Iterate) -> Outcome | None:
        state, restoration = self._state, self._restoration
        context, problem = state.context, state.problem
        if context.is_outgrown(iterate.point):
            self._rescale()
            return None
        if iterate.is_feasible or iterate.residual <= context.tuning.nearly_feasible**2:
            return Outcome(Status.HANDS_OVER, iterate)
        runs = restoration.runs
        outcome = restoration.run(context, iterate.point, state)
        if outcome.status is not Status.HANDS_OVER:
            return outcome
        context.progress.begin("Barrier method")
        # Divided by the objective's share, restoration's iterate is on this method's central path.
        restored, share = restoration.state, restoration.outer_share
        problem.mu, problem.softness = restored.problem.mu / share, 0.0
        current = problem.resume(restored.problem, restored.current)
        if context.tuning.elastic_barrier and restoration.runs > 1:
            softness = restored.problem.penalty * share / problem.mu
            current = problem.set_softness(softness, replace(current, r=restored.current.r))
        y, z = restored.y / share, restored.z / share
        self._go_on(BarrierIteration(context, problem, current, y, z), restored.length)
        if context.is_outgrown(current.point):
            self._rescale()
            self._mu.is_jammed = restoration.runs == runs  # it broke off only to be rescaled
        return None

    def _rescale(self) -> None:
        state, old = self._state, self._state.context.model
        context, point = state.context.workspace.rescaled(old, state.current.point, True)
        problem = BarrierProblem(context, point, old.evaluator.keeps_linear_rows)
        current, z = problem.adopt(point, state.problem, state.current, state.z)
        y = context.model.adopt_multipliers(state.y, old)
        self._go_on(BarrierIteration(context, problem, current, y, z), state.length)
