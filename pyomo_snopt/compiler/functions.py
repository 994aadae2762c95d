"""The nonlinear functions of a compiled model, as the backends call them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_snopt.autodiff.ragged import scatter_sum
from pyomo_snopt.compiler.external import ExternalCall
from pyomo_snopt.compiler.structure import Structure
from pyomo_snopt.core.problem import Elements, Functions, Indices, Vector


class ModelFunctions(Functions):
    """An undefined point gives NaN or infinity; only a user's own function can raise."""

    def __init__(
        self, structure: Structure, node_values: Vector, coefficients: Vector, matrix_data: Vector
    ) -> None:
        self._structure, self._node_values = structure, node_values
        self._evaluator = structure.nonlinear.evaluator(node_values, coefficients)
        self._elements_are_exact = False
        self._externals = [c for c in structure.source.graph.calls if isinstance(c, ExternalCall)]
        self._linear_gCon = matrix_data[structure.block_slots]
        self._mixed = matrix_data[structure.mixed_slots]
        self.needs_linear_rows = structure.calls_user_code
        if structure.hessian is not None:
            self.hessian_pattern = structure.hessian.rows, structure.hessian.columns

    def expect_noise(self, precision: float) -> None:
        for call in self._externals:
            call.expect_noise(precision)

    def sharpen(self) -> bool:
        with np.errstate(all="ignore"):
            changes = [call.sharpen() for call in self._externals]
        if any(changes):
            self._evaluator.forget_derivatives()
        return any(changes)

    @property
    def extra_calls(self) -> int:  # type: ignore[override]
        return max((call.probes for call in self._externals), default=0)

    def _move(self, x: Vector) -> None:
        self._evaluator.move(x[self._structure.nonlinear_columns])

    def values(self, x: Vector) -> tuple[float, Vector]:
        s = self._structure
        with np.errstate(all="ignore"):
            self._move(x)
            outputs = self._evaluator.outputs()
            fCon = outputs[:-1]
            if len(self._mixed):
                fCon += np.bincount(s.mixed_rows, self._mixed * x[s.mixed_columns], s.nnCon)
        return float(outputs[-1]), fCon

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        with np.errstate(all="ignore"):
            self._move(x)
            entries = self._evaluator.jacobian(self._structure.nonlinear.places)
        s = self._structure
        in_rows = len(s.jacobian_targets)
        gObj, gCon = np.zeros(s.nnObj), self._linear_gCon.copy()
        gObj[s.gradient_columns] = entries[in_rows:]
        gCon[s.jacobian_targets] += entries[:in_rows]
        return gObj, gCon

    def value_noise(self) -> tuple[float, Vector] | None:
        if not any(call.noise() for call in self._externals):
            return None
        with np.errstate(all="ignore"):
            noise = self._evaluator.output_noise()
        return float(noise[-1]), noise[:-1]

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        plan = self._structure.hessian
        if plan is None:
            return super().hessian(x, objective_weight, row_weights)
        weights = np.empty(self._structure.nnCon + 1)
        weights[:-1], weights[-1] = row_weights, objective_weight
        with np.errstate(all="ignore"):
            self._move(x)
            return self._evaluator.hessian(plan, weights)

    @cached_property
    def partial_hessian_pattern(self) -> tuple[Indices, Indices] | None:  # type: ignore[override]
        s = self._structure
        if s.hessian is not None or (partial := s.terms.partial_hessian) is None:
            return None
        return partial.plan.rows, partial.plan.columns

    def partial_hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        terms = self._structure.terms
        if (partial := terms.partial_hessian) is None:
            return super().partial_hessian(x, objective_weight, row_weights)
        with np.errstate(all="ignore"):
            weights = np.append(row_weights, objective_weight)[terms.owners] * self._term_weights
            self._move(x)
            return self._evaluator.hessian(partial.plan, weights[partial.terms])

    def elements(self, exact: bool) -> Elements:
        self._elements_are_exact = exact
        return self._structure.terms.plans[exact].elements

    def element_gradients(self, x: Vector) -> Vector:
        plan = self._structure.terms.plans[self._elements_are_exact]
        with np.errstate(all="ignore"):
            self._move(x)
            weights = self._term_weights[plan.terms]
            entries = np.where(weights == 0, 0.0, weights * self._evaluator.jacobian(plan.sources))
        return scatter_sum(plan.targets, entries, len(plan.elements.columns))

    @cached_property
    def _term_weights(self) -> Vector:
        s = self._structure
        return s.terms.weights(self._node_values, s.coefficients(self._node_values))
