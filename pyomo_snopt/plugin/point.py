"""A solver's last point in terms of the model's components, and the ways into the model."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt.results.solution import Solution as PyomoSolution

from pyomo_snopt.plugin.suffixes import COLUMN_SUFFIXES, ROW_SUFFIXES

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel
    from pyomo_snopt.problem import Solution

Entries = list[dict[str, Any]]


@dataclass(eq=False)
class Point:
    variables: list[Any]
    values: list[float]
    constraints: list[Any]
    #: For each Suffix that was asked for, a value per variable or per constraint.
    of_variables: dict[str, list[Any]]
    of_constraints: dict[str, list[Any]]
    objective: Any
    objective_value: float

    @classmethod
    def of(cls, compiled: CompiledModel, solution: Solution, suffixes: Collection[str]) -> Point:
        problem = compiled.problem
        return cls(
            variables=compiled.variables,
            values=solution.x[compiled.columns].tolist(),
            constraints=compiled.constraints,
            of_variables={
                name: produce(problem, solution)[compiled.columns].tolist()
                for name, produce in COLUMN_SUFFIXES.items()
                if name in suffixes
            },
            of_constraints={
                name: produce(problem, solution)[compiled.rows].tolist()
                for name, produce in ROW_SUFFIXES.items()
                if name in suffixes
            },
            objective=compiled.objective,
            objective_value=float(solution.objective),
        )

    def load(self, suffixes: dict[str, Any]) -> None:
        """Do what Pyomo's own loading does, without a dictionary per component."""
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self.variables, self.values):
            variable.set_value(value, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for suffix in suffixes.values():
            suffix.clear()
        self.fill(suffixes)

    def fill(self, suffixes: dict[str, Any]) -> None:
        for name, suffix in suffixes.items():
            suffix.update(zip(self.variables, self.of_variables.get(name, ())))
            suffix.update(zip(self.constraints, self.of_constraints.get(name, ())))

    def entries(self) -> dict[str, tuple[list[Any], Entries]]:
        """Return the components of each section of a Pyomo solution, and a dictionary for each."""
        variables: Entries = [{"Value": value} for value in self.values]
        constraints: Entries = [{} for _ in self.constraints] if self.of_constraints else []
        _add_suffixes(variables, self.of_variables)
        _add_suffixes(constraints, self.of_constraints)
        objectives = [] if self.objective is None else [self.objective]
        return {
            "variable": (self.variables, variables),
            "constraint": (self.constraints, constraints),
            "objective": (objectives, [{"Value": self.objective_value}]),
        }

    def as_pyomo_solution(self, symbolic_labels: bool) -> tuple[PyomoSolution, SymbolMap]:
        """Return what `model.solutions.load_from` and a kernel block's `load_solution` read."""
        solution, symbol_map = PyomoSolution(), SymbolMap()
        for section, (components, entries) in self.entries().items():
            if not entries:
                continue
            if symbolic_labels:
                symbols: Iterable[str] = _unique_names(components, symbol_map.bySymbol)
            else:
                symbols = _numbered(section[0], len(components))
            symbol_map.bySymbol.update(zip(symbols, components))
            symbol_map.byObject.update(zip(map(id, components), symbols))
            solution[section] = dict(zip(symbols, entries))
        solution._cuid = False
        return solution, symbol_map


def _add_suffixes(entries: Entries, suffixes: dict[str, list[Any]]) -> None:
    for name, values in suffixes.items():
        key = name[0].upper() + name[1:]
        for entry, value in zip(entries, values):
            entry[key] = value


@lru_cache(maxsize=3)  # The three sections of the last model, for its next solve.
def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple([f"{prefix}{k}" for k in range(count)])


def _unique_names(components: list[Any], taken: Collection[str]) -> list[str]:
    """Return the components' names. Those of another model can repeat ours, and get a prime."""
    names: dict[str, None] = {}
    for component in components:
        name = str(component.name)
        while name in names or name in taken:
            name += "'"
        names[name] = None
    return list(names)


class LoadedSolution(ModelSolution):
    """The record in `model.solutions` that `store_to` and `select` read, built if they do."""

    def __init__(self, point: Point, status: Any, message: str) -> None:
        self._metadata = {"status": status, "message": message, "gap": None}
        self._point = point

    def __getattr__(self, name: str) -> Any:
        if name != "_entry":
            return super().__getattr__(name)
        self._entry: dict[str, dict[int, Any]] = {"problem": {}}
        for section, (components, entries) in self.__dict__.pop("_point").entries().items():
            self._entry[section] = dict(zip(map(id, components), zip(components, entries)))
        return self._entry

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A pickled model must load where this package is not installed.
        return ModelSolution, (), self.__getstate__()
