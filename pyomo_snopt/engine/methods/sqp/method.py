"""The major iteration: solve a QP, test for optimality, search along the step, repeat.

When no step can be found, an infeasible iterate goes to restoration, and a feasible one gets a
fresh Hessian or more damping. When that fails too, the attempt ends and the strategy decides.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.filter import Filter
from pyomo_snopt.engine.globalization.line_search import Step, landing, merit, search, try_extended
from pyomo_snopt.engine.methods.restoration import restore
from pyomo_snopt.engine.methods.sqp.subproblem import Subproblems
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.progress import Iterate, Outcome
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.termination import saddles
from pyomo_snopt.engine.termination.rays import follow_ray, linear_ray
from pyomo_snopt.engine.termination.stalls import StallDetector
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Indices, Vector

#: Estimated derivatives switch to central differences below this optimality error.
SHARPEN_BELOW = 1e-3
#: Optimal iterates that gain nothing, after which the promise of a further gain is ignored.
IDLE_PASSES = 20
#: A first-order estimate of the gain overstates it, and may be this many times larger.
LINEAR_GAIN = 1e4
#: Variables this large raise the suspicion that the problem is unbounded.
FAR = 1e6
SADDLE_ESCAPES = 10
RESETS = 3
RESTORATIONS = 30


class SQP:
    def __init__(
        self, context: Context, point: Point, y: Vector, states: Indices, warm: bool
    ) -> None:
        self.context, self.model, self.progress = context, context.model, context.progress
        self.point, self.y, self.states, self.warm = point, y, states, warm
        self.filter = Filter(point.violation, context.settings.violation_limit)
        self.subproblems = Subproblems(context, point, y, warm)
        self.stalls = StallDetector()
        self.length = 0.0
        self.horizon = FAR * (1.0 + largest(point.x))
        self.was_feasible = self.sought_ray = self.forgiven = False
        self.ray: Vector | None = None
        #: Iterates that passed the optimality test, to fall back on: the latest, and a saddle.
        self.passed: Iterate | None = None
        self.saddle: Iterate | None = None
        self.steps = self.passes = self.escapes = self.resets = self.restorations = 0

    def run(self, budget: float = math.inf) -> Outcome:
        """Iterate. After `budget` iterations, pause with INFO 32; a later call goes on."""
        pause = self.progress.majors + budget
        outcome = None
        while outcome is None:
            outcome = self._iterate(pause)
        if outcome.info in (Info.UNBOUNDED, Info.MAJOR_ITERATIONS_LIMIT):
            return outcome
        last = outcome.iterate if outcome.info == Info.OPTIMAL else self.passed
        lowest = self.stalls.best
        if outcome.info != Info.OPTIMAL and last and lowest:
            is_beaten = lowest.cost < last.cost - 0.1 * max(1.0, abs(last.cost))
            last = None if is_beaten else last
        optimal = [last, self.saddle]
        best = min(filter(None, optimal), key=lambda iterate: iterate.point.f, default=None)
        return outcome if best is None else Outcome(Info.OPTIMAL, best)

    def _iterate(self, pause: float) -> Outcome | None:
        context = self.context
        arrived = self._arrived()
        if arrived is not None:
            self.progress.record(arrived, self.length)
            return Outcome(Info.OPTIMAL, arrived)
        if not self.sought_ray and largest(self.point.x) > FAR:
            self.sought_ray, self.ray = True, linear_ray(context, self.point)
        qp, solution = self.subproblems.solve(self.point, self.y, self.states)
        self.states = solution.states
        iterate = self._assess(solution)
        feasible, optimal = context.is_feasible(iterate.errors), context.is_optimal(iterate.errors)
        if feasible and iterate.errors.optimality < SHARPEN_BELOW and self._sharpen():
            return None
        self.progress.record(iterate, self.length)
        if optimal and self._has_settled(iterate, solution):
            return self._conclude(iterate, qp, solution)
        if feasible and (outcome := self._unbounded(iterate, solution)):
            return outcome
        self.progress.check_limits()
        if self.progress.majors >= pause:
            return Outcome(Info.MAJOR_ITERATIONS_LIMIT, iterate)
        if feasible and solution.is_elastic and self._forgive():
            return None
        hopeful = feasible or self.subproblems.reduces_violation(self.point, solution)
        if not self.stalls.has_stalled(iterate, feasible) and hopeful:
            step = self._extended_step(qp, solution)
            step = step or search(context, self.filter, self.point, qp, solution, feasible)
            if step is not None:
                self._take(
                    follow_ray(context, self.point, step, qp) if feasible else step, solution
                )
                return None
        if optimal:
            return self._conclude(iterate, qp, solution)
        self.length = 0.0
        if self._sharpen():
            return None
        return self._reset(iterate, solution) if feasible else self._restore(iterate)

    def _arrived(self) -> Iterate | None:
        """After a Newton step that has plainly converged, another QP would tell nothing new."""
        context, last = self.context, self.progress.latest
        was_newton = (
            self.length == 1.0
            and self.steps
            and not (context.inertia.delta or self.subproblems.damping)
        )
        if last is None or not (
            was_newton and context.hessian.is_exact and self.model.has_objective
        ):
            return None
        before = max(last.errors.optimality, last.errors.violation)
        if before > 1e-2 or self.saddle is not None:
            return None
        iterate = context.iterate(self.point, self.y, self.states)
        after = max(iterate.errors.optimality, iterate.errors.violation)
        if after > min(1e-3 * before, 1e-8) or not context.is_optimal(iterate.errors):
            return None
        return (
            iterate
            if context.kkt.is_convex or not saddles.has_loose_bounds(context, iterate)
            else None
        )

    def _assess(self, solution: QPSolution) -> Iterate:
        """Measure the point with the QP's multipliers, or with the old ones if they fit better."""
        context, model = self.context, self.model
        y = solution.y if model.has_objective else self.y
        iterate = context.iterate(self.point, y, solution.states)
        # The old ones can win at a warm start, or when steps wander along a flat direction.
        may_win = model.m and self.steps not in (1, 2)
        if (
            may_win
            and context.is_feasible(iterate.errors)
            and not context.is_optimal(iterate.errors)
        ):
            earlier = context.iterate(self.point, self.y, solution.states)
            if earlier.errors.optimality < iterate.errors.optimality:
                return earlier
        return iterate

    def _unbounded(self, iterate: Iterate, solution: QPSolution) -> Outcome | None:
        """Judge a feasible iterate."""
        context, size = self.context, largest(self.point.x)
        # Far out, rounding hides any violation, so only a nearer point can vouch for feasibility.
        self.was_feasible |= size <= self.horizon
        if self.was_feasible and self.ray is not None:
            return Outcome(Info.UNBOUNDED, iterate, self.ray)
        if context.runs_away(self.point):
            info = Info.UNBOUNDED if self.was_feasible else Info.CANNOT_SATISFY
            return Outcome(info, iterate, solution.step)
        return None

    def _forgive(self) -> bool:
        """Stop chasing the last of a tolerable violation where multipliers do not exist.

        They grow without bound as it shrinks, whereas the rows as they stand have finite ones.
        """
        if self.forgiven or not self.steps or not self.point.violation:
            return False
        self.forgiven, self.length = True, 0.0
        self.model.relax_rows(self.point)
        self.filter.clear()
        return True

    def _sharpen(self) -> bool:
        model = self.model
        if model.problem.functions.sharpen() and model.differentiate(self.point):
            self.progress.flags += "c"
            return True
        return False

    def _has_settled(self, iterate: Iterate, solution: QPSolution) -> bool:
        """On a flat problem the optimality test passes early, so ask what is left to gain."""
        context, point, is_exact = self.context, self.point, self.context.hessian.is_exact
        negligible = context.negligible_gain(point)
        gained = math.inf if self.passed is None else self.passed.point.f - point.f
        if gained > negligible:
            self.passes = 0
        if gained >= -negligible:
            self.passed = iterate
        self.passes += 1
        if self.passes > IDLE_PASSES and self.passed is iterate:
            return True
        # BFGS knows too little of the curvature to be believed, and a fresh matrix nothing.
        if not is_exact and context.linear_gain(point, iterate.y) > LINEAR_GAIN * negligible:
            return False
        at_warm_start = self.warm and not self.steps
        if iterate.errors.violation > context.settings.major_feasibility_tolerance:
            return at_warm_start
        gain = abs(float(point.gradient.dot(solution.step)))
        return gain <= negligible if is_exact else at_warm_start or gain <= 10 * negligible

    def _conclude(self, iterate: Iterate, qp: QP, solution: QPSolution) -> Outcome | None:
        if self.progress.is_at_limit():
            return Outcome(Info.OPTIMAL, iterate)
        if self._leave_saddle(iterate, qp):
            return None
        return Outcome(Info.OPTIMAL, self._polished(iterate, solution))

    def _polished(self, iterate: Iterate, solution: QPSolution) -> Iterate:
        """The QP step in hand doubles the correct digits, and lands variables on their bounds."""
        context, point = self.context, self.point
        off_bounds = solution.step[solution.states[: self.model.n] != 0].any()
        sizeable = (np.abs(solution.step) > 1e-8 * (1 + np.abs(point.x))).any()
        if not (off_bounds or (sizeable and context.hessian.is_exact)):
            return iterate
        trial = self.model.evaluate_fully(landing(context, point, solution.step, solution.states))
        if trial is None:
            return iterate
        final = context.iterate(trial, solution.y * self.model.has_objective, solution.states)
        old, new = iterate.errors, final.errors
        closer = max(new.feasibility, new.optimality) <= max(old.feasibility, old.optimality)
        if not (context.is_optimal(new) and (closer or off_bounds)):
            return iterate
        self.progress.record(final, 1.0)
        return final

    def _leave_saddle(self, iterate: Iterate, qp: QP) -> bool:
        context, f = self.context, iterate.point.f
        if not context.hessian.is_exact:
            return False
        no_better = self.saddle is not None and f >= self.saddle.point.f - 1e-8 * abs(f)
        if no_better or self.escapes >= SADDLE_ESCAPES:
            return False
        point = saddles.escape(context, iterate, qp, self.y)
        if point is None:
            return False
        self.escapes += 1
        self.saddle, self.passed, self.passes = iterate, None, 0
        self.point, self.y, self.length = point, iterate.y, 1.0
        self.states = context.states_at(point)
        self.subproblems.distance = largest(point.x - iterate.point.x)
        # The old point was feasible, and there is no call to stray far from feasibility now.
        self.filter = Filter(point.violation, max(2 * point.violation, 0.1))
        self.stalls.forget_records()
        self.progress.flags += "n"
        return True

    def _extended_step(self, qp: QP, solution: QPSolution) -> Step | None:
        context = self.context
        was_shifted = context.inertia.delta and context.hessian.is_exact
        if not (was_shifted and solution.solved and self.length == 1.0):
            return None
        radius = min(3 * self.subproblems.distance, context.step_limit(self.point.x))
        return try_extended(context, self.filter, self.point, qp, solution, radius)

    def _take(self, step: Step, solution: QPSolution) -> None:
        self.subproblems.learn(self.point, solution, step)
        if self.model.has_objective:
            self.y = self.y + (step.length if self.y.any() else 1.0) * (solution.y - self.y)
            self.context.hessian.update(self.point, step.point, self.y)
        self.point, self.length = step.point, step.length
        self.steps += 1

    def _reset(self, iterate: Iterate, solution: QPSolution) -> Outcome | None:
        self.resets += 1
        if self.resets > RESETS:
            info = Info.UNDEFINED_REGION if "D" in self.progress.flags else Info.CANNOT_IMPROVE
            return Outcome(info, self.stalls.best or iterate)
        self.filter.clear()
        self.progress.flags += "R"
        if not self.context.hessian.reset():
            self.subproblems.shorten(solution, 100.0)
        return None

    def _restore(self, iterate: Iterate) -> Outcome | None:
        context, model, entry, best = self.context, self.model, self.point, self.stalls.best
        self.restorations += 1
        if self.restorations > RESTORATIONS:
            return Outcome(Info.CANNOT_IMPROVE if best else Info.CANNOT_SATISFY, best or iterate)
        self.filter.remember(merit(entry))
        noise = context.noise(entry)
        # Ask for more each time, and with no objective to come back to, for everything.
        goal = 0.1 ** min(self.restorations, 3) * entry.violation * model.has_objective

        def is_enough(point: Point) -> bool:
            if context.is_nearly_exact(point):
                return True
            return point.violation <= goal and self.filter.admits(merit(point), noise)

        outcome = restore(context, entry, is_enough)
        point = outcome.iterate.point
        if outcome.info != Info.FEASIBLE_POINT:
            if not context.is_feasible(outcome.iterate.errors):
                return outcome if best is None else Outcome(Info.CANNOT_IMPROVE, best)
            # The rows hold to the tolerance and can do no better, so ask no more of them.
            model.relax_rows(point)
        if not self.filter.admits(merit(point), noise):
            self.filter.clear()
        self.point, self.y, self.length = point, np.zeros(model.m), 1.0
        self.states = context.states_at(point)
        self.stalls.note_restoration(point.violation)
        self.subproblems = Subproblems(context, point, self.y, warm=False)
        context.hessian.reset()
        return None
