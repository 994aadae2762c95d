"""A model's structure with its current numbers in it: the Problem, and the way back."""

from __future__ import annotations

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError
from scipy import sparse

from pyomo_snopt.autodiff.ragged import scatter_sum
from pyomo_snopt.compiler import readings, start
from pyomo_snopt.compiler.components import Components, find_components
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.compiler.functions import ModelFunctions
from pyomo_snopt.compiler.inspection import Inspector, UndefinedTerm
from pyomo_snopt.compiler.scaling import ScalingFactors
from pyomo_snopt.compiler.structure import Structure
from pyomo_snopt.compiler.walk import walk_model
from pyomo_snopt.core.arrays import sum_at
from pyomo_snopt.core.problem import Problem, Vector


def compile_model(model: Any, *, relax_integrality: bool = False) -> CompiledModel:
    """Compile the active part of a Pyomo model or block, which is left as it was."""
    with collector_paused():
        components = find_components(model)
        structure = Structure(walk_model(components))
        return CompiledModel(structure, components, model.name, relax_integrality)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Compiling makes no cycles, and each collection would scan the whole model."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class CompiledModel:
    """`variables[k]` is column `columns[k]` of `problem`, and `constraints[k]` is row `rows[k]`.

    The other columns and rows are auxiliary, or belong to grey boxes or the linear objective.
    """

    def __init__(
        self, structure: Structure, components: Components, name: str, relax_integrality: bool
    ) -> None:
        self.structure = s = structure
        self.variables, self.columns = s.variables, s.columns
        self.constraints, self.rows = s.constraints, s.rows
        self.objective = components.objective
        #: What the modeler should be warned of.
        self.notes = list(s.notes)
        #: The columns that must take whole values.
        self.integers = s.columns[[] if relax_integrality else readings.find_integers(s.variables)]
        readings.refuse_loose_derivatives(s.variables, components.loose_derivatives)

        with np.errstate(all="ignore"):
            self._node_values = self._evaluate_passive_nodes()
            coefficients = s.coefficients(self._node_values)
            if not math.isfinite(coefficients.sum() + self._node_values[s.constants].sum()):
                Inspector(s.model, self._node_values).refuse_invalid_constants()
            data, constants = self._affine_parts(coefficients)
            lower, upper = self._bounds(constants)
        #: The constant of each constraint's body, which has moved into the row's bounds.
        self.row_constants: Vector = constants[s.rows]
        self.problem = Problem(
            _matrix(s, data),
            lower,
            upper,
            ModelFunctions(s, self._node_values, coefficients, data),
            nnCon=s.nnCon,
            nnObj=s.nnObj,
            nnJac=s.nnJac,
            iObj=s.iObj,
            ObjAdd=float(constants[-1]),
            maximize=self.objective is not None and not self.objective.is_minimizing(),
            name=name or "",
            name_of=partial(_name_of, s),
            row_constants=sum_at(s.rows, self.row_constants, s.m),
        )
        self._read_scaling(components)
        if pinned := [v for v in s.differenced_variables if v.has_lb() and v.lb == v.ub]:
            self.notes.append(
                f"The equal bounds of {quoted(pinned)} leave no room for differences, so rc "
                "leaves out the slope of each ExternalFunction that has no gradient. Give the "
                "gradient, or use an equality constraint and its dual."
            )

    def _evaluate_passive_nodes(self) -> Vector:
        model, tape = self.structure.model, self.structure.passive_tape
        node_values = readings.leaf_values(model)
        if tape is not None:
            values = node_values[tape.nodes]
            tape.forward.evaluate(values, model.weights[self.structure.passive_edges[tape.edges]])
            node_values[tape.nodes] = values
        return node_values

    def _affine_parts(self, coefficients: Vector) -> tuple[Vector, Vector]:
        """Return the matrix's entries, and the constant of each row and last of the objective."""
        s = self.structure
        entries = coefficients[s.linear_terms]
        roots, nodes, terms = s.constant_terms
        constants = scatter_sum(
            roots, coefficients[terms] * self._node_values[nodes], len(s.row_of)
        )
        if s.affine is not None:
            evaluator = s.affine.evaluator(self._node_values, coefficients)
            evaluator.move(np.zeros(len(s.affine.variables)))
            constants[s.affine.roots] += evaluator.outputs()
            entries = np.append(entries, evaluator.jacobian(s.affine.places))
        data = scatter_sum(s.linear_slots, entries, len(s.indices))
        constants = constants[s.row_order]
        overflowed = [*s.indices[~np.isfinite(data)], *(~np.isfinite(constants)).nonzero()[0]]
        if overflowed:
            name = _name_of(s, s.n + overflowed[0])
            raise InvalidValueError(f"A coefficient or constant of '{name}' is infinite: rescale")
        return data, constants

    def _bounds(self, constants: Vector) -> tuple[Vector, Vector]:
        s = self.structure
        lower, upper = np.full(s.n + s.m, -math.inf), np.full(s.n + s.m, math.inf)
        lower[s.columns], upper[s.columns] = readings.variable_bounds(s.variables)
        roots = s.row_order[:-1]
        rows = slice(s.n, s.n + len(roots))
        lower[rows] = self._node_values[s.model.lower_nodes[roots]]
        upper[rows] = self._node_values[s.model.upper_nodes[roots]]
        readings.check_bounds(lower, upper, partial(_name_of, s))
        lower[rows] -= constants[:-1]
        upper[rows] -= constants[:-1]
        return lower, upper

    def _read_scaling(self, components: Components) -> None:
        s, problem = self.structure, self.problem
        extra = [row.scale_factor for row in s.model.extra_rows]
        if not components.scaling_suffixes and all(factor == 1 for factor in extra):
            return
        user = ScalingFactors(components.scaling_suffixes)
        factors = np.ones(s.n + s.m)
        factors[s.columns] = list(map(user.of, s.variables))
        factors[s.n + s.rows] = list(map(user.of, s.constraints))
        factors[s.n + s.row_of[len(s.constraints) : -1]] = extra
        if (factors != 1).any():
            problem.scale_factors = factors
        if self.objective is not None and (factor := user.of(self.objective)) != 1:
            problem.objective_scale_factor = factor
        if user.ignored:
            self.notes.append(
                f"The scaling_factor of {quoted(user.ignored)} is not a positive number, "
                "so 1 is used."
            )

    def start_point(self) -> Vector:
        """Return each column's start: the Var's current value, or else a sensible one."""
        return start.start_point(self.structure, self.problem, self._node_values)

    def explain_undefined(self, x: Vector) -> UndefinedTerm | None:
        """Find what has no value or no derivative at x, which holds at least nnL columns."""
        s = self.structure
        point = np.zeros(s.n)
        point[: min(s.n, len(x))] = x[: s.n]
        inspector = Inspector(s.model, self._node_values)
        with np.errstate(all="ignore"):
            inspector.move(point[s.column_of])
            return inspector.explain()


def _matrix(s: Structure, data: Vector) -> sparse.csc_array:
    """Copy the pattern, since scipy's constructor would check it again at every solve."""
    matrix = copy(s.pattern)
    matrix.data, matrix.indices, matrix.indptr = data, s.indices.copy(), s.indptr.copy()
    matrix.has_canonical_format = True
    return matrix


def _name_of(s: Structure, j: int) -> str:
    model = s.model
    if j < s.n:
        variable = int(s.column_order[j])
        if variable < len(model.variables.objects):
            return str(model.variables.objects[variable].name)
        row = model.extra_rows[variable - s.n]  # The last variables go with the last rows.
        return f"{row.component.name}.{row.label}"
    root = int(s.row_order[j - s.n])
    name = str(model.component(root).name)
    if len(model.constraints) <= root < len(model.roots) - 1:
        return f"{name}.{model.extra_rows[root - len(model.constraints)].label}"
    return name
