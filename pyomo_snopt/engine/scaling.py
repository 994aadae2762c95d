"""Scale factors, chosen from the derivatives at one point."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.arrays import largest, max_at
from pyomo_snopt.engine.model import Model, Point
from pyomo_snopt.engine.tune import T
from pyomo_snopt.problem import Vector


def power_of_two(factors: Vector) -> Vector:
    result: Vector = np.exp2(np.round(np.log2(factors)))
    return result


def user_scaled(model: Model) -> Model:
    """Apply the factors that came with the problem."""
    problem = model.problem
    if problem.scale_factors is None and problem.objective_scale_factor is None:
        return model
    scale = model.scale
    if problem.scale_factors is not None:
        scale = power_of_two(problem.scale_factors[model.kept])
    weight = power_of_two(np.array([problem.objective_scale_factor or 1.0]))
    return model.rescaled(scale, float(weight[0]))


def gradient_scaled(model: Model, point: Point, by_magnitude: bool = False) -> Model:
    """Bring each function's largest derivative into a moderate range, from above or below.

    With `by_magnitude`, first measure each variable in units of its own size.
    """
    columns = np.ones(model.n)
    if by_magnitude:
        columns = power_of_two(1.0 / np.where(point.x != 0, np.clip(np.abs(point.x), T("magmin", 1.0), 1e12), 1.0))
    rows = _into_range(max_at(model.rows, point.jacobian / columns[model.columns], model.m), T("rhi", 10.0), T("rlo", 1.0), T("rup", 1e2))
    (weight,) = _into_range(np.array([largest(point.gradient / columns)]), T("ohi", 100.0), T("olo", 1.0), T("oup", 1e6))
    scale = model.scale * np.concatenate((columns, rows))
    return model.rescaled(scale, abs(model.weight) * float(weight))


def _into_range(norms: Vector, high: float, low: float, most: float) -> Vector:
    norms = np.where(norms > 1e-12, norms, 1.0)
    return power_of_two(np.clip(np.clip(norms, low, high) / norms, 1e-10, most))
