"""Functions that add something to other Functions, and pass the rest on."""

from __future__ import annotations

from functools import cached_property

from pyomo_snopt.core.problem import Elements, Functions, Indices, Vector


class Wrapper(Functions):
    def __init__(self, inner: Functions) -> None:
        self._inner = inner
        self.hessian_pattern = inner.hessian_pattern
        self.needs_linear_rows = inner.needs_linear_rows

    @cached_property
    def partial_hessian_pattern(self) -> tuple[Indices, Indices] | None:  # type: ignore[override]
        return self._inner.partial_hessian_pattern

    @property
    def _own_calls(self) -> int:
        return 0

    @property
    def extra_calls(self) -> int:  # type: ignore[override]
        return self._own_calls + self._inner.extra_calls

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self._inner.values(x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self._inner.derivatives(x)

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        return self._inner.hessian(x, objective_weight, row_weights)

    def partial_hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        return self._inner.partial_hessian(x, objective_weight, row_weights)

    def elements(self, exact: bool) -> Elements | None:
        return self._inner.elements(exact)

    def element_gradients(self, x: Vector) -> Vector:
        return self._inner.element_gradients(x)

    def value_noise(self) -> tuple[float, Vector] | None:
        return self._inner.value_noise()

    def expect_noise(self, precision: float) -> None:
        self._inner.expect_noise(precision)

    def resize(self, sizes: Vector) -> bool:
        return self._inner.resize(sizes)

    def sharpen(self) -> bool:
        return self._inner.sharpen()
