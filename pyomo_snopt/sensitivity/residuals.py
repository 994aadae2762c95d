"""The residuals of a least-squares fit: those given, or else read from its objective."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, value
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from pyomo_snopt.compiler.members import members
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.names import label, labels


class _Square(NamedTuple):
    base: Any
    weight: float
    #: The outermost of the factors that make up the weight, without its sign; 1 if there is none.
    factor: float


def read_residuals(
    analysis: Analysis, given: Any, is_variance_known: bool
) -> tuple[Vector, sparse.csr_array]:
    """Return the weighted residuals at the solution, and their Jacobian."""
    if given is None:
        squares = _observations(analysis, is_variance_known)
        terms, weights = [s.base for s in squares], [s.weight for s in squares]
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
    analysis.refuse_other_models(parametric.outsiders)
    if not np.isfinite(values.sum() + jacobian.data.sum()):
        raise SensitivityError("A residual has no value or no derivative at the solution")
    roots = np.sqrt(weights)
    return roots * values, sparse.diags_array(roots) @ jacobian


def _observations(analysis: Analysis, is_variance_known: bool) -> list[_Square]:
    """Return the objective's squares that hold a free Var, and note what is ambiguous in them."""
    squares: list[_Square] = []
    constants: list[_Square] = []
    for square in _squares(analysis):
        # is_fixed alone would also take 0 * x - y, an observation at the origin, for a constant.
        is_constant = is_fixed(square.base) and not list(identify_variables(square.base, False))
        (constants if is_constant else squares).append(square)
    if constants and not is_variance_known:
        analysis.warnings.append(
            f"The square of {labels([square.base for square in constants])} holds no free Var, so "
            "it is not counted as an observation. To count it, pass residuals=[...]."
        )
    factors = {square.factor for square in squares}
    if is_variance_known and len(factors) == 1 and (factor := factors.pop()) != 1:
        analysis.warnings.append(
            f"The factor {factor:g} on all of the objective's squares is taken as their weight. If "
            "it is none, like the 1/2 of a log-likelihood, then the covariance is off by that "
            "factor: pass residuals=[...]."
        )
    return squares


def _squares(analysis: Analysis) -> list[_Square]:
    """Read the objective as a weighted sum of squares."""
    objective = analysis.compiled.structure.source.objective
    squares, waiting = [], [(objective, analysis.weight, 1.0)]
    while waiting:
        e, weight, factor = waiting.pop()
        if type(e) in native_types or not weight:
            continue
        factor = abs(weight) if factor == 1 else factor
        arguments: Any = e.args if getattr(e, "is_expression_type", bool)() else ()
        if (base := _squared(e)) is not None and weight > 0:
            squares.append(_Square(base, weight, factor))
        elif isinstance(e, numeric_expr.SumExpression) or (
            arguments and e.is_named_expression_type()
        ):
            waiting += [(argument, weight, factor) for argument in reversed(arguments)]
        elif isinstance(e, numeric_expr.NegationExpression):
            waiting.append((arguments[0], -weight, factor))
        elif isinstance(e, numeric_expr.DivisionExpression) and is_fixed(arguments[1]):
            waiting.append((arguments[0], weight / value(arguments[1]), factor))
        elif isinstance(e, numeric_expr.ProductExpression) and any(map(is_fixed, arguments)):
            number, rest = arguments if is_fixed(arguments[0]) else reversed(arguments)
            waiting.append((rest, weight * value(number), factor))
        elif not (hasattr(e, "is_fixed") and e.is_fixed()):
            raise SensitivityError(
                f"'{objective.name}' is no sum of squares, because of the term {label(e)}: "
                "pass the fit's residuals as residuals=[...]"
            )
    return squares


def _squared(e: Any) -> Any:
    if isinstance(e, numeric_expr.PowExpression) and is_fixed(e.args[1]) and value(e.args[1]) == 2:
        return e.args[0]
    if isinstance(e, numeric_expr.ProductExpression) and _are_alike(*e.args):
        return e.args[0]
    return None


def _are_alike(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) and compare_expressions(first, second))
