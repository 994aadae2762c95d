"""Difference quotients for a user's function that lacks a derivative.

Nothing tells the unit of an argument, so the first step suits one of size 1 or more. For a small
argument it is shortened while the second difference shows it to be too long (Gill, Murray,
Saunders and Wright, SIAM J. Sci. Stat. Comput. 4, 1983).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pyomo_snopt.core.arrays import EPSILON
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.derivatives.noise import Slopes, Steps, fit_steps, measure_noise, reach_within

#: The step for an argument below this may be shortened.
_SMALL = 1e-2
#: It is divided by this factor each time.
_SHORTENING = 100.0
_MOST_SHORTENINGS = 7
#: A step is too long if the second difference exceeds the relative step times both
#: _OF_FIRST * |first difference| and _OF_VALUE * |value|.
_OF_FIRST, _OF_VALUE = 5.0, 0.1


def difference_quotients(
    function: Callable[[Vector], Vector],
    x: Vector,
    moving: Sequence[int],
    variables: Sequence[Any],
    precision: float = EPSILON,
    intervals: Vector | None = None,
) -> Vector:
    """Return one row of derivatives of `function` for each index in `moving`.

    The differences are central where they can be, and one-sided of the same order next to an
    undefined region or to a bound of the Var, if `variables` has one for that index. Fitted
    `intervals` take the place of those that `precision` implies.
    """
    center = function(x)
    if intervals is None:  # This balances noise against the error of a second-order formula.
        intervals = np.full(len(moving), precision ** (1 / 3))
    rows = np.zeros((len(moving), len(center)))
    for row, index, variable, relative in zip(rows, moving, variables, intervals):
        below, above = _room(x[index], variable)
        size, moved = abs(x[index]), partial(_moved, function, x, index)
        step = min(relative * max(1.0, size), max(below, above) / 2)
        if step <= 0:  # Equal bounds: the derivative cannot matter.
            continue
        for _ in range(1 + _MOST_SHORTENINGS):
            first, second = _differences(moved, center, step, below, above)
            row[:] = first / step
            allowed = relative * np.maximum(_OF_FIRST * np.abs(first), _OF_VALUE * np.abs(center))
            if size >= _SMALL or step <= relative * size or not (np.abs(second) > allowed).any():
                break
            step = max(step / _SHORTENING, relative * size)
    return rows


def fitted_steps(
    function: Callable[[Vector], Vector],
    x: Vector,
    moving: Sequence[int],
    variables: Sequence[Any],
    precision: float,
) -> Steps:
    """Measure the noise of a function with one value, and fit a step to each index in `moving`."""
    center, own = function(x), x[list(moving)]
    below, above = np.array([_room(value, variable) for value, variable in zip(own, variables)]).T
    scales = np.maximum(1.0, np.abs(own))

    def at(values: Vector) -> Vector:
        point = x.copy()
        point[list(moving)] = values
        return function(point)

    def central(intervals: Vector) -> Slopes:
        steps, found = (
            np.minimum(intervals * scales, np.maximum(below, above) / 2),
            np.zeros((3, len(own))),
        )
        for k in (steps > 0).nonzero()[0]:
            moved = partial(_moved, function, x, moving[k])
            (first,), (second,) = _differences(moved, center, steps[k], below[k], above[k])
            found[:, k] = first / steps[k], second / steps[k] ** 2, 1 / steps[k]
        return Slopes(*found)

    # Over the usual length, the true variation in a small argument would be taken for noise.
    lengths = np.where((own != 0) & (np.abs(own) < _SMALL), np.abs(own), scales)
    reach = reach_within(own, lengths, own - below, own + above)
    noise = measure_noise(at, own, center, reach, np.ones(1, bool), precision**0.5)
    pattern = np.zeros(len(own), np.intp), np.arange(len(own))
    intervals = np.full(len(own), precision ** (1 / 3))
    return fit_steps(central, pattern, own, scales, noise, intervals, EPSILON ** (1 / 3))


def _room(value: float, variable: Any) -> tuple[float, float]:
    lower, upper = (None, None) if variable is None else variable.bounds
    return np.inf if lower is None else value - lower, np.inf if upper is None else upper - value


def _moved(function: Callable[[Vector], Vector], x: Vector, index: int, step: float) -> Vector:
    point = x.copy()
    point[index] += step
    return function(point)


def _differences(
    moved: Callable[[float], Vector], center: Vector, step: float, below: float, above: float
) -> tuple[Vector, Vector]:
    """The first and second derivatives, times the step and its square."""
    undefined = np.full(len(center), np.nan)
    ahead = moved(step) if step <= above else undefined
    behind = moved(-step) if step <= below else undefined
    if np.isfinite(ahead).all() and np.isfinite(behind).all():
        return (ahead - behind) / 2, ahead - 2 * center + behind
    if np.isfinite(ahead).all() and 2 * step <= above:
        sign, near = 1.0, ahead
    elif 2 * step <= below:
        sign, near = -1.0, behind
    else:
        return undefined, undefined
    far = moved(2 * sign * step)
    return sign * (4 * near - 3 * center - far) / 2, far - 2 * near + center
