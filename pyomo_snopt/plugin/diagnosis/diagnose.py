"""Work out why a solve failed, from its last point, multipliers and Jacobian."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Problem, Solution, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.plugin.diagnosis.findings import (
    Conflict,
    Diagnosis,
    PoorScale,
    Remedy,
    Runaway,
    UndefinedValue,
)
from pyomo_snopt.plugin.diagnosis.limits import Limits
from pyomo_snopt.plugin.diagnosis.remedies import RemedySearch

if TYPE_CHECKING:
    from pyomo_snopt.backends import Backend
    from pyomo_snopt.compiler import CompiledModel
    from pyomo_snopt.options import Options

#: Names are slow to build, so each sort of finding stops here.
MOST_FINDINGS = 1000

#: Shares of the largest multiplier, and of the ray's largest entry, that count as zero.
_NEGLIGIBLE_MULTIPLIER = 1e-6
_NEGLIGIBLE_MOTION = 1e-6

#: A least-violation point is found to low accuracy, so this relative distance is "at the bound".
_NEAR_BOUND = 1e-3

#: A row or column is poorly scaled if its largest derivative is this many decades from 1.
_DECADES = 6

_UNDEFINED_STARTS = (Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT, Info.UNDEFINED_AT_START)

LIMITS = {
    Info.ITERATIONS_LIMIT: "Iterations limit",
    Info.MAJOR_ITERATIONS_LIMIT: "Major iterations limit",
    33: "Superbasics limit",
    Info.TIME_LIMIT: "Time limit",
    Info.NODE_LIMIT: "Node limit",
    22: "Violation limit",
}


def violations(problem: Problem, solution: Solution, tolerance: float) -> Vector:
    """Return how far each variable and row is outside its bounds; 0 within the tolerance."""
    x = solution.x
    with np.errstate(invalid="ignore"):
        excess = np.maximum(problem.lower - x, x - problem.upper)
        # A small bound is missed by less, for the same share of it.
        bound = np.abs(np.clip(x, problem.lower, problem.upper))
        is_violated = excess > tolerance * np.where(bound > 0, np.minimum(bound, 1.0), 1.0)
    if solution.unmet_rows is not None:
        is_violated[problem.n :] = solution.unmet_rows
    return np.where(is_violated, excess, 0.0)


def diagnose(
    model: Any,
    compiled: CompiledModel,
    start: Vector,
    solution: Solution,
    violation: Vector,
    backend: Backend,
    options: Options,
    seconds: float,
) -> Diagnosis:
    """Explain a solve that took `seconds`. The search for remedies reuses its backend."""
    problem, exit = compiled.problem, classify(solution.info)
    diagnosis = Diagnosis(limit=LIMITS.get(solution.info))
    if solution.detail:
        diagnosis.notes.append(solution.detail[0].upper() + solution.detail[1:].rstrip(".") + ".")
    if exit is Exit.STOPPED:
        return diagnosis
    if exit is Exit.UNBOUNDED:
        diagnosis.runaways = _runaways(problem, solution, start)
    elif exit.has_point:
        # The nonlinear functions are promised points that satisfy the linear rows.
        gradient, jacobian = _magnitudes(problem, solution.x, exit is Exit.LINEAR_INFEASIBLE)
        diagnosis.conflicts = _conflicts(compiled, solution, violation, exit, jacobian)
        diagnosis.poor_scaling = _poor_scaling(compiled, gradient, jacobian)
        if problem.n and (exit.is_infeasible or violation.any()):
            limits = Limits(compiled, start, solution.x, jacobian)
            search = RemedySearch(model, problem, limits, solution, backend, options, seconds)
            diagnosis.suggest([] if diagnosis.limit else _unproven(limits, solution), search)
    if exit is Exit.UNDEFINED or solution.last_undefined is not None:
        diagnosis.undefined = _undefined(compiled, solution, start)
    return diagnosis


def _unproven(limits: Limits, solution: Solution) -> list[Remedy]:
    """Return the limits that the multipliers point to, with equations as the last resort."""
    gains = limits.gains(solution.x, solution.rc)
    found = [limits.remedy(chosen, gains[chosen], False) for chosen in limits.suspects(gains)]
    return [remedy for remedy in found if remedy.side != "equality"] or found


def _name(problem: Problem, place: int) -> str:
    assert problem.name_of is not None
    return problem.name_of(int(place))


def _worst_first(size: Vector, threshold: float = 0.0) -> Indices:
    found = np.flatnonzero(size > threshold)
    return found[np.argsort(-size[found], kind="stable")[:MOST_FINDINGS]]


def _magnitudes(problem: Problem, x: Vector, linear_only: bool) -> tuple[Vector, sparse.coo_array]:
    """Return the sizes of gObj and of the Jacobian's entries, with 0 for those that are unknown."""
    gradient, nonlinear_entries = np.zeros(problem.nnObj), np.zeros(len(problem.jacobian_slots))
    if problem.nnL and not linear_only:
        with suppress(Undefined, Stop):
            gradient, nonlinear_entries = problem.functions.derivatives(x[: problem.nnL])
    jacobian = sparse.coo_array(problem.matrix, copy=True)
    jacobian.data[problem.jacobian_slots] = nonlinear_entries
    jacobian.data = np.abs(np.nan_to_num(jacobian.data, posinf=0.0, neginf=0.0))
    return np.abs(np.nan_to_num(gradient, posinf=0.0, neginf=0.0)), jacobian


