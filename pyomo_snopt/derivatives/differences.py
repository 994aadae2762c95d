"""Missing derivatives by sparse differences that never leave the bounds.

The objective counts as one more row, below the constraints, so that gCon and gObj form one list of
entries. A step is interval * (1 + |x|), as in SNOPT, with the variable's typical size in place
of the 1 if that is far smaller. Forward differences cost one evaluation for a
group of columns. Central ones cost two, both on one side if a bound is near, and with steps a and b

    f'(x) = (b^2 (f(x + a) - f(x)) - a^2 (f(x + b) - f(x))) / (a b (b - a)) + O(a b).
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_snopt.core.arrays import EPSILON
from pyomo_snopt.core.problem import Indices, Mask, Problem, Vector
from pyomo_snopt.core.signals import Undefined
from pyomo_snopt.derivatives.coded import CodedFunctions
from pyomo_snopt.derivatives.colouring import Group, colour
from pyomo_snopt.derivatives.noise import Slopes, Steps, fit_steps, measure_noise, reach_within
from pyomo_snopt.derivatives.wrapper import Wrapper
from pyomo_snopt.options import Options

#: Multiples of the usual step to try in turn when the functions are undefined there.
_RETRY_FACTORS = (1.0, -1.0, 1e-2, -1e-2)
#: A variable whose typical size is below this gets steps in proportion to it.
_SMALL = 1e-2
#: The central interval for functions without noise.
_USUAL = Options().get("Central difference interval")
#: Noise is measured again once a function is down to this share of its size.
_SHRUNK = 0.1


class Differencer:
    """Estimates chosen entries of a Problem's derivatives from its values."""

    def __init__(self, problem: Problem) -> None:
        self.functions = problem.functions
        self.coded = self.functions if isinstance(self.functions, CodedFunctions) else None
        self.lower, self.upper = problem.lower[: problem.nnL], problem.upper[: problem.nnL]
        self.sizes = np.ones(problem.nnL)
        self.objective_row = problem.nnCon
        #: The probes of functions that do not count their own.
        self.calls = 0
        slots = problem.jacobian_slots
        columns = np.searchsorted(problem.matrix.indptr, slots, side="right") - 1
        #: The row and column of each entry: those of gCon, then those of gObj.
        self.rows = np.append(problem.matrix.indices[slots], np.full(problem.nnObj, problem.nnCon))
        self.columns = np.append(columns, np.arange(problem.nnObj))
        #: A fixed variable has no room for a step.
        self.movable: Mask = (self.lower < self.upper)[self.columns]
        self._present = np.ones(self.rows.size, dtype=bool)
        if self.coded and self.coded.objective_columns is not None:
            self._present[slots.size :] = False
            self._present[slots.size + self.coded.objective_columns] = True

    def groups(self, wanted: Mask) -> list[Group]:
        in_objective = self.rows == self.objective_row
        parts = [self._present]
        if self.coded and self.coded.separate:
            parts = [self._present & ~in_objective, self._present & in_objective]
        groups = []
        for part in map(np.flatnonzero, parts):
            found = colour(self.rows[part], self.columns[part], (wanted & self.movable)[part])
            groups += [Group(group.columns, part[group.entries]) for group in found]
        return groups

    def probe(self, x: Vector, objective: bool = True, constraints: bool = True) -> Vector:
        """Return fCon and then fObj at a point that is not an iterate."""
        x.flags.writeable = False
        if self.coded:
            fObj, fCon = self.coded.probe(x, objective, constraints)
        else:
            self.calls += 1
            fObj, fCon = self.functions.values(x)
        values = np.append(fCon, fObj)
        if not np.isfinite(values).all():
            raise Undefined
        return values

    def scales(self, x: Vector) -> Vector:
        return self.sizes + np.abs(x)

    def estimate(
        self, x: Vector, values: Vector, group: Group, interval: float | Vector, central: bool
    ) -> Slopes:
        """Return the group's entries at x, where `values` holds fCon and then fObj."""
        usual = (interval * self.scales(x))[group.columns]
        attempts = [(1.0, True)] if central else []
        for factor, two_sided in attempts + [(factor, False) for factor in _RETRY_FACTORS]:
            steps = self._steps(x, group.columns, factor * usual, central, two_sided)
            with suppress(Undefined):
                return _slopes([self._move(x, values, group, step) for step in steps])
        raise Undefined("the functions are undefined on both sides of the point")

    def _steps(
        self, x: Vector, columns: Indices, step: Vector, central: bool, two_sided: bool
    ) -> list[Vector]:
        """Fit one or two steps into the bounds, turning round or shortening where they must."""
        above, below = self.upper[columns] - x[columns], x[columns] - self.lower[columns]
        ahead, behind = np.where(step > 0, above, below), np.where(step > 0, below, above)
        count = 2.0 if central else 1.0
        turn = (ahead < count * np.abs(step)) & (behind > ahead)
        size = np.minimum(np.abs(step), np.where(turn, behind, ahead) / count)
        first = np.copysign(size, np.where(turn, -step, step))
        if not central:
            return [first]
        fits = two_sided & (np.minimum(above, below) >= np.abs(step))
        return [np.where(fits, step, first), np.where(fits, -step, 2.0 * first)]

    def _move(self, x: Vector, values: Vector, group: Group, step: Vector) -> tuple[Vector, Vector]:
        """Return for each entry the step really taken and the change in its row."""
        moved, columns, rows = x.copy(), group.columns, self.rows[group.entries]
        moved[columns] = np.clip(x[columns] + step, self.lower[columns], self.upper[columns])
        in_objective = rows == self.objective_row
        there = self.probe(moved, bool(in_objective.any()), not in_objective.all())
        own = self.columns[group.entries]
        return moved[own] - x[own], there[rows] - values[rows]


