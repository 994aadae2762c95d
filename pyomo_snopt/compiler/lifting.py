"""Keeps derivatives in proportion to the model, by giving long sums variables of their own.

f(x1 + ... + xn) has n * n second derivatives. With an auxiliary variable y and the row
x1 + ... + xn - y = 0, the same problem has one. This is done only where the derivatives would
otherwise be far larger than the model, so most models never meet it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.autodiff.gradients import Cuts, Gradients, OverBudget
from pyomo_snopt.autodiff.hessian import DENSE_LIMIT, Pairs
from pyomo_snopt.autodiff.operators import SUM
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints
from pyomo_snopt.autodiff.tape import Graph
from pyomo_snopt.compiler.graph import ExtraRow, Leaves, ModelGraph
from pyomo_snopt.compiler.program import Schedule

#: The products that one sweep may take: this many, and some more for each edge of the graph.
_FREE_PRODUCTS = 2_000_000
_PRODUCTS_PER_EDGE = 30
#: The gradient lengths from which to lift, tried in turn until the derivatives are affordable.
_LENGTHS = (200, 50, 12)


def _budget(schedule: Schedule) -> int:
    return _FREE_PRODUCTS + _PRODUCTS_PER_EDGE * len(schedule.tape.child)


def plan_if_affordable(schedule: Schedule) -> tuple[Gradients, Pairs] | None:
    """Plan the derivatives, unless they would be too large."""
    try:
        gradients = schedule.gradients(_budget(schedule))
    except OverBudget:
        return None
    pairs = Pairs.of(gradients)
    return (gradients, pairs) if _is_affordable(pairs, _budget(schedule)) else None


def _is_affordable(pairs: Pairs, budget: float) -> bool:
    return int(pairs.costs.sum()) <= budget and pairs.largest_clique <= DENSE_LIMIT


def choose_nodes(schedule: Schedule, model: ModelGraph) -> Ints:
    """Return the nodes to lift, which are all inside some nonlinear function."""
    tape = schedule.tape
    allowed = np.zeros(tape.size, bool)
    is_original = tape.nodes < len(model.passive)
    allowed[tape.child[is_original[tape.owner]]] = True
    for length in _LENGTHS:
        budget = math.inf if length == _LENGTHS[-1] else _budget(schedule)
        try:
            trial = Gradients(tape, schedule.positions, budget, Cuts(allowed, length))
        except OverBudget:
            continue
        if budget == math.inf or _is_affordable(Pairs.of(trial), budget):
            return np.sort(tape.nodes[np.concatenate(trial.cut_nodes)])
    return NO_INTS


def lift(model: ModelGraph, nodes: Ints) -> ModelGraph:
    """Give each of the nodes an auxiliary variable, which all its users use, and a row."""
    graph, count, added = model.graph, len(model.passive), len(nodes)
    variables = np.arange(count, count + added)
    roots = variables + added
    renamed = np.arange(count)
    renamed[nodes] = variables
    lifted = Graph(
        np.append(graph.operators, np.full(2 * added, SUM)),
        np.append(graph.owner, roots.repeat(2)),
        np.append(renamed[graph.child], np.column_stack([nodes, variables])),
        graph.calls,
    )
    zero = np.full(added, model.number_nodes[model.numbers == 0][0])
    rows = [ExtraRow(user, f"part[{k}]") for k, user in enumerate(model.users(nodes.tolist()))]
    return replace(
        model,
        graph=lifted,
        weights=np.append(model.weights, np.tile([1.0, -1.0], added)),
        passive=np.append(model.passive, np.zeros(2 * added, bool)),
        variables=Leaves(model.variables.objects, np.append(model.variables.nodes, variables)),
        roots=np.concatenate([model.roots[:-1], roots, model.roots[-1:]]),
        extra_rows=model.extra_rows + rows,
        lower_nodes=np.append(model.lower_nodes, zero),
        upper_nodes=np.append(model.upper_nodes, zero),
    )
