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

#: An argument is small below this. Its step is divided by the second figure, so many times at most.
_SMALL, _SHORTENING, _SHORTENINGS = 1e-2, 100.0, 7
#: A step is too long if the second difference exceeds these shares of the first and of the values,
#: in units of the relative step.
_BENT, _VISIBLE = 5.0, 0.1


def difference_quotients(
    function: Callable[[Vector], Vector],
    x: Vector,
    moving: Sequence[int],
    variables: Sequence[Any],
    precision: float = EPSILON,
) -> Vector:
    """Return one row of derivatives of `function` for each index in `moving`.

    The differences are central where they can be, and one-sided of the same order next to an
    undefined region or to a bound of the Var, if `variables` has one for that index.
    """
    center = function(x)
    relative = precision ** (1 / 3)  # balances noise against the error of a second-order formula
    rows = np.zeros((len(moving), len(center)))
    for row, index, variable in zip(rows, moving, variables):
        lower, upper = (None, None) if variable is None else variable.bounds
        below = np.inf if lower is None else x[index] - lower
        above = np.inf if upper is None else upper - x[index]
        size, moved = abs(x[index]), partial(_moved, function, x, index)
        step = min(relative * max(1.0, size), max(below, above) / 2)
        if step <= 0:  # Equal bounds: the derivative cannot matter.
            continue
        for _ in range(1 + _SHORTENINGS):
            first, second = _differences(moved, center, step, below, above)
            row[:] = first / step
            allowed = relative * np.maximum(_BENT * np.abs(first), _VISIBLE * np.abs(center))
            if size >= _SMALL or step <= relative * size or not (np.abs(second) > allowed).any():
                break
            step = max(step / _SHORTENING, relative * size)
    return rows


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
