"""The first-order conditions in absolute terms, written apart from the product's own test.

Whatever is called optimal must pass this too, unless rounding in its derivatives forbids it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Residuals(NamedTuple):
    feasibility: float
    optimality: float
    objective: float
    rows: np.ndarray
    rc: np.ndarray


def measure(problem, x, pi):
    n, matrix = problem.n, sparse.csc_array(problem.matrix, dtype=float, copy=True)
    objective, nonlinear = problem.functions.values(x[: problem.nnL].copy())
    gradient, entries = problem.functions.derivatives(x[: problem.nnL].copy())
    matrix.data[problem.jacobian_slots] = 0.0
    rows = matrix @ x
    rows[: problem.nnCon] += nonlinear
    matrix.data[problem.jacobian_slots] = entries
    y, weights = pi.astype(float), -pi.astype(float)
    if problem.iObj is not None:
        objective += rows[problem.iObj]
        y[problem.iObj], weights[problem.iObj] = 0.0, 1.0
    rc = np.concatenate((matrix.T @ weights, y))
    rc[: problem.nnObj] += gradient

    terms = abs(matrix) @ abs(x)
    row_sizes = np.maximum(np.clip(abs(rows), 1e-6 * terms, terms), 1.0)
    values, lower, upper = np.concatenate((x, rows)), problem.lower, problem.upper
    sizes = np.concatenate((np.maximum(abs(x), 1.0), row_sizes))
    violations = abs(values - np.clip(values, lower, upper)) / sizes

    matrix.data = np.maximum(abs(matrix.data), 1.0)
    top = abs(y).max(initial=1.0)
    shares = 1.0 / np.clip(matrix.T @ abs(y), 1.0, top)
    prices = abs(rc) * np.concatenate((shares, np.clip(matrix @ shares, 1.0 / top, 1.0)))
    distances = np.where((rc > 0) != problem.maximize, values - lower, upper - values)
    distances[n:] /= row_sizes
    distances[lower == upper] = 0.0
    gaps = np.maximum(np.minimum(prices, distances), prices * np.minimum(distances, 1.0))
    return Residuals(
        violations.max(initial=0.0), gaps.max(initial=0.0), objective + problem.ObjAdd, rows, rc
    )
