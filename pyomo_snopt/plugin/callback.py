"""solve(callback=...): a backend's monitor in terms of the model's components."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables, replace_expressions, value

from pyomo_snopt.compiler import CompiledModel
from pyomo_snopt.compiler.members import is_container, members
from pyomo_snopt.problem import Iteration, Monitor, Vector
from pyomo_snopt.signals import Stop

_FIGURES = [figure.name for figure in fields(Iteration) if figure.repr]


class Iterate:
    """What a callback is given: the figures of one line of the log, and the point behind them."""

    def __init__(self, iteration: Iteration, x: Vector, columns: _Columns) -> None:
        vars(self).update({name: getattr(iteration, name) for name in _FIGURES})
        self._x, self._columns = x.copy(), columns

    def value(self, component: Any) -> float | Vector:
        """Return a Var or an expression at this point; an array for several, or an indexed one."""
        if is_container(component):
            return np.array([self._value(member) for member in members(component)])
        return self._value(component)

    def _value(self, item: Any) -> float:
        columns = self._columns.by_id
        if id(item) in columns:
            return float(self._x[columns[id(item)]])
        if not getattr(item, "is_numeric_type", bool)():
            raise TypeError(f"value() reads a Var or an expression, not {item!s}")
        solved = [key for key in map(id, identify_variables(item)) if key in columns]
        numbers = {key: float(self._x[columns[key]]) for key in solved}
        return float(value(replace_expressions(item, numbers, remove_named_expressions=True)))

    def __repr__(self) -> str:
        return f"Iterate({', '.join(f'{name}={getattr(self, name)!r}' for name in _FIGURES)})"


class _Columns:
    """Finds the column of each Var, once a callback asks for one."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._variables, self._columns = compiled.variables, compiled.columns

    @cached_property
    def by_id(self) -> dict[int, int]:
        return dict(zip(map(id, self._variables), self._columns.tolist()))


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
