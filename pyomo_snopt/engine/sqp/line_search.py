"""Backtracking along the QP step, curved by a second-order correction where that helps.

With p the step and d its correction, the trial points are x + a p + a^2 d. Each is a convex
combination of x, x + p and x + p + d, so each satisfies the bounds, and the linear rows if x does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.qp import QP, QPSolution, solve_by_active_set
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.filter import Filter, Merit
from pyomo_snopt.nlp.point import Point

#: An infeasible point that allows no longer step than this is better left to restoration.
SHORTEST_WHILE_INFEASIBLE = 1e-4
SHORTEST = 1e-12
#: So is one whose linearized rows cannot be met, much sooner.
SHORTEST_IF_ELASTIC = 0.1
#: A step of this share of x at most is accepted if it leaves this share of the dual residual.
VERY_SHORT, RESIDUAL_LEFT = 1e-4, 0.5
#: A refused step is halved, or cut by interpolation to no less than this. An undefined one is
#: cut to the second share.
LEAST_SHARE, SHARE_IF_UNDEFINED = 0.1, 0.25
#: A correction curves the search if it leaves this share of the violation.
CORRECTED_SHARE = 0.9


@dataclass(eq=False)
class Step:
    point: Point
    length: float
    #: Whether a longer step was tried and refused.
    was_cut: bool = False


def merit(point: Point) -> Merit:
    return Merit(point.f, point.violation)


def search(
    context: Context, filter_: Filter, point: Point, qp: QP, solution: QPSolution, feasible: bool
) -> Step | None:
    model, step = context.model, solution.step
    current, noise = merit(point), context.noise(point)
    slope = float(point.gradient.dot(step))
    first = length = _first_length(context, point, step)
    shortest = first * (SHORTEST if feasible else SHORTEST_WHILE_INFEASIBLE)
    if solution.is_elastic and not feasible:
        shortest = first * SHORTEST_IF_ELASTIC
    correction: Vector | float = 0.0
    filter_.begin_search(point.violation)

    def passes(trial: Point) -> bool:
        accepted = filter_.accepts(current, merit(trial), slope, length, noise)
        return accepted and model.differentiate(trial)

    while length >= shortest:
        if length == 1.0:
            x = context.landing(point, step, solution.states)
        else:
            x = point.x + length * (step + length * correction)
        if (x == point.x).all():
            break
        trial = model.evaluate(x)
        if trial is None:
            context.progress.flags += "D"
            length, shortest = SHARE_IF_UNDEFINED * length, first * SHORTEST
            continue
        if passes(trial):
            return Step(trial, length, length < first)
        if length == 1.0 and feasible and _is_nearer_stationary(context, point, trial, solution):
            return Step(trial, 1.0)
        if length == 1.0 and model.nonlinear_rows and trial.violation > 0:
            again, corrected = _corrected(context, point, qp, solution, trial)
            if again is not None and passes(again):
                return Step(again, 1.0)
            if again is not None and again.violation <= CORRECTED_SHARE * trial.violation:
                correction = corrected.step - step
        length *= _shrinkage(point, trial, slope * length, noise)
        context.progress.check_time()
    return None


def _corrected(
    context: Context, point: Point, qp: QP, solution: QPSolution, trial: Point
) -> tuple[Point | None, QPSolution]:
    """Solve the QP again, with each row moved by what its linearization missed at `trial`."""
    model = context.model
    missed = np.zeros(len(qp.lower))
    missed[model.n :] = trial.c - point.c - model.times(point.jacobian, solution.step)
    missed[model.n + model.nonlinear_rows :] = 0.0
    moved = replace(qp, lower=qp.lower - missed, upper=qp.upper - missed, iterations_limit=3)
    corrected = solve_by_active_set(moved, solution, patience=1, may_correct=False)
    if not corrected.solved or largest(corrected.step - solution.step) > largest(solution.step):
        return None, solution
    return model.evaluate(context.landing(point, corrected.step, corrected.states)), corrected


def _is_nearer_stationary(
    context: Context, point: Point, trial: Point, solution: QPSolution
) -> bool:
    """Judge a very short step by derivatives, which stay accurate where values no longer do.

    So do Hager and Zhang's approximate Wolfe conditions (SIAM J. Optim. 16, 2005).
    """
    model = context.model
    is_short = largest(solution.step / (1.0 + np.abs(point.x))) <= VERY_SHORT
    if not is_short or context.settings.spares_gradients or not model.differentiate(trial):
        return False
    before, after = (context.iterate(p, solution.y, solution.states) for p in (point, trial))
    return after.is_feasible and after.dual_residual <= RESIDUAL_LEFT * before.dual_residual


def _first_length(context: Context, point: Point, step: Vector) -> float:
    length = context.step_limit(point.x) / max(context.nonlinear_length(step), 1e-300)
    if context.inertia.delta or not context.hessian.is_exact:
        # Where the model is nonconvex or a guess, each variable's own size is the safer yardstick.
        relative = context.nonlinear_length(step / (1.0 + np.abs(point.x)))
        length = min(length, context.settings.major_step_limit / max(relative, 1e-300))
    if length < 1.0:
        context.progress.flags += "l"
    return min(length, 1.0)


def _shrinkage(point: Point, trial: Point, predicted: float, noise: Merit) -> float:
    """Interpolate the objective where it alone decides, and otherwise halve."""
    excess = trial.f - point.f - predicted
    if predicted < 0 < excess and max(point.violation, trial.violation) <= noise.violation:
        return min(max(-0.5 * predicted / excess, LEAST_SHARE), 0.5)
    return 0.5
