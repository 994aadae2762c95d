"""Line-search SQP with a filter (Nocedal and Wright, Numerical Optimization, chapter 18).

At x, with multipliers y and H the Hessian of the Lagrangian f - y'c or a BFGS model of it:

    1. Solve the QP   min g'p + p'Hp / 2   subject to   lower <= (x + p, c + Jp) <= upper
       from the last active set, made convex and feasible as `subproblem` describes.
    2. Stop if x is optimal (`convergence`), or the objective has no lower bound (`rays`).
    3. Find a step length that the filter accepts (`line_search`), and move x and y that far.
    4. If there is none: at an infeasible x, restore feasibility (`restoration`); at a feasible
       one, reset the Hessian or damp the step. When that has failed too often, stop.

The bounds always hold. The linear rows hold from the first point on, or, if another method or a
challenge has supplied that point, from the first full step on.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.filter import Filter
from pyomo_snopt.engine.globalization.line_search import Step, merit, search, try_extended
from pyomo_snopt.engine.methods.regularization import RegularizationWatch
from pyomo_snopt.engine.methods.restoration import Restoration
from pyomo_snopt.engine.methods.sqp.convergence import Convergence
from pyomo_snopt.engine.methods.sqp.state import State
from pyomo_snopt.engine.methods.sqp.subproblem import Subproblems
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.termination.pace import Pace
from pyomo_snopt.engine.termination.rays import Unboundedness, follow_ray
from pyomo_snopt.engine.termination.stalls import StallDetector
from pyomo_snopt.nlp.optimality import Point

#: Estimated derivatives switch to central differences below this dual residual.
SHARPEN_BELOW = 1e-3
#: With noisy functions they do so sooner, below this many times the root of their precision.
FORWARD_ERROR = 30.0
#: How often step 4 is tried, at feasible and at infeasible points.
RESETS, RESTORATIONS = 3, 30
#: A reset of an exact Hessian makes the step this many times shorter.
RESET_SHORTENING = 100.0
#: The k-th restoration should leave this share of the violation, to the power min(k, 3).
RESTORED_SHARE = 0.1
#: An extended step may be this many times longer than the last one.
EXTENSION = 3.0
#: The violation allowed after leaving a saddle, which was feasible.
VIOLATION_NEAR_SADDLE = 0.1


class SQP:
    def __init__(self, context: Context, state: State) -> None:
        self.context, self._state = context, state
        self._filter = Filter(state.point.violation, context.settings.violation_limit)
        self._subproblems = Subproblems(context, state.point, state.y, state.is_warm)
        self._convergence = Convergence(context, state)
        self._unboundedness = Unboundedness(context)
        self._stalls, self._regularization = StallDetector(), RegularizationWatch(context.kkt)
        self.pace = Pace(context, state.point)
        self._resets = self._restorations = 0

    def run(self) -> Outcome:
        """Iterate until there is an outcome. After CREEPING, another call goes on."""
        self.context.progress.activity = "Solving a QP"
        outcome = None
        while outcome is None:
            outcome = self._major_iteration()
        return self._convergence.final(outcome, self._stalls.best)

    def _major_iteration(self) -> Outcome | None:
        context, state, convergence = self.context, self._state, self._convergence
        if not self._subproblems.damping and (arrived := convergence.arrival()):
            return Outcome(Status.OPTIMAL, arrived)
        self._unboundedness.look_for_ray(state.point)
        qp, solution = self._subproblems.solve(state.point, state.y, state.states)
        iterate = self._measure(solution)
        if self._is_within_difference_error(iterate) and self._sharpen():
            return None
        context.progress.record(iterate, state.length)
        self._regularization.check_variables(iterate, state.length, iterate.optimality)

        if convergence.has_settled(iterate, solution):
            return self._conclude(iterate, qp, solution)
        if convergence.is_stuck_at_floor(iterate, solution, bool(self._subproblems.damping)):
            return self._conclude(iterate, qp, solution)
        if outcome := self._unboundedness.verdict(iterate, solution.step):
            return outcome
        context.progress.check_limits()
        if status := self.pace.judge(iterate):
            return Outcome(status, iterate)

        step = self._find_step(iterate, qp, solution)
        if step is None:
            return self._recover(iterate, qp, solution)
        self._take(step, solution)
        return None

    def _measure(self, solution: QPSolution) -> Iterate:
        context, state = self.context, self._state
        state.states = solution.states
        y = solution.y if context.model.has_objective else state.y
        iterate = context.iterate(state.point, y, solution.states)
        if state.starts_optimal and not (state.steps or iterate.is_optimal):
            return context.iterate(state.point, state.y, solution.states)
        return iterate

    def _is_within_difference_error(self, iterate: Iterate) -> bool:
        if iterate.is_feasible and iterate.dual_residual < SHARPEN_BELOW:
            return True
        return iterate.residual < FORWARD_ERROR * self.context.settings.function_precision**0.5

    def _sharpen(self) -> bool:
        model = self.context.model
        if model.problem.functions.sharpen() and model.differentiate(self._state.point):
            self.context.progress.flags += "c"
            return True
        return False

    def _find_step(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Step | None:
        context, point, feasible = self.context, iterate.point, iterate.is_feasible
        if self._stalls.has_stalled(iterate):
            return None
        if not (feasible or self._subproblems.reduces_violation(point, solution)):
            return None
        step = None
        was_corrected = context.inertia.delta and context.hessian.is_exact
        if was_corrected and solution.solved and self._state.length == 1.0:
            radius = min(EXTENSION * self._subproblems.distance, context.step_limit(point.x))
            step = try_extended(context, self._filter, point, qp, solution, radius)
        step = step or search(context, self._filter, point, qp, solution, feasible)
        return follow_ray(context, point, step, qp) if step and feasible else step

    def _take(self, step: Step, solution: QPSolution) -> None:
        context, state = self.context, self._state
        self._subproblems.learn(state.point, solution, step)
        if context.model.has_objective:
            state.y = state.y + (step.length if state.y.any() else 1.0) * (solution.y - state.y)
            context.hessian.update(state.point, step.point, state.y)
        context.progress.regularization = context.inertia.delta
        state.point, state.length = step.point, step.length
        state.steps += 1

    def _conclude(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Outcome | None:
        """Accept an optimal iterate, unless negative curvature leads to a better point."""
        point = self._convergence.escape_from_saddle(iterate, qp)
        if point is None:
            return Outcome(Status.OPTIMAL, self._convergence.polished(iterate, solution))
        self._subproblems.distance = float(np.abs(point.x - iterate.point.x).max())
        self._filter = Filter(point.violation, max(2 * point.violation, VIOLATION_NEAR_SADDLE))
        self._stalls.forget_records()
        self._state.jump(point, iterate.y, self.context.states_at(point))
        return None

    def _recover(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Outcome | None:
        state = self._state
        if self._convergence.has_passed(iterate):
            return self._conclude(iterate, qp, solution)
        state.length = 0.0
        if self._sharpen():
            return None
        if self.pace.has_outgrown(state.point):
            return Outcome(Status.OUTGROWN, iterate)
        if not iterate.is_feasible:
            return self._restore(iterate)
        self._filter.clear()
        return self._reset(iterate, solution)

    def _reset(self, iterate: Iterate, solution: QPSolution) -> Outcome | None:
        progress = self.context.progress
        self._resets += 1
        if self._resets > RESETS:
            status = Status.BLOCKED if "D" in progress.flags else Status.STALLED
            return Outcome(status, self._stalls.best or iterate)
        progress.flags += "R"
        if not self.context.hessian.reset():
            self._subproblems.shorten(solution, RESET_SHORTENING)
        return None

    def _restore(self, iterate: Iterate) -> Outcome | None:
        context, entry, best = self.context, iterate.point, self._stalls.best
        self._restorations += 1
        if self._restorations > RESTORATIONS:
            return Outcome(Status.STALLED, best or iterate)
        self._filter.remember(merit(entry))
        noise = context.noise(entry)
        # With no objective to come back to, restoration may as well finish the job.
        share = RESTORED_SHARE ** min(self._restorations, 3) * context.model.has_objective

        def is_enough(point: Point) -> bool:
            is_lower = point.violation <= share * entry.violation
            return is_lower and self._filter.admits(merit(point), noise)

        outcome = Restoration(context, entry, self.pace, is_enough).run()
        point = outcome.iterate.point
        if not self._filter.admits(merit(point), noise):
            self._filter.clear()
        self._state.jump(point, np.zeros(context.model.m), context.states_at(point))
        self._stalls.note_restoration(point.violation)
        self._subproblems = Subproblems(context, point, self._state.y, warm=False)
        context.hessian.reset()
        if outcome.status is Status.HANDS_OVER:
            return None
        if outcome.status in (Status.CREEPING, Status.OUTGROWN):
            return outcome
        return outcome if best is None else Outcome(Status.STALLED, best)
