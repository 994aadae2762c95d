"""Tells an `abs` that makes a kink from one that does not, as in q * abs(q) and abs(q) ** 1.5.

The kink at u = 0 is gone once it is multiplied by u, or is part of a power of u above the first.
The two u need only be proportional, and may be written out twice.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from pyomo_snopt.autodiff import operators as op
from pyomo_snopt.autodiff.ragged import offsets
from pyomo_snopt.compiler.graph import ModelGraph

_ABS = op.FUNCTIONS["abs"]
_EXPONENTS = {code: float(power) for power, code in op.WHOLE_POWERS.items()}
_EXPONENTS |= {op.FUNCTIONS["sqrt"]: 0.5, _ABS: 1.0, op.QUOTIENT: 1.0}
#: How many levels of an expression are looked into.
_DEPTH = 8


def first_kink(model: ModelGraph) -> int | None:
    """Return the first `abs` that leaves some row without a continuous slope."""
    search = _Search(model)
    nodes = ((model.graph.operators == _ABS) & ~model.passive).nonzero()[0]
    return next(filter(search.reaches_a_root, nodes.data), None)


class _Search:
    def __init__(self, model: ModelGraph) -> None:
        graph, count = model.graph, len(model.passive)
        self._codes, self._passive = graph.operators.data, model.passive.data
        self._child, self._weights = graph.child.data, model.weights.data
        self._first_edge = offsets(np.bincount(graph.owner, minlength=count)).data
        self._users = graph.owner[graph.child.argsort(kind="stable")].data
        self._first_user = offsets(np.bincount(graph.child, minlength=count)).data
        self._roots = set(model.roots.data)
        self._numbers = dict(zip(model.number_nodes.data, model.numbers.data))
        self._samples: dict[int, complex] = {}

    def reaches_a_root(self, node: int) -> bool:
        zero = self._sample(self._arguments(node)[0])
        waiting, seen = [node], {node}
        while waiting:
            node = waiting.pop()
            if node in self._roots:
                return True
            for user in self._users[self._first_user[node] : self._first_user[node + 1]]:
                if user not in seen and not self._smooths(user, node, zero):
                    seen.add(user)
                    waiting.append(user)
        return False

    def _arguments(self, node: int) -> memoryview:
        return self._child[self._first_edge[node] : self._first_edge[node + 1]]

    def _smooths(self, user: int, kinked: int, zero: complex) -> bool:
        code = self._codes[user]
        if code == op.PRODUCT and self._order(sum(self._arguments(user)) - kinked, zero) >= 1:
            return True
        return code != op.SUM and self._order(user, zero) > 1

    def _order(self, node: int, zero: complex, depth: int = _DEPTH) -> float:
        """Return the power of u that a node holds as a factor, given the sample of u."""
        if self._passive[node] or not depth:
            return 0.0
        sample = self._sample(node)
        if sample and math.isclose(sample.real * zero.imag, sample.imag * zero.real):
            return 1.0
        code, arguments = self._codes[node], self._arguments(node)
        if code == op.PRODUCT or (code == op.SUM and len(arguments) == 1):
            return sum(self._order(argument, zero, depth - 1) for argument in arguments)
        if code == op.FIXED_POWER:  # A Param may change, so as an exponent it cannot remove a kink.
            exponent = self._numbers.get(arguments[1], 0.0)
        else:
            exponent = _EXPONENTS.get(code, 0.0)
        return exponent and exponent * self._order(arguments[0], zero, depth - 1)

    def _sample(self, node: int, depth: int = _DEPTH) -> complex:
        """Hash a node so that its constant multiples, and no others, get real multiples."""
        if node not in self._samples:
            code, arguments = self._codes[node], self._arguments(node)
            parts = [self._sample(a, depth - 1) for a in arguments] if depth else []
            if not parts or code >= op.CALL:
                sample = _scattered(node)
            elif code == op.SUM:
                weights = self._weights[self._first_edge[node] :]
                sample = sum((weight * part for weight, part in zip(weights, parts)), 0j)
            elif code == op.PRODUCT:
                sample = parts[0] * parts[1]
            else:
                mixed = sum((k + 1.3) * p.real + (k + 0.7) * p.imag for k, p in enumerate(parts))
                sample = _scattered(code + math.atan(mixed))
            self._samples[node] = sample.real if self._passive[node] else sample
        return self._samples[node]


def _scattered(number: float) -> complex:
    return cmath.rect(2 + math.sin(3.7 * number), 1 + number)
