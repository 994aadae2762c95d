"""Linear rows that only fix or bound one variable become bounds (Andersen and Andersen, Math. Prog.
71, 1995).

A row  l <= a x[j] + (fixed variables) <= u  is then met at every evaluation, the first included.
A variable that it fixes may leave other rows with one variable, so values spread along a
flowsheet's arcs, in waves. The rows stay in the problem without bounds, so no index changes.

On the way back, the reduced cost of a variable on such a bound goes to the row that gave it:
y[i] = z[j] / a. That changes the reduced costs of the row's fixed variables, so the waves are
undone last to first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.core.arrays import sum_at
from pyomo_snopt.core.problem import Indices, Problem, Vector

#: A chain that is longer is left to the methods, since each wave passes over all the entries.
WAVES = 8


@dataclass(frozen=True, eq=False)
class _Entries:
    rows: Indices
    columns: Indices
    values: Vector

    def __getitem__(self, chosen: Indices) -> _Entries:
        return _Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])


@dataclass(frozen=True, eq=False)
class _Wave:
    #: For each bound that the wave tightened, the one entry that gave it.
    lower: _Entries
    upper: _Entries


class Presolved:
    """`problem` is the one to solve, and `restore` turns its result into the original's."""

    def __init__(self, original: Problem) -> None:
        self.original = self.problem = original
        self._waves: list[_Wave] = []

    def tighten(self) -> Presolved:
        """Bounds that cross leave the problem as it was, for the linear phase to explain."""
        original, n, matrix = self.original, self.original.n, self.original.matrix
        columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
        lower, upper = original.lower.copy(), original.upper.copy()
        is_open = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
        is_open[: original.nnCon] = False
        used = np.flatnonzero(is_open[matrix.indices] & (matrix.data != 0))
        entries = self._entries = _Entries(matrix.indices, columns, matrix.data)[used]
        waves = []
        for _ in range(WAVES):
            is_free = (lower < upper)[entries.columns]
            is_single = is_open & (np.bincount(entries.rows[is_free], minlength=original.m) == 1)
            if not is_single.any():
                break
            fixed = entries[np.flatnonzero(~is_free)]
            constants = sum_at(fixed.rows, fixed.values * lower[fixed.columns], original.m)
            single = entries[np.flatnonzero(is_free & is_single[entries.rows])]
            waves.append(_bounds_from(single, constants, lower, upper))
            if (lower > upper).any():
                return self
            is_open &= ~is_single
            lower[n:][is_single], upper[n:][is_single] = -np.inf, np.inf
        if waves:
            self.problem, self._waves = replace(original, lower=lower, upper=upper), waves
        return self

    def restore(self, multipliers: Vector, active: Indices, sense: float) -> None:
        """In place. `sense` is the sign of a multiplier on a lower bound."""
        original, n = self.original, self.original.n
        if not self._waves:
            return
        is_fixed = (self.problem.lower == self.problem.upper)[:n]
        side = np.where(is_fixed, np.where(sense * multipliers[:n] < 0, 1, -1), active[:n])
        for wave in reversed(self._waves):
            y, basic = np.zeros(original.m), []
            for bound, given in ((-1, wave.lower), (1, wave.upper)):
                held = given[np.flatnonzero(side[given.columns] == bound)]
                y[held.rows] = multipliers[held.columns] / held.values
                active[n + held.rows] = bound * np.sign(held.values)
                side[held.columns] = active[held.columns] = 0
                basic.append(held.columns)
            entries = self._entries
            multipliers[:n] -= sum_at(entries.columns, entries.values * y[entries.rows], n)
            multipliers[np.concatenate(basic)] = 0.0
            multipliers[n:] += y
            # The signs of the reduced costs that have just changed decide their sides anew.
            anew = is_fixed & (side != 0)
            side[anew] = np.where(sense * multipliers[:n][anew] < 0, 1, -1)
        own = is_fixed & (side != 0)
        active[:n][own] = side[own]
        active[original.lower == original.upper] = -1


def _bounds_from(single: _Entries, constants: Vector, lower: Vector, upper: Vector) -> _Wave:
    """Tighten the variables' bounds in place."""
    n = len(lower) - len(constants)
    ends = [
        (side[n + single.rows] - constants[single.rows]) / single.values for side in (lower, upper)
    ]
    givers = []
    for bounds, implied, tighter in (
        (lower, np.minimum(*ends), np.maximum),
        (upper, np.maximum(*ends), np.minimum),
    ):
        before = bounds[single.columns]
        tighter.at(bounds, single.columns, implied)
        # An equality takes the multiplier even where the variable's own bound is the same.
        is_tighter = (implied != before) | (ends[0] == ends[1])
        gave = np.flatnonzero(is_tighter & (implied == bounds[single.columns]))
        givers.append(single[gave[np.unique(single.columns[gave], return_index=True)[1]]])
    return _Wave(*givers)
