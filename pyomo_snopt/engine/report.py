"""From the engine's last iterate to a Solution in the user's units, rows and sense."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Solution, Vector
from pyomo_snopt.engine.presolve import Presolved
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.shared.progress import Progress

_INFO = {
    Status.OPTIMAL: Info.OPTIMAL,
    Status.UNBOUNDED: Info.UNBOUNDED,
    Status.INFEASIBLE_LINEAR: Info.INFEASIBLE_LINEAR,
    Status.INFEASIBLE: Info.INFEASIBLE_NONLINEAR,
    Status.UNDEFINED_AT_START: Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT,
    Status.BLOCKED: Info.UNDEFINED_REGION,
}
_INFEASIBLE = (Info.INFEASIBLE_LINEAR, Info.INFEASIBLE_NONLINEAR)
#: A variable or row is on its bound within this share of its size.
ON_BOUND = 1e-5


def info_for(outcome: Outcome) -> Info:
    iterate, settings = outcome.iterate, outcome.iterate.model.settings
    if outcome.status is Status.OPTIMAL and settings.feasible_point:
        return Info.FEASIBLE_POINT
    short = Info.ACCURACY_NOT_REACHED if iterate.is_nearly_optimal else Info.CANNOT_IMPROVE
    return _INFO.get(outcome.status, short)


def report(
    info: Info, iterate: Iterate, ray: Vector | None, progress: Progress, presolved: Presolved
) -> Solution:
    model, point = iterate.model, iterate.point
    problem, n, evaluator = presolved.original, model.n, model.evaluator
    kept = evaluator.structure.kept
    x, rc = np.zeros((2, n + problem.m))
    x[kept] = point.values / model.scale
    rc[kept] = _multipliers(info, iterate)
    if problem.iObj is not None:
        x[n + problem.iObj] = evaluator.cost.dot(x[:n])
    active = np.zeros(len(x), dtype=np.int8)
    active[kept] = _active(iterate)
    presolved.restore(rc, active, -1.0 if problem.maximize and info not in _INFEASIBLE else 1.0)
    unmet = np.zeros(problem.m, dtype=bool)
    unmet[kept[n:] - n] = model.conditions.violations(point) > model.conditions.tolerances
    unmet[: problem.nnCon] &= not math.isnan(point.f)
    violations = np.maximum(problem.lower - x, x - problem.upper)[n:][unmet]
    entries = problem.matrix.data.astype(float)
    entries[problem.jacobian_slots] = model.user_jacobian(point)
    columns = entries, problem.matrix.indices, problem.matrix.indptr
    bounds = problem.lower.copy(), problem.upper.copy()
    return Solution(
        info=int(info),
        x=x,
        pi=rc[n:].copy(),
        rc=rc,
        objective=math.nan if progress.settings.feasible_point else model.user_objective(point),
        active=active,
        partition=partial(_partition, columns, x, *bounds, active),
        nInf=len(violations),
        sInf=float(violations.sum()),
        unmet_rows=unmet,
        major_iterations=progress.majors,
        minor_iterations=progress.minors,
        evaluations=evaluator.evaluations,
        history=progress.history,
        ray=None if ray is None else model.user_x(ray),
        undefined_points=evaluator.undefined_points,
        last_undefined=evaluator.last_undefined,
        phases=progress.costs(),
        seconds={"derivatives": evaluator.seconds},
    )


def _multipliers(info: Info, iterate: Iterate) -> Vector:
    """At an infeasible exit they belong to the least-violation problem, and the largest is one."""
    model, point, y = iterate.model, iterate.point, iterate.y
    if info in _INFEASIBLE:
        rc = np.concatenate((-model.transposed_times(point.jacobian, y), y)) * model.scale
        return rc / (largest(rc[model.n :]) or 1.0)
    return model.multipliers(point, y) * model.scale / model.weight + 0.0


def _active(iterate: Iterate) -> Indices:
    """The QP's states, less those that its step has yet to reach."""
    model, values = iterate.model, iterate.point.values
    states = np.sign(iterate.states)
    gap = np.abs(values - np.where(states < 0, model.lower, model.upper))
    conditions = model.conditions
    sizes = np.minimum(conditions.scales.sizes, conditions.scales.units[: model.n])
    rows = conditions.row_sizes(iterate.point)
    sizes = np.concatenate(
        (np.maximum(sizes, np.abs(iterate.point.x)), np.minimum(rows.absolute, rows.reach))
    )
    states[~(gap <= ON_BOUND * sizes)] = 0
    states[model.lower == model.upper] = -1
    result: Indices = states
    return result


def _partition(
    columns: tuple[Vector, Indices, Indices],
    x: Vector,
    lower: Vector,
    upper: Vector,
    active: Indices,
) -> Indices:
    from pyomo_snopt.basis.partition import partition

    n = len(columns[2]) - 1
    return partition(sparse.csc_array(columns, shape=(len(x) - n, n)), x, lower, upper, active)
