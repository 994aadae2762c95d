"""Functions whose slopes in the variables that cannot move need not be finite.

A unit that is switched off pins its size at zero, where a cost such as size**0.6 has an infinite
slope. That slope changes no step, so it must not make the point undefined.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_snopt.core.problem import Elements, Indices, Mask, Problem, Vector
from pyomo_snopt.derivatives.wrapper import Wrapper


def with_pinned(problem: Problem, is_pinned: Mask) -> Problem:
    if not is_pinned[: problem.nnL].any():
        return problem
    return replace(problem, functions=_Pinned(problem, is_pinned))


class _Pinned(Wrapper):
    def __init__(self, problem: Problem, is_pinned: Mask) -> None:
        super().__init__(problem.functions)
        self._is_pinned, self._in_objective = is_pinned, is_pinned[: problem.nnObj]
        self._in_rows = is_pinned.repeat(np.diff(problem.matrix.indptr))[problem.jacobian_slots]
        self._in_elements = is_pinned[:0]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gObj, gCon = super().derivatives(x)
        return _cleared(gObj, self._in_objective), _cleared(gCon, self._in_rows)

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        entries = super().hessian(x, objective_weight, row_weights)
        return self._cleared_on(entries, self.hessian_pattern)

    def partial_hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        entries = super().partial_hessian(x, objective_weight, row_weights)
        return self._cleared_on(entries, self.partial_hessian_pattern)

    def elements(self, exact: bool) -> Elements | None:
        if (elements := super().elements(exact)) is not None:
            self._in_elements = self._is_pinned[elements.columns]
        return elements

    def element_gradients(self, x: Vector) -> Vector:
        return _cleared(super().element_gradients(x), self._in_elements)

    def _cleared_on(self, entries: Vector, pattern: tuple[Indices, Indices] | None) -> Vector:
        assert pattern is not None
        return _cleared(entries, self._is_pinned[pattern[0]] | self._is_pinned[pattern[1]])


def _cleared(entries: Vector, is_pinned: Mask) -> Vector:
    return np.where(is_pinned & ~np.isfinite(entries), 0.0, entries)
