"""Directions along which the objective falls without end."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.arrays import largest, longest_within
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.line_search import Step
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.qp import QP
from pyomo_snopt.problem import Vector


def linear_ray(context: Context, point: Point) -> Vector | None:
    """A descent direction in the linear variables that no bound or row ever blocks.

    From a feasible point it proves the problem unbounded. This loads the KKT matrix anew.
    """
    model, n = context.model, context.model.n
    gradient = point.gradient.copy()
    gradient[: model.nonlinear_columns] = 0.0
    if not gradient.any():
        return None
    gradient /= largest(gradient)
    lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (model.lower, model.upper))
    lower[: model.nonlinear_columns] = upper[: model.nonlinear_columns] = 0.0
    entries = np.where(model.columns < model.nonlinear_columns, 0.0, model.linear_entries)
    context.kkt.load(context.flat, entries, 1.0)
    context.inertia.reset(1.0)
    hard = np.full(model.m, np.inf)
    qp = context.quadratic_program(np.zeros(len(lower)), lower, upper, gradient, hard, 1.0)
    ray = context.solve(qp, np.zeros(model.m), np.zeros(len(lower), dtype=np.int8)).step
    rows = model.times(entries, ray)
    blocked = np.maximum(lower[n:] - rows, rows - upper[n:])
    terms = model.times(np.abs(entries), np.abs(ray))
    is_open = (blocked <= 1e-10 * terms + 1e-15 * largest(ray)).all()
    return ray if is_open and gradient.dot(ray) < -1e-8 else None


def follow_ray(context: Context, point: Point, step: Step, qp: QP) -> Step:
    """Go on along a feasible step on which the objective has not curved at all.

    Regularization keeps each step finite, so an unbounded problem would otherwise take forever.
    """
    model, best = context.model, step.point
    move = best.x - point.x
    slope = float(point.gradient.dot(move))
    if step.was_cut or not slope < 0 or abs(best.f - point.f - slope) > -1e-6 * slope:
        return step
    move[np.abs(move) < 1e-10 * largest(move)] = 0.0
    change = np.concatenate((move, model.times(point.jacobian, move)))
    change[model.n :][np.abs(change[model.n :]) < 1e-10 * largest(move)] = 0.0
    room = longest_within(np.zeros(len(change)), change, qp.lower, qp.upper)
    length = 100.0
    while length < room and not context.runs_away(best):
        trial = model.evaluate(point.x + length * move)
        if trial is None or trial.f > point.f + 0.5 * length * slope:
            break
        if trial.violation > 1e-9 * length * largest(move) or not model.differentiate(trial):
            break
        best, length = trial, 100 * length
    return Step(best, step.length)
