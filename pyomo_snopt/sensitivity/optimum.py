"""Refines a solution and its active set, and finds where the solution is degenerate.

A solver stops within tolerances, so a test for a zero slack or multiplier needs a scale, and one
that does not depend on the units. Newton steps on the active set first remove the solver's error.
A slack or multiplier then counts as zero if a small random perturbation of the data changes it by
as much as its value, as in Kenney and Laub's statistical condition estimates.

The *drift* of a step from K to K1 is the relative size of inv(K) (K1 - K) v beside v, for a random
solution v. It estimates the rate at which Newton's method converges with the factors of K.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.core.arrays import max_at
from pyomo_snopt.core.problem import Indices, Mask, Problem, Solution, Vector
from pyomo_snopt.sensitivity.conditions import Conditions, saddle_matrix
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.saddle_point import SaddleSystem, random_block, row_norms

#: The fraction by which the terms of each condition are perturbed.
_PERTURBATION = 1e-10
#: If a Newton step changes the inverse by more than this fraction, the matrix is factored anew.
_SMALL_DRIFT = 0.05
#: Beyond this drift, Newton's method may leave for another solution (Kantorovich's condition).
_LARGEST_DRIFT = 2.0
#: Shifts of the equilibrated matrix, for one use each when Newton's step cannot be trusted.
_DAMPINGS = (1e-4, 1e-7, 1e-10)
#: The relative error that the point may leave in the derivatives.
_ACCURACY = 1e-8
#: A sum is zero if it is this small beside its terms.
CANCELLED = 1e-6
_MOST_ROUNDS = 8


@dataclass(eq=False)
class Optimum:
    """Each mask covers the variables and then the rows."""

    conditions: Conditions
    #: The lower (-1) or upper (+1) bound that holds each; 0 for neither.
    side: Indices
    system: SaddleSystem
    #: Active bounds and rows whose gradients are linearly dependent.
    dependent: Mask
    #: On a bound, with no multiplier.
    weak: Mask
    #: Where Newton's method did not converge; if anywhere, this is the solver's own point.
    unconverged: Mask

    @property
    def flat(self) -> Mask:
        """The variables that can move with no effect on the objective or an active row."""
        return flat_variables(self.system, self.conditions.problem.n)

    @cached_property
    def objective_may_kink(self) -> bool:
        """Whether the weakly active constraints can give the optimal objective two slopes.

        By the envelope theorem it is smooth across them, if the multipliers are unique with all of
        them held, and the solution is unique with all of them released.
        """
        conditions, n = self.conditions, self.conditions.problem.n

        def system_with_weak(side: int) -> SaddleSystem:
            unknown = unknowns(np.where(self.weak, side, self.side), n)
            if np.array_equal(unknown, self.system.unknown):
                return self.system
            return SaddleSystem(conditions.matrix, unknown, n, like=self.system)

        return bool(
            self.weak.any()
            and (
                self.dependent.any()
                or dependent_members(conditions, system_with_weak(1)).any()
                or (flat_variables(system_with_weak(0), n) & ~self.flat).any()
            )
        )


class _Trial(NamedTuple):
    """Where one Newton step leads, and the active set there."""

    conditions: Conditions
    side: Indices
    #: For each unknown, the fraction by which the step changed the inverse of the matrix.
    drift: Vector


def refine(problem: Problem, solution: Solution, weight: float) -> Optimum:
    n = problem.n
    point = np.concatenate((solution.x[:n], -weight * solution.pi))
    if problem.iObj is not None:
        point[n + problem.iObj] = weight
    conditions = Conditions(problem, weight, point)
    first = optimum = _factored(conditions, _first_active_set(conditions, solution.active))
    dampings = list(_DAMPINGS)
    for _ in range(_MOST_ROUNDS):
        start, side = optimum.conditions, optimum.side
        may_cancel = bool((problem.lower == problem.upper)[optimum.dependent].all())
        trial, noise = _newton(start, side, optimum.system, may_cancel)
        trouble = (trial.side != side) | (trial.drift > _SMALL_DRIFT)
        if not trouble.any():
            return _converged(optimum, trial, noise)
        if trial.drift.max() > _LARGEST_DRIFT:
            if not dampings:
                break
            trial = _damped(optimum, dampings.pop(0))
        if _undefined(trial.conditions, trial.side).any():
            break
        optimum = _factored(trial.conditions, trial.side, optimum.system)
    return replace(first, unconverged=trouble)


def unknowns(side: Indices, n: int) -> Mask:
    """The entries of a point that are solved for: free variables, and active rows' multipliers."""
    return np.concatenate((side[:n] == 0, side[n:] != 0))


def flat_variables(system: SaddleSystem, n: int) -> Mask:
    flat = np.zeros(len(system.unknown), bool)
    if system.null is not None:
        flat[:n] = system.null[:n] != 0
    return flat


