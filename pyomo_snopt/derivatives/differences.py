"""Missing derivatives by sparse differences that never leave the bounds.

The objective counts as one more row, below the constraints, so that gCon and gObj form one list of
entries. A step is interval * (1 + |x|), as in SNOPT, with the variable's typical size in place
of the 1 if that is far smaller. Forward differences cost one evaluation for a
group of columns. Central ones cost two, both on one side if a bound is near, and with steps a and b

    f'(x) = (b^2 (f(x + a) - f(x)) - a^2 (f(x + b) - f(x))) / (a b (b - a)) + O(a b).
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.problem import Indices, Mask, Problem, Vector
from pyomo_snopt.core.signals import Undefined
from pyomo_snopt.derivatives.coded import CodedFunctions
from pyomo_snopt.derivatives.colouring import Group, colour
from pyomo_snopt.derivatives.wrapper import Wrapper
from pyomo_snopt.options import Options

#: Multiples of the usual step to try in turn when the functions are undefined there.
_RETREATS = (1.0, -1.0, 1e-2, -1e-2)
#: A variable whose typical size is below this gets steps in proportion to it.
_SMALL = 1e-2


class Differencer:
    """Estimates chosen entries of a Problem's derivatives from its values."""

    def __init__(self, problem: Problem) -> None:
        self.functions = problem.functions
        self.coded = self.functions if isinstance(self.functions, CodedFunctions) else None
        self.lower, self.upper = problem.lower[: problem.nnL], problem.upper[: problem.nnL]
        self.sizes = np.ones(problem.nnL)
        self.objective_row = problem.nnCon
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
            fObj, fCon = self.functions.values(x)
        values = np.append(fCon, fObj)
        if not np.isfinite(values).all():
            raise Undefined
        return values

    def estimate(
        self, x: Vector, values: Vector, group: Group, interval: float, central: bool
    ) -> Vector:
        """Return the group's entries at x, where `values` holds fCon and then fObj."""
        usual = interval * (self.sizes + np.abs(x))[group.columns]
        attempts = [(1.0, True)] if central else []
        for factor, two_sided in attempts + [(factor, False) for factor in _RETREATS]:
            steps = self._steps(x, group.columns, factor * usual, central, two_sided)
            with suppress(Undefined):
                return _slope([self._move(x, values, group, step) for step in steps])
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


def _slope(moves: list[tuple[Vector, Vector]]) -> Vector:
    (a, change_a), (b, change_b) = moves[0], moves[-1]
    with np.errstate(all="ignore"):
        slope = change_b / b
        if len(moves) == 2:
            parabola = (b * (change_a / a) - a * slope) / (b - a)
            slope = np.where(np.isfinite(parabola), parabola, slope)
    # Bounds a few units in the last place apart leave no step at all.
    return np.where(b == 0.0, 0.0, slope)


class DifferencedFunctions(Wrapper):
    """A Problem's functions, with every missing derivative estimated.

    With `near_solution`, the first estimate is central: a warm start may be optimal already, and
    the error of a forward difference would lead the solver away.
    """

    def __init__(self, problem: Problem, options: Options, near_solution: bool = False) -> None:
        super().__init__(problem.functions)
        self._differencer = Differencer(problem)
        self._intervals = {
            False: options.get("Difference interval"),
            True: options.get("Central difference interval"),
        }
        self._central, self._central_once, self._last_was_forward = False, near_solution, False
        self._grouped = np.zeros(self._differencer.rows.size, dtype=bool)
        self._groups: list[Group] = []
        self._valued: tuple[bytes, tuple[float, Vector]] | None = None
        self._estimated: tuple[bytes, tuple[Vector, Vector]] | None = None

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
        if self._estimated and self._estimated[0] == x.tobytes():
            return self._estimated[1]
        gObj, gCon = self._inner.derivatives(x)
        entries = np.concatenate([gCon, gObj])
        missing = np.isnan(entries)
        if not missing.any():
            return gObj, gCon
        if (missing & ~self._grouped).any():
            self._grouped |= missing
            self._groups = self._differencer.groups(self._grouped)
        fObj, fCon = self.values(x)
        values, estimates = np.append(fCon, fObj), np.zeros(entries.size)
        central = self._central or self._central_once
        interval = self._intervals[central]
        for group in self._groups:
            if missing[group.entries].any():
                estimates[group.entries] = self._differencer.estimate(
                    x, values, group, interval, central
                )
        entries[missing] = estimates[missing]
        self._central_once, self._last_was_forward = False, bool(self._groups) and not central
        self._estimated = (x.tobytes(), (entries[gCon.size :], entries[: gCon.size]))
        return self._estimated[1]

    def resize(self, sizes: Vector) -> bool:
        small = np.where(sizes < _SMALL, sizes, 1.0)
        changed = bool(self._groups) and bool((small != self._differencer.sizes).any())
        self._differencer.sizes = small
        if changed:
            self._estimated, self._central_once = None, not self._last_was_forward
        return changed

    def sharpen(self) -> bool:
        """Switch to central differences."""
        changed = self._inner.sharpen() or self._last_was_forward
        self._central, self._last_was_forward = True, False
        if changed:
            self._estimated = None
        return changed


def with_differences(problem: Problem, options: Options, near_solution: bool = False) -> Problem:
    """Return the same problem with complete derivatives."""
    if not problem.functions.has_missing_derivatives:
        return problem
    return replace(problem, functions=DifferencedFunctions(problem, options, near_solution))
