"""Difference quotients for a user's function that lacks a derivative."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_snopt.problem import Vector

#: Balances rounding against the truncation error of a second-order formula.
_RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)


def difference_quotients(
    function: Callable[[Vector], Vector], x: Vector, moving: Sequence[int], variables: Sequence[Any]
) -> Vector:
    """Return one row of derivatives of `function` for each index in `moving`.

    The differences are central where they can be, and one-sided of the same order next to an
    undefined region or to a bound of the Var, if `variables` has one for that index.
    """
    center = function(x)
    rows = np.full((len(moving), len(center)), np.nan)
    for row, index, variable in zip(rows, moving, variables):
        lower, upper = (None, None) if variable is None else variable.bounds
        below = np.inf if lower is None else x[index] - lower
        above = np.inf if upper is None else upper - x[index]
        step = min(_RELATIVE_STEP * max(1.0, abs(x[index])), max(below, above) / 2)
        if step <= 0:  # Equal bounds: the derivative cannot matter.
            row[:] = 0
            continue
        move = np.zeros(len(x))
        move[index] = step
        ahead = function(x + move) if step <= above else row.copy()
        behind = function(x - move) if step <= below else row.copy()
        if np.isfinite(ahead).all() and np.isfinite(behind).all():
            row[:] = (ahead - behind) / (2 * step)
        elif np.isfinite(ahead).all() and 2 * step <= above:
            row[:] = (4 * ahead - 3 * center - function(x + 2 * move)) / (2 * step)
        elif 2 * step <= below:
            row[:] = (3 * center - 4 * behind + function(x - 2 * move)) / (2 * step)
    return rows
