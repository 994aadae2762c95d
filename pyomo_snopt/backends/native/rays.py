"""The direction in which an unbounded problem runs away, which SNOPT does not report."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_snopt import engine
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Problem, Start, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.derivatives.coded import NoFunctions

_TOLERANCE = 1e-9
#: A ray must gain this share of the objective's terms along it.
_LEAST_GAIN = 1e-6


def linear_ray(problem: Problem) -> Vector | None:
    """Find a direction in the linear variables that improves the objective and meets no bound.

    It proves any feasible problem unbounded. It is the solution of a linear program: the best
    step of size one that moves no variable or row towards a bound that it has.
    """
    first = problem.nnL
    if problem.iObj is None or first == problem.n:
        return None
    matrix = sparse.csc_array(problem.matrix[:, first:])
    reach = np.concatenate((np.ones(problem.n - first), np.full(problem.m, np.inf)))
    directions = Problem(
        matrix,
        lower=np.where(np.isinf(problem.lower[first:]), -reach, 0.0),
        upper=np.where(np.isinf(problem.upper[first:]), reach, 0.0),
        functions=NoFunctions(),
        iObj=problem.iObj,
        maximize=problem.maximize,
    )
    settings = Settings(
        minor_feasibility_tolerance=_TOLERANCE, major_feasibility_tolerance=_TOLERANCE
    )
    best = engine.solve(directions, Start(np.zeros(directions.n)), settings)
    if best.interrupted:
        raise KeyboardInterrupt
    gain = best.objective if problem.maximize else -best.objective
    terms = abs(matrix[[problem.iObj]]) @ np.abs(best.x[: directions.n])
    if best.info != Info.OPTIMAL or not gain > _LEAST_GAIN * terms[0]:
        return None
    return np.concatenate((np.zeros(first), best.x[: directions.n]))


def runaway_direction(problem: Problem, start: Vector, end: Vector) -> Vector | None:
    """A linear ray if there is one, or else the way that the solve went."""
    ray = linear_ray(problem)
    if ray is None and (distance := np.abs(end - start).max(initial=0.0)) > 0:
        ray = (end - start) / distance
    return ray
