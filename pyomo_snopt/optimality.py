"""The first-order conditions, measured in the user's own units. They alone decide on INFO 1.

    feasibility   the largest violation of a bound or row, each relative to its size
    optimality    the largest complementarity gap, with each multiplier relative to its size

A row's size is that of its value, and at least one. Where large terms cancel it is a millionth of
their sum, since rounding allows no better. So a point cannot become feasible by drifting far out.

With d a relative multiplier and t the distance to the bound that its sign points at, the gap is
the larger of min(d, t) and SNOPT's d * min(t, 1). SNOPT divides every multiplier by max(1, |pi|).
Here a variable's is divided by no more than the forces of its own rows, so that one huge
multiplier does not excuse the rest of the model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_snopt.arrays import clip, largest, sum_at
from pyomo_snopt.problem import Problem, Vector

Product = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Residuals:
    feasibility: float
    optimality: float
    objective: float
    rows: Vector
    rc: Vector


def row_sizes(rows: Vector, row_terms: Vector) -> Vector:
    """What the violations of the rows are measured against, given sum(|J[i, j] x[j]|)."""
    return np.maximum(clip(np.abs(rows), 1e-6 * row_terms, row_terms), 1.0)


def rough_prices(rc: Vector, n: int) -> Vector:
    """The multipliers relative to the largest of the rows'; never more than `local_prices`."""
    return np.abs(rc) / max(1.0, largest(rc[n:]))


def force_weights(jacobian: Vector) -> Vector:
    """An entry counts even as it vanishes, as it does at a cusp, where multipliers diverge."""
    return np.maximum(np.abs(jacobian), 1.0)


def local_prices(rc: Vector, n: int, times: Product, transposed_times: Product) -> Vector:
    """The multipliers relative to their own sizes. The products are with `force_weights`."""
    sizes = np.abs(rc)
    top = max(1.0, largest(rc[n:]))
    inverse_forces = 1.0 / clip(transposed_times(sizes[n:]), 1.0, top)
    # A row's multiplier matters as much as it does to the row's variables.
    return sizes * np.concatenate((inverse_forces, clip(times(inverse_forces), 1.0 / top, 1.0)))


def violations(values: Vector, lower: Vector, upper: Vector, size: Vector) -> Vector:
    return (values - clip(values, lower, upper)) / size


def largest_gap(
    values: Vector, lower: Vector, upper: Vector, size: Vector, rc: Vector, price: Vector
) -> float:
    """The largest complementarity gap of a minimization; `size` covers the rows."""
    n = len(values) - len(size)
    distance = np.where(rc > 0, values - lower, upper - values)
    distance[n:] /= size
    distance[lower == upper] = 0.0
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
    size = row_sizes(rows, sum_at(matrix.indices, np.abs(jacobian * x[columns]), m))
    magnitudes = sparse.csc_array(
        (force_weights(jacobian), matrix.indices, matrix.indptr), shape=(m, n)
    )
    price = local_prices(rc, n, magnitudes.dot, magnitudes.T.dot)
    bounds = problem.lower, problem.upper
    with np.errstate(invalid="ignore"):
        optimality = largest_gap(values, *bounds, size, -rc if problem.maximize else rc, price)
        every_size = np.concatenate((np.maximum(np.abs(x), 1.0), size))
        violation = largest(violations(values, *bounds, every_size))
    return Residuals(violation, optimality, float(objective + problem.ObjAdd), rows, rc)
