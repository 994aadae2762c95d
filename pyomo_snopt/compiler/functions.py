"""The nonlinear functions of a compiled model, as the backends call them."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.autodiff.evaluator import Evaluator
from pyomo_snopt.compiler.external import ExternalCall
from pyomo_snopt.compiler.structure import Structure
from pyomo_snopt.core.problem import Functions, Vector


class ModelFunctions(Functions):
    """An undefined point gives NaN or infinity; only a user's own function can raise."""

    def __init__(self, structure: Structure, evaluator: Evaluator, matrix_data: Vector) -> None:
        self._structure = structure
        self._evaluator = evaluator
        self._linear_gCon = matrix_data[structure.block_slots]
        self._mixed = matrix_data[structure.mixed_slots]
        self.needs_linear_rows = structure.calls_user_code
        if structure.hessian is not None:
            self.hessian_pattern = structure.hessian.rows, structure.hessian.columns

    def expect_noise(self, precision: float) -> None:
        for call in self._structure.source.graph.calls:
            if isinstance(call, ExternalCall):
                call.precision = precision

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
        s = self._structure
        in_rows = len(s.jacobian_targets)
        with np.errstate(all="ignore"):
            self._move(x)
            entries = self._evaluator.jacobian(s.nonlinear.places)
            gObj, gCon = np.zeros(s.nnObj), np.zeros(len(self._linear_gCon))
            gObj[s.gradient_columns] = entries[in_rows:]
            gCon[s.jacobian_targets] = entries[:in_rows]
            gCon += self._linear_gCon
        return gObj, gCon

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        plan = self._structure.hessian
        if plan is None:
            return super().hessian(x, objective_weight, row_weights)
        weights = np.empty(self._structure.nnCon + 1)
        weights[:-1], weights[-1] = row_weights, objective_weight
        with np.errstate(all="ignore"):
            self._move(x)
            return self._evaluator.hessian(plan, weights)
