"""Backtracking along the QP step, bent by a second-order correction where that helps.

With p the step and d its correction, the trial points are x + a p + a^2 d. Each is a convex
combination of x, x + p and x + p + d, so each satisfies the bounds and linear rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.engine.arrays import EPSILON, largest
from pyomo_snopt.engine.filter import Filter, Merit
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.qp import QP, QPSolution, solve_by_active_set
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.problem import Indices, Vector

CORRECTIONS = T("nsoc", 3)
#: An infeasible point that allows no longer step than this is better left to restoration.
SHORTEST_WHILE_INFEASIBLE = T("amin", 1e-4)
SHORTEST = 1e-12


@dataclass(eq=False)
class Step:
    point: Point
    length: float
    #: Whether a longer step was tried and refused.
    was_cut: bool = False


def merit(point: Point) -> Merit:
    return Merit(point.f, point.violation)


def landing(space: Workspace, point: Point, step: Vector, states: Indices) -> Vector:
    """x + step, with the variables that the QP holds exactly on their bounds."""
    model, x = space.model, point.x + step
    for side, bound in ((-1, model.lower[: model.n]), (1, model.upper[: model.n])):
        near = np.abs(x - bound) <= 4 * EPSILON * (np.abs(point.x) + np.abs(step))
        np.copyto(x, bound, where=near & (states[: model.n] == side))
    return x


def search(
    space: Workspace, filter_: Filter, point: Point, qp: QP, solution: QPSolution, feasible: bool, least: float = 0.0
) -> Step | None:
    model, step = space.model, solution.step
    current, noise = merit(point), space.noise(point)
    slope = float(point.gradient.dot(step))
    first = length = min(1.0, space.step_limit(point.x) / max(space.reach(step), 1e-300))
    if first < 1.0:
        space.progress.flags += "l"
    shortest = first * (SHORTEST if feasible else SHORTEST_WHILE_INFEASIBLE)
    bend: Vector | float = 0.0

    def passes(trial: Point) -> bool:
        accepted = filter_.accepts(current, merit(trial), slope, length, noise)
        return accepted and model.differentiate(trial)

    while length >= max(shortest, min(least, first)):
        if length == 1.0:
            x = landing(space, point, step, solution.states)
        else:
            x = point.x + length * (step + length * bend)
        if (x == point.x).all():
            break
        trial = model.evaluate(x)
        if trial is None:
            space.progress.flags += "D"
            shortest = first * SHORTEST
            length *= 0.25
            continue
        if passes(trial):
            return Step(trial, length, length < first)
        if length == 1.0 and model.nonlinear_rows and trial.violation > T("socgate", 0.0) * point.violation:
            corrected, last = solution, trial
            for count in range(CORRECTIONS):
                corrected = _corrected(space, point, qp, corrected, last)
                if not corrected.solved or largest(corrected.step - step) > T("socmax", 1.0) * largest(step):
                    break
                again = model.evaluate(landing(space, point, corrected.step, corrected.states))
                if again is not None and passes(again):
                    return Step(again, 1.0)
                if again is None or again.violation > 0.9 * last.violation:
                    break
                if not count and T("arc", 1):
                    bend = corrected.step - step
                last = again
        length *= _shrinkage(point, trial, slope * length, noise)
        space.progress.check_time()
    return None


def _corrected(
    space: Workspace, point: Point, qp: QP, solution: QPSolution, trial: Point
) -> QPSolution:
    """Solve the QP again, with each row moved by what its linearization missed at `trial`."""
    model = space.model
    missed = np.zeros(len(qp.lower))
    missed[model.n :] = trial.c - point.c - model.times(point.jacobian, solution.step)
    missed[model.n + model.nonlinear_rows :] = 0.0
    moved = replace(qp, lower=qp.lower - missed, upper=qp.upper - missed, iterations_limit=3)
    corrected = solve_by_active_set(moved, solution, patience=1, may_shift=False)
    space.progress.minors += corrected.iterations
    return corrected


def _shrinkage(point: Point, trial: Point, predicted: float, noise: Merit) -> float:
    """Interpolate the objective where it alone decides, and otherwise halve."""
    excess = trial.f - point.f - predicted
    if predicted < 0 < excess and max(point.violation, trial.violation) <= noise.violation:
        return min(max(-0.5 * predicted / excess, 0.1), 0.5)
    return 0.5
