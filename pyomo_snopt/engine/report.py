"""From the engine's last iterate to a Solution in the user's units, rows and sense."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_snopt.arrays import largest
from pyomo_snopt.engine.progress import Iterate, Outcome, Progress
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Indices, Solution, Vector

INFEASIBLE = (Info.INFEASIBLE_LINEAR, Info.INFEASIBLE_NONLINEAR)


def report(outcome: Outcome, progress: Progress) -> Solution:
    iterate = outcome.iterate
    model, point = iterate.model, iterate.point
    problem, n, tally = model.problem, model.n, model.tally
    x, rc = np.zeros((2, n + problem.m))
    x[model.kept] = point.values / model.scale
    rc[model.kept] = _multipliers(outcome)
    if problem.iObj is not None:
        x[n + problem.iObj] = model.cost.dot(x[:n])
    active = np.zeros(len(x), dtype=np.int8)
    active[model.kept] = _active(iterate)
    violations = np.maximum(np.maximum(problem.lower - x, x - problem.upper), 0.0)
    if math.isnan(point.f):
        violations[n : n + problem.nnCon] = 0.0
    tolerance = progress.settings.major_feasibility_tolerance
    violations = violations[model.kept[n:]]
    violations = violations[violations > tolerance * model.sizes(point)]
    entries = problem.matrix.data.astype(float)
    entries[problem.jacobian_slots] = model.user_jacobian(point)
    matrix = problem.matrix
    bounds = problem.lower.copy(), problem.upper.copy()
    return Solution(
        info=int(outcome.info),
        x=x,
        pi=rc[n:].copy(),
        rc=rc,
        objective=math.nan if model.ignore_objective else model.user_objective(point),
        active=active,
        partition=partial(_partition, (entries, matrix.indices, matrix.indptr), x, *bounds, active),
        nInf=len(violations),
        sInf=float(violations.sum()),
        major_iterations=progress.majors,
        minor_iterations=progress.minors,
        evaluations=tally.evaluations,
        history=progress.history,
        ray=None if outcome.ray is None else model.user_x(outcome.ray),
        undefined_points=tally.undefined_points,
        last_undefined=tally.last_undefined,
        seconds={"derivatives": tally.seconds},
    )


def _multipliers(outcome: Outcome) -> Vector:
    """At an infeasible exit they belong to the least-violation problem, and the largest is one."""
    iterate = outcome.iterate
    model, point, y = iterate.model, iterate.point, iterate.y
    if outcome.info in INFEASIBLE:
        rc = np.concatenate((-model.transposed_times(point.jacobian, y), y)) * model.scale
        return rc / (largest(rc[model.n :]) or 1.0)
    return model.multipliers(point, y) * model.scale / model.weight + 0.0


def _active(iterate: Iterate) -> Indices:
    """The QP's states, less those that its step has yet to reach."""
    model, values = iterate.model, iterate.point.values
    states = np.sign(iterate.states)
    gap = np.abs(values - np.where(states < 0, model.lower, model.upper))
    size = np.concatenate((np.ones(model.n), model.sizes(iterate.point)))
    reached = gap <= 1e-5 * model.scale * size
    states[~reached] = 0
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
