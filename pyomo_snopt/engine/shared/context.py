"""What the parts of one method share: a scaled model, its linear system, and their measures."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pyomo_snopt.core.arrays import EPSILON, largest, one_norm
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine.qp import QP, QPSolution, solve_qp
from pyomo_snopt.engine.shared.filter import Merit
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.engine.shared.stall import StallTest
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.linalg.inertia import InertiaCorrection
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import VANISHED
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.drift import has_drifted

if TYPE_CHECKING:
    from pyomo_snopt.engine.shared.workspace import Workspace

#: A QP meets its constraints and signs to this share of what the test of optimality allows.
QP_SHARE = 1e-3
#: ...but to no less than this share of the numbers involved, since rounding allows no better.
QP_ROUNDING = 1e-14
#: An interior method that needs more iterations than this has failed.
INTERIOR_ITERATIONS = 120
#: The methods aim at this share of the tolerances, so as to end well inside them.
AIM = 1e-2
#: Errors in a sum mostly cancel, and leave this share of their bound.
UNCANCELLED = 0.1
#: A change says something of the model at this many times the noise.
ABOVE_NOISE = 1e3
#: A multiple of the step limit.
FAR_TOO_LONG = 10.0


def dual_residual(r: Vector, distance: Vector, y: Vector) -> float:
    return largest(r * np.minimum(distance, 1.0)) / max(1.0, largest(y))


class Context:
    def __init__(self, workspace: Workspace, model: Model, first: Point) -> None:
        """`first` is the point that the scaling was made at."""
        self.workspace, self.model, self._first = workspace, model, first
        self.kkt, self.hessian, self.tuning = workspace.kkt, workspace.hessian, workspace.tuning
        self.progress, self.settings = workspace.progress, model.settings
        self.inertia = InertiaCorrection(self.kkt)
        self._points = model.evaluator.points
        #: Noise in the functions can explain a scaled residual up to this.
        self._noisy_residual = 10 * self.settings.function_precision**0.5

    def load(self, point: Point, y: Vector) -> None:
        """Give the KKT matrix the Hessian of the Lagrangian, and the Jacobian."""
        curvature = self.hessian.at(self.model, point, y)
        self.kkt.load(curvature, point.jacobian, self.reference_curvature(point))

    def stall_test(self) -> StallTest:
        tuning = self.tuning
        return StallTest(
            tuning.patience * (1 if self.hessian.is_exact else tuning.learning_patience)
        )

    def has_stalled(self, test: StallTest, iterate: Iterate) -> bool:
        violation = math.inf if iterate.is_feasible else iterate.point.violation
        trials, self._points = (
            self.model.evaluator.points - self._points,
            self.model.evaluator.points,
        )
        return test.has_stalled(violation, iterate.residual, iterate.cost, trials)

    def is_outgrown(self, point: Point, is_routine: bool = False) -> bool:
        """Whether the model should be scaled anew. A routine look is taken one time in four."""
        may_rescale = self.settings.scale and self.tuning.rescaling
        is_due = may_rescale and not (is_routine and self.progress.majors % 4)
        return is_due and has_drifted(self.model, self._first, point)

    @cached_property
    def no_curvature(self) -> Curvature:
        return Curvature(np.zeros(len(self.kkt.pattern.hessian_rows)), is_convex=True)

    def iterate(
        self, point: Point, y: Vector, states: Indices, multipliers: Vector | None = None
    ) -> Iterate:
        """Measure a point. Far from a solution, a quick lower bound stands for its optimality."""
        model, conditions = self.model, self.model.conditions
        violations = conditions.violations(point)
        iterate = Iterate(model, point, y, states, largest(violations), 0.0, dual_residual=0.0)
        iterate.is_feasible = bool((violations <= conditions.tolerances).all())
        tolerance = self.settings.major_optimality_tolerance
        if model.has_objective:
            r = model.multipliers(point, y) if multipliers is None else multipliers
            distance = conditions.distances(point, r)
            iterate.dual_residual = dual_residual(r, distance, y)
            error = iterate.dual_residual
            is_near = iterate.is_feasible and error <= tolerance ** (1 / 3)
            if not is_near or error > self._noisy_residual:
                error = max(conditions.rough_error(point, r, distance), error)
                is_near = is_near and error <= tolerance**0.5
            if is_near:
                error, iterate.is_at_floor = conditions.optimality(
                    point, r, distance, partial(model.gradient_changes, point, y)
                )
            iterate.optimality = error
        iterate.is_optimal = iterate.is_feasible and iterate.optimality <= tolerance
        if (iterate.is_optimal or iterate.is_at_floor) and not model.has_real_slopes(point):
            return Iterate(model, point, y, states, dual_residual=iterate.dual_residual)
        return iterate

    def rows_hold_well(self, point: Point) -> bool:
        conditions = self.model.conditions
        return bool((conditions.violations(point) <= AIM * conditions.tolerances).all())

    def negligible_gain(self, point: Point) -> float:
        """A fall in the objective that is not worth another iteration."""
        size = self.model.conditions.objective_size(point)
        return AIM * self.settings.major_optimality_tolerance * size

    def noise(self, point: Point) -> Merit:
        """How much of a change in the objective or the violation may be rounding."""
        precision, model = self.settings.function_precision, self.model
        objective = abs(point.f) + float(np.abs(point.gradient).dot(np.abs(point.x)))
        terms = one_norm(model.conditions.row_sizes(point).terms) + model.m
        noise = Merit(precision * objective, UNCANCELLED * precision * terms)
        if (measured := model.problem.functions.value_noise()) is None:
            return noise
        weight, row_weights = model.user_weights(-np.ones(model.m))
        return Merit(
            noise.objective + abs(weight) * measured[0],
            noise.violation + float(row_weights.dot(measured[1])),
        )

    def reference_curvature(self, point: Point) -> float:
        """The curvature that would make a gradient step about as long as x."""
        return largest(point.gradient) / (1.0 + largest(point.x))

    def step_limit(self, x: Vector) -> float:
        """How far the nonlinear variables may move at once."""
        return self.settings.major_step_limit * (self._unit_of_steps + largest(x))

    @cached_property
    def _unit_of_steps(self) -> float:
        """One typical size. A user who has lowered the limit means no more than their own unit."""
        if self.settings.major_step_limit >= Settings.major_step_limit:
            return 1.0
        units = self.model.conditions.scales.units
        return float(units[: self.model.nonlinear_columns].min(initial=1.0))

    def is_far_too_long(self, x: Vector, step: Vector) -> bool:
        """Such a step points the wrong way, and shortening it is not enough."""
        return self.nonlinear_length(step) > FAR_TOO_LONG * self.step_limit(x)

    def nonlinear_length(self, step: Vector) -> float:
        return largest(step[: self.model.nonlinear_columns])

    def primal_tolerance(self, point: Point) -> Vector:
        """How far a QP's step may cross each bound."""
        conditions = self.model.conditions
        scales, rows = conditions.scales, conditions.row_sizes(point)
        x = np.abs(point.x)
        sizes = np.minimum(np.maximum(x, VANISHED * scales.sizes), scales.units[: len(x)])
        tolerance = self.settings.minor_feasibility_tolerance
        allowed = np.concatenate((tolerance * sizes, conditions.allowed_misses(point)))
        return QP_SHARE * allowed + UNCANCELLED * QP_ROUNDING * np.concatenate(
            (x, rows.terms + np.abs(point.c))
        )

    def dual_tolerance(self, point: Point) -> Vector:
        """How wrong the sign of each multiplier may be."""
        conditions = self.model.conditions
        scales = conditions.scales
        relative = conditions.objective_size(point) / (1.0 + largest(point.x))
        allowed = np.minimum(scales.objective_unit / scales.units, min(relative, 1.0))
        rounding = QP_ROUNDING * largest(point.gradient)
        return QP_SHARE * self.settings.major_optimality_tolerance * allowed + rounding

    def states_at(self, point: Point) -> Indices:
        """Guess that whatever is on or beyond a bound is held there."""
        values, model, margin = point.values, self.model, self.primal_tolerance(point)
        at_lower, at_upper = values <= model.lower + margin, values >= model.upper - margin
        return np.where(at_lower, -1, at_upper).astype(np.int8)

    def landing(self, point: Point, step: Vector, states: Indices) -> Vector:
        """x + step, with the variables that the QP holds exactly on their bounds."""
        model, x = self.model, point.x + step
        held = states[: model.n]
        if held.any():
            bound = np.where(held < 0, model.lower[: model.n], model.upper[: model.n])
            near = np.abs(x - bound) <= 4 * EPSILON * (np.abs(point.x) + np.abs(step))
            np.copyto(x, bound, where=near & (held != 0))
        return x

    def per_nonlinear_row(self, value: float, otherwise: float) -> Vector:
        result = np.full(self.model.m, otherwise)
        result[: self.model.nonlinear_rows] = value
        return result

    def subproblem(
        self, point: Point, gradient: Vector, elastic: float = np.inf, length: float = 1.0
    ) -> QP:
        """The QP at `point`, whose Hessian and Jacobian are loaded. Nonlinear rows are elastic."""
        values = point.values
        return QP(
            self.kkt,
            self.inertia,
            gradient,
            self.model.lower - values,
            self.model.upper - values,
            self.per_nonlinear_row(elastic, np.inf),
            self.primal_tolerance(point),
            self.dual_tolerance(point),
            self.progress.count_minor,
            length=length,
            iterations_limit=max(1, min(self.settings.minor_iterations_limit, INTERIOR_ITERATIONS)),
        )

    def solve(self, qp: QP, y: Vector, states: Indices) -> QPSolution:
        solution = solve_qp(qp, QPSolution(np.zeros(self.model.n), y, states))
        if not solution.solved:
            self.progress.flags += "t"
        return solution
