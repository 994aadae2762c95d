"""Line-search SQP with a filter (Nocedal and Wright, Numerical Optimization, chapter 18).

At x, with multipliers y and H the Hessian of the Lagrangian f - y'c or a model of it:

    1. Solve the QP   min g'p + p'Hp / 2   subject to   lower <= (x + p, c + Jp) <= upper
       from the last active set, made convex and feasible as `subproblem` describes.
    2. Stop if x is optimal (`convergence`), or the objective has no lower bound (`rays`).
    3. Find a step length that the filter accepts (`line_search`), and move x and y that far.
    4. If there is none: at an infeasible x, restore feasibility (`restoration`); at a feasible
       one, reset the Hessian or damp the step, and stop if that fails too.

The bounds always hold, and so do the linear rows from the first full step on.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import largest, one_norm
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.engine.barrier.restoration import Restoration
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.shared.filter import Filter
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.shared.rays import Unboundedness, follow_ray
from pyomo_snopt.engine.shared.regularization import RegularizationWatch
from pyomo_snopt.engine.sqp import saddles
from pyomo_snopt.engine.sqp.convergence import Convergence
from pyomo_snopt.engine.sqp.line_search import Step, merit, search
from pyomo_snopt.engine.sqp.starting import State
from pyomo_snopt.engine.sqp.subproblem import HARD_CUT, WANTED_PROGRESS, Subproblems
from pyomo_snopt.nlp.point import Point

#: Estimated derivatives switch to central differences below this residual, or below the second
#: after a step that was cut hard, as noise would cause.
SHARPEN_BELOW = (1e-3, 0.1)
#: How often a feasible point with no step is answered by a reset.
RESETS = 2
#: A reset of an exact Hessian makes the step this many times shorter.
RESET_SHORTENING = 100.0
#: The violation allowed after leaving a saddle, which was feasible.
VIOLATION_NEAR_SADDLE = 0.1


class SQP:
    def __init__(self, state: State) -> None:
        self._restoration = Restoration(keeps_linear_rows=True)
        self._stall = state.context.stall_test()
        self._resets, self._was_elastic = 0, False
        self._begin(state)
        self._is_first = state.is_warm

    def _begin(self, state: State) -> None:
        """Take up a state, and forget all that was in the units of another."""
        context = self._context = state.context
        self._point, self._y, self._states = state.point, state.y, state.states
        self._length, self._is_first, self._violation = 0.0, False, np.inf
        self._filter = Filter(state.point.violation, context.settings.violation_limit)
        self._subproblems = Subproblems(context, state.point, state.y, state.is_warm)
        self._convergence = Convergence(context)
        self._unboundedness = Unboundedness(context)
        self._watch = RegularizationWatch(context.kkt)
        self._stall.restart()

    def run(self) -> Outcome:
        self._context.progress.begin("SQP")
        outcome = None
        while outcome is None:
            outcome = self._major_iteration()
        return self._convergence.final(outcome)

    def _major_iteration(self) -> Outcome | None:
        context, convergence, point = self._context, self._convergence, self._point
        self._unboundedness.look_for_ray(point)
        qp, solution = self._subproblems.solve(point, self._y, self._states)
        iterate = self._measure(solution)
        was_cut_hard = 0 < self._length < HARD_CUT
        if iterate.residual < SHARPEN_BELOW[was_cut_hard] and self._sharpen():
            return None
        context.progress.record(iterate, self._length)
        self._watch.check_variables(iterate, self._length, iterate.optimality)

        is_damped = bool(self._subproblems.damping)
        if convergence.has_converged(iterate, solution, self._is_first, is_damped):
            return self._conclude(iterate, qp, solution)
        if outcome := self._unboundedness.verdict(iterate, solution.step):
            return outcome
        if closest := convergence.closest_if_noisy(iterate, solution):
            return Outcome(Status.STALLED, closest)
        context.progress.check_majors()
        has_stalled = context.has_stalled(self._stall, iterate)
        step = None if has_stalled else self._find_step(iterate, qp, solution)
        if step is None:
            return self._recover(iterate, qp, solution, has_stalled)
        self._take(step, solution)
        if context.is_outgrown(step.point, is_routine=True):
            self._rescale()
        return None

    def _measure(self, solution: QPSolution) -> Iterate:
        context, self._states = self._context, solution.states
        y = solution.y if context.model.has_objective else self._y
        iterate = context.iterate(self._point, y, solution.states)
        if self._is_first and iterate.is_feasible and not iterate.is_optimal:
            # Where the multipliers are not unique, the given ones may pass and the QP's not.
            given = context.iterate(self._point, self._y, solution.states)
            return given if given.is_optimal else iterate
        return iterate

    def _sharpen(self) -> bool:
        model = self._context.model
        if model.problem.functions.sharpen() and model.differentiate(self._point):
            self._context.progress.flags += "c"
            return True
        return False

    def _find_step(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Step | None:
        context, point, feasible = self._context, iterate.point, iterate.is_feasible
        if not (feasible or self._subproblems.reduces_violation(point, solution)):
            return None
        if not feasible and self._steps_zigzag(point, solution):
            return None
        step = search(context, self._filter, point, qp, solution, feasible)
        if step and feasible and not step.was_cut:
            step.point = follow_ray(context, point, step.point, qp)
        return step

    def _steps_zigzag(self, point: Point, solution: QPSolution) -> bool:
        """They do round a minimum of the violation, where QPs are elastic or multipliers huge."""
        tuning, last, was_elastic = self._context.tuning, self._violation, self._was_elastic
        self._violation, self._was_elastic = point.violation, solution.is_elastic
        if solution.is_elastic:
            return was_elastic and point.violation > (1 - WANTED_PROGRESS) * last
        limit = tuning.diverging * len(solution.y) * (1.0 + one_norm(point.gradient))
        return point.violation > max(last, tuning.nearly_feasible) and largest(solution.y) > limit

    def _take(self, step: Step, solution: QPSolution) -> None:
        context = self._context
        self._subproblems.learn(self._point, solution, step)
        # An elastic QP's multipliers are the elastic weight, which would swamp the Hessian.
        if context.model.has_objective and not solution.is_elastic:
            self._y = self._y + (step.length if self._y.any() else 1.0) * (solution.y - self._y)
        context.progress.regularization = context.inertia.delta
        self._point, self._length, self._is_first = step.point, step.length, False

    def _jump(self, point: Point, y: Vector, states: Indices) -> None:
        self._point, self._y, self._states = point, y, states
        self._length, self._is_first, self._violation = 1.0, False, np.inf
        self._stall.restart()

    def _rescale(self) -> None:
        old, length = self._context.model, self._length
        context, point = self._context.workspace.rescaled(old, self._point, for_barrier=False)
        self._begin(
            State(context, point, context.model.adopt_multipliers(self._y, old), self._states)
        )
        self._length = length

    def _conclude(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Outcome | None:
        """Accept an optimal iterate, unless negative curvature leads to a better point."""
        context, convergence = self._context, self._convergence
        point = None
        if convergence.may_leave(iterate):
            point = saddles.escape(context, iterate, qp, self._y)
        if point is None:
            return Outcome(Status.OPTIMAL, convergence.polished(iterate, solution))
        convergence.leave(iterate)
        context.progress.flags += "n"
        self._subproblems.distance = float(np.abs(point.x - iterate.point.x).max())
        self._filter = Filter(point.violation, max(2 * point.violation, VIOLATION_NEAR_SADDLE))
        self._jump(point, iterate.y, context.states_at(point))
        return None

    def _recover(
        self, iterate: Iterate, qp: QP, solution: QPSolution, has_stalled: bool
    ) -> Outcome | None:
        context = self._context
        if self._convergence.has_passed(iterate):
            return self._conclude(iterate, qp, solution)
        self._length = 0.0
        if self._sharpen():
            return None
        if context.is_outgrown(self._point):
            self._rescale()
            return None
        if not iterate.is_feasible:
            return self._restore(iterate)
        self._resets += 1
        if self._resets > RESETS:
            return Outcome(
                Status.BLOCKED if "D" in context.progress.flags else Status.STALLED, iterate
            )
        context.progress.flags += "R"
        self._filter.clear()
        if not context.hessian.reset():
            self._subproblems.shorten(solution, RESET_SHORTENING)
        return None

    def _restore(self, iterate: Iterate) -> Outcome | None:
        context = self._context
        self._filter.remember(merit(iterate.point))
        outcome = self._restoration.run(context, iterate.point)
        if outcome.status is not Status.HANDS_OVER:
            return outcome
        point = outcome.iterate.point
        context.progress.begin("SQP")
        if not self._filter.admits(merit(point), context.noise(point)):
            self._filter.clear()
        self._jump(point, np.zeros(context.model.m), outcome.iterate.states)
        self._subproblems = Subproblems(context, point, self._y, warm=False)
        if context.is_outgrown(point):
            self._rescale()
        return None
