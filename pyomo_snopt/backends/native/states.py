"""Between SNOPT's states and active bounds."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.backends.native.form import Form, Point
from pyomo_snopt.basis.partition import partition
from pyomo_snopt.core.problem import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    Indices,
    Mask,
    Problem,
    Start,
    Vector,
)

#: A nonbasic variable this near a bound, relative to its size, is on it.
_ON_BOUND = 1e-5


def starting_point(form: Form, start: Start) -> tuple[Point, bool]:
    """Return snOptC's start, and whether it is warm. Without states it can only be cold."""
    problem, n = form.problem, form.problem.n
    if start.kind == "cold" or start.hs is None or len(start.hs) < n + problem.m:
        return form.point(start.x[:n], start.pi, start.hs), False

    # SNOPT leaves a nonbasic row wherever x says it is, so the rows need values too.
    hs, x = start.hs, np.concatenate((start.x[:n], np.zeros(problem.m)))
    x[n + problem.nnCon :] = (problem.matrix @ x[:n])[problem.nnCon :]
    bound = _bound(problem, hs)
    held = np.isfinite(bound)
    x[n:][held[n:]] = bound[n:][held[n:]]
    x = np.clip(x, problem.lower, problem.upper)
    if np.count_nonzero(hs == BASIC) != problem.m:
        hs = _basis_like(problem, x, hs, held)
    return form.point(x, start.pi, hs), True


def active_bounds(problem: Problem, x: Vector, hs: Indices) -> Indices:
    """A nonbasic variable can lie between its bounds, and is then held by neither."""
    with np.errstate(invalid="ignore"):
        on_bound = np.abs(x - _bound(problem, hs)) <= _ON_BOUND * (1.0 + np.abs(x))
    active = np.where(on_bound, np.where(hs == AT_UPPER, 1, -1), 0).astype(np.int8)
    active[problem.lower == problem.upper] = -1
    return active


def _bound(problem: Problem, hs: Indices) -> Vector:
    """The bound that each state names, or NaN."""
    return np.select([hs == AT_LOWER, hs == AT_UPPER], [problem.lower, problem.upper], np.nan)


def _basis_like(problem: Problem, x: Vector, hs: Indices, held: Mask) -> Indices:
    """Turn a mere active set into the m basics that a warm start must have."""
    jacobian = problem.matrix.astype(float, copy=True)
    slots = problem.jacobian_slots
    # Generic numbers stand in for derivatives, which may not exist at a point not yet feasible.
    jacobian.data[slots] = np.random.default_rng(0).uniform(1.0, 2.0, len(slots))
    active = np.where(held, np.where(hs == AT_UPPER, 1, -1), 0)
    return partition(jacobian, x, problem.lower, problem.upper, active)
