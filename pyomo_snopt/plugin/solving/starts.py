"""Where a solve begins: the model's values, the last solve, and the export Suffixes."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_snopt.core.problem import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    SUPERBASIC,
    Indices,
    Problem,
    Solution,
    Start,
    Vector,
)
from pyomo_snopt.plugin.solving.statuses import states_from_statuses
from pyomo_snopt.plugin.solving.suffixes import export_suffixes, read_exported

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel

#: An interior method leaves small multipliers on inactive bounds; below this share of the
#: largest, an exported multiplier does not mark its bound as active.
_NEGLIGIBLE_MULTIPLIER = 1e-6

_START_SUFFIXES = ("dual", "sstatus", "ipopt_zL_in", "ipopt_zU_in")


@dataclass(eq=False)
class LastSolve:
    """The multipliers and states of a solve, keyed by components that it does not keep alive."""

    structure: weakref.ref[Any]
    #: The variables and constraints, and where each is in `hs` and `multipliers`.
    references: list[weakref.ref[Any]]
    places: Indices
    hs: Indices
    #: Zero for the columns, then pi.
    multipliers: Vector
    maximize: bool

    @classmethod
    def of(
        cls,
        compiled: CompiledModel,
        solution: Solution,
        before: LastSolve | None,
        hs: Indices,
    ) -> LastSolve:
        if before is not None and before.structure() is compiled.structure:
            references, places = before.references, before.places
        else:
            references, places = _references(compiled), _places(compiled)
        return cls(
            weakref.ref(compiled.structure),
            references,
            places,
            hs=hs,
            multipliers=np.concatenate([np.zeros(compiled.problem.n), solution.pi]),
            maximize=compiled.problem.maximize,
        )

    def mapped_to(self, compiled: CompiledModel) -> tuple[Vector, Indices] | None:
        """Return pi and hs for the model as it is now, or None if it shares no component."""
        problem = compiled.problem
        if self.structure() is compiled.structure:
            multipliers, hs = self.multipliers.copy(), self.hs.copy()
        else:
            # Python hands out one plain reference per live object, so its id names the object.
            known = dict(zip(map(id, self.references), self.places.tolist()))
            old = np.array([known.get(id(reference), -1) for reference in _references(compiled)])
            new, old = _places(compiled)[old >= 0], old[old >= 0]
            if not len(new):
                return None
            multipliers, hs = np.zeros(problem.n + problem.m), _free_states(problem)
            multipliers[new], hs[new] = self.multipliers[old], self.hs[old]
        if problem.maximize != self.maximize:
            multipliers[:] = 0.0
        return multipliers[problem.n :], hs


def _references(compiled: CompiledModel) -> list[weakref.ref[Any]]:
    return [*map(weakref.ref, compiled.variables), *map(weakref.ref, compiled.constraints)]


def _places(compiled: CompiledModel) -> Indices:
    return np.concatenate([compiled.columns, compiled.problem.n + compiled.rows])


def _free_states(problem: Problem) -> Indices:
    """Return the states in which no bound holds, but for equalities."""
    hs = np.full(problem.n + problem.m, BASIC)
    hs[: problem.n] = SUPERBASIC
    hs[problem.lower == problem.upper] = AT_LOWER
    return hs


def choose_start(
    model: Any, compiled: CompiledModel, last: LastSolve | None, warn: Callable[[str], None]
) -> Start:
    """Start from the model's values, warm if `last` or an export Suffix says how."""
    start = Start(x=compiled.start_point())
    if last is not None and (known := last.mapped_to(compiled)) is not None:
        start.kind, (start.pi, start.hs) = "warm", known
    exported = export_suffixes(model)
    if names := [name for name in _START_SUFFIXES if name in exported]:
        values = {name: _read(name, exported[name], compiled, warn) for name in names}
        _apply_exported(start, compiled.problem, values)
    if start.hs is not None:
        _release_missing_bounds(start.hs, compiled.problem)
    return start


def _read(
    name: str, suffixes: list[Any], compiled: CompiledModel, warn: Callable[[str], None]
) -> Vector:
    """Return a Suffix's value for each column and row, NaN where it has none."""
    problem = compiled.problem
    found, unmatched = read_exported(suffixes, [*compiled.variables, *compiled.constraints])
    # A Suffix that also imports was filled by an earlier solve, so leftovers are no mistake.
    if unmatched and not any(suffix.direction & suffix.IMPORT for suffix in suffixes):
        warn(
            f"Suffix '{name}' has {len(unmatched)} keys that are not in the problem being solved, "
            f"such as '{getattr(unmatched[0], 'name', unmatched[0])}'. They are ignored."
        )
    values = np.full(problem.n + problem.m, np.nan)
    values[_places(compiled)] = found
    return values


def _apply_exported(start: Start, problem: Problem, values: dict[str, Vector]) -> None:
    n = problem.n
    if "dual" in values:
        duals = values["dual"][n:]
        start.pi = np.where(np.isnan(duals), 0.0 if start.pi is None else start.pi, duals)
    status = values.pop("sstatus", None)
    if status is not None and _covers_columns_and_rows(status, problem):
        start.kind, start.hs = "warm", states_from_statuses(status, n)
    elif start.hs is None and values:
        multipliers = np.nansum(list(values.values()), axis=0)
        start.kind, start.hs = "warm", _states_from_multipliers(multipliers, start.x, problem)


def _covers_columns_and_rows(status: Vector, problem: Problem) -> bool:
    given, n = status > 0, problem.n
    has_constraints = problem.m > (problem.iObj is not None)
    return bool(given[:n].any() and (given[n:].any() or not has_constraints))


def _states_from_multipliers(multipliers: Vector, x: Vector, problem: Problem) -> Indices:
    """Guess the active set from the multipliers' signs, and from variables that sit on a bound."""
    n, hs = problem.n, _free_states(problem)
    signed = -multipliers if problem.maximize else multipliers
    threshold = _NEGLIGIBLE_MULTIPLIER * max(1.0, float(np.abs(signed).max(initial=0.0)))
    hs[:n][x[:n] <= problem.lower[:n]] = AT_LOWER
    hs[:n][x[:n] >= problem.upper[:n]] = AT_UPPER
    hs[signed > threshold] = AT_LOWER
    hs[signed < -threshold] = AT_UPPER
    return hs


def _release_missing_bounds(hs: Indices, problem: Problem) -> None:
    """Free whatever was held by a bound that has since been removed."""
    no_lower = (hs == AT_LOWER) & np.isinf(problem.lower)
    hs[no_lower | ((hs == AT_UPPER) & np.isinf(problem.upper))] = SUPERBASIC
