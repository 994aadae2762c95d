"""The QP of a major iteration, and the two dials that steer it.

The damping is added to the Hessian and stands in for a trust region: it rises when a step is far
too long or the line search cuts it hard, and falls to zero again after full steps. The elastic
weight is the price of violating a nonlinear row's linearization. It keeps the QP feasible and its
multipliers bounded, and rises when it proves too low to make progress towards feasibility.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.line_search import Step
from pyomo_snopt.engine.qp import QP, QPSolution
from pyomo_snopt.optimality.conditions import Point
from pyomo_snopt.problem import Indices, Vector

ELASTIC_GROWTH = 100.0
LARGEST_ELASTIC_WEIGHT = 1e12
#: An elastic step should remove this share of the violation, and is useless below the next one.
WANTED_PROGRESS, LEAST_PROGRESS = 0.1, 0.01
#: A step this many times the step limit points the wrong way; shortening it is not enough.
FAR_TOO_LONG = 10.0
#: A step cut to less than this calls for damping.
HARD_CUT = 0.2


class Subproblems:
    def __init__(self, context: Context, point: Point, y: Vector, warm: bool) -> None:
        self._context = context
        self.damping = 0.0
        weight = context.settings.elastic_weight * max(1.0, largest(point.gradient))
        self.elastic = max(weight, 10 * largest(y))
        #: The length of the last step, or a guess at the first.
        self.distance = 1e-3 if warm else 1.0

    def solve(self, point: Point, y: Vector, states: Indices) -> tuple[QP, QPSolution]:
        context, model = self._context, self._context.model
        if model.has_objective:
            context.kkt.load(context.hessian.at(point, y), point.jacobian, context.slope(point))
        else:  # the shortest step that satisfies the linearized rows
            self.damping = 1e-3 / (1.0 + largest(point.x))
            context.kkt.load(context.no_curvature, point.jacobian, self.damping)
        dampings, raises = 2 * model.has_objective, 1
        while True:
            qp, solution = self._convexified(point, y, states)
            states = solution.states
            if dampings and self._damp_long_step(point, solution):
                dampings -= 1
                continue
            if not solution.is_elastic:
                wanted = min(10 * largest(solution.y), LARGEST_ELASTIC_WEIGHT)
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
        return float(np.abs(linearized).sum()) <= (1 - share) * point.violation + 1e-9

    def learn(self, point: Point, solution: QPSolution, step: Step) -> None:
        """Adjust the damping to how the line search from `point` went."""
        context = self._context
        moved = step.point.x - point.x
        length = (
            context.nonlinear_length(moved) if context.model.nonlinear_columns else largest(moved)
        )
        self.distance = max(length, 1e-8)
        if not step.was_cut:
            self.damping *= 0.1
            if self.damping and self.damping < 1e-3 * self._curvature(solution.step):
                self.damping = 0.0
        elif step.length < HARD_CUT and context.hessian.is_exact:
            # Near the rounding level a cut says nothing about the model.
            promised = abs(point.gradient.dot(solution.step))
            if promised > 1e3 * context.noise(point).objective:
                self.shorten(solution, 0.3 / step.length)

    def shorten(self, solution: QPSolution, factor: float) -> None:
        """Add the damping that would make this step about 1 + factor times shorter."""
        self.damping += factor * max(self._curvature(solution.step), 0.0)

    def _convexified(self, point: Point, y: Vector, states: Indices) -> tuple[QP, QPSolution]:
        context, shift = self._context, self._context.inertia
        damping = np.full(context.model.n, self.damping)
        damping[context.model.nonlinear_columns :] += 1e-8 * context.slope(point)
        shift.reset(damping)
        qp = context.subproblem(point, point.gradient, self.elastic, self.distance)
        solution = context.solve(qp, y, states)
        while self._climbs(point, solution.step) and shift.increase():
            solution = context.solve(qp, y, states)
        is_long = largest(solution.step) > 2 * self.distance
        if solution.solved and is_long and shift.barely_suffices(solution.step):
            shift.increase(2.0)
            solution = context.solve(qp, solution.y, solution.states)
        return qp, solution

    def _climbs(self, point: Point, step: Vector) -> bool:
        """A local solution of a nonconvex QP can lie uphill, beyond a ridge."""
        kkt = self._context.kkt
        if kkt.is_convex or point.gradient.dot(step) <= 0:
            return False
        return self._curvature(step) < -1e-10 * kkt.stiffness

    def _damp_long_step(self, point: Point, solution: QPSolution) -> bool:
        context = self._context
        limit = context.step_limit(point.x)
        reach = (
            context.nonlinear_length(solution.step) if solution.solved else largest(solution.step)
        )
        if reach <= FAR_TOO_LONG * limit:
            return False
        self.shorten(solution, reach / limit - 1)
        self.damping = max(self.damping, 1e-3 * largest(point.gradient) / limit**2)
        return True

    def _curvature(self, step: Vector) -> float:
        """The QP's curvature along the step, per unit of squared length."""
        context = self._context
        bend = context.kkt.bend(step) + float(step.dot(context.inertia.diagonal * step))
        return bend / max(float(step.dot(step)), 1e-300)
