"""What the phases of one attempt share, and the QP that each of them builds at a point."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.globalization.filter import Merit
from pyomo_snopt.engine.hessians import Hessian
from pyomo_snopt.engine.kkt import KKT, Curvature
from pyomo_snopt.engine.kkt.inertia import InertiaCorrection
from pyomo_snopt.engine.model.scaled import Errors, Model, Point
from pyomo_snopt.engine.progress import Iterate, Progress
from pyomo_snopt.engine.qp import QP, QPSolution, solve_qp
from pyomo_snopt.problem import Indices, Vector
from pyomo_snopt.settings import Settings

#: The QP meets its constraints and signs to this share of the solve's own tolerances.
QP_SHARE = 1e-3
INTERIOR_ITERATIONS = 120


class Context:
    def __init__(
        self, model: Model, hessian: Hessian, kkt: KKT, settings: Settings, progress: Progress
    ) -> None:
        self.model, self.hessian, self.kkt = model, hessian, kkt
        self.settings, self.progress = settings, progress
        self.inertia = InertiaCorrection(kkt)
        #: A slow attempt makes way for the others after this many iterations.
        self.budget = (500 + 3 * model.n) * (1 if hessian.is_exact else 2)
        self.flat = Curvature(np.zeros(len(kkt.pattern.hessian_rows)), is_convex=True)
        primal = min(settings.major_feasibility_tolerance, settings.minor_feasibility_tolerance)
        self.primal_tolerance = QP_SHARE * primal * np.minimum(model.scale, 1.0)
        dual = QP_SHARE * settings.major_optimality_tolerance
        self.dual_tolerance = dual * np.minimum(abs(model.weight) / model.scale, 1.0)

    def per_nonlinear_row(self, value: float, otherwise: float) -> Vector:
        result = np.full(self.model.m, otherwise)
        result[: self.model.nonlinear_rows] = value
        return result

    def subproblem(
        self, point: Point, gradient: Vector, elastic: float = np.inf, length: float = 1.0
    ) -> QP:
        """The QP at `point`, whose Hessian and Jacobian are loaded. Nonlinear rows are elastic."""
        model, z = self.model, self.per_nonlinear_row(elastic, np.inf)
        return self.quadratic_program(point.values, model.lower, model.upper, gradient, z, length)

    def quadratic_program(
        self,
        values: Vector,
        lower: Vector,
        upper: Vector,
        gradient: Vector,
        elastic: Vector,
        length: float,
    ) -> QP:
        return QP(
            self.kkt,
            self.inertia,
            gradient,
            lower - values,
            upper - values,
            elastic,
            self.primal_tolerance + 1e-14 * np.abs(values),
            self.dual_tolerance,
            self.progress.check_time,
            length=length,
            iterations_limit=max(1, min(self.settings.minor_iterations_limit, INTERIOR_ITERATIONS)),
        )

    def solve(self, qp: QP, y: Vector, states: Indices) -> QPSolution:
        solution = solve_qp(qp, QPSolution(np.zeros(self.model.n), y, states))
        self.progress.minors += solution.iterations
        if not solution.solved:
            self.progress.flags += "t"
        return solution

    def states_at(self, point: Point) -> Indices:
        """Guess that whatever is on or beyond a bound is held there."""
        values, model = point.values, self.model
        at_lower = values <= model.lower + self.primal_tolerance
        at_upper = values >= model.upper - self.primal_tolerance
        return np.where(at_lower, -1, at_upper).astype(np.int8)

    def iterate(
        self, point: Point, y: Vector, states: Indices, multipliers: Vector | None = None
    ) -> Iterate:
        model, tolerance = self.model, self.settings.major_optimality_tolerance
        multipliers = model.multipliers(point, y) if multipliers is None else multipliers
        return Iterate(model, point, y, states, model.errors(point, multipliers, tolerance))

    def noise(self, point: Point) -> Merit:
        """How much of a change in the objective or the violation may be rounding."""
        precision, model = self.settings.function_precision, self.model
        objective = abs(point.f) + float(np.abs(point.gradient).dot(np.abs(point.x)))
        terms = float(model.row_terms(point).sum()) + model.m
        return Merit(precision * objective, 0.1 * precision * terms)

    def is_feasible(self, errors: Errors) -> bool:
        return (
            errors.nonlinear_rows <= self.settings.major_feasibility_tolerance
            and errors.linear_rows <= self.settings.minor_feasibility_tolerance
        )

    def is_nearly_exact(self, point: Point) -> bool:
        """Whether the rows hold so well that restoration has nothing left to do."""
        violation = largest(point.shortfall / self.model.scale[self.model.n :])
        return violation <= 1e-2 * self.settings.major_feasibility_tolerance

    def is_optimal(self, errors: Errors) -> bool:
        tolerance = self.settings.major_optimality_tolerance
        return self.is_feasible(errors) and errors.optimality <= tolerance

    def negligible_gain(self, point: Point) -> float:
        """A fall in the objective that is not worth another iteration."""
        size = max(abs(point.f), min(1.0, abs(self.model.weight)))
        return 1e-2 * self.settings.major_optimality_tolerance * size

    def linear_gain(self, point: Point, y: Vector) -> float:
        """What the reduced gradient promises if every variable moves as far as 1 + |x|."""
        model, slopes = self.model, self.model.reduced_gradient(point, y)
        room = np.where(
            slopes > 0, point.x - model.lower[: model.n], model.upper[: model.n] - point.x
        )
        return float(np.abs(slopes).dot(np.minimum(room, 1.0 + np.abs(point.x))))

    def runs_away(self, point: Point) -> bool:
        settings, model = self.settings, self.model
        return (
            point.f < -settings.unbounded_objective * abs(model.weight)
            or largest(model.user_x(point.x)) > settings.unbounded_step_size
        )

    def slope(self, point: Point) -> float:
        """The curvature that would make a gradient step about as long as x."""
        return largest(point.gradient) / (1.0 + largest(point.x))

    def step_limit(self, x: Vector) -> float:
        """How far the nonlinear variables may move at once."""
        return self.settings.major_step_limit * (1.0 + largest(x))

    def reach(self, step: Vector) -> float:
        return largest(step[: self.model.nonlinear_columns])