def dependent_members(conditions: Conditions, system: SaddleSystem) -> Mask:
    """Mark the given variables and active rows that take part in a linear dependence."""
    n, null = conditions.problem.n, system.null
    if null is not None and null[:n].any() and null[n:].any():
        # A flat direction can move multipliers too, so take it away.
        matrix = saddle_matrix(sparse.eye_array(n), conditions.jacobian)
        null = SaddleSystem(matrix, system.unknown, n, like=system).null
    if null is None:
        return np.zeros(len(system.unknown), bool)
    gradients = conditions.jacobian.T
    combination, terms = product(gradients, null[n:]), product(abs(gradients), np.abs(null[n:]))
    return np.concatenate(
        (~system.unknown[:n] & (np.abs(combination) > CANCELLED * terms), null[n:] != 0)
    )


def _first_active_set(conditions: Conditions, active: Indices) -> Indices:
    """Add to the solver's active set each near bound whose multiplier outweighs its slack."""
    problem, multipliers = conditions.problem, conditions.multipliers
    nearer = np.where(multipliers < 0, 1, -1)
    side = active.astype(int) if conditions.weight else np.zeros(len(active), int)
    distance = np.abs(conditions.values - np.where(nearer < 0, problem.lower, problem.upper))
    value_sizes, multiplier_sizes = _reference_sizes(conditions)
    gap = distance / value_sizes
    is_held = (side == 0) & (gap < 1e-4) & (gap < np.abs(multipliers) / multiplier_sizes)
    return np.where(is_held | (problem.lower == problem.upper), nearer, side)


def _reference_sizes(conditions: Conditions) -> tuple[Vector, Vector]:
    """Return how large each value and each multiplier must be to matter in some condition."""
    matrix, sizes = conditions.matrix.tocoo(), conditions.sizes
    shares = matrix.data / np.where(sizes > 0, sizes, np.inf)[matrix.col]
    largest = max_at(matrix.row, np.nan_to_num(shares), len(sizes))
    of_point = np.where(largest > 0, 1 / largest, np.abs(conditions.point))
    # No value matters for a variable that occurs only in the objective, and there linearly.
    n, objective_row = conditions.problem.n, conditions.problem.iObj
    is_coupling = (matrix.data != 0) & (
        matrix.col != (-1 if objective_row is None else n + objective_row)
    )
    of_point[:n][np.bincount(matrix.row[is_coupling], minlength=n)[:n] == 0] = np.inf
    value_sizes, multiplier_sizes = conditions.split(of_point, sizes)
    return value_sizes, np.abs(multiplier_sizes)


def _undefined(conditions: Conditions, side: Indices) -> Mask:
    unknown = unknowns(side, conditions.problem.n)
    sums = product(conditions.matrix, unknown.astype(float)) + conditions.residual
    return np.asarray(unknown & ~np.isfinite(sums))


def _factored(conditions: Conditions, side: Indices, like: SaddleSystem | None = None) -> Optimum:
    """Factor on this active set, less the dependent inequalities that have no multiplier."""
    problem, n = conditions.problem, conditions.problem.n
    if (undefined := _undefined(conditions, side)).any():
        names = listed(problem, undefined)
        raise SensitivityError(f"The model's derivatives in {names} are not finite at the solution")
    system = SaddleSystem(conditions.matrix, unknowns(side, n), n, like=like)
    dependent = dependent_members(conditions, system)
    nothing = np.zeros(len(side), bool)
    optimum = Optimum(conditions, side, system, dependent, nothing, nothing)
    redundant = dependent & (problem.lower < problem.upper)
    if redundant.any():
        redundant &= (
            np.abs(conditions.multipliers) <= _PERTURBATION * _reference_sizes(conditions)[1]
        )
    if redundant.any():
        side = np.where(redundant, 0, side)
        system = SaddleSystem(conditions.matrix, unknowns(side, n), n, like=system)
        if not (flat_variables(system, n) & ~optimum.flat).any():
            return replace(optimum, side=side, system=system)
    return optimum


