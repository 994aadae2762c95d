"""The operators of an expression graph, each with its first and second derivatives.

In the derivative formulas `f` is the operator's own value and `a`, `b`, `c` are its arguments.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_snopt.autodiff.ragged import Ints
from pyomo_snopt.core.problem import Vector


@dataclass(frozen=True)
class Operator:
    """An elementwise function of one to three arguments."""

    name: str
    arity: int
    value: Callable[..., Any]
    #: One partial derivative per argument.
    first: Callable[..., tuple[Any, ...]]
    #: One second derivative per entry of `pairs`.
    second: Callable[..., tuple[Any, ...]] = lambda *_: ()
    #: The pairs of arguments whose second derivative is not always zero.
    pairs: tuple[tuple[int, int], ...] = ()
    #: A nonsmooth operator ignores any argument whose partial is zero, even an undefined one.
    smooth: bool = True

    @property
    def is_quadratic(self) -> bool:
        return self.name in ("square", "product")

    def __reduce__(self) -> tuple[Any, ...]:
        return _operator, (OPERATORS.index(self),)  # Lambdas do not pickle.


def _operator(code: int) -> Operator:
    return OPERATORS[code]


class Call(ABC):
    """A function with several inputs and outputs whose insides the graph cannot see.

    Where it has no value, a method returns NaN.
    """

    name: str
    #: (outputs, inputs) sorted by output. Every output and every input occurs.
    jacobian_pattern: tuple[Ints, Ints]
    #: Pairs of inputs from one triangle, or None if there are no second derivatives.
    hessian_pattern: tuple[Ints, Ints] | None
    #: Why the function last had no value, if it said.
    last_error = ""

    def noise(self) -> float:
        """Return the noise in the outputs, or zero if it does not matter."""
        return 0.0

    def shown(self, edge_values: Vector) -> Vector:
        """Return the arguments worth quoting in a message, from those of one output."""
        return edge_values

    @abstractmethod
    def values(self, inputs: Vector) -> Vector:
        """Return the outputs."""

    @abstractmethod
    def jacobian(self, inputs: Vector) -> Vector:
        """Return the first derivatives, on their pattern."""

    @abstractmethod
    def hessian(self, inputs: Vector, weights: Vector) -> Vector:
        """Return the second derivatives of weights @ outputs, on their pattern."""


def _unary(name: str, value: Any, first: Any, second: Any) -> Operator:
    return Operator(
        name, 1, value, lambda f, a: (first(f, a),), lambda f, a: (second(f, a),), ((0, 0),)
    )


def _comparison(name: str, holds: Any) -> Operator:
    def value(a: Vector, b: Vector) -> Any:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))

    return Operator(name, 2, value, lambda f, a, b: (0.0, 0.0), smooth=False)


def _power_slope(a: Vector, b: Vector) -> Any:
    # The exponent is kept at 0 where the factor is 0, or a = 0 would give 0 * inf.
    return b * a ** (b - (b != 0))


def _power_curvature(a: Vector, b: Vector) -> Any:
    factor = b * (b - 1)
    return factor * a ** ((b - 2) * (factor != 0))


def _times_log(factor: Vector, a: Vector) -> Any:
    """factor * log(a), continued by its limit 0 where a positive power of a = 0 is the factor."""
    return np.where(factor == 0, 0.0, factor * np.log(a))


def _power_second(f: Vector, a: Vector, b: Vector) -> tuple[Any, ...]:
    lowered = a ** (b - 1)
    mixed = lowered + b * _times_log(lowered, a)
    return _power_curvature(a, b), mixed, _times_log(_times_log(f, a), a)


def _quotient_second(f: Vector, a: Vector, b: Vector) -> tuple[Any, ...]:
    mixed = -1 / (b * b)
    return mixed, -2 * f * mixed


def _select(test: Vector, then: Vector, otherwise: Vector) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, then, otherwise))


_LN10 = math.log(10)

_FUNCTIONS = (
    _unary("exp", np.exp, lambda f, a: f, lambda f, a: f),
    _unary("log", np.log, lambda f, a: 1 / a, lambda f, a: -1 / (a * a)),
    _unary("log10", np.log10, lambda f, a: 1 / _LN10 / a, lambda f, a: -1 / _LN10 / (a * a)),
    _unary("sqrt", np.sqrt, lambda f, a: 0.5 / f, lambda f, a: -0.25 / (f * a)),
    _unary("sin", np.sin, lambda f, a: np.cos(a), lambda f, a: -f),
    _unary("cos", np.cos, lambda f, a: -np.sin(a), lambda f, a: -f),
    _unary("tan", np.tan, lambda f, a: 1 + f * f, lambda f, a: 2 * f * (1 + f * f)),
    _unary(
        "asin", np.arcsin, lambda f, a: (1 - a * a) ** -0.5, lambda f, a: a / (1 - a * a) ** 1.5
    ),
    _unary(
        "acos", np.arccos, lambda f, a: -((1 - a * a) ** -0.5), lambda f, a: -a / (1 - a * a) ** 1.5
    ),
    _unary("atan", np.arctan, lambda f, a: 1 / (1 + a * a), lambda f, a: -2 * a / (1 + a * a) ** 2),
    _unary("sinh", np.sinh, lambda f, a: np.cosh(a), lambda f, a: f),
    _unary("cosh", np.cosh, lambda f, a: np.sinh(a), lambda f, a: f),
    _unary("tanh", np.tanh, lambda f, a: np.cosh(a) ** -2, lambda f, a: -2 * f / np.cosh(a) ** 2),
    _unary(
        "asinh", np.arcsinh, lambda f, a: 1 / np.hypot(a, 1), lambda f, a: -a / np.hypot(a, 1) ** 3
    ),
    _unary(
        "acosh", np.arccosh, lambda f, a: (a * a - 1) ** -0.5, lambda f, a: -a / (a * a - 1) ** 1.5
    ),
    _unary(
        "atanh", np.arctanh, lambda f, a: 1 / (1 - a * a), lambda f, a: 2 * a / (1 - a * a) ** 2
    ),
    Operator("abs", 1, np.abs, lambda f, a: (np.sign(a),), smooth=False),
    Operator("ceil", 1, np.ceil, lambda f, a: (0.0,), smooth=False),
    Operator("floor", 1, np.floor, lambda f, a: (0.0,), smooth=False),
)

#: Operators by code. The codes from CALL on stand for the calls of a graph, in their order.
OPERATORS: list[Operator] = []


def _code(operator: Operator) -> int:
    OPERATORS.append(operator)
    return len(OPERATORS) - 1


#: A weighted sum of any number of nodes is not elementwise, and has a code outside the table.
SUM = -1

FUNCTIONS = {function.name: _code(function) for function in _FUNCTIONS}
#: The commonest powers by exponent. numpy's general power is slow for a negative base.
WHOLE_POWERS = {
    2: _code(_unary("square", np.square, lambda f, a: a + a, lambda f, a: 2.0)),
    3: _code(_unary("cube", lambda a: a * a * a, lambda f, a: 3 * a * a, lambda f, a: 6 * a)),
}
PRODUCT = _code(
    Operator("product", 2, np.multiply, lambda f, a, b: (b, a), lambda f, a, b: (1.0,), ((0, 1),))
)
QUOTIENT = _code(
    Operator(
        "division",
        2,
        np.divide,
        lambda f, a, b: (1 / b, -f / b),
        _quotient_second,
        ((0, 1), (1, 1)),
    )
)
#: A power whose exponent depends on no variable, so that its base may be negative.
FIXED_POWER = _code(
    Operator(
        "power",
        2,
        np.power,
        lambda f, a, b: (_power_slope(a, b), 0.0),
        lambda f, a, b: (_power_curvature(a, b),),
        ((0, 0),),
    )
)
POWER = _code(
    Operator(
        "power",
        2,
        np.power,
        lambda f, a, b: (_power_slope(a, b), _times_log(f, a)),
        _power_second,
        ((0, 0), (0, 1), (1, 1)),
    )
)
MINIMUM = _code(Operator("min", 2, np.minimum, lambda f, a, b: (a <= b, a > b), smooth=False))
MAXIMUM = _code(Operator("max", 2, np.maximum, lambda f, a, b: (a >= b, a < b), smooth=False))
SELECT = _code(
    Operator("Expr_if", 3, _select, lambda f, a, b, c: (0.0, a != 0, a == 0), smooth=False)
)
LESS = _code(_comparison("Expr_if", np.less))
LESS_EQUAL = _code(_comparison("Expr_if", np.less_equal))
EQUAL = _code(_comparison("Expr_if", np.equal))

CALL = len(OPERATORS)
