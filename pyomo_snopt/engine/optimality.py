"""The first-order conditions, measured in the user's own units. They alone decide on INFO 1.

    feasibility   the largest violation of a bound or row, each relative to its size
    optimality    the largest complementarity gap, with multipliers relative to max(1, |pi|)

A row's size is max(1, sum |J[i, j] x[j]|), which is how far a relative change in x can move it.
It exceeds SNOPT's 1 + |x| only as far as rounding forces. With d a relative multiplier and t the
distance to the bound that its sign points at, the gap is the larger of min(d, t) and SNOPT's
d * min(t, 1).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.arrays import clip, largest, sum_at
from pyomo_snopt.problem import Problem, Vector


@dataclass(frozen=True, eq=False)
class Residuals:
    feasibility: float
    optimality: float
    objective: float
    rows: Vector
    rc: Vector


def row_sizes(x: Vector, row_terms: Vector) -> Vector:
    """What the violations of the rows are measured against."""
    return clip(row_terms, 1.0, np.maximum(1.0 + largest(x), 1e-6 * row_terms))


def violations(values: Vector, lower: Vector, upper: Vector, size: Vector) -> Vector:
    return (values - clip(values, lower, upper)) / size


def largest_gap(values: Vector, lower: Vector, upper: Vector, size: Vector, rc: Vector) -> float:
    """The largest complementarity gap of a minimization; `size` covers the rows."""
    n = len(values) - len(size)
    distance = np.where(rc > 0, values - lower, upper - values)
    distance[n:] /= size
    price = np.abs(rc)
    price /= max(1.0, largest(rc[n:]))
    price[lower == upper] = 0.0
    gaps = np.maximum(np.minimum(price, distance), price * np.minimum(distance, 1.0))
    return float(gaps.max(initial=0.0))


def measure(problem: Problem, x: Vector, pi: Vector) -> Residuals:
    """Check a point and its multipliers against the problem as the user stated it."""
    n, m, matrix = problem.n, problem.m, problem.matrix
    objective, nonlinear = problem.functions.values(x[: problem.nnL].copy())
    objective_gradient, entries = problem.functions.derivatives(x[: problem.nnL].copy())
    columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
    jacobian = matrix.data.astype(float)
    jacobian[problem.jacobian_slots] = 0.0
    rows = sum_at(matrix.indices, jacobian * x[columns], m)
    rows[: problem.nnCon] += nonlinear
    jacobian[problem.jacobian_slots] = entries
    prices, weights = pi.astype(float), -pi.astype(float)
    if problem.iObj is not None:
        objective += rows[problem.iObj]
        prices[problem.iObj], weights[problem.iObj] = 0.0, 1.0
    reduced = sum_at(columns, jacobian * weights[matrix.indices], n)
    reduced[: problem.nnObj] += objective_gradient
    values, rc = np.concatenate((x, rows)), np.concatenate((reduced, prices))
    size = row_sizes(x, sum_at(matrix.indices, np.abs(jacobian * x[columns]), m))
    bounds = problem.lower, problem.upper
    with np.errstate(invalid="ignore"):
        optimality = largest_gap(values, *bounds, size, -rc if problem.maximize else rc)
        every_size = np.concatenate((np.maximum(np.abs(x), 1.0), size))
        violation = largest(violations(values, *bounds, every_size))
    return Residuals(violation, optimality, float(objective + problem.ObjAdd), rows, rc)