def _slopes(moves: list[tuple[Vector, Vector]]) -> Slopes:
    (a, change_a), (b, change_b) = moves[0], moves[-1]
    with np.errstate(all="ignore"):
        slope, second, gain = change_b / b, np.zeros(len(b)), 2 / np.abs(b)
        if len(moves) == 2:
            parabola = (b * (change_a / a) - a * slope) / (b - a)
            fits = np.isfinite(parabola)
            second = np.where(fits, 2 * (slope - parabola) / b, 0.0)
            weights = b / (a * (b - a)), -a / (b * (b - a))
            gain = np.where(fits, sum(map(np.abs, (*weights, sum(weights)))), gain)
            slope = np.where(fits, parabola, slope)
    # Bounds a few units in the last place apart leave no step at all.
    return Slopes(np.where(b == 0.0, 0.0, slope), second, np.where(b == 0.0, 0.0, gain))


@dataclass(frozen=True, eq=False)
class _Estimate:
    x: Vector
    #: gCon and then gObj.
    entries: Vector
    #: The size of each function with its terms, to which its rounding is proportional.
    magnitudes: Vector
    is_forward: bool


class DifferencedFunctions(Wrapper):
    """A Problem's functions, with every missing derivative estimated.

    Differences are forward until `sharpen`. The first central ones measure the noise, and fit
    their steps to it. With `near_solution`, the first estimate is central: a warm start may be
    optimal already, and the error of a forward difference would lead the solver away.
    """

    def __init__(self, problem: Problem, options: Options, near_solution: bool = False) -> None:
        super().__init__(problem.functions)
        self._differencer = Differencer(problem)
        self._options, self._in_rows = options, len(problem.jacobian_slots)
        self._central, self._central_once = False, near_solution
        self._grouped = np.zeros(self._differencer.rows.size, dtype=bool)
        self._groups: list[Group] = []
        self._valued: tuple[bytes, tuple[float, Vector]] | None = None
        self._last: _Estimate | None = None
        self._is_current = False
        #: The fitted steps, and the magnitudes where they were fitted.
        self._steps: Steps | None = None
        self._fitted_magnitudes = np.empty(0)

    @property
    def _own_calls(self) -> int:
        return self._differencer.calls

    def unknown_reduced_costs(self, pi: Vector) -> Indices:
        """Fixed variables that lack a derivative of the objective or of a row with a multiplier.

        Such a derivative was taken as zero, which changes nothing but the reduced cost.
        """
        differencer = self._differencer
        weights = np.append(pi[: differencer.objective_row], 1.0)
        counts = weights[differencer.rows] != 0
        return differencer.columns[self._grouped & ~differencer.movable & counts]

    def values(self, x: Vector) -> tuple[float, Vector]:
        if self._valued is None or self._valued[0] != x.tobytes():
            self._valued = (x.tobytes(), self._inner.values(x))
        return self._valued[1]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        if self._last is None or not self._is_current or self._last.x.tobytes() != x.tobytes():
            gObj, gCon = self._inner.derivatives(x)
            entries = np.concatenate([gCon, gObj])
            if not np.isnan(entries).any():
                self._last = None
                return gObj, gCon
            self._last = self._completed(x.copy(), entries)
            self._is_current, self._central_once = True, False
        return self._last.entries[self._in_rows :], self._last.entries[: self._in_rows]

    def _completed(self, x: Vector, entries: Vector) -> _Estimate:
        differencer, missing = self._differencer, np.isnan(entries)
        if (missing & ~self._grouped).any():
            self._grouped |= missing
            self._groups = differencer.groups(self._grouped)
        fObj, fCon = self.values(x)
        values, rows = np.append(fCon, fObj), differencer.rows
        estimate = partial(self._slopes, x, values, missing)
        is_forward = bool(self._groups) and not (self._central or self._central_once)
        if is_forward:
            slopes = estimate(self._options.get("Difference interval"), central=False)
            # A function that no step changes may be rounded to a few digits.
            is_constant = np.bincount(rows, slopes.first != 0, len(values)) == 0
            is_forward = self._steps is not None or not is_constant[rows[slopes.gain > 0]].any()
        is_fitted_here = not is_forward and self._steps is None
        if is_fitted_here:
            self._steps = self._fit(x, values, missing)
            self._central |= self._steps.is_noisy
        if not is_forward and (steps := self._steps):
            slopes = steps.slopes if is_fitted_here else estimate(steps.intervals, central=True)
        entries = np.where(missing, slopes.first, entries)
        terms = np.bincount(rows, np.abs(entries * x[differencer.columns]), len(values))
        magnitudes = np.abs(values) + terms
        if is_fitted_here:
            self._fitted_magnitudes = magnitudes
        return _Estimate(x, entries, magnitudes, is_forward)

    def _slopes(
        self, x: Vector, values: Vector, missing: Mask, interval: float | Vector, central: bool
    ) -> Slopes:
        found = np.zeros((len(Slopes._fields), missing.size))
        for group in self._groups:
            if missing[group.entries].any():
                found[:, group.entries] = self._differencer.estimate(
                    x, values, group, interval, central
                )
        return Slopes(*np.where(missing, found, 0.0))

    def _fit(self, x: Vector, values: Vector, missing: Mask) -> Steps:
        differencer, options = self._differencer, self._options
        scales, wanted = differencer.scales(x), np.zeros(len(values), bool)
        wanted[differencer.rows[missing & differencer.movable]] = True
        reach = reach_within(x, scales, differencer.lower, differencer.upper)
        probe = partial(
            differencer.probe, objective=bool(wanted[-1]), constraints=bool(wanted[:-1].any())
        )
        noise = EPSILON * np.abs(values)
        if wanted.any():
            measured = measure_noise(
                probe, x, values, reach, wanted, options.get("Difference interval")
            )
            noise = np.where(wanted, measured, noise)
        central = partial(self._slopes, x, values, missing, central=True)
        intervals = np.full(len(x), options.get("Central difference interval"))
        if options.is_set("Central difference interval"):
            slopes = central(intervals)
            return Steps(x, scales, noise, intervals, slopes, False)
        pattern, usual = (differencer.rows, differencer.columns), min(_USUAL, intervals[0])
        return fit_steps(central, pattern, x, scales, noise, intervals, usual)

    def _noise(self, magnitudes: Vector) -> Vector:
        """The noise at a point of these magnitudes, which may have shrunk since it was measured."""
        if self._steps is None:
            is_stated = self._options.is_set("Function precision")
            return magnitudes * (self._options.get("Function precision") if is_stated else EPSILON)
        then = self._fitted_magnitudes
        has_shrunk = magnitudes < _SHRUNK * then
        return self._steps.noise * np.divide(magnitudes, then, np.ones(len(then)), where=has_shrunk)

    def value_noise(self) -> tuple[float, Vector] | None:
        if self._steps is None or self._last is None:
            return None
        noise = self._noise(self._last.magnitudes)
        return float(noise[-1]), noise[:-1]

    def resize(self, sizes: Vector) -> bool:
        small = np.where(sizes < _SMALL, sizes, 1.0)
        changed = bool(self._groups) and bool((small != self._differencer.sizes).any())
        self._differencer.sizes = small
        if changed:
            self._is_current = False
            self._central_once = not (self._last and self._last.is_forward)
            if self._steps and self._steps.is_noisy:
                self._steps = None
        return changed

    def sharpen(self) -> bool:
        """Switch to central differences, and fit them again if the last fit was made elsewhere."""
        last, steps, self._central = self._last, self._steps, True
        changed = self._inner.sharpen()
        if last is not None and self._is_current:
            changed |= last.is_forward
            if steps and (last.is_forward or steps.is_noisy):
                has_shrunk = (last.magnitudes < _SHRUNK * self._fitted_magnitudes).any()
                if has_shrunk or steps.is_far_from(last.x):
                    self._steps, changed = None, True
        self._is_current &= not changed
        return changed


def with_differences(problem: Problem, options: Options, near_solution: bool = False) -> Problem:
    """Return the same problem with complete derivatives."""
    if not problem.functions.has_missing_derivatives:
        return problem
    return replace(problem, functions=DifferencedFunctions(problem, options, near_solution))
