"""Leaving a first-order point that is not a minimizer, along a direction of negative curvature."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.engine.qp import QP
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.nlp.point import Point

#: Curvature above minus this share of the Hessian's size may be an error in the multipliers.
NEGLIGIBLE = 1e-6
INVERSE_ITERATIONS = 20
#: The shift grows by this factor, up to the second times the Hessian's size.
SHIFT_GROWTH, MOST_SHIFT = 4.0, 1e6
#: Inverse iteration ends once the curvature is below minus this share of the shift.
CLEARLY_NEGATIVE = 0.1
#: A multiplier binds at this many times the QP's tolerance.
BINDING = 1e3
#: The Hessian is evaluated again if the multipliers have changed by this share.
STALE = 1e-2
#: The step must deliver this share of length^2 times the curvature, within this violation.
DELIVERED, MOST_VIOLATION = 0.25, 0.1


def has_weak_bounds(context: Context, iterate: Iterate) -> bool:
    """Whether the QP holds a bound whose multiplier is zero, and so may hide negative curvature."""
    return bool((_held(context, iterate) != (iterate.states != 0)).any())


def _held(context: Context, iterate: Iterate) -> Mask:
    model = context.model
    sizes = np.abs(model.multipliers(iterate.point, iterate.y))
    binding = sizes > BINDING * context.dual_tolerance(iterate.point)
    held: Mask = (binding & (iterate.states != 0)) | (model.lower == model.upper)
    return held


def escape(context: Context, iterate: Iterate, qp: QP, loaded_y: Vector) -> Point | None:
    """Return a nearby point with a lower Lagrangian, if curvature shows one.

    The KKT matrix holds the exact Hessian at `iterate`, for the multipliers `loaded_y`.
    """
    kkt, point, count = context.kkt, iterate.point, context.model.nonlinear_rows
    is_corrected = context.inertia.diagonal[: context.model.nonlinear_columns].any()
    if largest((iterate.y - loaded_y)[:count]) > STALE * largest(iterate.y[:count]):
        context.load(point, iterate.y)
    elif not (is_corrected or has_weak_bounds(context, iterate)):
        return None  # the QP's own factors have shown the Hessian to be positive definite
    if kkt.is_convex:
        return None
    held = _held(context, iterate)
    direction = _negative_direction(context, held)
    if direction is None:
        return None
    curvature = kkt.curvature
    for sign in (1.0, -1.0):
        step = _feasible_part(context, iterate, qp, held, sign * (1 + largest(point.x)) * direction)
        kkt.load(curvature, point.jacobian, 0.0)
        second_order = kkt.curvature_along(step)
        if second_order < -NEGLIGIBLE * kkt.stiffness * step.dot(step):
            found = _descend(context, iterate, step, second_order)
            if found is not None:
                return found
    return None


def _negative_direction(context: Context, held: Mask) -> Vector | None:
    """Inverse iteration with the smallest shift that makes the reduced Hessian definite."""
    kkt, n = context.kkt, context.model.n
    floor = shift = NEGLIGIBLE * kkt.stiffness
    rows = np.where(held[n:], 0.0, -np.inf)
    while not kkt.factor(np.concatenate((np.where(held[:n], np.inf, shift), rows)), shift):
        shift *= SHIFT_GROWTH
        if shift > MOST_SHIFT * kkt.stiffness:
            return None
    if shift == floor:
        return None
    direction = np.random.default_rng(0).uniform(-0.5, 1.0, n)
    for count in range(INVERSE_ITERATIONS):
        direction = kkt.solve(np.concatenate((direction * ~held[:n], np.zeros(len(rows)))))[:n]
        direction /= largest(direction) or 1.0
        if count >= 2 and kkt.curvature_along(
            direction
        ) < -CLEARLY_NEGATIVE * shift * direction.dot(direction):
            break
    return direction


def _feasible_part(context: Context, iterate: Iterate, qp: QP, held: Mask, step: Vector) -> Vector:
    """Project a step onto the linearized constraints, keeping the held ones where they are."""
    context.kkt.load(context.no_curvature, iterate.point.jacobian, 1.0)
    context.inertia.reset(1.0)
    lower, upper = (
        np.where(held, 0.0, side) for side in (np.minimum(qp.lower, 0), np.maximum(qp.upper, 0))
    )
    projection = replace(qp, gradient=-step, lower=lower, upper=upper, length=largest(step))
    solution = context.solve(projection, np.zeros(context.model.m), iterate.states)
    return solution.step if solution.solved else np.zeros(len(step))


def _descend(context: Context, iterate: Iterate, step: Vector, second_order: float) -> Point | None:
    model, point = context.model, iterate.point
    least = context.negligible_gain(point)
    length = 1.0
    while -DELIVERED * length**2 * second_order > least:
        trial = model.evaluate(point.x + length * step)
        if trial is not None and trial.violation <= MOST_VIOLATION * max(1.0, model.m**0.5):
            change = trial.f - point.f - float(iterate.y.dot(trial.c - point.c))
            if change < DELIVERED * length**2 * second_order and model.differentiate(trial):
                return trial
        length *= 0.5
    return None
