"""snJac: which entries of F's Jacobian are zero, which are constant, and which vary.

Each variable is moved in turn from three random points near x. The steps are long, because the
slope of a linear term is then exact to rounding, while any curvature shows. An entry goes to A only
if its three slopes agree to rounding and are accurate; calling a constant entry nonlinear is safe.

As in SNOPT, fixed variables move too, since the next solve may fix them at other values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.core.signals import Stop, Undefined

#: Distances from x, relative to 1 + |x|. The first two lie on opposite sides, to reveal a kink at
#: x; the third is close, in case a steep term drowns the others farther away.
_RADII = (0.1, -0.1, 1e-3)
#: Multiples of a step to try in turn when F is undefined there.
_RETREATS = (1.0, -1.0, 0.1, -0.1, 1e-2, -1e-2, 1e-4, -1e-4, 1e-6, -1e-6)
_ROUNDING = 8 * np.finfo(float).eps
#: The relative error that an entry of A may have.
_ACCURACY = 1e-8


def _no_indices() -> Indices:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The outputs of snJac, for `snopta(usrfun, x, jacobian=...)` with the same whole-F usrfun."""

    #: 102, or 121 if F is undefined near x, or 71 if usrfun raised Stop.
    INFO: int
    nF: int
    n: int
    iAfun: Indices = field(default_factory=_no_indices)
    jAvar: Indices = field(default_factory=_no_indices)
    A: Vector = field(default_factory=lambda: np.empty(0))
    iGfun: Indices = field(default_factory=_no_indices)
    jGvar: Indices = field(default_factory=_no_indices)
    #: F - A x in each row that has no entry in G, and zero in the others.
    constants: Vector = field(default_factory=lambda: np.empty(0))
    #: Fixed variables at whose other values F is undefined, so that their columns are unknown.
    fixed: Indices = field(default_factory=_no_indices)


@dataclass(eq=False)
class _Survey:
    """The slopes found from one point."""

    x: Vector
    F: Vector
    steps: Vector
    slopes: sparse.csc_array

    @property
    def noise(self) -> Vector:
        """The rounding error in each row, which comes from its terms even if they cancel."""
        reach = np.abs(self.x) + np.abs(self.steps)
        noise: Vector = _ROUNDING * (np.abs(self.F) + abs(self.slopes) @ reach)
        return noise


def find_jacobian(
    evaluate: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector, nF: int = 0
) -> Jacobian:
    """Survey the whole F that `evaluate` returns, with about 3n calls."""
    x, defined = np.clip(x, lower, upper), partial(_defined, evaluate, lower, upper)
    try:
        with np.errstate(all="ignore"):
            for held in _variables_to_hold(defined, x, np.flatnonzero(lower == upper)):
                low, high = np.where(lower == upper, [[-np.inf], [np.inf]], [lower, upper])
                low[held] = high[held] = x[held]
                with suppress(Undefined):
                    return _split(_surveys(defined, x, low, high), held)
    except Stop:
        return Jacobian(int(Info.STOPPED_IN_FUNCTION), nF, x.size)
    return Jacobian(int(Info.JACOBIAN_NOT_FOUND), nF, x.size)


def find_jacobian_within_bounds(
    evaluate: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector
) -> Jacobian:
    """Survey F as the first release did, with fixed variables at rest. May raise Undefined."""
    x, defined = np.clip(x, lower, upper), partial(_defined, evaluate, lower, upper)
    with np.errstate(all="ignore"):
        return _split(_surveys(defined, x, lower, upper), np.flatnonzero(lower == upper))


def _defined(
    evaluate: Callable[[Vector], Vector], lower: Vector, upper: Vector, x: Vector
) -> Vector:
    try:
        values = evaluate(x)
    except Stop:
        raise
    except Exception:
        # A function may fail off a fixed value, since it may use that as an index or a key.
        if ((x < lower) | (x > upper)).any():
            raise Undefined from None
        raise
    if not np.isfinite(values).all():
        raise Undefined
    return values


def _variables_to_hold(
    evaluate: Callable[[Vector], Vector], x: Vector, fixed: Indices
) -> Iterator[Indices]:
    """Yield none of the fixed variables, then those that cannot move even alone, then all."""
    yield _no_indices()
    stuck = []
    for j in fixed:
        values = x[j] + _RADII[0] * (1.0 + abs(x[j])) * np.array(_RETREATS)
        try:
            _first_defined(evaluate, _with_entry(x, j, values))
        except Undefined:
            stuck.append(j)
    if 0 < len(stuck) < fixed.size:
        yield np.array(stuck)
    if fixed.size:
        yield fixed