def _multiplier_shares(
    compiled: CompiledModel, solution: Solution, jacobian: sparse.coo_array
) -> Vector:
    """Return how much each of the model's own bounds matters in the least-violation problem.

    That is the size of its multiplier times its gradient, as a share of the largest, so that the
    units of a row do not matter. It is 0 where the point is not at the bound.
    """
    problem, n, x = compiled.problem, compiled.problem.n, solution.x
    norms = np.concatenate([np.ones(n), np.zeros(problem.m)])
    np.maximum.at(norms, n + jacobian.row, jacobian.data)
    weighted = np.abs(np.nan_to_num(solution.rc)) * norms
    with np.errstate(invalid="ignore"):
        room = np.minimum(x - problem.lower, problem.upper - x)
        weighted[~(room <= _NEAR_BOUND * (1 + np.abs(x)))] = 0.0
    share = np.zeros(n + problem.m)
    for own in (compiled.columns, n + compiled.rows):
        share[own] = weighted[own] / (weighted.max(initial=0.0) or 1.0)
    return share


def _conflicts(
    compiled: CompiledModel,
    solution: Solution,
    violation: Vector,
    exit: Exit,
    jacobian: sparse.coo_array,
) -> list[Conflict]:
    """List what is violated and, after an infeasible exit, what keeps it so."""
    problem, n = compiled.problem, compiled.problem.n
    violation = violation.copy()
    if exit is Exit.LINEAR_INFEASIBLE:
        violation[n : n + problem.nnCon] = 0.0  # These rows were never worked on.
    multipliers, shares = np.zeros((2, n + problem.m))
    if exit.is_infeasible:
        multipliers = np.nan_to_num(solution.rc)
        shares = np.where(violation > 0, 0.0, _multiplier_shares(compiled, solution, jacobian))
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

    in_the_way = _worst_first(shares, _NEGLIGIBLE_MULTIPLIER)
    return [conflict(j) for j in (*_worst_first(violation), *in_the_way)]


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


def _undefined(compiled: CompiledModel, solution: Solution, start: Vector) -> UndefinedValue | None:
    problem, n = compiled.problem, compiled.problem.n
    x, term = np.clip(start[:n], problem.lower[:n], problem.upper[:n]), None
    never_began = solution.info in _UNDEFINED_STARTS
    if never_began:  # The values that the modeler gave say more than those tried after them.
        term = compiled.explain_undefined(x)
    if term is None or term.order > 1:
        x = solution.x[:n].copy()
        if solution.last_undefined is not None:
            x[: len(solution.last_undefined)] = solution.last_undefined[:n]
        term = compiled.explain_undefined(x)
    if term is None:
        return None
    message = str(term)
    given = {id(v): value for v, value in zip(compiled.variables, start[compiled.columns].data)}
    moved = [(v, given[id(v)]) for v, value in term.variables if given.get(id(v), value) != value]
    if never_began and moved:
        values = ", ".join(f"{variable.name} = {value:.6g}" for variable, value in moved)
        message += f" The start, {values}, was moved to meet the bounds and linear constraints."
    return UndefinedValue(
        component=term.component.name,
        expression=None if term.expression is None else term.expression.name,
        function=term.function,
        arguments=tuple(term.arguments),
        variables={variable.name: value for variable, value in term.variables},
        message=message,
    )


def _poor_scaling(
    compiled: CompiledModel, gradient: Vector, jacobian: sparse.coo_array
) -> list[PoorScale]:
    problem, n = compiled.problem, compiled.problem.n
    factors = np.ones(n + problem.m) if problem.scale_factors is None else problem.scale_factors
    entries = jacobian.data / factors[jacobian.col]

    objective = np.zeros(n)
    objective[: len(gradient)] = gradient / factors[: len(gradient)]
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
