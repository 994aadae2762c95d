"""Splits the rows and the objective into the terms of their outermost sums.

A quasi-Newton method learns a small matrix for each such *element* much sooner than one for their
sum (Griewank and Toint). The terms are nodes of the tape, so their gradients are there already.
Few solves ask for any of this, so it is planned on request.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.autodiff.gradients import Gradients
from pyomo_snopt.autodiff.groups import CallGroup
from pyomo_snopt.autodiff.hessian import Hessian, Pairs
from pyomo_snopt.autodiff.ragged import Ints, distinct, offsets, spans, unflatten
from pyomo_snopt.autodiff.tape import Tape
from pyomo_snopt.compiler.folding import Folded, Part
from pyomo_snopt.compiler.graph import ModelGraph
from pyomo_snopt.compiler.program import Schedule
from pyomo_snopt.core.problem import Elements, Mask, Vector


@dataclass(frozen=True)
class ElementPlan:
    elements: Elements
    #: For each entry of a term's gradient: the term, and the entry's places among the tape's
    #: gradients and among the elements'.
    terms: Ints
    sources: Ints
    targets: Ints


@dataclass(frozen=True)
class PartialHessian:
    """The Hessian of the terms that have one. It takes a weight for each of `terms`."""

    plan: Hessian
    terms: Ints


class Terms:
    """Each use of a nonlinear operation by a row or the objective, through sums alone."""

    def __init__(self, model: ModelGraph, columns: Ints) -> None:
        """`columns` holds the Problem's column for each variable of the nonlinear tape."""
        # Planning is repeatable, so this tape is laid out like the one that is evaluated.
        part = Folded(model).nonlinear_part()
        schedule = Schedule(part, model.variables.nodes)
        tape, gradients, count = schedule.tape, schedule.gradients(), len(model.passive)
        is_outer = part.graph.owner >= count
        outer = Schedule(
            Part(part.graph.restricted(is_outer), part.terms[is_outer], part.roots),
            np.arange(count),
        )
        self._sums, roots, nodes = outer.program(outer.gradients())
        position = np.empty(len(part.graph.operators), np.intp)
        position[tape.nodes] = np.arange(tape.size)
        positions = position[nodes]
        #: The nonlinear row of each term, or their number for the objective.
        self.owners: Ints = self._sums.roots.searchsorted(roots)
        is_inexact = _above_calls_without_hessian(tape)[positions]
        #: The elements among all terms (False), and among those without a Hessian (True).
        self.plans = {
            exact: _plan_elements(gradients, columns, positions, self.owners, chosen.nonzero()[0])
            for exact, chosen in ((False, np.ones(len(nodes), bool)), (True, is_inexact))
        }
        self.partial_hessian: PartialHessian | None = None
        if is_inexact.any():
            terms = (~is_inexact).nonzero()[0]
            pairs = Pairs.of(gradients, _below(tape, positions[terms]))
            plan = Hessian(gradients, pairs, columns, positions[terms])
            self.partial_hessian = PartialHessian(plan, terms)

    def weights(self, node_values: Vector, coefficients: Vector) -> Vector:
        """Return the factor of each term in its owner."""
        evaluator = self._sums.evaluator(node_values, coefficients)
        evaluator.move(np.zeros(len(self._sums.variables)))
        return evaluator.jacobian(self._sums.places)


def _plan_elements(
    gradients: Gradients, columns: Ints, positions: Ints, owners: Ints, terms: Ints
) -> ElementPlan:
    """Make one element of all those `terms` that have the same owner and the same variables."""
    lengths = gradients.length[positions[terms]]
    local, sources = spans(gradients.start[positions[terms]], lengths)
    variables = columns[gradients.columns[sources]]
    width = int(columns.max(initial=0)) + 1
    # Sums of random numbers tell the sets apart. A clash would only make one larger element.
    codes = np.random.default_rng(0).integers(1 << 63, size=width + len(gradients.tape.outputs))
    keys = codes[width + owners[terms]]
    np.add.at(keys, local, codes[variables])
    order = np.lexsort((keys, owners[terms]))
    is_first = np.ones(len(terms), bool)
    is_first[1:] = (np.diff(keys[order]) != 0) | (np.diff(owners[terms[order]]) != 0)
    element = np.empty(len(terms), np.intp)
    element[order] = is_first.cumsum() - 1
    count = int(is_first.sum())
    entries, targets = distinct(element[local] * width + variables, count * width)
    members, element_columns = unflatten(entries, width)
    starts = offsets(np.bincount(members, minlength=count))
    elements = Elements(owners[terms[order[is_first]]], starts, element_columns)
    return ElementPlan(elements, terms[local], sources, targets)


def _above_calls_without_hessian(tape: Tape) -> Mask:
    marked = np.zeros(tape.size, bool)
    for group in tape.groups:
        if isinstance(group, CallGroup) and group.call.hessian_pattern is None:
            marked[group.nodes] = True
    for _, edges in tape.levels:
        marked[tape.owner[edges][marked[tape.child[edges]]]] = True
    return marked


def _below(tape: Tape, positions: Ints) -> Mask:
    marked = np.zeros(tape.size, bool)
    marked[positions] = True
    for _, edges in reversed(tape.levels):
        marked[tape.child[edges][marked[tape.owner[edges]]]] = True
    return marked
