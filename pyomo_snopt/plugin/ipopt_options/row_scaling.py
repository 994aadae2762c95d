"""Ipopt's gradient-based scaling of rows, which sets the units of its `tol`.

Ipopt holds each row to `tol` after scaling it so that its largest derivative at the start is at
most 100, and to `constr_viol_tol` as it stands (Wächter and Biegler, 2006, section 3.8). Models
that were tuned on Ipopt have steep rows whose rounding error alone exceeds `tol`.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.problem import Problem, Vector
from pyomo_snopt.core.signals import Undefined

_LARGEST_DERIVATIVE = 100.0


def scaled_by_gradients(problem: Problem, x: Vector, least_factor: float) -> Problem:
    """Scale down the steep nonlinear rows, on top of the user's factors."""
    n, count = problem.n, problem.nnCon
    if not count or least_factor >= 1:
        return problem
    given = problem.scale_factors
    factors = np.ones(n + problem.m) if given is None else given.copy()
    jacobian = problem.matrix.copy()
    jacobian.data[problem.jacobian_slots] = 0.0
    inside = np.clip(x[:n], problem.lower[:n], problem.upper[:n])[: problem.nnL]
    with suppress(Undefined), np.errstate(all="ignore"):
        jacobian.data[problem.jacobian_slots] = problem.functions.derivatives(inside)[1]
    sizes = np.abs(np.nan_to_num(jacobian.data, posinf=0.0, neginf=0.0))
    steepest = np.zeros(problem.m)
    np.maximum.at(steepest, jacobian.indices, sizes / factors[:n].repeat(np.diff(jacobian.indptr)))
    excess = steepest[:count] * factors[n : n + count] / _LARGEST_DERIVATIVE
    if not (excess > 1).any():
        return problem
    factors[n : n + count] /= np.clip(excess, 1.0, 1 / least_factor)
    return replace(problem, scale_factors=factors)
