"""A solver's last point in terms of the model's components."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.core.staleflag import StaleFlagManager

from pyomo_snopt.compiler import slots
from pyomo_snopt.plugin.suffixes import COLUMN_SUFFIXES, ROW_SUFFIXES

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel
    from pyomo_snopt.core.problem import Solution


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
        slots.set_values(self.variables, self.values)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for suffix in suffixes.values():
            suffix.clear()
        self.fill(suffixes)

    def fill(self, suffixes: dict[str, Any]) -> None:
        for name, suffix in suffixes.items():
            suffix.update(zip(self.variables, self.of_variables.get(name, ())))
            suffix.update(zip(self.constraints, self.of_constraints.get(name, ())))

    def components(self) -> dict[str, list[Any]]:
        """Return the components of each section of a Pyomo solution."""
        objectives = [] if self.objective is None else [self.objective]
        return {"variable": self.variables, "constraint": self.constraints, "objective": objectives}

    def entries(self) -> dict[str, Iterable[tuple[Any, dict[str, Any]]]]:
        """Return each section's components, each with its values under Pyomo's keys."""
        values = {
            "variable": {"value": self.values, **self.of_variables},
            "constraint": self.of_constraints,
            "objective": {"value": [self.objective_value]},
        }
        return {
            section: zip(components, _dictionaries(values[section]))
            for section, components in self.components().items()
        }


def _dictionaries(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    keys = [name[0].upper() + name[1:] for name in columns]
    return [dict(zip(keys, row)) for row in zip(*columns.values())]
