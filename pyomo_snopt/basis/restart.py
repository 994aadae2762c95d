"""Between points and bases: the start that a file's basis stands for, and an iterate's basis."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_snopt.basis.formats import Basis
from pyomo_snopt.basis.partition import partition
from pyomo_snopt.core.problem import AT_UPPER, BASIC, SUPERBASIC, Indices, Problem, Start, Vector
from pyomo_snopt.core.signals import Stop, Undefined

#: A Punch or Dump file keeps six digits, so a value this near its bound is on it.
ROUNDING = 1e-5
#: An iterate's rows miss their bounds by the error of the linearisation.
_NEARLY_ACTIVE = 1e-6
_REGULARIZATION = 1e-14


def start_from_basis(problem: Problem, start: Start, basis: Basis) -> Start:
    """Return a warm start at the basis. `start` supplies what the file cannot."""
    n, hs, x = problem.n, basis.hs, basis.x.copy()
    bound = np.where(hs == AT_UPPER, problem.upper, problem.lower)
    on_bound = (hs < SUPERBASIC) & np.isfinite(bound)
    on_bound[on_bound] = ~(np.abs(x - bound) > ROUNDING * np.abs(bound))[on_bound]
    x[on_bound] = bound[on_bound]
    unlisted = np.flatnonzero(np.isnan(x[:n]))
    x[unlisted] = start.x[unlisted]
    x[:n] = np.clip(x[:n], problem.lower[:n], problem.upper[:n])
    implied = unlisted[(hs[unlisted] == BASIC) & (unlisted >= problem.nnJac)]
    if implied.size:
        _solve_for(problem, x, implied, np.flatnonzero((hs[n:] != BASIC) & ~np.isnan(x[n:])))
    return Start(x[:n], "warm", hs=hs)


def _solve_for(problem: Problem, x: Vector, columns: Indices, rows: Indices) -> None:
    """Give linear basic variables, which SNOPT's files leave out, the values that `rows` imply."""
    residual = x[problem.n + rows] - row_activities(problem, x[: problem.n])[rows]
    rows, residual = rows[np.isfinite(residual)], residual[np.isfinite(residual)]
    block = sparse.csr_array(problem.matrix[:, columns])[rows]
    if not block.count_nonzero():
        return
    # Least squares by the augmented system, which stays solvable if the basis has become singular.
    size = np.abs(block.data).max()
    above = 1e-4 * size * sparse.identity(rows.size)
    below = -_REGULARIZATION * size * sparse.identity(columns.size)
    factors = splu(sparse.csc_matrix(sparse.bmat([[above, block], [block.T, below]])))
    step = factors.solve(np.append(residual, np.zeros(columns.size)))[rows.size :]
    x[columns] = np.clip(x[columns] + step, problem.lower[columns], problem.upper[columns])


def _matrix_with(problem: Problem, gCon: Vector | float) -> sparse.csc_array:
    matrix = problem.matrix.astype(float, copy=True)
    matrix.data[problem.jacobian_slots] = gCon
    return matrix


def row_activities(problem: Problem, x: Vector) -> Vector:
    """Return the value of each row; NaN for the nonlinear ones if they are undefined."""
    rows: Vector = _matrix_with(problem, 0.0) @ x
    if problem.nnCon:
        try:
            rows[: problem.nnCon] += problem.functions.values(x[: problem.nnL].copy())[1]
        except (Undefined, Stop):
            rows[: problem.nnCon] = np.nan
    return rows


def basis_at(problem: Problem, x: Vector) -> Basis:
    """Return a basis for an iterate, judging by its values which bounds are active."""
    point = np.append(x, row_activities(problem, x))
    near = _NEARLY_ACTIVE * (1.0 + np.abs(point))
    near[: problem.n] = 0.0
    active = np.select([point <= problem.lower + near, point >= problem.upper - near], [-1, 1])
    gCon = np.full(problem.jacobian_slots.size, np.nan)
    if problem.nnCon:
        with suppress(Undefined, Stop):
            gCon = problem.functions.derivatives(x[: problem.nnL].copy())[1]
    # Generic numbers stand in for missing derivatives, which are too dear to estimate for this.
    generic = np.random.default_rng(0).uniform(1.0, 2.0, gCon.size)
    jacobian = _matrix_with(problem, np.where(np.isfinite(gCon), gCon, generic))
    return Basis(partition(jacobian, point, problem.lower, problem.upper, active), point)
