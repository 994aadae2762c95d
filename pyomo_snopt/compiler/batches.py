"""Reads many expressions side by side, which is about twice as fast as one by one.

A large model repeats a few shapes. So a batch of expressions is parted by node type, the arguments
of each part make the next batch, and the work per node is left to `map` and numpy. Linear
operations pass their weights down and make no nodes. A part that is too small to pay for this, or
of a rare type, goes to the plain reader, which also defines what each type means.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress, repeat
from typing import Any

import numpy as np

from pyomo_snopt.autodiff import operators as op
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints
from pyomo_snopt.compiler import operands
from pyomo_snopt.compiler.declared import UNDECLARED, Declared
from pyomo_snopt.compiler.expressions import HANDLERS, ExpressionReader, choose_handler
from pyomo_snopt.compiler.graph import ONE, GraphBuilder, integers
from pyomo_snopt.core.problem import Mask, Vector

SMALLEST_BATCH = 32
#: Beyond this, a batch's expressions drop out of the processor's cache between levels.
LARGEST_BATCH = 4096
_DEEPEST_BATCH = 24

# The kinds of node. Those before _SUM are remembered by id even if they have only one parent.
_NUMBER, _VARIABLE, _NAMED, _OTHER, _SUM, _NEGATION, _PRODUCT, _DIVISION, _POWER, _UNARY = range(10)
_KIND_OF_HANDLER: dict[Any, int] = {
    GraphBuilder.number: _NUMBER,
    ExpressionReader._variable: _VARIABLE,
    ExpressionReader._named: _NAMED,
    ExpressionReader._sum: _SUM,
    ExpressionReader._negation: _NEGATION,
    ExpressionReader._product: _PRODUCT,
    ExpressionReader._division: _DIVISION,
    ExpressionReader._power: _POWER,
    ExpressionReader._function: _UNARY,
}
_KIND_OF_TYPE: dict[type, int] = {}


def _kinds(objects: list[Any]) -> Any:
    types = list(map(type, objects))
    try:
        if types and types[0] is types[-1] and types.count(types[0]) == len(types):
            return np.full(len(types), _KIND_OF_TYPE[types[0]], np.uint8)
        return np.frombuffer(bytearray(map(_KIND_OF_TYPE.__getitem__, types)), np.uint8)
    except KeyError:
        for kind, sample in dict(zip(types, objects)).items():
            _KIND_OF_TYPE[kind] = _KIND_OF_HANDLER.get(choose_handler(sample), _OTHER)
        return _kinds(objects)


def _select(objects: list[Any], chosen: Mask) -> list[Any]:
    return list(compress(objects, chosen.tobytes()))


class _Batch:
    """Expressions, each to be added with its weight to the sum that `owners` numbers."""

    __slots__ = ("kinds", "objects", "owners", "shared", "weights")

    def __init__(
        self, objects: list[Any], kinds: Any, shared: Mask, owners: Ints, weights: Vector
    ) -> None:
        self.objects, self.kinds, self.shared = objects, kinds, shared
        self.owners, self.weights = owners, weights

    @classmethod
    def of(cls, objects: list[Any], owners: Ints, weights: Vector) -> _Batch:
        """Make a batch from the only list that holds these arguments besides their parents."""
        kinds = _kinds(objects)
        if kinds.max(initial=0) >= _SUM:
            return cls(objects, kinds, operands.may_be_shared(objects), owners, weights)
        return cls(objects, kinds, np.zeros(len(objects), bool), owners, weights)

    def below(self, get: Callable[[list[Any]], list[Any]]) -> _Batch:
        return _Batch.of(get(self.objects), self.owners, self.weights)

    def where(self, chosen: Mask) -> _Batch:
        if chosen.all():
            return self
        return self.part(_select(self.objects, chosen), chosen.nonzero()[0])

    def part(self, objects: list[Any], k: Ints | slice) -> _Batch:
        return _Batch(objects, self.kinds[k], self.shared[k], self.owners[k], self.weights[k])

    def times(self, factors: Vector | float) -> _Batch:
        return _Batch(self.objects, self.kinds, self.shared, self.owners, self.weights * factors)

    def numbers(self) -> tuple[Mask, Vector]:
        """Return which expressions are plain numbers, and their values, with 0 for the rest."""
        chosen = self.kinds == _NUMBER
        numbers = np.zeros(len(chosen))
        if chosen.any():
            numbers[chosen] = np.fromiter(self.where(chosen).objects, float)
        return chosen, numbers


class _Terms:
    """The terms that a batch comes to: the owner, the reference and the weight of each."""

    def __init__(self) -> None:
        self.parts: list[tuple[Ints, Ints, Vector]] = []

    def add(self, batch: _Batch, references: Ints) -> None:
        self.parts.append((batch.owners, references, batch.weights))

    def by_owner(self, count: int) -> tuple[Ints, Ints, Vector]:
        """Return the number of terms of each owner, and their references and weights in order."""
        parts = self.parts or [(NO_INTS, NO_INTS, np.empty(0))]
        owners, references, weights = map(np.concatenate, zip(*parts))
        order = owners.argsort(kind="stable")
        return np.bincount(owners, minlength=count), references[order], weights[order]


class BatchReader(ExpressionReader):
    def __init__(self, declared: Declared) -> None:
        super().__init__(declared)
        self.long_sum = 2 * SMALLEST_BATCH
        self._depth = 0
        #: The ids of the shared expressions whose arguments are being read.
        self._pending: set[int] = set()

    def roots(self, sides: list[Any], owners: Ints, weights: Vector) -> Ints:
        """Add one root for each owner, as the weighted sum of its sides."""
        terms = _Terms()
        self._expand(_Batch.of(sides, owners, weights), terms)
        return self.many_sums(*terms.by_owner(int(owners[-1]) + 1), are_roots=True)

    def _long_sum(self, e: Any) -> int:
        terms = _Terms()
        self._sums(_Batch.of([e], np.zeros(1, np.intp), np.ones(1)), terms)
        return int(self._as_nodes(terms, 1)[0])

    def _nodes(self, batch: _Batch) -> Ints:
        """Return one reference for each expression, without its weight."""
        count, terms = len(batch.objects), _Terms()
        alone = _Batch(batch.objects, batch.kinds, batch.shared, np.arange(count), np.ones(count))
        self._expand(alone, terms)
        if len(terms.parts) == 1:
            owners, references, weights = terms.parts[0]
            if owners is alone.owners and weights is alone.weights:
                return references
        return self._as_nodes(terms, count)

    def _as_nodes(self, terms: _Terms, count: int) -> Ints:
        sizes, references, weights = terms.by_owner(count)
        if sizes.min() > 1:
            return self.many_sums(sizes, references, weights)
        result = np.full(count, self.number(0.0))
        is_alone = (sizes == 1).repeat(sizes)
        is_number = is_alone & (references == ONE)
        references[is_number] = list(map(self.number, weights[is_number].tolist()))
        is_plain = is_number | (is_alone & (weights == 1))
        owners = np.arange(count).repeat(sizes)[is_plain]
        result[owners], sizes[owners] = references[is_plain], 0
        is_sum = sizes > 0
        result[is_sum] = self.many_sums(sizes[is_sum], references[~is_plain], weights[~is_plain])
        return result

    def _one_by_one(self, objects: list[Any]) -> Ints:
        seen = self.references.get
        return integers([seen(id(e)) or HANDLERS[type(e)](self, e) for e in objects])

    def _expand(self, batch: _Batch, terms: _Terms) -> None:
        count = len(batch.objects)
        if count > 2 * LARGEST_BATCH:
            for start in range(0, count, LARGEST_BATCH):
                self.between_batches()
                span = slice(start, start + LARGEST_BATCH)
                self._expand(batch.part(batch.objects[span], span), terms)
        elif count < SMALLEST_BATCH or self._depth >= _DEEPEST_BATCH:
            terms.add(batch, self._one_by_one(batch.objects))
        else:
            self._depth += 1
            kinds = np.bincount(batch.kinds).nonzero()[0].tolist()
            for kind in kinds:
                part = batch.where(batch.kinds == kind) if len(kinds) > 1 else batch
                self._expand_kind(kind, part, terms)
            self._depth -= 1

    def _expand_kind(self, kind: int, batch: _Batch, terms: _Terms) -> None:
        objects = batch.objects
        if kind == _NUMBER:
            terms.add(batch.times(np.fromiter(objects, float)), np.full(len(objects), ONE))
        elif len(objects) < SMALLEST_BATCH or kind == _OTHER:
            terms.add(batch, self._one_by_one(objects))
        elif kind == _VARIABLE:
            terms.add(batch, self._variables(objects))
        elif kind == _NAMED:
            terms.add(batch, self._remembered(objects, self._named_expressions))
        elif batch.shared.any():
            shared = batch.where(batch.shared)
            terms.add(shared, self._remembered(shared.objects, self._private_nodes))
            if shared is not batch:
                self._expand_kind(kind, batch.where(~batch.shared), terms)
        elif kind == _SUM:
            self._sums(batch, terms)
        elif kind == _NEGATION:
            self._expand(batch.below(operands.only_arguments).times(-1.0), terms)
        elif kind == _UNARY:
            self._functions(batch, terms)
        else:
            handle = {_PRODUCT: self._products, _DIVISION: self._quotients, _POWER: self._powers}
            left = batch.below(operands.left_arguments)
            handle[kind](batch, left, batch.below(operands.right_arguments), terms)

    def _remembered(self, objects: list[Any], build: Callable[[list[Any]], Ints]) -> Ints:
        """Return the references of expressions that may have been read, or may come again."""
        known = self.references
        result = np.fromiter(map(known.get, map(id, objects), repeat(0)), np.intp, len(objects))
        if result.all():
            return result
        is_new = result == 0
        objects = _select(objects, is_new)
        keys = list(map(id, objects))
        fresh = dict(zip(keys, objects))
        # One that lies inside another of its own batch cannot wait for that batch to end.
        if len(fresh) < SMALLEST_BATCH or not self._pending.isdisjoint(fresh):
            result[is_new] = self._one_by_one(objects)
            return result
        self._pending.update(fresh)
        built = build(list(fresh.values()))
        self._pending.difference_update(fresh)
        known.update(zip(fresh, built.tolist()))
        result[is_new] = built if len(built) == len(keys) else list(map(known.__getitem__, keys))
        return result

    def _private_nodes(self, objects: list[Any]) -> Ints:
        private = np.zeros(len(objects), bool)
        return self._nodes(_Batch(objects, _kinds(objects), private, NO_INTS, np.empty(0)))

    def _variables(self, objects: list[Any]) -> Ints:
        places, known = self.declared.places(objects), self.declared.references
        is_own = places != UNDECLARED
        result = np.empty(len(objects), np.intp)
        if not is_own.all():
            result[~is_own] = self._remembered(_select(objects, ~is_own), self._other_variables)
            places = places[is_own]
        if len(new := places[known[places] == 0]):
            # Drop repeats without sorting: of equal places, only the last write survives.
            marks = known[new] = np.arange(len(new))
            new = new[known[new] == marks]
            known[new] = self.many_leaves(self.declared.is_fixed[new])
        result[is_own] = known[places]
        return result

    def _other_variables(self, objects: list[Any]) -> Ints:
        is_fixed = np.array([variable.fixed for variable in objects], bool)
        self.fixed_variables += _select(objects, is_fixed)
        self.variables += _select(objects, ~is_fixed)
        return self.many_leaves(is_fixed)

    def _named_expressions(self, objects: list[Any]) -> Ints:
        references = self._private_nodes([e.args[0] for e in objects])
        self.named += objects
        return references

    def _sums(self, batch: _Batch, terms: _Terms) -> None:
        objects, sizes, are_shared = operands.terms_of(batch.objects)
        below = _Batch.of(objects, batch.owners.repeat(sizes), batch.weights.repeat(sizes))
        if are_shared.any() and below.kinds.max(initial=0) >= _SUM:
            below.shared |= are_shared.repeat(sizes)
        self._expand(below, terms)

    def _functions(self, batch: _Batch, terms: _Terms) -> None:
        names = [e.getname() for e in batch.objects]
        if not op.FUNCTIONS.keys() >= set(names):
            terms.add(batch, self._one_by_one(batch.objects))
            return
        codes = np.fromiter(map(op.FUNCTIONS.__getitem__, names), np.intp)
        nodes = self._nodes(batch.below(operands.only_arguments))
        terms.add(batch, self.many_operations(codes, nodes))

    def _scale(self, batch: _Batch, factors: Vector, terms: _Terms) -> None:
        if factors.any():
            self._expand(batch.times(factors).where(factors != 0), terms)

    def _products(self, batch: _Batch, left: _Batch, right: _Batch, terms: _Terms) -> None:
        on_left, factors = left.numbers()
        self._scale(right, factors, terms)
        if on_left.all():
            return
        on_right, factors = right.numbers()
        self._scale(left, np.where(on_left, 0, factors), terms)
        if (rest := ~(on_left | on_right)).any():
            left = left.where(rest)
            a, b = self._nodes(left), self._nodes(right.where(rest))
            swap = b < 0  # Folding looks for a passive factor on the left.
            first, second = np.where(swap, b, a), np.where(swap, a, b)
            terms.add(left, self.many_operations(op.PRODUCT, first, second))

    def _quotients(self, batch: _Batch, top: _Batch, bottom: _Batch, terms: _Terms) -> None:
        divisors = bottom.numbers()[1]
        rest = divisors == 0
        self._scale(top, 1 / np.where(rest, np.inf, divisors), terms)
        if rest.any():
            top = top.where(rest)
            a, b = self._nodes(top), self._nodes(bottom.where(rest))
            linear = (a > 0) & (b < 0)
            result = self.many_operations(op.QUOTIENT, np.where(linear, ONE, a), b)
            result[linear] = self.many_operations(op.PRODUCT, result[linear], a[linear])
            terms.add(top, result)

    def _powers(self, batch: _Batch, bases: _Batch, exponents: _Batch, terms: _Terms) -> None:
        numbers = exponents.numbers()[1]
        is_special = (numbers == 0) | (numbers == 1)
        is_fixed = ~is_special
        for exponent, code in op.WHOLE_POWERS.items():
            if (chosen := numbers == exponent).any():
                part = bases.where(chosen)
                terms.add(part, self.many_operations(code, self._nodes(part)))
                is_fixed &= ~chosen
        if is_fixed.any():
            part = bases.where(is_fixed)
            powers = integers(list(map(self.number, numbers[is_fixed].tolist())))
            terms.add(part, self.many_operations(op.FIXED_POWER, self._nodes(part), powers))
        if is_special.any():  # which includes every exponent that is not a plain number
            part = batch.where(is_special)
            terms.add(part, self._one_by_one(part.objects))
