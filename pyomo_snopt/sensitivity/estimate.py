"""solver.estimate: the solution for other Params, to first order, and how far that holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.compiler import readings
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.compiler.members import is_container, members, value_with
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.derivatives import is_constraint, row_of
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.perturbations import read_changes
from pyomo_snopt.sensitivity.response import Response
from pyomo_snopt.sensitivity.saddle_point import random_block, row_norms


class Change(NamedTuple):
    """A bound of a Var or a constraint enters or leaves the active set."""

    component: Any
    #: "lower" or "upper".
    side: str
    #: "active" or "inactive".
    becomes: str

    def __str__(self) -> str:
        return f"the {self.side} bound of '{self.component.name}' becomes {self.becomes}"


class MovingBounds(NamedTuple):
    """Further lower or upper bounds of some variables, and how far a step moves each."""

    columns: Indices
    values: Vector
    moves: Vector


class Estimate:
    """The solution after a step along its tangent. `reach` is in multiples of that step."""

    def __init__(
        self,
        analysis: Analysis,
        steps: tuple[Vector, Vector],
        bounds: tuple[Vector, Vector],
        outer: Sequence[MovingBounds],
        settings: list[tuple[Any, float]],
    ) -> None:
        conditions, compiled = analysis.optimum.conditions, analysis.compiled
        value_steps, multiplier_steps = conditions.split(*steps)
        self.reach, self.first_change = first_change(analysis, steps, bounds, outer)
        self._analysis = analysis
        #: Of the variables and then the rows, in the objective's own sense.
        self._multipliers = analysis.weight * (conditions.multipliers + multiplier_steps) + 0.0
        values = (conditions.values + value_steps)[compiled.columns].tolist()
        self._settings = [*settings, *zip(compiled.variables, values)]
        self._numbers = {id(component): number for component, number in self._settings}

    def value(self, component: Any) -> float | Vector:
        """Return a Var, an expression or a constraint's dual; an array for several."""
        if is_container(component):
            return np.array([self.value(member) for member in members(component)])
        if is_constraint(component):
            row = row_of(self._analysis, component)
            return float(self._multipliers[self._analysis.problem.n + row])
        return value_with(component, self._numbers)

    def load(self) -> None:
        """Give the Params their new values, and the Vars their estimates."""
        for component, number in self._settings:
            if component.is_variable_type():
                component.set_value(number, skip_validation=True)
            else:
                component.value = number

    def __repr__(self) -> str:
        return f"Estimate(reach={self.reach:.6g}, first_change={self.first_change})"


def estimate(analysis: Analysis, changes: Any) -> Estimate:
    settings = read_changes(changes)
    parameters = [parameter for parameter, _ in settings]
    analysis.require_hessian(even_if_square=False)
    response = Response(analysis, parameters)
    step = (np.array([new for _, new in settings]) - readings.values_of(parameters))[:, None]
    if len(endless := np.flatnonzero(~np.isfinite(step))):
        names = quoted([parameters[k] for k in endless])
        raise SensitivityError(f"{names} had no finite value in the solve, so no tangent leads on")
    analysis.warn_of_degeneracy()
    response.warn_of_parameters()
    point, conditions = response.forward(step)
    refuse_without_tangent(analysis, point, response.breaks_solution(step)[0], quoted(parameters))
    bounds = product(response.lower, step[:, 0]), product(response.upper, step[:, 0])
    outer = [MovingBounds(j, at, product(slopes, step[:, 0])) for j, at, slopes in response.outer]
    return Estimate(analysis, (point[:, 0], conditions[:, 0]), bounds, outer, settings)


def refuse_without_tangent(analysis: Analysis, step: Vector, breaks: bool, names: str) -> None:
    flat = analysis.optimum.flat
    if flat.any():
        analysis.warnings.append(
            f"{analysis.flatness(flat)}. The estimate is one solution of many."
        )
    if breaks:
        raise SensitivityError(
            f"This change in {names} changes the active set at once, or leaves no solution. "
            + " ".join(analysis.warnings)
        )
    if not np.isfinite(step).all():
        raise SensitivityError(f"The model has no derivative in {names} at this point")


def first_change(
    analysis: Analysis,
    steps: tuple[Vector, Vector],
    bounds: tuple[Vector, Vector],
    outer: Sequence[MovingBounds] = (),
) -> tuple[float, Change | None]:
    """The ratio test, on the slacks of the bounds and on the multipliers of the active ones.

    Adds a warning if the active set changes before the step's end.
    """
    optimum, problem = analysis.optimum, analysis.problem
    conditions, side = optimum.conditions, optimum.side
    value_steps, multiplier_steps = conditions.split(*steps)
    value_noise, multiplier_noise = _rounding(analysis, steps[0])
    is_inequality = (problem.lower < problem.upper) | (bounds[0] != bounds[1])
    room = np.array(
        [
            conditions.values - problem.lower,
            problem.upper - conditions.values,
            -side * conditions.multipliers,
        ]
    )
    loss = np.array([bounds[0] - value_steps, value_steps - bounds[1], side * multiplier_steps])
    matters = loss > [value_noise, value_noise, multiplier_noise]
    matters &= [side >= 0, side <= 0, side != 0]
    lengths = np.where(matters & is_inequality, room.clip(min=0) / loss, np.inf)
    for kind, (sign, (columns, values, shifts)) in enumerate(zip((1, -1), outer)):
        gap, closing = (
            sign * (conditions.values[columns] - values),
            sign * (shifts - value_steps[columns]),
        )
        length = np.where(closing > value_noise[columns], gap.clip(min=0) / closing, np.inf)
        lengths[kind, columns] = np.minimum(lengths[kind, columns], length)
    if not np.isfinite(reach := float(lengths.min(initial=np.inf))):
        return math.inf, None
    kind, j = map(int, np.unravel_index(lengths.argmin(), lengths.shape))
    compiled = analysis.compiled
    if j < problem.n:
        component = compiled.variables[compiled.columns.tolist().index(j)]
    else:
        component = compiled.constraints[compiled.rows.tolist().index(j - problem.n)]
    if kind == 2:
        change = Change(component, "lower" if side[j] < 0 else "upper", "inactive")
    else:
        change = Change(component, ("lower", "upper")[kind], "active")
    if reach < 1 - 1e-9:
        analysis.warnings.append(
            f"The estimate holds for only {reach:.3g} of this change, where {change}. "
            "Solve again for the rest."
        )
    return reach, change


def _rounding(analysis: Analysis, step: Vector) -> tuple[Vector, Vector]:
    """Return how much of a step's change in each value and multiplier may be rounding error."""
    conditions = analysis.optimum.conditions
    rounding = 1e-12 * product(abs(conditions.matrix), np.abs(step))
    response = analysis.optimum.system.solve(rounding[:, None] * random_block(len(step), 2), False)
    in_conditions = rounding + row_norms(product(conditions.matrix, response))
    of_values, of_multipliers = conditions.split(row_norms(response), in_conditions)
    return of_values, np.abs(of_multipliers)
