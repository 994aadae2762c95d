"""The primal-dual Newton system of one barrier iteration.

The step in z is eliminated through z dt + t dz = target - t z, and the step in the rows' slacks s
with it. With S = sum(z / t) over the bounds of each variable and row, what remains is

    [ H + S_x        J'        ] [  dx ]
    [    J     -1/S_s - penalty] [ -dy ]  =  the residuals

which is the matrix of `kkt`. It is factored once, and solved for several targets and residuals.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.arrays import largest, one_norm
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.linalg import ROUGH
from pyomo_snopt.nlp.point import Point

#: The relative residual of a solve. The next iteration corrects what it leaves.
ACCURACY = 1e-6
#: First multipliers larger than this are not believed (Wächter and Biegler's lambda_max).
LARGEST_FIRST_MULTIPLIER = 1e3


class NewtonSystem:
    def __init__(
        self,
        context: Context,
        problem: BarrierProblem,
        current: Trial,
        y: Vector,
        z: Vector,
        multipliers: Vector,
    ) -> None:
        """`multipliers` are those that y implies for the variables and rows."""
        self._context, self._problem, self._point = context, problem, current.point
        self._y, self._z, self._multipliers = y, z, multipliers
        n = self._n = context.model.n
        self._ratio = z / current.slacks
        diagonal = self._diagonal = problem.sides.total(self._ratio)
        diagonal[problem.fixed] = np.inf
        diagonal[n:] = -1.0 / diagonal[n:]
        self._inverse_s = np.where(problem.free_rows, 0.0, -diagonal[n:])
        self._penalty, self._r = problem.penalty * problem.elastic_rows, current.r
        diagonal[n:] -= self._penalty

    def factor(self) -> bool:
        context, point = self._context, self._point
        problem = self._problem
        reference = max(problem.objective_share * context.reference_curvature(point), problem.mu)
        context.progress.count_minor()
        curvature = context.hessian.at(context.model, point, self._y, problem.objective_share)
        context.kkt.load(curvature, point.jacobian, reference)
        context.inertia.reset(problem.own_curvature())
        return context.inertia.factor(self._diagonal)

    def aim_at(self, targets: Vector | float, current: Trial) -> None:
        """Choose what the next solves try to make of each t z."""
        problem, self._targets, self._t = self._problem, targets, current.slacks
        z = targets / current.slacks - problem.mu * problem.damping
        self._dual_residual = problem.sides.scatter(z) - self._multipliers
        self._dual_residual[problem.fixed] = 0.0

    def solve(self, residual: Vector, accuracy: float = ACCURACY) -> Direction:
        """The step that would remove `residual` from c(x) - s."""
        n, dual, problem = self._n, self._dual_residual, self._problem
        rows = self._inverse_s * dual[n:] - residual - self._r - self._penalty * self._y
        v = self._context.kkt.solve(np.concatenate((dual[:n], rows)), accuracy)
        y = -v[n:]
        v[n:] = self._inverse_s * (dual[n:] - y)
        return Direction(v, y, problem.sides.gather(v), -self._r - self._penalty * (self._y + y))

    def trusted_direction(self, residual: Vector) -> Direction | None:
        """Solve, with more on the diagonal if the inertia correction barely suffices."""
        inertia, n = self._context.inertia, self._n
        direction = self.solve(residual)
        while math.isfinite(one_norm(direction.v)):
            from_bounds = float(self._ratio.dot(direction.slacks**2)) if inertia.delta else 0.0
            if not inertia.barely_suffices(direction.v[:n], from_bounds):
                return direction
            if not (inertia.increase(2.0) and inertia.factor(self._diagonal)):
                break
            direction = self.solve(residual)
        return None

    def change_in_z(self, direction: Direction) -> Vector:
        change: Vector = (self._targets - self._z * direction.slacks) / self._t - self._z
        return change


def first_multipliers(context: Context, problem: BarrierProblem, point: Point, z: Vector) -> Vector:
    """The y that best explains the gradient, by least squares."""
    model, kkt, n = context.model, context.kkt, context.model.n
    zeros = np.zeros(model.m)
    if not model.nonlinear_rows:
        return zeros
    context.progress.count_minor()
    kkt.load(context.no_curvature, point.jacobian, 1.0)
    diagonal = np.where(problem.fixed, np.inf, 1.0)
    diagonal[n:] = np.where(problem.free_rows, -np.inf, -1.0 / diagonal[n:])
    if not kkt.factor(diagonal):
        return zeros
    rhs = problem.sides.scatter(z) - model.multipliers(point, zeros)
    y = -kkt.solve(rhs * ~problem.fixed, accuracy=ROUGH)[n:]
    return y if largest(y) < LARGEST_FIRST_MULTIPLIER * max(1.0, largest(point.gradient)) else zeros
