"""Reads Pyomo expressions into a graph, one node at a time.

This is plain recursion with one handler per node type, because Pyomo's own visitors cost more per
node before they do any work. The commonest handlers inline `read`, to save a call. Each records its
own node by id, so a shared subexpression is read once whether or not it has a name.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Container, Iterator
from typing import Any

from pyomo.common.errors import InvalidValueError
from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value

from pyomo_snopt.autodiff import operators as op
from pyomo_snopt.compiler.declared import UNDECLARED, Declared
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.compiler.external import ExternalCall, is_parameter, is_text
from pyomo_snopt.compiler.graph import ONE, GraphBuilder, Guard

_Monomial = numeric_expr.MonomialTermExpression
_Product = numeric_expr.ProductExpression
_Negation = numeric_expr.NegationExpression

#: The recursion that one piece of a very deep expression may take.
_PIECE_HEIGHT = 25


def _bottom_up(expression: Any, done: Container[int]) -> Iterator[Any]:
    """Yield each operation after its arguments. The caller adds its id to `done`."""
    stack = [expression]
    while stack:
        e = stack[-1]
        if id(e) in done or not _has_arguments(e):
            stack.pop()
        elif waiting := [a for a in e.args if _has_arguments(a) and id(a) not in done]:
            stack += reversed(waiting)
        else:
            yield stack.pop()


def current_value(expression: Any) -> float:
    """Return what an expression with no free variable is worth now, or NaN.

    Pyomo's `value` would evaluate a shared subexpression again at each use.
    """
    results: dict[int, Any] = {}

    def result(e: Any) -> Any:
        return results[id(e)] if id(e) in results else value(e, exception=False)

    for e in _bottom_up(expression, results):
        arguments = [result(a) for a in e.args]
        needed = arguments[:1] if isinstance(e, numeric_expr.Expr_ifExpression) else arguments
        try:
            results[id(e)] = None if None in needed else e._apply_operation(arguments)
        except (ArithmeticError, TypeError, ValueError):
            results[id(e)] = None
    try:
        return float(result(expression))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _current_truth(test: Any) -> bool | None:
    number = current_value(test)
    return None if math.isnan(number) else number != 0


class ExpressionReader(GraphBuilder):
    """The caller keeps every expression alive while it reads, because they are known by id."""

    def __init__(self, declared: Declared | None = None) -> None:
        super().__init__()
        self.declared = declared or Declared([])
        self.references: dict[int, int] = {}
        #: The Vars that are not among the declared ones.
        self.variables: list[Any] = []
        self.fixed_variables: list[Any] = []
        self.parameters: list[Any] = []
        self.named: list[Any] = []
        self.guards: list[Guard] = []
        #: The number of terms from which `_long_sum` reads a sum.
        self.long_sum = math.inf
        #: Is called now and then within a very long sum.
        self.between_batches: Callable[[], None] = lambda: None

    def read(self, e: Any) -> int:
        return self.references.get(id(e)) or HANDLERS[type(e)](self, e)

    def read_deep(self, expression: Any) -> int:
        """Read an expression of any depth, in shallow pieces from the bottom up."""
        heights: dict[int, int] = {}
        for e in _bottom_up(expression, ChainMap(heights, self.references)):
            height = 1 + max((heights.get(id(a), 0) for a in e.args), default=0)
            if height >= _PIECE_HEIGHT:
                self.read(e)
                height = 0
            heights[id(e)] = height
        return self.read(expression)

    def _variable(self, e: Any) -> int:
        place, known = self.declared.place(e), self.declared.references.data
        if place == UNDECLARED:
            (self.fixed_variables if e.fixed else self.variables).append(e)
            ref = self.leaf(e.fixed)
        else:
            ref = known[place] = known[place] or self.leaf(e.fixed)
        self.references[id(e)] = ref
        return ref

    def _parameter(self, e: Any) -> int:
        self.parameters.append(e)
        ref = self.references[id(e)] = self.leaf(passive=True)
        return ref

    def _other_number(self, e: Any) -> int:
        try:
            if isinstance(e, str | bytes | complex):
                raise TypeError
            return self.number(float(e))
        except (TypeError, ValueError):
            raise InvalidValueError(f"holds {e!r}, which is not a real number") from None

    def _named(self, e: Any) -> int:
        (body,) = e.args
        if body is None:
            raise InvalidValueError(f"uses '{e.name}', which is empty: give it an expression")
        ref = self.references[id(e)] = self.read(body)
        self.named.append(e)
        return ref

    def _sum(self, e: Any) -> int:
        if e.nargs() >= self.long_sum:
            ref = self.references[id(e)] = self._long_sum(e)
            return ref
        return self._short_sum(e)

    def _long_sum(self, e: Any) -> int:
        return self._short_sum(e)

    def _short_sum(self, e: Any) -> int:
        seen = self.references.get
        terms, weights = [], []
        for term in e.args:
            kind = type(term)
            weight = 1.0
            if kind is _Monomial or (kind is _Product and not seen(id(term))):
                factor, rest = term.args
                if type(factor) in native_numeric_types:
                    if not factor:
                        continue
                    weight, term, kind = factor, rest, type(rest)
            elif kind in native_numeric_types:
                terms.append(ONE)
                weights.append(term)
                continue
            elif kind is _Negation and not seen(id(term)):
                (term,) = term.args
                weight, kind = -1.0, type(term)
            terms.append(seen(id(term)) or HANDLERS[kind](self, term))
            weights.append(weight)
        ref = self.references[id(e)] = self.weighted_sum(terms, weights)
        return ref

    def _scaled(self, e: Any, weight: Any, term: Any) -> int:
        if weight:
            ref = self.references.get(id(term)) or HANDLERS[type(term)](self, term)
            ref = self.weighted_sum([ref], [weight])
        else:
            ref = self.number(0.0)
        self.references[id(e)] = ref
        return ref

    def _negation(self, e: Any) -> int:
        return self._scaled(e, -1.0, e.args[0])

    def _product(self, e: Any) -> int:
        a, b = e.args
        if type(a) in native_numeric_types:
            return self._scaled(e, a, b)
        if type(b) in native_numeric_types:
            return self._scaled(e, b, a)
        seen = self.references.get
        left = seen(id(a)) or HANDLERS[type(a)](self, a)
        right = seen(id(b)) or HANDLERS[type(b)](self, b)
        if right < 0:  # Folding looks for a passive factor on the left.
            left, right = right, left
        ref = self.references[id(e)] = self.binary(op.PRODUCT, left, right)
        return ref

    def _division(self, e: Any) -> int:
        a, b = e.args
        if type(b) in native_numeric_types and b:
            return self._scaled(e, 1 / float(b), a)
        top, bottom = self.read(a), self.read(b)
        if top > 0 > bottom:
            ref = self.binary(op.PRODUCT, self.binary(op.QUOTIENT, ONE, bottom), top)
        else:
            ref = self.binary(op.QUOTIENT, top, bottom)
        self.references[id(e)] = ref
        return ref

    def _power(self, e: Any) -> int:
        a, b = e.args
        if type(b) in native_numeric_types and b in op.WHOLE_POWERS:
            base = self.references.get(id(a)) or HANDLERS[type(a)](self, a)
            ref = self.unary(op.WHOLE_POWERS[b], base)
        elif (exponent := self.read(b)) > 0:
            ref = self.binary(op.POWER, self.read(a), exponent)
        else:
            is_literal = type(b) in native_numeric_types
            number = b if is_literal else current_value(b)
            if number == 0 or number == 1:
                ref = self.read(a) if number else ONE
                if not is_literal:
                    self.guards.append(Guard(current_value, b, number))
            else:
                ref = self.binary(op.FIXED_POWER, self.read(a), exponent)
        self.references[id(e)] = ref
        return ref

    def _function(self, e: Any) -> int:
        (a,) = e.args
        code = op.FUNCTIONS.get(e.getname())
        if code is None:
            raise ModelError(
                f"uses the unknown function {e.getname()}: make it an ExternalFunction"
            )
        argument = self.references.get(id(a)) or HANDLERS[type(a)](self, a)
        ref = self.references[id(e)] = self.unary(code, argument)
        return ref

    def _extreme(self, code: int, arguments: list[int]) -> int:
        """Combine the arguments in pairs, so that many of them make a shallow tree."""
        while len(arguments) > 1:
            pairs = zip(arguments[::2], arguments[1::2])
            odd = arguments[len(arguments) & ~1 :]
            arguments = [self.binary(code, a, b) for a, b in pairs] + odd
        return arguments[0]

    def _minimum(self, e: Any) -> int:
        ref = self.references[id(e)] = self._extreme(op.MINIMUM, [self.read(a) for a in e.args])
        return ref

    def _maximum(self, e: Any) -> int:
        ref = self.references[id(e)] = self._extreme(op.MAXIMUM, [self.read(a) for a in e.args])
        return ref

    def _if(self, e: Any) -> int:
        test, then, otherwise = e.args
        condition = self.read(test)
        if condition < 0 and (truth := _current_truth(test)) is not None:
            self.guards.append(Guard(_current_truth, test, truth))
            ref = self.read(then if truth else otherwise)
        else:
            ref = self.operation(op.SELECT, (condition, self.read(then), self.read(otherwise)))
        self.references[id(e)] = ref
        return ref

    def _less(self, a: Any, b: Any, strict: bool) -> int:
        return self.binary(op.LESS if strict else op.LESS_EQUAL, self.read(a), self.read(b))

    def _not(self, truth: int) -> int:
        return self.binary(op.EQUAL, truth, self.number(0.0))

    def _test(self, e: Any) -> int:
        """Read the condition of an Expr_if as a node worth 1 or 0."""
        arguments = e.args
        if isinstance(e, relational_expr.InequalityExpression):
            ref = self._less(arguments[0], arguments[1], e.strict)
        elif isinstance(e, relational_expr.RangedExpression):
            low, body, high = arguments
            sides = [self._less(low, body, e.strict[0]), self._less(body, high, e.strict[1])]
            ref = self._extreme(op.MINIMUM, sides)
        elif isinstance(e, logical_expr.AndExpression):
            ref = self._extreme(op.MINIMUM, [self.read(a) for a in arguments])
        elif isinstance(e, logical_expr.OrExpression):
            ref = self._extreme(op.MAXIMUM, [self.read(a) for a in arguments])
        elif isinstance(e, logical_expr.NotExpression):
            ref = self._not(self.read(arguments[0]))
        else:
            ref = self.binary(op.EQUAL, self.read(arguments[0]), self.read(arguments[1]))
            if isinstance(e, relational_expr.NotEqualExpression):
                ref = self._not(ref)
        self.references[id(e)] = ref
        return ref

    def _external(self, e: Any) -> int:
        arguments = e.args
        inputs = [ONE if is_text(a) else self.read(a) for a in arguments] or [ONE]
        self.guards += [Guard(is_text, a, is_text(a)) for a in arguments if is_parameter(a)]
        call = ExternalCall(e._fcn, arguments, [ref > 0 for ref in inputs])
        (ref,) = self.call(call, inputs)
        self.references[id(e)] = ref
        return ref

    def _unknown(self, e: Any) -> int:
        raise ModelError(
            f"holds a {type(e).__name__}, which has no derivatives: "
            "rewrite it with Pyomo's arithmetic and intrinsic functions"
        )


def _has_arguments(e: Any) -> bool:
    return type(e) not in native_types and hasattr(e, "args")


_Handler = Callable[[ExpressionReader, Any], int]

_BY_BASE_CLASS: tuple[tuple[Any, _Handler], ...] = (
    (numeric_expr.SumExpression, ExpressionReader._sum),
    (_Product, ExpressionReader._product),
    (_Negation, ExpressionReader._negation),
    (numeric_expr.DivisionExpression, ExpressionReader._division),
    (numeric_expr.PowExpression, ExpressionReader._power),
    (numeric_expr.UnaryFunctionExpression, ExpressionReader._function),
    (numeric_expr.MinExpression, ExpressionReader._minimum),
    (numeric_expr.MaxExpression, ExpressionReader._maximum),
    (numeric_expr.Expr_ifExpression, ExpressionReader._if),
    (numeric_expr.ExternalFunctionExpression, ExpressionReader._external),
    (relational_expr.RelationalExpression, ExpressionReader._test),
    (
        (logical_expr.AndExpression, logical_expr.OrExpression, logical_expr.NotExpression),
        ExpressionReader._test,
    ),
)


def choose_handler(e: Any) -> _Handler:
    if type(e) in native_numeric_types:
        return GraphBuilder.number
    if not hasattr(e, "is_expression_type"):
        return ExpressionReader._other_number
    if e.is_named_expression_type():
        return ExpressionReader._named
    if e.is_expression_type():
        handlers = (handler for base, handler in _BY_BASE_CLASS if isinstance(e, base))
        return next(handlers, ExpressionReader._unknown)
    if e.is_variable_type() and e.is_numeric_type():
        return ExpressionReader._variable
    if e.is_potentially_variable() or e.is_indexed():
        return ExpressionReader._unknown
    return ExpressionReader._parameter  # also units, which are worth 1


def _first_meeting(reader: ExpressionReader, e: Any) -> int:
    handler = HANDLERS[type(e)] = choose_handler(e)
    return handler(reader, e)


class _Handlers(dict[type, _Handler]):
    def __missing__(self, kind: type) -> _Handler:
        return _first_meeting


HANDLERS = _Handlers()
