"""solver.covariance: the inverse reduced Hessian of a least-squares fit, times its variance."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, value
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_fixed
from scipy import sparse

from pyomo_snopt.compiler.members import members
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.conditions import saddle_matrix
from pyomo_snopt.sensitivity.curvature import doubt_bounds, marked, named_columns
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.linear import SaddleSystem
from pyomo_snopt.sensitivity.names import label
from pyomo_snopt.sensitivity.optimum import flat_variables

_HESSIANS = ("gauss-newton", "exact")
#: The largest null space whose dimension is counted.
_MOST_NULLS = 256


def covariance(
    analysis: Analysis, variables: Any, residuals: Any, variance: float | None, hessian: str
) -> Vector:
    if hessian not in _HESSIANS:
        raise ValueError(f"hessian must be 'gauss-newton' or 'exact', not {hessian!r}")
    if variance is not None and not (
        isinstance(variance, numbers.Real) and 0 < variance < math.inf
    ):
        raise ValueError(f"variance must be a positive number, not {variance!r}")
    columns = named_columns(analysis, variables)
    analysis.require_hessian()
    values, jacobian = _residuals(analysis, residuals)
    conditions, n = analysis.optimum.conditions, analysis.problem.n
    named = marked(analysis, columns)
    unknown = analysis.optimum.system.unknown | named

    # The residuals are rows of their own, which spares the digits that J'J would lose.
    matrix = saddle_matrix(sparse.coo_array((n, n)), sparse.vstack((conditions.jacobian, jacobian)))
    is_residual = np.arange(matrix.shape[0]) >= len(named)
    matrix = sparse.csr_array(matrix - sparse.diags_array(is_residual.astype(float)))
    system = linearized = SaddleSystem(matrix, np.append(unknown, np.ones(len(values), bool)), n)
    flat = flat_variables(system, n)[: len(named)] | analysis.optimum.flat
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
    analysis.doubt_active_set()
    doubt_bounds(analysis, named)
    result = variance * system.inverse_block(columns)
    if (negative := ~(result.diagonal() >= 0)).any() and hessian == "exact":
        names = analysis.names(marked(analysis, columns[negative]))
        raise SensitivityError(f"The objective curves downward in {names}: there is no covariance")
    return result


def standard_errors(analysis: Analysis, *arguments: Any) -> Vector:
    return np.sqrt(covariance(analysis, *arguments).diagonal().clip(min=0))


def _residuals(analysis: Analysis, given: Any) -> tuple[Vector, sparse.csr_array]:
    if given is None:
        terms, weights = _squares(analysis)
    else:
        terms = members(given)
        weights = [1.0] * len(terms)
        for term in terms:
            if not getattr(term, "is_numeric_type", bool)():
                raise TypeError(f"residuals takes expressions, not '{label(term)}'")
    if not terms:
        raise SensitivityError("There are no residuals: pass them as residuals=[...]")
    parametric = analysis.parametric([])
    values, jacobian = parametric.expressions(terms)
    analysis.refuse_strangers(parametric.outsiders)
    if not np.isfinite(values.sum() + jacobian.data.sum()):
        raise SensitivityError("A residual has no value or no derivative at the solution")
    roots = np.sqrt(weights)
    return roots * values, sparse.diags_array(roots) @ jacobian


def _squares(analysis: Analysis) -> tuple[list[Any], list[float]]:
    """Read the objective as a weighted sum of squares, and return what is squared."""
    objective = analysis.compiled.structure.source.objective
    terms, weights, waiting = [], [], [(objective, analysis.weight)]
    while waiting:
        e, weight = waiting.pop()
        if type(e) in native_types or not weight:
            continue
        arguments: Any = e.args if getattr(e, "is_expression_type", bool)() else ()
        if (base := _squared(e)) is not None and weight > 0:
            terms.append(base)
            weights.append(weight)
        elif isinstance(e, numeric_expr.SumExpression) or (
            arguments and e.is_named_expression_type()
        ):
            waiting += [(argument, weight) for argument in reversed(arguments)]
        elif isinstance(e, numeric_expr.NegationExpression):
            waiting.append((arguments[0], -weight))
        elif isinstance(e, numeric_expr.DivisionExpression) and is_fixed(arguments[1]):
            waiting.append((arguments[0], weight / value(arguments[1])))
        elif isinstance(e, numeric_expr.ProductExpression) and any(map(is_fixed, arguments)):
            factor, rest = arguments if is_fixed(arguments[0]) else reversed(arguments)
            waiting.append((rest, weight * value(factor)))
        elif not (hasattr(e, "is_fixed") and e.is_fixed()):
            raise SensitivityError(
                f"'{objective.name}' is no sum of squares, because of the term {label(e)}: "
                "pass the fit's residuals as residuals=[...]"
            )
    return terms, weights


def _squared(e: Any) -> Any:
    if isinstance(e, numeric_expr.PowExpression) and is_fixed(e.args[1]) and value(e.args[1]) == 2:
        return e.args[0]
    if isinstance(e, numeric_expr.ProductExpression) and _are_alike(*e.args):
        return e.args[0]
    return None


def _are_alike(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) and compare_expressions(first, second))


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
