"""Calls the model behind an ExternalGreyBoxBlock.

The call's outputs are the box's equality residuals, then its outputs, then its objective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_snopt.autodiff.operators import Call
from pyomo_snopt.autodiff.ragged import NO_INTS, Ints
from pyomo_snopt.compiler.components import has_objective
from pyomo_snopt.compiler.errors import ModelError
from pyomo_snopt.compiler.external import DOMAIN_ERRORS
from pyomo_snopt.compiler.graph import ExtraRow
from pyomo_snopt.compiler.readings import values_of, variable_bounds
from pyomo_snopt.core.problem import Vector

#: Up to this many entries a matrix counts as full, so the box need not keep to one pattern.
_FULL_SIZE = 2500

#: The keys (row * inputs + column) and the values of a sparse matrix, with repeats.
_Entries = tuple[Ints, Vector]


class GreyBoxCall(Call):
    def __init__(self, box: Any) -> None:
        self.name = str(box.name)
        self._box = box
        self._model = model = box.get_external_model()
        self.inputs = list(box.inputs.values())
        self._width = width = len(self.inputs)
        self._equations, self._outputs = model.n_equality_constraints(), model.n_outputs()
        self._has_objective = has_objective(box)
        self.output_count = height = self._equations + self._outputs + self._has_objective
        if not height:
            return
        if height * width <= _FULL_SIZE:
            keys = np.arange(height * width)
        else:
            keys = self._probe(self._jacobian_entries)
            unused_inputs = np.setdiff1d(np.arange(width), keys % width)
            empty_rows = np.setdiff1d(np.arange(height), keys // width)
            keys = np.unique(np.concatenate([keys, unused_inputs, empty_rows * width]))
        self._jacobian_keys = keys
        self.jacobian_pattern = np.divmod(keys, width)
        self.hessian_pattern = None
        parts = {
            "equality_constraints": self._equations,
            "outputs": self._outputs,
            "objective": self._has_objective,
        }
        if all(hasattr(model, f"evaluate_hessian_{part}") for part, used in parts.items() if used):
            if width * width <= _FULL_SIZE:
                self._hessian_keys = np.flatnonzero(np.tri(width))
            else:
                weights = np.random.default_rng(0).uniform(1, 2, height)
                self._hessian_keys = self._probe(lambda: self._hessian_entries(weights))
            self.hessian_pattern = np.divmod(self._hessian_keys, width)

    def rows(self) -> Iterator[tuple[ExtraRow, Any]]:
        """Yield each row, with the Var that its result must equal, or None for 0."""
        model, box = self._model, self._box
        factors = model.get_equality_constraint_scaling_factors() if self._equations else None
        for k, name in enumerate(model.equality_constraint_names()):
            yield ExtraRow(box, str(name), _factor(factors, k)), None
        factors = model.get_output_constraint_scaling_factors() if self._outputs else None
        for k, (name, output) in enumerate(zip(model.output_names(), box.outputs.values())):
            yield ExtraRow(box, f"{name}_output", _factor(factors, k)), output

    def _probe(self, entries: Callable[[], _Entries]) -> Ints:
        """Return the keys that the box stores at its start point and at a point nearby."""
        lower, upper = variable_bounds(self.inputs)
        point = np.nan_to_num(values_of(self.inputs), nan=1.0)
        shift = 1e-3 * (1 + abs(point)) * np.random.default_rng(0).uniform(0.5, 1, len(point))
        found = []
        for x in (point, np.where(point + shift <= upper, point + shift, point - shift)):
            if (result := self._at(np.clip(x, lower, upper), entries)) is not None:
                found.append(result[0])
        if not found:
            raise ModelError(
                f"cannot be differentiated at the values of its inputs ({self.last_error}): "
                "give them start values"
            )
        return np.unique(np.concatenate(found))

    def _at(self, inputs: Vector, evaluate: Callable[[], Any]) -> Any:
        """Return what `evaluate` gives at these inputs, or None if it is undefined there."""
        if not np.isfinite(inputs).all():
            return None
        try:
            # Every time, because several blocks may share one external model.
            self._model.set_input_values(inputs.copy())
            return evaluate()
        except DOMAIN_ERRORS as error:
            self.last_error = f"{type(error).__name__}: {error}"
            return None

    def _results(self) -> list[Any]:
        model = self._model
        return [
            model.evaluate_equality_constraints() if self._equations else [],
            model.evaluate_outputs() if self._outputs else [],
            model.evaluate_objective() if self._has_objective else [],
        ]

    def _jacobian_entries(self) -> _Entries:
        model, blocks = self._model, []
        if self._equations:
            blocks.append((0, model.evaluate_jacobian_equality_constraints()))
        if self._outputs:
            blocks.append((self._equations, model.evaluate_jacobian_outputs()))
        if self._has_objective:
            blocks.append((self.output_count - 1, np.atleast_2d(model.evaluate_grad_objective())))
        keys, values = [], []
        for first_row, block in blocks:
            matrix = sparse.coo_array(block)
            keys.append((matrix.row.astype(np.intp) + first_row) * self._width + matrix.col)
            values.append(matrix.data)
        return np.concatenate(keys), np.concatenate(values)

    def _hessian_entries(self, weights: Vector) -> _Entries:
        model, blocks = self._model, []
        if self._equations:
            model.set_equality_constraint_multipliers(weights[: self._equations].copy())
            blocks.append((1.0, model.evaluate_hessian_equality_constraints()))
        if self._outputs:
            model.set_output_constraint_multipliers(
                weights[self._equations :][: self._outputs].copy()
            )
            blocks.append((1.0, model.evaluate_hessian_outputs()))
        if self._has_objective:
            blocks.append((weights[-1], model.evaluate_hessian_objective()))
        keys, values = [NO_INTS], [np.empty(0)]
        for factor, block in blocks:
            matrix = sparse.coo_array(block)
            lower = matrix.row >= matrix.col
            keys.append(matrix.row[lower].astype(np.intp) * self._width + matrix.col[lower])
            values.append(factor * matrix.data[lower])
        return np.concatenate(keys), np.concatenate(values)

    def _on_pattern(self, pattern: Ints, entries: _Entries | None) -> Vector:
        if entries is None:
            return np.full(len(pattern), np.nan)
        keys, values = (part[entries[1] != 0] for part in entries)
        if not np.isin(keys, pattern).all():
            raise ModelError(
                f"The grey box '{self.name}' returned a derivative outside its pattern: its "
                "matrices must keep one shape and store the same entries at every point, zeros too"
            )
        return np.bincount(pattern.searchsorted(keys), values, len(pattern)).astype(float)

    def values(self, inputs: Vector) -> Vector:
        parts = self._at(inputs, self._results)
        if parts is None:
            return np.full(self.output_count, np.nan)
        results = np.concatenate([np.ravel(part) for part in parts]).astype(float)
        if len(results) != self.output_count:
            raise ModelError(
                f"The grey box '{self.name}' returned {len(results)} values, "
                f"where its names promise {self.output_count}"
            )
        return results

    def jacobian(self, inputs: Vector) -> Vector:
        return self._on_pattern(self._jacobian_keys, self._at(inputs, self._jacobian_entries))

    def hessian(self, inputs: Vector, weights: Vector) -> Vector:
        entries = self._at(inputs, lambda: self._hessian_entries(weights))
        return self._on_pattern(self._hessian_keys, entries)


def _factor(factors: Any, index: int) -> float:
    return 1.0 if factors is None or not 0 < factors[index] < np.inf else float(factors[index])
