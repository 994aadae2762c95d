"""The typical sizes at the user's start, cleared of two accidents that starts are prone to.

A small value such as `initialize=1e-8` is often a *placeholder* for zero. Believed, it would shrink
the sizes of all that its rows link it to, and inflate those of its partners in products. If the
other data show it to be far too small for one variable, the same number counts as zero for all.

Where slope and curvature both vanish by accident, as those of (x - y)^4 do at x = y, a size comes
out huge, and would make the test of optimality lenient. So a huge size is tried on the functions.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import unequal
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import VANISHED
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.factors import PROBE, evidence_at, sizes_at
from pyomo_snopt.nlp.scaling.sizes import STARVED, in_starved_rows, variable_sizes

#: A placeholder is below this.
SMALL_START = 1e-3
#: A size is refuted if a vanishing share of it changes a function by this many times its own size.
EXPLOSION = 1e3


def first_sizes(model: Model, point: Point, start: Vector) -> Vector:
    """`point` is at the user's `start`, or has been moved from there to where all is defined."""
    sizes = sizes_at(model, point)
    is_placeholder = _placeholders(model, point, start, sizes)
    magnitudes = np.where(is_placeholder, 0.0, np.abs(point.x))
    if is_placeholder.any():
        point, sizes = _without_placeholders(model, point, is_placeholder)
    return _tried(model, point, sizes, magnitudes)


def _without_placeholders(model: Model, point: Point, chosen: Mask) -> tuple[Point, Vector]:
    """The sizes for a start with zeros in their place, and the point that gave the derivatives."""
    x = np.where(chosen, 0.0, point.x)
    point = _moved(model, point, x)
    values = np.concatenate((x, point.c + model.times(point.jacobian, x - point.x)))
    sizes = variable_sizes(replace(evidence_at(model, point), values=values))
    # What keeps a variable off zero is often a logarithm, whose slope there is not typical.
    is_kept_off = chosen & (point.x != 0)
    if is_kept_off.any():
        probe = np.copysign(PROBE * sizes * unequal(model.n), point.x)
        point = _moved(model, point, np.where(is_kept_off, probe, point.x))
        sizes = variable_sizes(replace(evidence_at(model, point), values=values))
    return point, sizes


def _moved(model: Model, point: Point, x: Vector) -> Point:
    return (model.evaluate_fully(x) if _may_evaluate(model, point, x) else None) or point


def _placeholders(model: Model, point: Point, start: Vector, sizes: Vector) -> Mask:
    magnitudes = np.abs(start)
    is_small: Mask = (start != 0) & (magnitudes < SMALL_START)
    if not is_small.any():
        return is_small
    is_understated = (sizes > STARVED * magnitudes) | in_starved_rows(evidence_at(model, point))
    if (point.x != start).any():  # a move onto the linear rows hides that they were starved
        is_understated |= in_starved_rows(evidence_at(model, model.linear_part(start)))
    has_stayed = np.abs(point.x - start) < magnitudes
    return np.isin(magnitudes, magnitudes[is_small & is_understated]) & has_stayed


def _tried(model: Model, point: Point, sizes: Vector, magnitudes: Vector) -> Vector:
    """The sizes, with the huge ones put back to the start values if the functions refute them."""
    modest = np.where(magnitudes > 0, magnitudes, 1.0)
    is_huge = VANISHED * sizes > modest
    is_huge[model.nonlinear_columns :] = False
    if not is_huge.any():
        return sizes
    x = point.x + is_huge * np.copysign(VANISHED * sizes * unequal(model.n), point.x)
    if not _may_evaluate(model, point, x):
        return sizes
    trial, before = model.evaluate(x), np.append(point.c, point.f)
    if trial is not None:
        reach = np.append(
            model.times(np.abs(point.jacobian), sizes), np.abs(point.gradient) @ sizes
        )
        change = np.abs(np.append(trial.c, trial.f) - before)
        if not ((reach > 0) & (change > EXPLOSION * (reach + np.abs(before)))).any():
            return sizes
    return np.where(is_huge, modest, sizes)


def _may_evaluate(model: Model, point: Point, x: Vector) -> bool:
    return not math.isnan(point.f) and model.evaluator.admits(model.user_x(model.inside_bounds(x)))