def _surveys(
    evaluate: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector
) -> list[_Survey]:
    random = np.random.default_rng(0)
    signs = random.choice([-1.0, 1.0], x.size)
    return [_survey(evaluate, x, radius * signs, lower, upper, random) for radius in _RADII]


def _moves(x: Vector, step: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    """Yield ever shorter moves from x that turn away from a near bound and stop short of it."""
    for retreat in _RETREATS:
        ahead = np.where(retreat * step > 0, upper - x, lower - x)
        behind = np.where(retreat * step > 0, lower - x, upper - x)
        room = np.where(
            np.abs(ahead) < 0.1 * np.minimum(np.abs(step), np.abs(behind)), behind, ahead
        )
        # The harmonic mean keeps the step's randomness however narrow the bounds are.
        size = abs(retreat) / (1.0 / np.abs(step) + 1.0 / np.abs(room))
        yield np.clip(x + np.copysign(size, room), lower, upper)


def _survey(
    evaluate: Callable[[Vector], Vector],
    x: Vector,
    radii: Vector,
    lower: Vector,
    upper: Vector,
    random: np.random.Generator,
) -> _Survey:
    span = np.minimum(1.0 + np.abs(x), 4.0 * (upper - lower))
    offset, stride = radii * span * random.uniform(0.5, 1.0, (2, x.size))
    base, F = _first_defined(evaluate, _base_points(x, offset, lower, upper))
    targets = np.array(list(_moves(base, stride, lower, upper)))
    steps, rows, slopes = np.zeros(x.size), [], []
    for j in range(x.size):
        change = np.zeros(F.size)
        if lower[j] < upper[j]:
            moved, there = _first_defined(evaluate, _with_entry(base, j, targets[:, j]))
            steps[j], change = moved[j] - base[j], there - F
        rows.append(np.flatnonzero(change))
        slopes.append(change[rows[-1]] / steps[j])
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csc_array((np.hstack(slopes), np.hstack(rows), starts), (F.size, x.size))
    return _Survey(base, F, steps, matrix)


def _base_points(x: Vector, offset: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    """Yield random points near x, and then ones to one side, where logarithms and roots live."""
    yield from _moves(x, offset, lower, upper)
    yield from _moves(x, np.abs(offset), lower, upper)


def _with_entry(x: Vector, j: int, values: Vector) -> Iterator[Vector]:
    for value in values:
        moved = x.copy()
        moved[j] = value
        yield moved


def _first_defined(
    evaluate: Callable[[Vector], Vector], points: Iterator[Vector]
) -> tuple[Vector, Vector]:
    for point in points:
        with suppress(Undefined):
            return point, evaluate(point)
    raise Undefined


def _split(surveys: list[_Survey], fixed: Indices) -> Jacobian:
    nF, n = surveys[0].slopes.shape
    entries = [sparse.coo_array(survey.slopes) for survey in surveys]
    own_keys = [np.ravel_multi_index((found.row, found.col), (nF, n)) for found in entries]
    keys = np.unique(np.hstack(own_keys))
    rows, columns = np.divmod(keys, n)
    slopes, errors = np.zeros((2, len(surveys), keys.size))
    for k, survey in enumerate(surveys):
        slopes[k, np.searchsorted(keys, own_keys[k])] = entries[k].data
        with np.errstate(all="ignore"):
            errors[k] = survey.noise[rows] / np.abs(survey.steps[columns])
    best = errors.argmin(axis=0), np.arange(keys.size)
    slope, error = slopes[best], errors[best]
    agree = (np.abs(slopes - slope) <= errors + error).all(axis=0)
    constant = agree & (np.median(errors, axis=0) <= _ACCURACY * np.abs(slope))

    A = _tidy(slope[constant], error[constant])
    first = surveys[0]
    constants = first.F - np.bincount(rows[constant], A * first.x[columns[constant]], nF)
    constants[rows[~constant]] = 0.0
    return Jacobian(
        INFO=int(Info.JACOBIAN_ESTIMATED),
        nF=nF,
        n=n,
        iAfun=rows[constant],
        jAvar=columns[constant],
        A=A,
        iGfun=rows[~constant],
        jGvar=columns[~constant],
        constants=_tidy(constants, first.noise),
        fixed=fixed,
    )


def _tidy(values: Vector, errors: Vector) -> Vector:
    """Return the short decimal that each value stands for, if there is one within its error."""
    short = np.array([float(f"{value:.7g}") for value in values])
    short[np.abs(values) <= errors] = 0.0
    return np.where(np.abs(short - values) <= errors, short, values)
