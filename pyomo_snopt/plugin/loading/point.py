"""A solver's last point in terms of the model's components: their values, and their Suffixes'."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_snopt.core.problem import Problem, Solution, Vector
from pyomo_snopt.plugin.solving.statuses import statuses

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel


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


Producer = Callable[[Problem, Solution], Any]

COLUMN_SUFFIXES: dict[str, Producer] = {
    "rc": _reduced_costs,
    "ipopt_zL_out": lambda problem, solution: _bound_multipliers(problem, solution, -1),
    "ipopt_zU_out": lambda problem, solution: _bound_multipliers(problem, solution, +1),
    "sstatus": lambda problem, solution: statuses(problem, solution)[: problem.n],
}

ROW_SUFFIXES: dict[str, Producer] = {
    "dual": lambda problem, solution: solution.pi,
    "slack": _slacks,
    "sstatus": lambda problem, solution: statuses(problem, solution)[problem.n :],
}


@dataclass(eq=False)
class ModelPoint:
    variables: list[Any]
    values: list[float]
    constraints: list[Any]
    #: For each Suffix that was asked for, a value per variable or per constraint.
    of_variables: dict[str, list[Any]]
    of_constraints: dict[str, list[Any]]
    objective: Any
    objective_value: float

    @classmethod
    def of(
        cls, compiled: CompiledModel, solution: Solution, suffixes: Collection[str]
    ) -> ModelPoint:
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
