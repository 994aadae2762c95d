"""solve(callback=...): a backend's monitor in terms of the model's components."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_snopt.compiler import CompiledModel
from pyomo_snopt.compiler.members import is_container, members, value_with
from pyomo_snopt.core.problem import Iteration, Monitor, Vector
from pyomo_snopt.core.signals import Stop

_FIGURES = [figure.name for figure in fields(Iteration) if figure.repr]


class Iterate:
    """What a callback is given: the figures of one line of the log, and the point behind them."""

    def __init__(self, iteration: Iteration, x: Vector, columns: _Columns) -> None:
        vars(self).update({name: getattr(iteration, name) for name in _FIGURES})
        self._numbers = _Numbers(x.copy(), columns)

    def value(self, component: Any) -> float | Vector:
        """Return a Var or an expression at this point; an array for several, or an indexed one."""
        if is_container(component):
            return np.array([value_with(member, self._numbers) for member in members(component)])
        return value_with(component, self._numbers)

    def __repr__(self) -> str:
        return f"Iterate({', '.join(f'{name}={getattr(self, name)!r}' for name in _FIGURES)})"


class _Columns:
    """Finds the column of each Var, once a callback asks for one."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._variables, self._columns = compiled.variables, compiled.columns

    @cached_property
    def by_id(self) -> dict[int, int]:
        return dict(zip(map(id, self._variables), self._columns.tolist()))


class _Numbers(Mapping[int, float]):
    """The value of each free Var by id, at no cost for those that are not read."""

    def __init__(self, x: Vector, columns: _Columns) -> None:
        self._x, self._columns = x, columns

    def __getitem__(self, key: int) -> float:
        return float(self._x[self._columns.by_id[key]])

    def __iter__(self) -> Iterator[int]:
        return iter(self._columns.by_id)

    def __len__(self) -> int:
        return len(self._columns.by_id)


def as_monitor(callback: Callable[[Any], object] | None, compiled: CompiledModel) -> Monitor | None:
    if callback is None:
        return None
    columns, callers_settings = _Columns(compiled), np.geterr()

    def monitor(iteration: Iteration, x: Vector) -> bool:
        try:
            with np.errstate(**callers_settings):
                answer = callback(Iterate(iteration, x, columns))
        except Stop:
            return True
        # Only a truth value stops, so that `lambda it: file.write(...)` does not.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return monitor
