"""Chooses start values for the Vars that have none.

Such a Var starts at 0, as it does with other solvers, or a little inside its bounds. If the model
is undefined there, the Vars without values move until the arguments of the failing functions are
inside their domains. A value that the modeler gave is never changed.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.autodiff.operators import CALL, FUNCTIONS, QUOTIENT, SUM
from pyomo_snopt.autodiff.tape import ReverseSweep
from pyomo_snopt.compiler.inspection import Inspector
from pyomo_snopt.compiler.readings import values_of
from pyomo_snopt.compiler.structure import Structure
from pyomo_snopt.core.problem import Mask, Problem, Vector

_ROUNDS = 40
#: Each round aims this much less far inside a domain, in case the room there is narrow.
_SHRINK = 0.7


def start_point(structure: Structure, problem: Problem, node_values: Vector) -> Vector:
    s = structure
    x = np.zeros(s.n)
    x[s.columns] = values_of(s.variables)
    is_unset = ~np.isfinite(x)
    if not is_unset.any() and not len(s.lifted):
        return x
    lower, upper = problem.lower[: s.n], problem.upper[: s.n]
    x[is_unset] = _default(lower, upper, problem.nnL)[is_unset]
    inside = np.clip(x, lower, upper)
    if not len(s.lifted) and _is_defined(problem, inside):
        return x

    own = s.column_of[: len(s.variables)]
    inspector = Inspector(s.source, node_values)
    with np.errstate(all="ignore"):
        repaired = _repair(inspector, inside[own], lower[own], upper[own], is_unset[own])
    x[own] = np.where(is_unset[own], repaired, x[own])
    values = np.zeros(len(node_values))
    values[inspector.tape.nodes] = inspector.values
    x[s.column_of[len(own) :]] = np.nan_to_num(values[s.lifted], posinf=0, neginf=0)
    return x


def _default(lower: Vector, upper: Vector, nonlinear_count: int) -> Vector:
    """Return the point nearest 0, keeping nonlinear variables off bounds that may be singular."""
    margin = np.minimum(1.0, (upper - lower) / 2)
    margin[nonlinear_count:] = 0
    return np.where(lower >= 0, lower + margin, np.where(upper <= 0, upper - margin, 0.0))


def _is_defined(problem: Problem, x: Vector) -> bool:
    functions, point = problem.functions, x[: problem.nnL]
    if not all(np.isfinite(part).all() for part in functions.values(point)):
        return False
    return all(np.isfinite(part).all() for part in functions.derivatives(point))


def _repair(inspector: Inspector, x: Vector, lower: Vector, upper: Vector, is_free: Mask) -> Vector:
    """Return a point where the model is defined, or else x, and leave the inspector there."""
    rng = np.random.default_rng(0)
    point = x
    for attempt in range(_ROUNDS if is_free.any() else 0):
        inspector.move(point)
        culprits, _ = inspector.failures(order=0)
        if not culprits.any():
            culprits, _ = inspector.failures(order=1)
        if not culprits.any():
            return point
        involved = inspector.reach(culprits, np.ones(len(inspector.partials), bool))
        movable = is_free & involved[inspector.variables]
        if not movable.any():
            break
        is_blocked = (point <= lower, point >= upper)
        step = _newton_step(inspector, culprits, movable, _SHRINK**attempt)
        step *= 1 + attempt % 2  # Overshooting ends the zigzag between two domains.
        if not ((step < 0) & ~is_blocked[0] | (step > 0) & ~is_blocked[1]).any():
            # Unequal moves, so that differences such as x - y do not stay at 0.
            step = movable * rng.uniform(0.5, 1.5, len(x))
            step *= np.where(upper - point < np.minimum(point - lower, 0.5), -1, 1)
        # Going at most nine tenths of the way to a bound keeps clear of a singularity on it.
        point = point + np.clip(step, 0.9 * (lower - point), 0.9 * (upper - point))
    inspector.move(x)
    return x


def _newton_step(inspector: Inspector, culprits: Mask, movable: Mask, margin: float) -> Vector:
    """Step along the gradient that takes the failing arguments `margin` inside their domains."""
    tape, operators = inspector.tape, inspector.operators
    nodes = (culprits & (operators != SUM) & (operators < CALL)).nonzero()[0]
    arguments = tape.child[tape.owner.searchsorted(nodes) + (operators[nodes] == QUOTIENT)]
    targets = margin + (operators[nodes] == FUNCTIONS["acosh"])
    is_bounded = np.isin(operators[nodes], [FUNCTIONS[name] for name in ("asin", "acos", "atanh")])
    targets[is_bounded] = np.sign(inspector.values[arguments[is_bounded]]) * (1 - margin)
    adjoints = np.zeros(tape.size)
    adjoints[arguments] = np.nan_to_num(targets - inspector.values[arguments], posinf=0, neginf=0)
    shortfall = adjoints @ adjoints
    ReverseSweep(tape, inspector.is_active[tape.child]).run(adjoints, inspector.partials, True)
    direction = np.where(movable, adjoints[inspector.variables], 0.0)
    step: Vector = direction * (shortfall / (direction @ direction))
    return step if np.isfinite(step).all() else np.zeros(len(step))
