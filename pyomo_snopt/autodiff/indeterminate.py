"""Gives 0 * infinity its limit in the two cases where the graph shows what that is.

A logarithm grows more slowly than any power, so x * log(x) is 0 at 0. And where a factor is 0 and
has a finite slope, the other factor's slope does not matter, so q * |q|^0.5 has the slope 0 at 0.
Both passes run only at a point where the quick sweeps gave something that is not finite.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_snopt.autodiff.groups import CallGroup, Group, OperatorGroup, SumGroup
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints
from pyomo_snopt.core.problem import Mask, Vector

_LOGARITHMS = ("log", "log10")
#: A logarithmic infinity stays one through these, and through sums and numerators.
_POLYNOMIALS = ("product", "square", "cube")


def logarithms(groups: Sequence[Group]) -> Ints:
    """Return the positions of the logarithms."""
    found = [np.arange(g.nodes.start, g.nodes.stop) for g in groups if _name(g) in _LOGARITHMS]
    return np.concatenate(found) if found else NO_INTS


def mend_values(groups: Sequence[Group], values: Vector, partials: Vector) -> None:
    """Evaluate again, with 0 for each product of 0 and an infinity that comes from log(0)."""
    is_slow = np.zeros(len(values), bool)
    for group in groups:
        if isinstance(group, CallGroup) and np.isfinite(values[group.nodes]).all():
            continue
        group.evaluate(values, partials, has_zero_weights=True)
        own = values[group.nodes]
        if isinstance(group, SumGroup):
            children = group.products.sources
            is_fast = ~(np.isfinite(values[children]) | is_slow[children])
            is_slow[group.nodes] = np.isinf(own)
            is_slow[group.products.targets[is_fast & (partials[group.edges] != 0)]] = False
        elif isinstance(group, OperatorGroup):
            name, a, b = group.operator.name, group.arguments[0], group.arguments[-1]
            if name == "product":
                own[((values[a] == 0) & is_slow[b]) | ((values[b] == 0) & is_slow[a])] = 0
            if name in _LOGARITHMS:
                is_slow[group.nodes] = values[a] == 0
            elif name == "division":
                is_slow[group.nodes] = is_slow[a] & np.isinf(own) & (values[b] != 0)
            elif name in _POLYNOMIALS:
                tame_a, tame_b = (is_slow[k] | np.isfinite(values[k]) for k in (a, b))
                is_slow[group.nodes] = np.isinf(own) & (is_slow[a] | is_slow[b]) & tame_a & tame_b


def open_edges(groups: Sequence[Group], partials: Vector, node_count: int) -> Mask:
    """Return the edges along which an argument's slope counts, even if it is not finite."""
    is_open = np.ones(len(partials), bool)
    is_steep = np.zeros(node_count, bool)
    for group in groups:
        if group.gates:
            is_open[group.edges] = partials[group.edges] != 0
        is_infinite = ~np.isfinite(partials[group.edges])
        if isinstance(group, SumGroup):
            passes = is_open[group.edges] & (is_infinite | is_steep[group.products.sources])
            is_steep[group.products.targets[passes]] = True
        elif isinstance(group, CallGroup):
            is_steep[group.nodes] = is_infinite.any() or is_steep[group.inputs].any()
        elif isinstance(group, OperatorGroup):
            if group.operator.name == "product":
                for edges, other in zip(group.argument_edges, reversed(group.arguments)):
                    is_open[edges] = (partials[edges] != 0) | is_steep[other]
            for edges, argument in zip(group.argument_edges, group.arguments):
                passes = is_steep[argument] | ~np.isfinite(partials[edges])
                is_steep[group.nodes] |= is_open[edges] & passes
    return is_open


def _name(group: Group) -> str:
    return group.operator.name if isinstance(group, OperatorGroup) else ""
