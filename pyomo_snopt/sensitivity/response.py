"""How the optimality conditions depend on chosen parameters, and the solution's response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData
from pyomo.core.kernel.parameter import IParameter
from scipy import sparse

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.names import label
from pyomo_snopt.sensitivity.optimum import CANCELLED
from pyomo_snopt.sensitivity.saddle_point import SaddleSystem, random_block, row_norms


def respond(
    matrix: sparse.csr_array, system: SaddleSystem, n: int, bounds: Vector, loads: Vector | float
) -> tuple[Vector, Vector]:
    """Return steps in the point and in its conditions, a column for each column of `bounds`.

    `bounds` moves the given variables and the active rows, and `loads` adds to the conditions.
    """
    given = np.zeros_like(bounds)
    given[:n] = bounds[:n]
    wanted = bounds - given - loads - product(matrix, given)
    step = given + system.solve(wanted)
    return step, product(matrix, step) + loads


def with_random_copies(null: Vector) -> Vector:
    """Return a null vector v beside two copies whose entries have random factors.

    Nothing cancels in a product with a copy, so it shows how large the terms of a @ v are.
    """
    return np.column_stack((null, null[:, None] * random_block(len(null), 2)))


def is_not_orthogonal(products: Vector) -> Mask:
    """Which rows of a product with `with_random_copies` are nonzero beyond rounding."""
    return np.asarray(np.abs(products[:, 0]) > 10 * CANCELLED * row_norms(products[:, 1:]))


def check_parameters(items: Sequence[Any], argument: str) -> None:
    for item in items:
        if getattr(item, "is_variable_type", bool)():
            if not item.fixed:
                raise SensitivityError(
                    f"'{item.name}' in {argument} is a free Var: fix it and solve again"
                )
        elif not isinstance(item, ParamData | IParameter) or item.is_constant():
            raise TypeError(
                f"{argument} takes mutable Params and fixed Vars, not '{label(item)}'. "
                "A Param must be declared with mutable=True."
            )


class Response:
    """The linear map from a change in distinct parameters to the change in the solution."""

    def __init__(self, analysis: Analysis, parameters: Sequence[Any]) -> None:
        self._analysis, self._parameters = analysis, parameters
        self._optimum = optimum = analysis.optimum
        self._n = n = analysis.problem.n
        self.parametric = analysis.parametric(parameters)
        self.lower, self.upper = self.parametric.bounds(False), self.parametric.bounds(True)
        #: For the lower and the upper side: see `Parametric.outer_bounds`.
        self.outer = [self.parametric.outer_bounds(upper) for upper in (False, True)]
        self._active_bounds = _rows_of(self.lower, optimum.side < 0)
        self._active_bounds += _rows_of(self.upper, optimum.side > 0)
        self._parts = self.parametric.rows()
        weights = np.append(optimum.conditions.point[n:], analysis.weight)
        for function, _, rows in self._parts:
            function.weigh(weights[rows])
        #: The length of the longest vector that a column passes through.
        self.height = max([len(optimum.side), *(function.size for function, _, _ in self._parts)])

    def forward(self, changes: Vector) -> tuple[Vector, Vector]:
        """Return the steps in the point and in its conditions for each column of changes."""
        n, optimum = self._n, self._optimum
        size, count = len(optimum.side), changes.shape[1]
        gradients, rows = self._products(np.vstack((np.zeros((n, count)), changes)), None)
        loads = np.vstack((gradients[:n], rows[: size - n]))
        bounds = product(self._active_bounds, changes)
        return respond(optimum.conditions.matrix, optimum.system, n, bounds, loads)

    def backward(self, gradients: Vector) -> Vector:
        """Return the slopes in the parameters of functions with these gradients in the point."""
        return self._pulled_back(self._optimum.system.solve(gradients), gradients)

    def breaks_solution(self, changes: Vector | None = None) -> Mask:
        """Which parameters, or columns of changes, have no solution on the same active set."""
        null = self._optimum.system.null
        if null is None:
            return np.zeros(len(self._parameters) if changes is None else changes.shape[1], bool)
        probes = with_random_copies(null)
        slopes = self._pulled_back(probes, np.zeros_like(probes))
        return is_not_orthogonal(slopes if changes is None else changes.T @ slopes)

    def warn_of_parameters(self) -> None:
        """Call once all expressions have been read."""
        analysis, problem = self._analysis, self._analysis.problem
        parts = abs(self.lower - self.upper).sum(axis=1) > 0
        if (parting := parts & (problem.lower == problem.upper)).any():
            analysis.warn_of_weakly_active(parting)
        if (tied := self._tied_with_domain()).any():
            analysis.warnings.append(
                f"The bound of {analysis.names(tied)} equals that of its domain, so the result "
                "holds only for a change that tightens the bound."
            )
        occurs = self.parametric.occurs.tolist()
        absent = [p for p, is_used in zip(self._parameters, occurs) if not is_used]
        analysis.refuse_other_models(absent)
        # It is usual for some members of an indexed Param to be unused.
        used = {id(_family(p)) for p, is_used in zip(self._parameters, occurs) if is_used}
        if idle := [p for p in absent if id(_family(p)) not in used]:
            analysis.warnings.append(
                f"{quoted(idle)} occurs nowhere in what was solved, so it moves nothing. An "
                "expression built from its value() holds only the number."
            )

    def _tied_with_domain(self) -> Mask:
        """The Vars on a bound that the parameters move, and that their domain holds there too."""
        optimum = self._optimum
        tied = np.zeros(len(optimum.side), bool)
        for (columns, values, _), slopes in zip(self.outer, (self.lower, self.upper)):
            is_on_it = np.isclose(optimum.conditions.point[columns], values, rtol=1e-12, atol=0)
            tied[columns[is_on_it & (abs(slopes[columns]).sum(axis=1) > 0)]] = True
        return tied

    def _pulled_back(self, adjoints: Vector, gradients: Vector) -> Vector:
        n, count = self._n, adjoints.shape[1]
        steps = np.vstack((adjoints[:n], np.zeros((len(self._parameters), count))))
        loads, _ = self._products(steps, np.vstack((adjoints[n:], np.zeros((1, count)))))
        on_bounds = gradients - product(self._optimum.conditions.matrix, adjoints)
        on_bounds[n:] = adjoints[n:]
        return product(self._active_bounds.T, on_bounds) - loads[n:]

    def _products(self, steps: Vector, weights: Vector | None) -> tuple[Vector, Vector]:
        gradients = np.zeros_like(steps)
        values = np.zeros((self._analysis.problem.m + 1, steps.shape[1]))
        for function, inputs, rows in self._parts:
            own_weights = None if weights is None else weights[rows]
            part, values[rows] = function.products(steps[inputs], own_weights)
            gradients[inputs] += part
        return gradients, values


def _rows_of(matrix: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    entries = np.where(kept.repeat(np.diff(matrix.indptr)), matrix.data, 0.0)
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _family(parameter: Any) -> Any:
    return parameter.parent_component() if hasattr(parameter, "parent_component") else parameter
