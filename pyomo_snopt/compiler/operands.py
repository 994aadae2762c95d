"""Quick ways to the arguments of many Pyomo nodes, and to whether an argument has other parents.

Remembering every node by id, in case it comes again, takes as long as the rest of a walk and more
memory than the graph. Nearly all nodes have one parent, and their reference count shows it. The
answer is only a hint: a node wrongly called shared is remembered for nothing, and one wrongly
called private is read twice.

Pyomo's private slots are used only if a sample node shows what they hold; `args` is the fallback.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import reduce
from operator import attrgetter, iconcat
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import NegationExpression, ProductExpression, SumExpression

from pyomo_snopt.autodiff.ragged import Ints
from pyomo_snopt.core.problem import Mask

_count = getattr(sys, "getrefcount", None)


def _counts(objects: list[Any]) -> Any:
    return np.fromiter(map(_count or id, objects), np.intp, len(objects))


def _private_count() -> int:
    parent = [object()]
    return int(_counts([parent[0]])[0]) if _count else -1


def _getter(sample: Any, index: int, slot: str) -> Callable[[list[Any]], list[Any]]:
    if getattr(sample, slot, None) is sample.args[index]:
        return lambda nodes: list(map(attrgetter(slot), nodes))
    return lambda nodes: [node.args[index] for node in nodes]


_PRIVATE = _private_count()
_SUM = SumExpression([2, 3])
_STORES = [name for name in ("_args", "_args_") if getattr(_SUM, name, None) == [2, 3]]
_STORE = _STORES[0] if _STORES and getattr(_SUM, "_nargs", None) == 2 else None

only_arguments = _getter(NegationExpression((2,)), 0, "_arg")
left_arguments = _getter(ProductExpression((2, 3)), 0, "_l_arg")
right_arguments = _getter(ProductExpression((2, 3)), 1, "_r_arg")


def may_be_shared(objects: list[Any]) -> Mask:
    """Mark the objects that are held by more than one parent and this list."""
    return np.greater(_counts(objects), _PRIVATE)


def terms_of(sums: list[Any]) -> tuple[list[Any], Ints, Mask]:
    """Return all the terms, how many each sum has, and which sums may share theirs.

    Pyomo keeps the terms of s and of s + x in one list, of which s owns the front.
    """
    if _STORE is None:
        lists, are_shared = [e.args for e in sums], np.ones(len(sums), bool)
        return _joined(lists), np.fromiter(map(len, lists), np.intp, len(sums)), are_shared
    lists = list(map(attrgetter(_STORE), sums))
    are_shared = may_be_shared(lists)
    sizes = np.fromiter(map(attrgetter("_nargs"), sums), np.intp, len(sums))
    terms = _joined(lists)
    if len(terms) != sizes.sum():
        terms = _joined([e.args for e in sums])
    return terms, sizes, are_shared


def _joined(lists: list[Any]) -> list[Any]:
    return reduce(iconcat, lists, [])
