"""Holds a library's claims to the tests that the Python engine's must pass."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_snopt import engine
from pyomo_snopt.backends.native.rays import NoFunctions
from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Mask, Problem, Start, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.scaling import factors
from pyomo_snopt.nlp.scaling.first_sizes import first_sizes
from pyomo_snopt.nlp.structure import Structure


@dataclass(frozen=True, eq=False)
class Errors:
    """Each is a multiple of its tolerance, and infinite where the functions are undefined."""

    feasibility: float = math.inf
    optimality: float = math.inf
    unmet_rows: Mask | None = None

    @property
    def worst(self) -> float:
        return max(self.feasibility, self.optimality)


@np.errstate(all="ignore")
def errors_at(problem: Problem, start: Vector, x: Vector, pi: Vector, settings: Settings) -> Errors:
    """Measure a point of a problem with complete derivatives. The start helps to tell its sizes."""
    structure, settings = Structure(problem), replace(settings, spares_gradients=False)
    model, n = factors.in_user_units(Evaluator(problem, structure, settings)), problem.n
    point = model.evaluate_fully(x[:n] * model.scale[:n])
    if point is None:
        return Errors()
    start = model.inside_bounds(start[:n] * model.scale[:n])
    first = None if problem.functions.needs_linear_rows else model.evaluate_fully(start)
    sizes = np.maximum(first_sizes(model, first or point, start), np.abs(start))
    factors.calibrate(model, first or point, sizes)

    if not model.has_real_slopes(point):
        return Errors()

    conditions, rows = model.conditions, structure.kept[n:] - n
    violations = conditions.violations(point) / conditions.tolerances
    unmet = np.zeros(problem.m, dtype=bool)
    unmet[rows] = violations > 1.0
    optimality = 0.0
    if model.has_objective:
        y = pi[rows] * model.weight / model.scale[n:]
        r = model.multipliers(point, y)
        distances = conditions.distances(point, r)
        error, is_at_floor = conditions.optimality(
            point, r, distances, partial(model.gradient_changes, point, y)
        )
        optimality = 0.0 if is_at_floor else error
    found = Errors(largest(violations), optimality / settings.major_optimality_tolerance, unmet)
    return found if math.isfinite(found.feasibility + found.optimality) else Errors()


def has_infeasible_linear_rows(problem: Problem, x: Vector, settings: Settings) -> bool:
    """Whether the engine finds Farkas's certificate for the bounds and linear rows."""
    n, first = problem.n, problem.nnCon
    kept = np.r_[:n, n + first : n + problem.m]
    linear = Problem(
        sparse.csc_array(problem.matrix[first:]),
        problem.lower[kept],
        problem.upper[kept],
        NoFunctions(),
        scale_factors=None if problem.scale_factors is None else problem.scale_factors[kept],
        row_constants=None if problem.row_constants is None else problem.row_constants[first:],
    )
    linear.matrix.sort_indices()
    limits = Settings()
    settings = replace(
        settings,
        major_iterations_limit=limits.major_iterations_limit,
        iterations_limit=limits.iterations_limit,
    )
    solution = engine.solve(linear, Start(np.nan_to_num(x[:n])), settings)
    if solution.interrupted:
        raise KeyboardInterrupt
    return solution.info == Info.INFEASIBLE_LINEAR
