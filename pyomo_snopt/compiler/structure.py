"""Everything about a compiled model that stays the same when only its numbers change.

Variables and roots are numbered as the walk met them; columns and rows are in SNOPTB order.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_snopt.autodiff.gradients import Gradients
from pyomo_snopt.autodiff.groups import CallGroup, OperatorGroup
from pyomo_snopt.autodiff.hessian import Hessian, Pairs
from pyomo_snopt.autodiff.ragged import COMPACT, NO_INTS, Ints, distinct, offsets, unflatten
from pyomo_snopt.autodiff.tape import Tape
from pyomo_snopt.compiler import lifting
from pyomo_snopt.compiler.elements import Terms
from pyomo_snopt.compiler.external import ExternalCall
from pyomo_snopt.compiler.folding import Folded
from pyomo_snopt.compiler.graph import ModelGraph
from pyomo_snopt.compiler.kinks import first_kink
from pyomo_snopt.compiler.program import Program, Schedule

# The kinds of column, in their order: nonlinear in the rows and the objective, and so on.
_BOTH, _ROWS_ONLY, _OBJECTIVE_ONLY, _LINEAR = range(4)


class Structure:
    def __init__(self, source: ModelGraph) -> None:
        #: The graph as the model gave it. `model` is the one solved, with `lifted` nodes named.
        self.source = self.model = source
        self.lifted = NO_INTS
        is_passive_edge = source.passive[source.graph.owner]
        self.passive_edges = is_passive_edge.nonzero()[0]
        #: Evaluates the functions of Params and fixed Vars, if there are any.
        self.passive_tape: Tape | None = None
        if len(self.passive_edges):
            self.passive_tape = Tape(source.graph.restricted(self.passive_edges), NO_INTS)
        #: The passive nodes that active ones use.
        self.constants = source.graph.child[source.passive[source.graph.child] & ~is_passive_edge]

        schedule, linear_entries = self._fold()
        plan = lifting.plan_if_affordable(schedule)
        if plan is None:
            self.lifted = lifting.choose_nodes(schedule, source)
            self.model = lifting.lift(source, self.lifted)
            schedule, linear_entries = self._fold()
            gradients = schedule.gradients()
            plan = gradients, Pairs.of(gradients)
        self.nonlinear, roots, variables = schedule.program(plan[0])
        self._order_rows(linear_entries[0])
        self._order_columns(roots, variables)
        self._lay_out_matrix(*linear_entries, roots, variables)
        del linear_entries, roots, variables
        self.hessian = self._plan_hessian(*plan)
        self.notes = self._write_notes(schedule.tape)
        self.calls_user_code = any(isinstance(g, CallGroup) for g in schedule.tape.groups)
        self.differenced_variables = _differenced_variables(schedule.tape)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.model, self.nonlinear_columns)

    def __getstate__(self) -> dict[str, Any]:
        """As for a ModelGraph, the Pyomo model stays behind."""
        return vars(self) | {"variables": [], "constraints": [], "differenced_variables": []}

    def _fold(self) -> tuple[Schedule, tuple[Ints, Ints]]:
        folded = Folded(self.model)
        self.coefficients = folded.coefficients
        linear_entries, part = self._find_linear_entries(folded), folded.nonlinear_part()
        del folded
        return Schedule(part, self.model.variables.nodes), linear_entries

    def _plan_hessian(self, gradients: Gradients, pairs: Pairs) -> Hessian | None:
        for group in gradients.tape.groups:
            if isinstance(group, CallGroup) and group.call.hessian_pattern is None:
                return None
        return Hessian(gradients, pairs, self.nonlinear_columns)

    def _find_linear_entries(self, folded: Folded) -> tuple[Ints, Ints]:
        """Return the root and the variable of each direct linear term, then of the shared ones."""
        variable_nodes = self.model.variables.nodes
        index = np.full(len(self.model.passive), -1, COMPACT)
        index[variable_nodes] = np.arange(len(variable_nodes))
        roots, nodes, terms = folded.direct_terms()
        variables = index[nodes]
        is_linear = variables >= 0
        is_constant = ~is_linear
        self.linear_terms = terms[is_linear]
        #: The root, the passive node and the term of each direct constant term.
        self.constant_terms = roots[is_constant], nodes[is_constant], terms[is_constant]
        roots, variables = roots[is_linear], variables[is_linear]
        self.affine: Program | None = None
        if (part := folded.shared_affine_part()) is not None:
            schedule = Schedule(part, variable_nodes)
            self.affine, more_roots, more_variables = schedule.program(schedule.gradients())
            roots, variables = np.append(roots, more_roots), np.append(variables, more_variables)
        return roots, variables

    def _order_rows(self, linear_roots: Ints) -> None:
        objective = len(self.model.roots) - 1
        is_linear = np.ones(objective + 1, bool)
        is_linear[self.nonlinear.roots[:-1]] = False
        #: The root of each row. The objective comes last, and is a row only if it has linear terms.
        self.row_order: Ints = is_linear.argsort(kind="stable")
        self.row_of = _inverse(self.row_order)
        self.nnCon = len(self.nonlinear.roots) - 1
        self.iObj = objective if (linear_roots == objective).any() else None
        self.m = objective + (self.iObj is not None)
        #: The rows that are constraints of the model, and those constraints.
        self.rows: Ints = (self.row_order < len(self.model.constraints)).nonzero()[0]
        self.constraints = list(
            map(self.model.constraints.__getitem__, self.row_order[self.rows].data)
        )

    def _order_columns(self, roots: Ints, variables: Ints) -> None:
        self.n = len(self.model.variables.nodes)
        in_objective = roots == len(self.model.roots) - 1
        kinds = np.full(self.n, _LINEAR, np.int8)
        kinds[self.nonlinear.variables] = _OBJECTIVE_ONLY
        kinds[variables[~in_objective]] = _ROWS_ONLY
        shared = variables[in_objective]
        kinds[shared[kinds[shared] == _ROWS_ONLY]] = _BOTH
        both, rows_only, objective_only, _ = np.bincount(kinds, minlength=4).tolist()
        self.nnJac = both + rows_only
        self.nnObj = self.nnJac + objective_only if objective_only else both
        #: The variable of each column.
        self.column_order: Ints = kinds.argsort(kind="stable")
        self.column_of = _inverse(self.column_order)
        self.nonlinear_columns = self.column_of[self.nonlinear.variables]
        #: The columns that are Vars of the model, and those Vars.
        objects = self.model.variables.objects
        self.columns: Ints = (self.column_order < len(objects)).nonzero()[0]
        self.variables = list(map(objects.__getitem__, self.column_order[self.columns].data))

    def _lay_out_matrix(
        self, linear_roots: Ints, linear_variables: Ints, roots: Ints, variables: Ints
    ) -> None:
        # The objective is the last output, so its entries end the list.
        in_rows = int(roots.searchsorted(len(self.model.roots) - 1))
        self.gradient_columns = self.column_of[variables[in_rows:]]
        height = max(self.m, 1)
        keys = self.column_of[np.concatenate([linear_variables, variables[:in_rows]])] * height
        keys += self.row_of[np.concatenate([linear_roots, roots[:in_rows]])]
        entries, slots = distinct(keys, self.n * height)
        columns, self.indices = unflatten(entries, height)
        self.indptr = offsets(np.bincount(columns, minlength=self.n))
        marks = np.ones(len(entries), bool)
        self.pattern = sparse.csc_array((marks, self.indices, self.indptr), shape=(self.m, self.n))
        #: Where each linear entry adds to the matrix.
        self.linear_slots = slots[: len(linear_roots)]
        in_block = (columns < self.nnJac) & (self.indices < self.nnCon)
        self.block_slots = in_block.nonzero()[0]
        #: Where each nonlinear entry of a row adds to gCon.
        self.jacobian_targets = (in_block.cumsum() - 1)[slots[len(linear_roots) :]]
        is_mixed = np.zeros(len(entries), bool)
        is_mixed[self.linear_slots] = True
        #: The linear entries inside the nonlinear block, which fCon must add itself.
        self.mixed_slots = (is_mixed & in_block).nonzero()[0]
        self.mixed_rows = self.indices[self.mixed_slots]
        self.mixed_columns = columns[self.mixed_slots]

    def _write_notes(self, tape: Tape) -> list[str]:
        nonsmooth: dict[str, int] = {}
        estimated: dict[str, None] = {}
        for group in tape.groups:
            if isinstance(group, OperatorGroup) and not group.operator.smooth:
                node, name = int(tape.nodes[group.nodes.start]), group.operator.name
                nonsmooth[name] = min(node, nonsmooth.get(name, node))
            elif isinstance(group, CallGroup):
                call = group.call
                if isinstance(call, ExternalCall) and not call.has_gradient:
                    estimated[call.name] = None
        if nonsmooth.pop("abs", None) is not None and (kink := first_kink(self.source)):
            nonsmooth["abs"] = kink
        notes = [
            f"'{user.name}' uses {name}, which is not smooth. If the solution lies at a kink or a "
            "jump, the solve may stall there: a smooth form is safer."
            for name, user in zip(nonsmooth, self.source.users(list(nonsmooth.values())))
        ]
        return notes + [
            f"The ExternalFunction '{name}' has no gradient, so it is estimated by differences."
            for name in estimated
        ]


def _differenced_variables(tape: Tape) -> list[Any]:
    calls = [group.call for group in tape.groups if isinstance(group, CallGroup)]
    found = {
        id(variable): variable
        for call in calls
        if isinstance(call, ExternalCall)
        for variable in call.differenced_variables()
    }
    return list(found.values())


def _inverse(order: Ints) -> Ints:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse
