"""The QP of a major iteration, and the parameters that steer it.

Two stand in for a trust region. The damping is added to the Hessian: it rises when a step is far
too long or the line search cuts it hard, and falls to zero again after full steps. A nonconvex QP's
step is as short as its inertia correction makes it, so while such steps are accepted in full, the
Hessian's share is halved and they double.

The elastic weight is the price of violating a nonlinear row's linearization. It keeps the QP
feasible and its multipliers bounded, and rises when it proves too low to make progress.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import largest, one_norm
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.engine.shared.context import ABOVE_NOISE, FAR_TOO_LONG, Context
from pyomo_snopt.engine.sqp.line_search import Step
from pyomo_snopt.nlp.point import Point

#: The elastic weight grows by this factor at a time.
ELASTIC_GROWTH = 100.0
LARGEST_ELASTIC_WEIGHT = 1e12
#: An elastic step should remove this share of the violation, and is useless below the next one.
WANTED_PROGRESS, LEAST_PROGRESS = 0.1, 0.01
#: A step cut to less than this calls for damping.
HARD_CUT = 0.2
#: A cut to length a then adds this much, over a, of the step's curvature.
CUT_RESPONSE = 0.3
#: A full step leaves this share of the damping.
DAMPING_LEFT = 0.1
#: Damping of this share of the step's curvature, or of the gradient, is slight.
SLIGHT = 1e-3
#: Linear variables always get this share of the reference curvature, to bound the QP.
LINEAR_DAMPING = 1e-8
#: The elastic weight stays this many times the multipliers.
ELASTIC_MARGIN = 10.0
#: A guess at a warm start's first step, the least guess at any, and a violation that is none.
WARM_DISTANCE, LEAST_DISTANCE, NO_VIOLATION = 1e-3, 1e-8, 1e-9


class Subproblems:
    def __init__(self, context: Context, point: Point, y: Vector, warm: bool) -> None:
        self._context = context
        self.damping, self._share = 0.0, 1.0
        weight = context.settings.elastic_weight * max(1.0, largest(point.gradient))
        self.elastic = max(weight, ELASTIC_MARGIN * largest(y))
        #: The length of the last step, or a guess at the first.
        self.distance = WARM_DISTANCE if warm else 1.0

    def solve(self, point: Point, y: Vector, states: Indices) -> tuple[QP, QPSolution]:
        context, model = self._context, self._context.model
        if model.has_objective:
            curvature = context.hessian.at(model, point, y)
            if self._share < 1 and curvature.border is None:
                curvature = replace(curvature, entries=curvature.entries * self._share)
            context.kkt.load(curvature, point.jacobian, context.reference_curvature(point))
        else:  # the shortest step that satisfies the linearized rows
            self.damping = SLIGHT / (1.0 + largest(point.x))
            context.kkt.load(context.no_curvature, point.jacobian, self.damping)
        dampings, raises = 2 * model.has_objective, 1
        while True:
            qp, solution = self._convexified(point, y, states)
            states = solution.states
            if dampings and (
                self._damp_long_step(point, solution) or self._damp_uphill_step(point, solution)
            ):
                dampings -= 1
                continue
            if not solution.is_elastic:
                wanted = min(ELASTIC_MARGIN * largest(solution.y), LARGEST_ELASTIC_WEIGHT)
                self.elastic = max(self.elastic, wanted)
                return qp, solution
            context.progress.flags += "i"
            can_raise = raises and self.elastic < LARGEST_ELASTIC_WEIGHT
            if not can_raise or self.reduces_violation(point, solution, WANTED_PROGRESS):
                return qp, solution
            raises -= 1
            self.elastic *= ELASTIC_GROWTH

    def reduces_violation(
        self, point: Point, solution: QPSolution, share: float = LEAST_PROGRESS
    ) -> bool:
        if solution.solved and not solution.is_elastic:
            return True
        model = self._context.model
        linearized = model.shortfall(point.c + model.times(point.jacobian, solution.step))
        return one_norm(linearized) <= (1 - share) * point.violation + NO_VIOLATION

    def learn(self, point: Point, solution: QPSolution, step: Step) -> None:
        """Adjust the damping to how the line search from `point` went."""
        context = self._context
        moved = step.point.x - point.x
        length = (
            context.nonlinear_length(moved) if context.model.nonlinear_columns else largest(moved)
        )
        self.distance = max(length, LEAST_DISTANCE)
        self._adjust_share(solution.step, step.length)
        if not step.was_cut:
            self.damping *= DAMPING_LEFT
            if self.damping and self.damping < SLIGHT * self._curvature(solution.step):
                self.damping = 0.0
        elif step.length < HARD_CUT:
            promised = abs(point.gradient.dot(solution.step))
            if promised > ABOVE_NOISE * context.noise(point).objective:
                self.shorten(solution, CUT_RESPONSE / step.length)

    def shorten(self, solution: QPSolution, factor: float) -> None:
        """Add the damping that would make this step about 1 + factor times shorter."""
        self.damping += factor * max(self._curvature(solution.step), 0.0)

    def _adjust_share(self, step: Vector, length: float) -> None:
        inertia = self._context.inertia
        if not (inertia.delta and self._context.tuning.growing_steps):
            self._share = 1.0
        elif length == 1.0 and 2 * step.dot(inertia.diagonal * step) > self._curvature(
            step
        ) * step.dot(step):
            self._share *= 0.5
        else:
            self._share = min(1.0, 2 * self._share / length)

    def _convexified(self, point: Point, y: Vector, states: Indices) -> tuple[QP, QPSolution]:
        context, inertia = self._context, self._context.inertia
        damping = np.full(context.model.n, self.damping)
        reference = context.kkt.flat_share * context.reference_curvature(point)
        damping[context.model.nonlinear_columns :] += LINEAR_DAMPING * reference
        inertia.reset(damping)
        qp = context.subproblem(point, point.gradient, self.elastic, self.distance)
        solution = context.solve(qp, y, states)
        if inertia.delta and (convex := context.hessian.convex_at(context.model, point, y)):
            context.kkt.load(convex, point.jacobian, context.reference_curvature(point))
            inertia.reset(damping)
            solution = context.solve(qp, solution.y, solution.states)
        is_long = largest(solution.step) > 2 * self.distance
        if solution.solved and is_long and inertia.barely_suffices(solution.step):
            inertia.increase(2.0)
            solution = context.solve(qp, solution.y, solution.states)
        return qp, solution

    def _damp_long_step(self, point: Point, solution: QPSolution) -> bool:
        context = self._context
        limit = context.step_limit(point.x)
        reach = (
            context.nonlinear_length(solution.step) if solution.solved else largest(solution.step)
        )
        if reach <= FAR_TOO_LONG * limit:
            return False
        self.shorten(solution, reach / limit - 1)
        self.damping = max(self.damping, SLIGHT * largest(point.gradient) / limit**2)
        return True

    def _damp_uphill_step(self, point: Point, solution: QPSolution) -> bool:
        """With no violation to mend, it shows negative curvature too slight for the inertia."""
        step, slope = solution.step, float(point.gradient.dot(solution.step))
        if point.violation or slope <= self._context.negligible_gain(point):
            return False
        self.damping += 2 * slope / float(step.dot(step))
        return True

    def _curvature(self, step: Vector) -> float:
        """The QP's curvature along the step, per unit of squared length."""
        context = self._context
        second_order = context.kkt.curvature_along(step) + float(
            step.dot(context.inertia.diagonal * step)
        )
        return second_order / max(float(step.dot(step)), 1e-300)
