"""Feasibility restoration: minimize |r|^2 / 2 within the bounds and linear rows.

r holds the violations of the nonlinear rows. The method is Levenberg and Marquardt's, with the
damping rule of Nielsen. Gauss-Newton steps converge fast to a feasible point; once progress
slows, second derivatives are added, so that a verdict of infeasibility comes fast as well.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_snopt.arrays import largest, sum_at
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.line_search import landing
from pyomo_snopt.engine.kkt import Curvature
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.progress import Iterate, Outcome
from pyomo_snopt.engine.qp import QPSolution
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Vector

#: The violation is stationary when a step promises less than this share of it.
STATIONARY = 1e-8
#: It is also given up when this many steps together gain less than the share that follows.
WINDOW, WINDOW_GAIN = 30, 1e-2
#: Gauss-Newton counts as slow when a step leaves more than this share.
SLOW = 0.8
FIRST_DAMPING, NEGLIGIBLE_DAMPING = 1e-4, 1e-12
REFUSALS = 40


def restore(context: Context, point: Point, is_enough: Callable[[Point], bool]) -> Outcome:
    """End with FEASIBLE_POINT at a point that `is_enough`, or else with the reason."""
    return _Restoration(context, point).run(is_enough)


class _Restoration:
    def __init__(self, context: Context, point: Point) -> None:
        self.context, self.point = context, point
        self.states = context.states_at(point)
        self.y = point.shortfall
        self.penalty = context.per_nonlinear_row(1.0, 0.0)
        self.metric = np.zeros(context.model.n)
        self.damping = FIRST_DAMPING
        self.distance = 1.0

    def run(self, is_enough: Callable[[Point], bool]) -> Outcome:
        progress = self.context.progress
        costs = [self._cost(self.point.shortfall)]
        while True:
            progress.check_limits()
            slow = len(costs) > 1 and costs[-1] > SLOW * costs[-2]
            self._load(second_order=slow and self.context.hessian.is_exact)
            verdict = self._step(costs[-1])
            if verdict is not None:
                return Outcome(verdict, self._iterate())
            progress.flags += "i"
            if is_enough(self.point):
                return Outcome(Info.FEASIBLE_POINT, self._iterate())
            progress.record(self._iterate(), 1.0)
            costs.append(self._cost(self.point.shortfall))
            if len(costs) > self.context.budget:
                return Outcome(Info.CANNOT_SATISFY, self._iterate())
            if len(costs) > WINDOW and costs[-1] > (1 - WINDOW_GAIN) * costs[-WINDOW]:
                return Outcome(Info.INFEASIBLE_NONLINEAR, self._iterate())

    def _iterate(self) -> Iterate:
        return self.context.iterate(self.point, self.y, self.states)

    def _cost(self, shortfall: Vector) -> float:
        return 0.5 * float((shortfall * self.penalty).dot(shortfall))

    def _step(self, cost: float) -> Info | None:
        """Move to a better point, or say why there is none."""
        context, model, point = self.context, self.context.model, self.point
        growth, undefined = 2.0, False
        for _ in range(REFUSALS):
            solution, promised = self._solve()
            if promised <= STATIONARY * cost and solution.solved:
                if growth > 2.0 or self.damping <= NEGLIGIBLE_DAMPING:
                    self.y, self.states = solution.y, solution.states
                    break
                self.damping *= 1e-3  # it may be the damping alone that keeps the step short
                continue
            trial = None
            if promised > 0 and context.reach(solution.step) <= 5 * context.step_limit(point.x):
                trial = model.evaluate(landing(context, point, solution.step, solution.states))
                undefined = trial is None
            ratio = 0.0 if trial is None else (cost - self._cost(trial.shortfall)) / promised
            if trial is not None and ratio > 1e-4 and model.differentiate(trial):
                self.damping *= max(0.1, 1 - (2 * min(ratio, 1.0) - 1) ** 3)
                self.point, self.y, self.states = trial, solution.y, solution.states
                self.distance = max(largest(solution.step), 1e-8)
                return None
            growth *= 2
            self.damping = max(self.damping, 1e-16) * growth
        return Info.UNDEFINED_REGION if undefined else Info.INFEASIBLE_NONLINEAR

    def _load(self, second_order: bool) -> None:
        context, model, point = self.context, self.context.model, self.point
        curvature = context.flat
        if second_order:
            curvature = Curvature(model.hessian(point.x, point.shortfall, objective=0.0))
        squares = sum_at(model.columns, point.jacobian**2 * self.penalty[model.rows], model.n)
        top = largest(squares) or 1.0
        # Marquardt's scaling, with a memory so that a vanishing column is not set loose at once.
        floor = np.where(squares > 0, 1e-8, 1e-4) * top
        self.metric = np.maximum(0.5 * self.metric, np.maximum(squares, floor))
        context.kkt.load(curvature, point.jacobian, 1e-6 * top)

    def _solve(self) -> tuple[QPSolution, float]:
        """Return the step and the fall in the cost that its model promises."""
        context, model, point = self.context, self.context.model, self.point
        context.inertia.reset(self.damping * self.metric)
        qp = context.subproblem(point, np.zeros(model.n), length=self.distance)
        qp.penalty = self.penalty
        qp.dual_tolerance = 1e-9 * largest(point.shortfall)
        solution = context.solve(qp, self.y, self.states)
        product = context.kkt.along(solution.step)
        remaining = self._cost(model.shortfall(point.c + product[model.n :]))
        bent = 0.5 * float(solution.step.dot(product[: model.n]))
        return solution, self._cost(point.shortfall) - remaining - bent
