"""Work out why a solve failed, from its last point, multipliers and Jacobian."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from pyomo_snopt.info import Info
from pyomo_snopt.plugin.exits import Exit
from pyomo_snopt.plugin.findings import (
    Conflict,
    Diagnosis,
    PoorScale,
    Runaway,
    UndefinedValue,
)
from pyomo_snopt.problem import Indices, Problem, Solution, Vector
from pyomo_snopt.signals import Stop, Undefined

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel

#: Names are slow to build, so each sort of finding stops here.
MOST_FINDINGS = 1000

#: Shares of the largest multiplier, and of the ray's largest entry, that count as zero.
_NEGLIGIBLE_MULTIPLIER = 1e-6
_NEGLIGIBLE_MOTION = 1e-6

#: A row or column is poorly scaled if its largest derivative is this many decades from 1.
_DECADES = 6

_LIMITS = {
    Info.ITERATIONS_LIMIT: "Iterations limit",
    Info.MAJOR_ITERATIONS_LIMIT: "Major iterations limit",
    33: "Superbasics limit",
    Info.TIME_LIMIT: "Time limit",
    22: "Violation limit",
}


def violations(problem: Problem, solution: Solution, tolerance: float) -> Vector:
    """Return how far each variable and row is outside its bounds; 0 within the tolerance."""
    x = solution.x
    with np.errstate(invalid="ignore"):
        excess = np.maximum(problem.lower - x, x - problem.upper)
        return np.where(excess > tolerance, excess, 0.0)


def diagnose(
    compiled: CompiledModel, solution: Solution, exit: Exit, start: Vector, violation: Vector
) -> Diagnosis:
    problem = compiled.problem
    diagnosis = Diagnosis(limit=_LIMITS.get(solution.info))
    if solution.detail:
        diagnosis.notes.append(solution.detail[0].upper() + solution.detail[1:].rstrip(".") + ".")
    if exit is Exit.STOPPED:
        return diagnosis
    if exit is Exit.UNBOUNDED:
        diagnosis.runaways = _runaways(problem, solution, start)
    elif exit.has_point:
        diagnosis.conflicts = _conflicts(compiled, solution, violation, exit)
    if exit is Exit.UNDEFINED or solution.last_undefined is not None:
        diagnosis.undefined = _undefined(compiled, solution)
    # Far along a ray, huge derivatives say nothing about the model's units.
    if exit.has_point:
        diagnosis.poor_scaling = _poor_scaling(compiled, solution.x[: problem.n])
    return diagnosis


def _name(problem: Problem, place: int) -> str:
    assert problem.name_of is not None
    return problem.name_of(int(place))


def _worst_first(size: Vector, threshold: float = 0.0) -> Indices:
    found = np.flatnonzero(size > threshold)
    return found[np.argsort(-size[found], kind="stable")[:MOST_FINDINGS]]


def _conflicts(
    compiled: CompiledModel, solution: Solution, violation: Vector, exit: Exit
) -> list[Conflict]:
    """List what is violated and, after an infeasible exit, what keeps it so."""
    problem, n = compiled.problem, compiled.problem.n
    violation = violation.copy()
    if exit is Exit.LINEAR_INFEASIBLE:
        violation[n : n + problem.nnCon] = 0.0  # These rows were never worked on.
    multipliers = np.nan_to_num(solution.rc) if exit.is_infeasible else np.zeros(n + problem.m)
    blocking = np.zeros(n + problem.m)
    for own in (compiled.columns, n + compiled.rows):
        blocking[own] = np.abs(multipliers[own])
    threshold = _NEGLIGIBLE_MULTIPLIER * blocking.max(initial=0.0)
    blocking[(violation > 0) | (solution.active == 0) & (problem.lower < problem.upper)] = 0.0
    constants = np.zeros(n + problem.m)
    constants[n + compiled.rows] = compiled.row_constants

    def conflict(j: int) -> Conflict:
        lower, upper, x = problem.lower[j], problem.upper[j], solution.x[j]
        side: Literal["lower", "upper", "equality"]
        side = "equality" if lower == upper else "lower" if x - lower < upper - x else "upper"
        return Conflict(
            name=_name(problem, j),
            kind="variable" if j < n else "constraint",
            side=side,
            bound=float((lower if side == "lower" else upper) + constants[j]),
            value=float(x + constants[j]),
            violation=float(violation[j]),
            multiplier=float(multipliers[j]),
        )

    return [conflict(j) for j in (*_worst_first(violation), *_worst_first(blocking, threshold))]


def _runaways(problem: Problem, solution: Solution, start: Vector) -> list[Runaway]:
    """Follow the ray. A library gives none: use the way it came, or else the reduced gradient."""
    n, x = problem.n, solution.x[: problem.n]
    downhill = solution.rc[:n] if problem.maximize else -solution.rc[:n]
    for direction in (solution.ray, x - start, downhill):
        if direction is None:
            continue
        ahead = np.where(direction[:n] > 0, problem.upper[:n], problem.lower[:n])
        speed = np.where(np.isinf(ahead), np.abs(np.nan_to_num(direction[:n])), 0.0)
        if speed.any():
            return [
                Runaway(_name(problem, j), 1 if direction[j] > 0 else -1, float(x[j]))
                for j in _worst_first(speed, _NEGLIGIBLE_MOTION * speed.max())
            ]
    return []


def _undefined(compiled: CompiledModel, solution: Solution) -> UndefinedValue | None:
    x = solution.x[: compiled.problem.n].copy()
    if solution.last_undefined is not None:
        x[: len(solution.last_undefined)] = solution.last_undefined[: len(x)]
    term = compiled.explain_undefined(x)
    if term is None:
        return None
    return UndefinedValue(
        component=term.component.name,
        expression=None if term.expression is None else term.expression.name,
        function=term.function,
        arguments=tuple(term.arguments),
        variables={variable.name: value for variable, value in term.variables},
        message=str(term),
    )


def _poor_scaling(compiled: CompiledModel, x: Vector) -> list[PoorScale]:
    problem, n = compiled.problem, compiled.problem.n
    try:
        gradient, nonlinear_entries = problem.functions.derivatives(x[: problem.nnL])
    except (Undefined, Stop):
        return []
    jacobian = sparse.coo_array(problem.matrix, copy=True)
    jacobian.data[problem.jacobian_slots] = nonlinear_entries
    factors = np.ones(n + problem.m) if problem.scale_factors is None else problem.scale_factors
    entries = np.abs(np.nan_to_num(jacobian.data)) / factors[jacobian.col]

    objective = np.zeros(n)
    objective[: len(gradient)] = np.abs(np.nan_to_num(gradient)) / factors[: len(gradient)]
    in_objective = jacobian.row == problem.iObj
    objective[jacobian.col[in_objective]] += entries[in_objective]
    objective *= problem.objective_scale_factor or 1.0

    largest = np.zeros(n + problem.m)
    entries = np.where(in_objective, 0.0, entries * factors[n + jacobian.row])
    np.maximum.at(largest, jacobian.col, entries)
    np.maximum.at(largest, n + jacobian.row, entries)
    decades = np.abs(np.log10(np.where(largest > 0, largest, 1.0)))
    found = [
        PoorScale(_name(problem, j), "variable" if j < n else "constraint", float(largest[j]))
        for j in _worst_first(decades, _DECADES)
    ]
    # A small gradient is no fault: it vanishes at any unconstrained minimum.
    if compiled.objective is not None and objective.max(initial=0.0) > 10.0**_DECADES:
        found.append(PoorScale(compiled.objective.name, "objective", float(objective.max())))
    return sorted(found, key=lambda finding: -abs(np.log10(finding.magnitude)))