def _newton(
    start: Conditions, side: Indices, system: SaddleSystem, may_cancel: bool = False
) -> tuple[_Trial, Vector]:
    """Try a Newton step. Also return the noise in each slack, or in each active multiplier.

    With `may_cancel`, multipliers that only offset each other are dropped, as suits equations.
    """
    n = start.problem.n
    given, wanted = _newton_equations(start, side)
    perturbations = _PERTURBATION * start.sizes[:, None] * random_block(len(side), 2)
    solutions = system.solve(np.column_stack((wanted, perturbations)), refine=False)
    step, response = given + solutions[:, 0], solutions[:, 1:]
    noise_in_point = row_norms(response) + _PERTURBATION * np.abs(start.point)
    noise_in_conditions = row_norms(product(start.matrix, response)) + _PERTURBATION * start.sizes
    noise = np.abs(np.where(side == 0, *start.split(noise_in_point, noise_in_conditions)))

    point = _advanced(start, step)
    # A multiplier that is only noise would add its row's curvature to a flat direction.
    essential = np.append(np.zeros(n), point[n:])
    if may_cancel and system.null is not None:
        essential -= system.in_null_space(essential)
    point[n:][system.unknown[n:] & (np.abs(essential) <= noise_in_point)[n:]] = 0
    end = start.moved(point)
    undefined = _undefined(end, side)
    drift = np.where(undefined, np.inf, 0.0) if undefined.any() else system.drift(end.matrix)

    margin, change, nearer = _margins(start, side, step)
    if (is_wrong := margin < -noise - 0.1 * change).any():
        side = np.where(is_wrong, np.where(side == 0, nearer, 0), side)
        point = start.point.copy()
        point[n:][is_wrong[n:] & (side[n:] == 0)] = 0
        end = start.moved(point)
    return _Trial(end, side, np.where(np.isnan(drift), np.inf, drift)), noise


def _damped(optimum: Optimum, damping: float) -> _Trial:
    """Take Levenberg-Marquardt steps, which go to the nearest of many solutions.

    Beside a flat valley, Newton's own step along the valley is a ratio of two errors.
    """
    start, side, n = optimum.conditions, optimum.side, optimum.conditions.problem.n
    system = SaddleSystem(start.matrix, unknowns(side, n), n, damping, like=optimum.system)
    for _ in range(3):
        trial = _newton(start, side, system)[0]
        if (trial.side != side).any() or trial.drift.max() > _LARGEST_DRIFT:
            break
        start = trial.conditions
    return trial if trial.drift.max() <= _LARGEST_DRIFT else trial._replace(conditions=start)


def _converged(optimum: Optimum, trial: _Trial, noise: Vector) -> Optimum:
    """Finish by the chord method, whose error shrinks by the drift at each step."""
    end, side, system, problem = (
        trial.conditions,
        trial.side,
        optimum.system,
        trial.conditions.problem,
    )
    rate = trial.drift.max(initial=0.0)
    error, step = rate**2, _step(end, side, system)
    while error > _ACCURACY:
        end = end.moved(_advanced(end, step))
        error, step = rate * error, _step(end, side, system)
    margin, change, _ = _margins(end, side, step)
    side = np.where(problem.lower == problem.upper, np.where(end.multipliers < 0, 1, -1), side)
    system.adopt(end.matrix)
    return replace(optimum, conditions=end, side=side, weak=margin <= noise + change)


def _advanced(conditions: Conditions, step: Vector) -> Vector:
    problem, n = conditions.problem, conditions.problem.n
    point = conditions.point + step
    point[:n] = point[:n].clip(problem.lower[:n], problem.upper[:n])
    return point


def _step(conditions: Conditions, side: Indices, system: SaddleSystem) -> Vector:
    given, wanted = _newton_equations(conditions, side)
    return given + system.solve(wanted[:, None], refine=False)[:, 0]


def _newton_equations(conditions: Conditions, side: Indices) -> tuple[Vector, Vector]:
    """Return the part of the step that the active set gives, and the right side for the rest."""
    problem, n = conditions.problem, conditions.problem.n
    gaps = np.where(side < 0, problem.lower, problem.upper) - conditions.values
    step = np.concatenate((np.where(side[:n] == 0, 0.0, gaps[:n]), -conditions.point[n:]))
    step[n:][side[n:] != 0] = 0
    if problem.iObj is not None:
        step[n + problem.iObj] = 0
    wanted = np.concatenate((-conditions.residual[:n], gaps[n:])) - product(conditions.matrix, step)
    return step, wanted


def _margins(conditions: Conditions, side: Indices, step: Vector) -> tuple[Vector, Vector, Indices]:
    """Return each slack or multiplier after the step, how much it changed, and the nearer bound."""
    problem = conditions.problem
    value_steps, multiplier_steps = conditions.split(step, product(conditions.matrix, step))
    values = conditions.values + value_steps
    above, below = values - problem.lower, problem.upper - values
    margin = np.where(
        side == 0, np.minimum(above, below), -side * (conditions.multipliers + multiplier_steps)
    )
    margin[problem.lower == problem.upper] = np.inf
    return (
        margin,
        np.abs(np.where(side == 0, value_steps, multiplier_steps)),
        np.where(above < below, -1, 1),
    )


def listed(problem: Problem, marked: Mask, as_bounds: bool = False) -> str:
    """Name the first few marked variables and rows, and count the rest."""
    assert problem.name_of is not None
    places = np.flatnonzero(marked).tolist()
    names = [
        f"{'the bound of ' * (as_bounds and j < problem.n)}'{problem.name_of(j)}'"
        for j in places[:5]
    ]
    return ", ".join(names) + f" and {len(places) - 5} more" * (len(places) > 5)
