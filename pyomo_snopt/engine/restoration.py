"""Feasibility restoration: minimize |r|^2 / 2 within the bounds and linear rows.

r holds the violations of the nonlinear rows. The method is Levenberg and Marquardt's, with the
damping rule of Nielsen. Gauss-Newton steps converge fast to a feasible point; once progress
slows, second derivatives are added, so that a verdict of infeasibility comes fast as well.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_snopt.engine.arrays import largest, sum_at
from pyomo_snopt.engine.kkt import Curvature
from pyomo_snopt.engine.line_search import corrected_point, landing
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Iterate, Outcome
from pyomo_snopt.engine.qp import QPSolution
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Vector

#: The violation is stationary when a step promises less than this share of it.
STATIONARY = T("rstat", 1e-8)
#: It is also given up when this many steps together gain less than the share that follows.
WINDOW, WINDOW_GAIN = T("rwin", 30), T("rgain", 1e-2)


def restore(space: Workspace, point: Point, is_enough: Callable[[Point], bool]) -> Outcome:
    """End with FEASIBLE_POINT at a point that `is_enough`, or else with the reason."""
    return _Restoration(space, point).run(is_enough)


class _Restoration:
    def __init__(self, space: Workspace, point: Point) -> None:
        self.space, self.point = space, point
        self.states = space.states_at(point)
        self.y = point.shortfall
        self.softness = space.per_nonlinear_row(1.0, 0.0)
        self.metric = np.zeros(space.model.n)
        self.damping, self.growth = T("rlam", 1e-4), 2.0
        self.second_order = False
        self.length = 1.0

    def run(self, is_enough: Callable[[Point], bool]) -> Outcome:
        progress = self.space.progress
        costs = [self._cost(self.point.shortfall)]
        while True:
            progress.check_limits()
            verdict = self._step()
            if verdict is not None:
                return Outcome(verdict, self._iterate())
            progress.flags += "i"
            if is_enough(self.point):
                return Outcome(Info.FEASIBLE_POINT, self._iterate())
            progress.record(self._iterate(), 1.0)
            costs.append(self._cost(self.point.shortfall))
            self.second_order = self.space.hessian.is_exact and costs[-1] > T("r2nd", 0.8) * costs[-2]
            if len(costs) > WINDOW and costs[-1] > (1 - WINDOW_GAIN) * costs[-WINDOW]:
                return Outcome(Info.INFEASIBLE_NONLINEAR, self._iterate())

    def _iterate(self) -> Iterate:
        return self.space.iterate(self.point, self.y, self.states)

    def _cost(self, shortfall: Vector) -> float:
        return 0.5 * float((shortfall * self.softness).dot(shortfall))

    def _step(self) -> Info | None:
        """Move to a better point, or say why there is none."""
        space, model, point = self.space, self.space.model, self.point
        cost = self._cost(point.shortfall)
        self._load()
        undefined = False
        for refusals in range(40):
            solution, promised = self._solve()
            if promised <= STATIONARY * cost and solution.solved:
                if refusals or self.damping <= 1e-12:
                    self.y, self.states = solution.y, solution.states
                    break
                self.damping *= 1e-3  # it may be the damping alone that keeps the step short
                return self._step()
            trial = None
            if promised > 0 and space.reach(solution.step) <= T("rlimit", 5) * space.step_limit(point.x):
                trial = model.evaluate(landing(space, point, solution.step, solution.states))
                undefined = trial is None
            if trial is not None:
                ratio = (cost - self._cost(trial.shortfall)) / promised
                if ratio < 0.25 and T("geo", 1):
                    trial = self._corrected(solution, trial)
                    ratio = (cost - self._cost(trial.shortfall)) / promised
                if ratio > 1e-4 and model.differentiate(trial):
                    self.damping *= max(T("rdown", 0.1), 1 - (2 * min(ratio, 1.0) - 1) ** 3)
                    self.point, self.y, self.states = trial, solution.y, solution.states
                    self.length, self.growth = largest(solution.step), 2.0
                    return None
            self.growth *= 2
            self.damping = max(self.damping, 1e-16) * self.growth
        return Info.UNDEFINED_REGION if undefined else Info.INFEASIBLE_NONLINEAR

    def _load(self) -> None:
        space, model, point = self.space, self.space.model, self.point
        curvature = space.flat
        if self.second_order:
            curvature = Curvature(model.hessian(point.x, point.shortfall, objective=0.0))
        squares = sum_at(model.columns, point.jacobian**2 * self.softness[model.rows], model.n)
        top = largest(squares) or 1.0
        # Marquardt's scaling, with a memory so that a vanishing column is not set loose at once.
        self.metric = np.maximum(T("rmem", 0.5) * self.metric, np.maximum(squares, T("rfloor", 1e-8) * top))
        self.metric[squares == 0] = np.maximum(self.metric[squares == 0], 1e-4 * top)
        space.kkt.load(curvature, point.jacobian, 1e-6 * top)

    def _solve(self) -> tuple[QPSolution, float]:
        """Return the step and the fall in the cost that its model promises."""
        space, model, point = self.space, self.space.model, self.point
        space.shift.reset(self.damping * self.metric)
        qp = self.qp = space.subproblem(point, np.zeros(model.n), length=max(self.length, 1e-8))
        qp.softness = self.softness
        qp.dual_tolerance = 1e-9 * largest(point.shortfall)
        solution = space.solve(qp, self.y, self.states)
        product = space.kkt.product(np.concatenate((solution.step, np.zeros(model.m))))
        remaining = self._cost(model.shortfall(point.c + product[model.n :]))
        bent = 0.5 * float(solution.step.dot(product[: model.n]))
        return solution, self._cost(point.shortfall) - remaining - bent

    def _corrected(self, solution: QPSolution, trial: Point) -> Point:
        """Follow a curved valley by a second-order correction; return the better point."""
        again, _ = corrected_point(self.space, self.point, self.qp, solution, trial)
        if again is None or self._cost(again.shortfall) >= self._cost(trial.shortfall):
            return trial
        return again
