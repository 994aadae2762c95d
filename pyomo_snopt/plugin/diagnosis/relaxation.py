"""The problem of meeting a model's constraints by moving some of their bounds the least."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Functions, Indices, Problem, Start, Vector


@dataclass(frozen=True, eq=False)
class Sides:
    """Bounds that may move: the column or row of each, and its way out, which is -1 or 1."""

    places: Indices
    outward: Indices
    #: The move that counts as 1.
    sizes: Vector

    def __getitem__(self, chosen: Indices) -> Sides:
        return Sides(self.places[chosen], self.outward[chosen], self.sizes[chosen])

    def bounds(self, problem: Problem) -> Vector:
        return np.where(self.outward > 0, problem.upper[self.places], problem.lower[self.places])


class Relaxation:
    """Minimizes the sum of the moves or, with `as_one`, above all the largest.

    Each side gets a column for its move, and a variable's bound becomes a row.
    """

    def __init__(self, original: Problem, sides: Sides, x: Vector, as_one: bool = False) -> None:
        n, m, count = original.n, original.m, len(sides.places)
        self._original, self._sides = original, sides
        self._of_variables = own = (sides.places < n).nonzero()[0]
        rows = sides.places - n
        rows[own] = m + np.arange(len(own))
        moves, height, width = n + np.arange(count), m + len(own), n + count + as_one
        given, is_upper = sparse.coo_array(original.matrix), sides.outward[own] > 0
        entries = [
            (given.row, given.col, given.data),
            (rows[own], sides.places[own], 1.0),
            (rows, moves, -sides.outward * sides.sizes),
        ]
        lower, upper = original.lower.copy(), original.upper.copy()
        lower[sides.places[own[~is_upper]]], upper[sides.places[own[is_upper]]] = -np.inf, np.inf
        bounds = sides.bounds(original)
        lowers = [
            lower[:n],
            np.zeros(width - n),
            lower[n:],
            np.where(is_upper, -np.inf, bounds[own]),
        ]
        uppers = [upper[:n], np.full(width - n, np.inf), upper[n:]]
        uppers.append(np.where(is_upper, bounds[own], np.inf))
        first = np.fmax(sides.outward * (x[sides.places] - bounds) / sides.sizes, 0.0)
        if as_one:
            caps = height + np.arange(count)
            height += count
            entries += [(caps, moves, 1.0), (caps, width - 1, -1.0), (height, [width - 1], count)]
            lowers.append(np.full(count, -np.inf))
            uppers.append(np.zeros(count))
            first = np.append(first, first.max())
        entries.append((height, moves, 0.01 if as_one else 1.0))
        i, j, data = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in entries)))
        matrix = sparse.csc_array((data, (i, j)), shape=(height + 1, width))
        matrix.sort_indices()
        self.start = Start(np.append(x[:n], np.nan_to_num(first)))
        self.problem = Problem(
            matrix,
            np.concatenate([*lowers, [-np.inf]]),
            np.concatenate([*uppers, [np.inf]]),
            _RowsAlone(original, x),
            nnCon=original.nnCon,
            nnJac=original.nnJac,
            iObj=height,
            scale_factors=self._extended(original.scale_factors, width, height + 1, 1.0),
        )
        if original.row_constants is not None:
            self.problem.row_constants = np.append(original.row_constants, np.zeros(height + 1 - m))

    def _extended(
        self, given: Vector | None, width: int, height: int, fill: float
    ) -> Vector | None:
        if given is None:
            return None
        n, m = self._original.n, self._original.m
        result = np.full(width + height, fill)
        result[:n], result[width : width + m] = given[:n], given[n:]
        return result

    def moves(self, x: Vector) -> Vector:
        """Return how far each side has moved, in units of its size."""
        return x[self._original.n :][: len(self._sides.places)]

    def point(self, x: Vector) -> Vector:
        """Return the values of the original's columns and rows."""
        point, sides = self._original_part(x), self._sides
        shifts = sides.outward * sides.sizes * self.moves(x)
        shifts[self._of_variables] = 0.0
        np.add.at(point, sides.places, shifts)
        return point

    def multipliers(self, rc: Vector) -> Vector:
        """Return the multipliers of the original's columns and rows."""
        multipliers, own = self._original_part(rc), self._of_variables
        of_new_rows = rc[self.problem.n + self._original.m :][: len(own)]
        np.add.at(multipliers, self._sides.places[own], of_new_rows)
        return multipliers

    def _original_part(self, vector: Vector) -> Vector:
        return np.append(vector[: self._original.n], vector[self.problem.n :][: self._original.m])


class _RowsAlone(Functions):
    """A problem's nonlinear rows without its objective, whose own variables stay at x."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        self._inner, self._rest = problem.functions, x[problem.nnJac : problem.nnL]
        self.needs_linear_rows = self._inner.needs_linear_rows
        if self._inner.hessian_pattern is not None:
            rows, columns = self._inner.hessian_pattern
            self._kept = (rows < problem.nnJac).nonzero()[0]
            self.hessian_pattern = rows[self._kept], columns[self._kept]

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.0, self._inner.values(np.append(x, self._rest))[1]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return np.empty(0), self._inner.derivatives(np.append(x, self._rest))[1]

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        return self._inner.hessian(np.append(x, self._rest), 0.0, row_weights)[self._kept]
