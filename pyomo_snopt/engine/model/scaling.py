"""Scale factors, chosen from the derivatives at one point."""

from __future__ import annotations

from enum import Enum

import numpy as np

from pyomo_snopt.arrays import clip, largest, max_at, sum_at
from pyomo_snopt.engine.model.scaled import Model, Point
from pyomo_snopt.problem import Vector

#: A row's and the objective's largest derivative is brought into these ranges, by at most the
#: third figure upwards: a derivative can be small at the start by accident.
ROW_RANGE = (1.0, 10.0, 1e2)
OBJECTIVE_RANGE = (1.0, 100.0, 1e6)
PULL_PER_BARRIER, MOST_PULL = 0.1, 1e3
EQUILIBRATION_PASSES = 10


class Columns(Enum):
    """The units in which an attempt measures the variables."""

    AS_GIVEN = 0
    BY_MAGNITUDE = 1
    EQUILIBRATED = 2
    TEMPERED = 3


def user_scaled(model: Model) -> Model:
    """Apply the factors that came with the problem."""
    problem = model.problem
    if problem.scale_factors is None and problem.objective_scale_factor is None:
        return model
    scale = model.scale
    if problem.scale_factors is not None:
        scale = _power_of_two(problem.scale_factors[model.kept])
    (weight,) = _power_of_two(np.array([problem.objective_scale_factor or 1.0]))
    return model.rescaled(scale, float(weight))


def scaled(
    model: Model, point: Point, columns: Columns | None, warm: bool, barriers: int = 0
) -> Model:
    """A copy of the model, scaled further unless `columns` is None.

    An objective of a few variables is raised until it counts beside this many `barriers`.
    """
    if columns is None:
        return model.rescaled(model.scale, abs(model.weight))
    factors = np.ones(model.n)
    if columns is Columns.BY_MAGNITUDE:
        factors = _power_of_two(1.0 / clip(np.abs(point.x), 1.0, 1e12))
    elif columns is Columns.EQUILIBRATED and model.m:
        factors = _equilibrating_factors(model, point)
    elif columns is Columns.TEMPERED and model.m:
        factors = _tempered(model, point, _equilibrating_factors(model, point))
    row_norms = max_at(model.rows, point.jacobian / factors[model.columns], model.m)
    rows = _into_range(row_norms, *ROW_RANGE)
    low, high, most = OBJECTIVE_RANGE
    # Near a solution the gradient is small for a better reason than its units.
    slope = np.array([largest(point.gradient / factors)])
    (weight,) = _into_range(slope, low, high, 1.0 if warm else most)
    if barriers and point.gradient.any():
        pull = weight * np.abs(point.gradient / factors).sum(keepdims=True)
        weight *= _power_of_two(clip(PULL_PER_BARRIER * barriers / pull, 1.0, MOST_PULL))[0]
    scale = model.scale * np.concatenate((factors, rows))
    return model.rescaled(scale, abs(model.weight) * float(weight))


def _equilibrating_factors(model: Model, point: Point) -> Vector:
    """Curtis and Reid's scaling: the logarithms of the Jacobian's entries, least in squares."""
    sizes = np.abs(point.jacobian)
    used = sizes > 1e-10 * max_at(model.rows, sizes, model.m)[model.rows]
    rows, columns, logs = model.rows[used], model.columns[used], np.log2(sizes[used])
    per_row = np.maximum(np.bincount(rows, minlength=model.m), 1)
    per_column = np.maximum(np.bincount(columns, minlength=model.n), 1)
    column_logs = np.zeros(model.n)
    for _ in range(EQUILIBRATION_PASSES):
        row_logs = sum_at(rows, logs - column_logs[columns], model.m) / per_row
        column_logs = sum_at(columns, logs - row_logs[rows], model.n) / per_column
    factors: Vector = np.exp2(clip(np.round(column_logs), -20, 20))
    return factors


def _tempered(model: Model, point: Point, factors: Vector) -> Vector:
    """Keep each nonlinear variable's unit from growing beyond its start value.

    On a fine grid, a column can be small because it holds the mesh width, not for its units.
    """
    magnitude = np.maximum(np.abs(point.x), 1.0)
    units = 1.0 / (factors * magnitude)
    units /= np.quantile(units, 0.25)
    nonlinear = slice(model.nonlinear_columns)
    units[nonlinear] = np.minimum(units[nonlinear], 1.0)
    units = np.minimum(units, 1e4)
    return _power_of_two(1.0 / (units * magnitude))


def _into_range(norms: Vector, low: float, high: float, most: float) -> Vector:
    norms = np.where(norms > 1e-12, norms, 1.0)
    return _power_of_two(clip(clip(norms, low, high) / norms, 1e-10, most))


def _power_of_two(factors: Vector) -> Vector:
    result: Vector = np.exp2(np.round(np.log2(factors)))
    return result
