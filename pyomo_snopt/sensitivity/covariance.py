"""solver.covariance: the inverse reduced Hessian of a least-squares fit, times its variance."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.curvature import (
    marked,
    named_columns,
    warn_of_bounds,
    warn_of_inequalities,
)
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.gauss_newton import gauss_newton_system
from pyomo_snopt.sensitivity.optimum import flat_variables
from pyomo_snopt.sensitivity.residuals import read_residuals
from pyomo_snopt.sensitivity.saddle_point import SaddleSystem

_HESSIANS = ("gauss-newton", "exact")
#: The largest null space whose dimension is counted.
_MOST_NULLS = 256


def covariance(
    analysis: Analysis, variables: Any, residuals: Any, variance: float | None, hessian: str
) -> Vector:
    columns = named_columns(analysis, variables)
    system, factor = _information(analysis, columns, residuals, variance, hessian)
    result = factor * system.inverse_block(columns)
    _refuse_negative(analysis, columns, result.diagonal(), hessian)
    return result


def standard_errors(
    analysis: Analysis, variables: Any, residuals: Any, variance: float | None, hessian: str
) -> Vector:
    columns = named_columns(analysis, variables)
    system, factor = _information(analysis, columns, residuals, variance, hessian)
    variances = factor * system.inverse_diagonal(columns)
    _refuse_negative(analysis, columns, variances, hessian)
    return np.sqrt(variances.clip(min=0))


def _information(
    analysis: Analysis, columns: Indices, residuals: Any, variance: float | None, hessian: str
) -> tuple[SaddleSystem, float]:
    """Return a system whose inverse is the covariance over the variance, and that variance."""
    if hessian not in _HESSIANS:
        raise ValueError(f"hessian must be 'gauss-newton' or 'exact', not {hessian!r}")
    if variance is not None and not (
        isinstance(variance, numbers.Real) and 0 < variance < math.inf
    ):
        raise ValueError(f"variance must be a positive number, not {variance!r}")
    analysis.require_hessian()
    values, jacobian = read_residuals(analysis, residuals, variance is not None)
    conditions, n = analysis.optimum.conditions, analysis.problem.n
    named = marked(analysis, columns)
    unknown = analysis.optimum.system.unknown | named
    system = linearized = gauss_newton_system(conditions.jacobian, jacobian, unknown)
    flat = flat_variables(system, n)[: len(named)]
    if hessian == "exact":
        flat |= analysis.optimum.flat
    if (flat & named).any():
        raise SensitivityError(
            f"The data do not identify {analysis.names(flat & named)}: a combination of "
            f"{analysis.names(flat)} can change with no effect on the fit. Fix one of them."
        )
    squares = float(values @ values)
    if hessian == "exact":
        if residuals is not None and not math.isclose(
            squares, abs(conditions.objective), rel_tol=1e-6
        ):
            raise SensitivityError(
                "hessian='exact' needs an objective that equals the sum of the squared residuals"
            )
        system = SaddleSystem(conditions.matrix / 2, unknown, n)
    if variance is None:
        variance = squares / _degrees_of_freedom(linearized, n, len(values))
    analysis.warn_of_degeneracy()
    warn_of_bounds(analysis, named)
    warn_of_inequalities(analysis, system, columns)
    return system, variance


def _refuse_negative(analysis: Analysis, columns: Indices, variances: Vector, hessian: str) -> None:
    if (negative := ~(variances >= 0)).any() and hessian == "exact":
        names = analysis.names(marked(analysis, columns[negative]))
        raise SensitivityError(f"The objective curves downward in {names}: there is no covariance")


def _degrees_of_freedom(system: SaddleSystem, n: int, observations: int) -> int:
    """Return the observations less all that was fitted, whether or not the caller named it."""
    free = int(system.unknown[:n].sum())
    fitted = free - (int(system.unknown[n:].sum()) - observations)
    width = 8
    while system.null is not None:
        nulls = system.null_block(width)
        flat, dependent = (int(np.linalg.matrix_rank(p, 1e-4)) for p in (nulls[:n], nulls[n:]))
        if max(flat, dependent) < width:
            fitted += dependent - flat
            break
        if (width := 4 * width) > 2 * _MOST_NULLS:
            raise SensitivityError(
                "The fit is too degenerate to count its degrees of freedom: pass variance="
            )
    if observations <= fitted:
        raise SensitivityError(
            f"{observations} residuals and {fitted} fitted unknowns leave nothing to estimate the "
            "variance from: pass variance="
        )
    return observations - fitted
