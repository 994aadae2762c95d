"""Reads the numbers of a model that can change between solves, and checks them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter, is_not
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException, InvalidValueError
from pyomo.core.expr.numvalue import value

from pyomo_snopt.compiler import slots
from pyomo_snopt.compiler.errors import ModelError, quoted
from pyomo_snopt.compiler.graph import ModelGraph
from pyomo_snopt.core.problem import Vector

#: How far a fixed Var may lie outside its bounds; the same as for Pyomo's NL writer.
FIXED_TOLERANCE = 1e-8


def _number(item: Any) -> float:
    """Return the value of a Var, Param or expression; NaN if it has none or it is not real."""
    try:
        result = value(item, exception=False)
        return math.nan if isinstance(result, str | complex) else float(np.ravel(result).item())
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def values_of(objects: Sequence[Any]) -> Vector:
    """Return the values of Vars or Params, with NaN where there is none."""
    try:
        raw = list(slots.read(objects, "value"))
        if set(map(type, raw)) <= {float, int, np.float64, type(None)}:
            return np.array(raw, float)
    except (AttributeError, ValueError):
        pass
    return np.array([_number(item) for item in objects], float)


def leaf_values(model: ModelGraph) -> Vector:
    """Return a value for every node: the current one for a passive leaf, and 0 for the others."""
    values = np.zeros(len(model.passive))
    values[model.number_nodes] = model.numbers
    parameters, fixed = model.parameters, model.fixed_variables
    if parameters.objects:
        values[parameters.nodes] = numbers = values_of(parameters.objects)
        _require_values(parameters.objects, numbers, "The Param {} has no numeric value: set one")
    if fixed.objects:
        values[fixed.nodes] = numbers = values_of(fixed.objects)
        _require_values(
            fixed.objects, numbers, "The Var {} is fixed but has no value: fix it at one"
        )
        lower, upper = variable_bounds(fixed.objects)
        outside = (numbers < lower - FIXED_TOLERANCE) | (numbers > upper + FIXED_TOLERANCE)
        if outside.any():
            k = int(outside.argmax())
            raise InfeasibleConstraintException(
                f"The Var '{fixed.objects[k].name}' is fixed at {numbers[k]:g}, "
                f"outside its bounds [{lower[k]:g}, {upper[k]:g}]"
            )
    return values


def _require_values(objects: Sequence[Any], numbers: Vector, message: str) -> None:
    if len(missing := np.isnan(numbers).nonzero()[0]):
        culprits = [objects[k] for k in missing.tolist()]
        if not hasattr(culprits[0], "name"):
            raise InvalidValueError(f"The model holds {culprits[0]}, which is not a real number")
        raise InvalidValueError(message.format(quoted(culprits)))


def variable_bounds(variables: Sequence[Any]) -> tuple[Vector, Vector]:
    """Return the tighter of each Var's own bounds and its domain's."""
    try:
        # Var.bounds asks the domain every time, which costs more than a whole re-solve may.
        domains = list(map(attrgetter("_domain"), variables))
        lower = _side(list(map(attrgetter("_lb"), variables)), -math.inf)
        upper = _side(list(map(attrgetter("_ub"), variables)), math.inf)
    except AttributeError:  # kernel variables
        lower = _side([variable.lower for variable in variables], -math.inf)
        return lower, _side([variable.upper for variable in variables], math.inf)
    starts = _starts_of_runs(domains)
    keys = [id(domains[k]) for k in starts]
    limits = {key: domains[k].bounds() for key, k in dict(zip(keys, starts)).items()}
    for side, bounds, tighter in ((0, lower, np.maximum), (1, upper, np.minimum)):
        if any(limit[side] is not None for limit in limits.values()):
            numbers = _side([limit[side] for limit in limits.values()], (-math.inf, math.inf)[side])
            of_domain = dict(zip(limits, numbers.tolist()))
            of_runs = np.fromiter(map(of_domain.__getitem__, keys), float)
            tighter(bounds, of_runs.repeat(np.diff([*starts, len(domains)])), out=bounds)
    return lower, upper


def _starts_of_runs(objects: list[Any]) -> list[int]:
    """Where each run of one object begins. The members of a Var mostly share their domain."""
    return list(compress(range(len(objects)), map(is_not, objects, [None, *objects])))


def _side(bounds: list[Any], infinity: float) -> Vector:
    plain = (float, int)
    return np.array(
        [infinity if b is None else b if type(b) in plain else _number(b) for b in bounds], float
    )


def check_bounds(lower: Vector, upper: Vector, name_of: Any) -> None:
    """Refuse bounds that are NaN or that no number satisfies."""
    is_sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if is_sound.all():
        return
    k = int(is_sound.argmin())
    bounds = f"'{name_of(k)}' has the bounds [{lower[k]:g}, {upper[k]:g}]"
    if math.isfinite(lower[k]) and math.isfinite(upper[k]):
        raise InfeasibleConstraintException(f"{bounds}, which no value satisfies")
    raise InvalidValueError(f"{bounds}: give each bound a finite value, or None")


def find_integers(variables: Sequence[Any]) -> list[int]:
    """Return the places of the integer Vars, and refuse any other discrete domain."""
    try:
        # One Var speaks for all that have the same domain.
        domains = list(map(attrgetter("_domain"), variables))
        samples: Any = {id(domains[k]): variables[k] for k in _starts_of_runs(domains)}.values()
    except AttributeError:  # kernel variables
        samples = variables
    if all(variable.is_continuous() for variable in samples):
        return []
    places = [k for k, variable in enumerate(variables) if not variable.is_continuous()]
    if others := [variables[k] for k in places if not _takes_whole_numbers(variables[k])]:
        raise ModelError(
            f"The domain of {quoted(others)} is discrete, but not a range of consecutive integers. "
            "Express it with integer or binary Vars, fix it, or pass relax_integrality=True."
        )
    return places


def _takes_whole_numbers(variable: Any) -> bool:
    """Pyomo calls any range with a step of 1 integer, even one from 0.5."""
    ends = variable.domain.bounds() if hasattr(variable, "_domain") else ()
    return variable.is_integer() and all(end is None or end % 1 == 0 for end in ends)


def refuse_loose_derivatives(variables: Sequence[Any], derivatives: Sequence[Any]) -> None:
    for derivative in derivatives:
        if not set(map(id, derivative.values())).isdisjoint(map(id, variables)):
            raise ModelError(
                f"Nothing ties the DerivativeVar '{derivative.name}' to its state yet: apply "
                "TransformationFactory('dae.collocation') or 'dae.finite_difference' first"
            )
