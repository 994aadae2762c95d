"""Measures the noise in functions, and fits the steps of central differences to it.

The noise is the residual of a cubic fitted along a short line, after Moré and Wild (SIAM J. Sci.
Comput. 33, 2011). The points are unevenly spaced, or rounded values could fall on a line by chance.
A step h then errs by about noise / h + f''' h^2 / 6, and is chosen to balance the two.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_snopt.core.arrays import EPSILON
from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.core.signals import Undefined

_POINTS = np.array([0.0, 0.1133, 0.2719, 0.3877, 0.5651, 0.7127, 0.8311, 1.0])
#: An orthonormal basis of the residuals of a cubic fit at those points.
_RESIDUALS = np.linalg.svd(np.vander(_POINTS, 4))[0][:, 4:].T
#: The first line's length, as a share of each variable's scale.
_SHORTEST_LINE = 1e-5
#: A line along which a function takes only a few values is too short to show its rounding, and is
#: lengthened by this factor.
_LENGTHENING = 100.0
#: The longest line or step, as a share of each variable's scale.
_LONGEST = 0.1
#: The usual step is kept while the noise causes a relative error below this in the slopes.
_HARMLESS = 1e-8
#: How often the steps are corrected at most.
_ROUNDS = 3


class Slopes(NamedTuple):
    """Differences, with one number for each entry of a Jacobian."""

    first: Vector
    second: Vector
    #: The error in `first` for each unit of noise.
    gain: Vector


def measure_noise(
    function: Callable[[Vector], Vector],
    x: Vector,
    values: Vector,
    reach: Vector,
    wanted: Mask,
    shortest: float = 0.0,
) -> Vector:
    """Return the amplitude of each function's noise, from points between x and x + reach / 10."""
    noise, length = EPSILON * np.abs(values), min(max(shortest, _SHORTEST_LINE), _LONGEST)
    pending = np.ones(len(values), bool)
    direction = reach * np.random.default_rng(0).uniform(0.5, 1.0, len(x))
    while True:
        try:
            samples = [values, *(function(x + t * length * direction) for t in _POINTS[1:])]
        except Undefined:
            return noise
        changes = np.array(samples) - values
        deviation = np.sqrt(np.mean((_RESIDUALS @ changes) ** 2, axis=0))
        noise = np.where(pending, np.fmax(noise, 2 * deviation), noise)
        pending &= wanted & (np.count_nonzero(np.diff(changes, axis=0), axis=0) < len(_POINTS) / 2)
        if length >= _LONGEST or not pending.any():
            return noise
        length = min(_LENGTHENING * length, _LONGEST)


def reach_within(x: Vector, scales: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return a move of each variable's scale towards its farther bound, at most up to it."""
    above, below = upper - x, x - lower
    return np.where(above >= below, np.minimum(scales, above), -np.minimum(scales, below))


@dataclass(frozen=True, eq=False)
class Steps:
    """Central differences that suit the noise near one point."""

    x: Vector
    scales: Vector
    noise: Vector
    #: For each variable, as a share of its scale.
    intervals: Vector
    slopes: Slopes
    is_noisy: bool

    def is_far_from(self, x: Vector) -> bool:
        return bool((np.abs(x - self.x) > _LONGEST * self.scales).any())


def fit_steps(
    central: Callable[[Vector], Slopes],
    pattern: tuple[Indices, Indices],
    x: Vector,
    scales: Vector,
    noise: Vector,
    intervals: Vector,
    usual: float,
) -> Steps:
    """Improve on `intervals`, unless they are the `usual` one and the noise is harmless."""
    rows, columns = pattern

    def worst_of_column(errors: Vector, sizes: Vector) -> Vector:
        worst = np.zeros(len(x))
        with np.errstate(all="ignore"):
            np.fmax.at(worst, columns, np.where(errors > 0, errors / sizes[rows], 0.0))
        return worst

    for attempt in range(_ROUNDS + 1):
        slopes = central(intervals)
        # How much each function changes over the variables' scales stands in for f'''.
        sizes, own = np.array(noise), scales[columns]
        np.fmax.at(sizes, rows, np.maximum(np.abs(slopes.first), np.abs(slopes.second) * own) * own)
        shares = worst_of_column(noise[rows] * (slopes.gain > 0), sizes)
        if (intervals <= usual).all() and (shares <= _HARMLESS * intervals).all():
            return Steps(x, scales, noise, intervals, slopes, False)
        better = np.clip(np.cbrt(3 * shares), usual, _LONGEST)
        if attempt == _ROUNDS or (np.abs(np.log2(better / intervals)) < 1).all():
            break
        intervals = better
    truncation = np.abs(central(2 * intervals).first - slopes.first) / 3
    from_noise = worst_of_column(noise[rows] * slopes.gain, sizes)
    from_step = worst_of_column(truncation, sizes)
    if (is_long := from_step > 2 * from_noise).any():
        factors = np.ones(len(x))
        factors[is_long] = np.cbrt(from_noise[is_long] / (2 * from_step[is_long]))
        factors = np.maximum(factors, np.minimum(usual / intervals, 1.0))
        intervals = intervals * factors
        slopes = central(intervals)
    return Steps(x, scales, noise, intervals, slopes, True)
