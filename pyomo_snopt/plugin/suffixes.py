"""Suffixes: the values that a solve gives to import Suffixes, and reading export Suffixes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.suffix import Suffix
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix

from pyomo_snopt.compiler.components import active_blocks, active_suffixes
from pyomo_snopt.core.problem import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    SUPERBASIC,
    Indices,
    Problem,
    Solution,
    Vector,
)

# AMPL's codes for sstatus. A row's status is that of AMPL's slack, which falls as the row rises.
_BASIC, _SUPERBASIC, _LOWER, _UPPER, _EQUAL, _BETWEEN = range(1, 7)
_COLUMN_STATUS = np.array([_LOWER, _UPPER, _SUPERBASIC, _BASIC])
_ROW_STATUS = np.array([_UPPER, _LOWER, _SUPERBASIC, _BASIC])


def _reduced_costs(problem: Problem, solution: Solution) -> Vector:
    return solution.rc[: problem.n]


def _bound_multipliers(problem: Problem, solution: Solution, side: int) -> Vector:
    """Return the reduced costs that belong to the lower (-1) or upper (+1) bounds, else 0."""
    rc = solution.rc[: problem.n]
    bounds = (problem.lower if side < 0 else problem.upper)[: problem.n]
    sense = -1 if problem.maximize else 1
    return np.where((side * sense * rc < 0) & np.isfinite(bounds), rc, 0.0)


def _slacks(problem: Problem, solution: Solution) -> Vector:
    """Return bound - body, where a range takes its farther bound, as with Pyomo's LP solvers."""
    rows = slice(problem.n, None)
    to_lower = problem.lower[rows] - solution.x[rows]
    to_upper = problem.upper[rows] - solution.x[rows]
    use_upper = np.isinf(to_lower) | (np.isfinite(to_upper) & (to_upper > -to_lower))
    return np.where(use_upper, to_upper, to_lower)


def _statuses(problem: Problem, solution: Solution) -> Indices:
    n, hs = problem.n, solution.hs
    status = np.concatenate([_COLUMN_STATUS[hs[:n]], _ROW_STATUS[hs[n:]]])
    nonbasic = hs <= AT_UPPER
    status[nonbasic & (solution.active == 0)] = _BETWEEN
    status[nonbasic & (problem.lower == problem.upper)] = _EQUAL
    return status


Producer = Callable[[Problem, Solution], Any]

COLUMN_SUFFIXES: dict[str, Producer] = {
    "rc": _reduced_costs,
    "ipopt_zL_out": lambda problem, solution: _bound_multipliers(problem, solution, -1),
    "ipopt_zU_out": lambda problem, solution: _bound_multipliers(problem, solution, +1),
    "sstatus": lambda problem, solution: _statuses(problem, solution)[: problem.n],
}

ROW_SUFFIXES: dict[str, Producer] = {
    "dual": lambda problem, solution: solution.pi,
    "slack": _slacks,
    "sstatus": lambda problem, solution: _statuses(problem, solution)[problem.n :],
}


def states_from_statuses(status: Vector, n: int) -> Indices:
    """Invert `_statuses`. Variables without a status become superbasic, and such rows basic."""
    is_row = np.arange(len(status)) >= n
    hs = np.where(is_row, BASIC, SUPERBASIC)
    hs[status == _BASIC] = BASIC
    hs[(status == _SUPERBASIC) | (status == _BETWEEN)] = SUPERBASIC
    hs[(status == np.where(is_row, _UPPER, _LOWER)) | (status == _EQUAL)] = AT_LOWER
    hs[status == np.where(is_row, _LOWER, _UPPER)] = AT_UPPER
    return hs


def _active_suffixes(block: Any, descend: bool) -> Iterable[Any]:
    if isinstance(block, IBlock):
        return block.components(ctype=ISuffix, active=True, descend_into=descend)
    blocks = active_blocks(block) if descend else [block] * block.active
    return [suffix for member in blocks for suffix in active_suffixes(member)]


def import_suffixes(block: Any) -> dict[str, Any]:
    """Return the import Suffixes of the block itself, which are the ones that Pyomo loads."""
    return {
        suffix.local_name: suffix
        for suffix in _active_suffixes(block, descend=False)
        if suffix.direction & Suffix.IMPORT
    }


def export_suffixes(block: Any) -> dict[str, list[Any]]:
    """Return the export Suffixes that hold values, in the block and below it, outermost first."""
    found: dict[str, list[Any]] = {}
    for suffix in _active_suffixes(block, descend=True):
        if suffix.direction & Suffix.EXPORT and len(suffix):
            found.setdefault(suffix.local_name, []).append(suffix)
    return found


def read_exported(suffixes: Sequence[Any], components: Sequence[Any]) -> tuple[Vector, list[Any]]:
    """Return each component's exported value (NaN for none), and the keys that matched nothing.

    An indexed key stands for all its members, a member's own value overrides that, and an outer
    Suffix overrides an inner one.
    """
    position = {id(component): k for k, component in enumerate(components)}
    values = np.full(len(components), np.nan)
    unmatched = []
    for suffix in reversed(suffixes):
        entries = [(key, value) for key, value in suffix.items() if value is not None]
        entries.sort(key=lambda entry: id(entry[0]) in position)
        for key, value in entries:
            places = [position[id(member)] for member in _members(key) if id(member) in position]
            if not places:
                unmatched.append(key)
                continue
            try:
                values[places] = float(value)
            except (TypeError, ValueError):
                raise ValueError(
                    f"Suffix '{suffix.name}' holds {value!r} for '{key.name}', "
                    "which is not a number"
                ) from None
    values[np.isinf(values)] = np.nan
    return values, unmatched


def _members(key: Any) -> Iterable[Any]:
    if getattr(key, "_is_container", False):
        return key.components()
    return key.values() if hasattr(key, "is_indexed") and key.is_indexed() else (key,)
