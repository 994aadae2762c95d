"""A Problem as snOptC's arguments, and the way back.

SNOPT counts from 1, wants at least one row, column and matrix entry, has no nonlinear rows without
nonlinear columns, and takes no scale factors. So a Problem may gain a fixed first column and a
free last row, and is scaled here. The factors are rounded to powers of two, so that points and
bounds make the round trip exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_snopt.core.errors import LibraryError
from pyomo_snopt.core.problem import AT_LOWER, BASIC, Indices, Problem, Vector

LARGEST_INTEGER = int(np.iinfo(np.int32).max)
NAME_LENGTH = 8


@dataclass(eq=False)
class Point:
    """snOptC's in-and-out arrays, in the library's units."""

    hs: NDArray[np.int32]
    x: Vector
    pi: Vector
    rc: Vector

    def copy(self) -> Point:
        return Point(self.hs.copy(), self.x.copy(), self.pi.copy(), self.rc.copy())


class Form:
    def __init__(self, problem: Problem, infinite_bound: float) -> None:
        self.problem = problem
        #: 1 if a first column is added, else 0; and likewise for a last row.
        self.lead = int(problem.n == 0 or (problem.nnCon > 0 and problem.nnJac == 0))
        self._trail = int(problem.matrix.nnz == 0)
        self.n, self.m = problem.n + self.lead, problem.m + self._trail
        self._own = slice(self.lead, self.lead + problem.n + problem.m)
        self._infinite_bound = infinite_bound
        if max(self.n + self.m, problem.matrix.nnz + 1) > LARGEST_INTEGER:
            raise LibraryError("The problem is too large for SNOPT's 32-bit integers.")

        self.objective_factor = float(_power_of_two(problem.objective_scale_factor or 1.0))
        given = problem.scale_factors
        self._factors = np.ones(problem.n + problem.m) if given is None else _power_of_two(given)
        if problem.iObj is not None:
            self._factors[problem.n + problem.iObj] = self.objective_factor
        self.column_factors, self.row_factors = np.split(self._factors, [problem.n])
        columns = np.repeat(self.column_factors, np.diff(problem.matrix.indptr))
        self._entry_factors = self.row_factors[problem.matrix.indices] / columns
        self.gCon_factors = self._entry_factors[problem.jacobian_slots]
        self.gObj_factors = self.objective_factor / self.column_factors[: problem.nnObj]

    def dimensions(self) -> dict[str, int]:
        problem = self.problem
        return {
            "m": self.m,
            "n": self.n,
            "neA": problem.matrix.nnz + self._trail,
            "negCon": len(problem.jacobian_slots),
            "nnCon": problem.nnCon,
            "nnObj": problem.nnObj + self.lead if problem.nnObj else 0,
            "nnJac": problem.nnJac + self.lead if problem.nnCon else 0,
        }

    def arguments(self, with_names: bool) -> dict[str, Any]:
        """The problem's data, newly copied because the library may overwrite it."""
        problem, matrix = self.problem, self._matrix()
        names = self._names() if with_names else [""]
        # As the objective row, an added row is no constraint that the library must carry.
        no_objective_row = self.m if self._trail else 0
        return {
            **self.dimensions(),
            "iObj": no_objective_row if problem.iObj is None else problem.iObj + 1,
            "ObjAdd": problem.ObjAdd * self.objective_factor,
            "Prob": _name_array([problem.name]),
            "Acol": np.array(matrix.data, dtype=np.float64),
            "indA": matrix.indices.astype(np.int32) + np.int32(1),
            "locA": matrix.indptr.astype(np.int32) + np.int32(1),
            "bl": self._bounds(problem.lower, -np.inf),
            "bu": self._bounds(problem.upper, np.inf),
            "nName": len(names),
            "Names": _name_array(names),
        }

    def point(self, x: Vector, pi: Vector | None, hs: Indices | None) -> Point:
        """Scale and pad a start. `x` and `hs` may cover the variables alone."""
        size = len(self._factors)
        multipliers = np.zeros(self.m)
        if pi is not None:
            multipliers[: len(pi)] = pi * self.objective_factor / self.row_factors[: len(pi)]
        states = np.zeros(size) if hs is None else np.pad(hs, (0, size - len(hs)))
        return Point(
            hs=self._padded(states, AT_LOWER, BASIC).astype(np.int32),
            x=self._padded(np.pad(x, (0, size - len(x))) * self._factors, 0.0, 0.0),
            pi=multipliers,
            rc=np.zeros(self.n + self.m),
        )

    def variables(self, x: Vector) -> Vector:
        """The Problem's leading variables, from the library's."""
        own = x[self.lead : self.n]
        return own / self.column_factors[: len(own)]

    def restore(self, point: Point) -> tuple[Vector, Vector, Vector, Indices]:
        """The Problem's own x, pi, rc and hs."""
        x = point.x[self._own] / self._factors
        pi = point.pi[: self.problem.m] * self.row_factors / self.objective_factor
        rc = point.rc[self._own] * self._factors / self.objective_factor
        return x, pi, rc, point.hs[self._own].astype(np.intp)

    def _matrix(self) -> sparse.csc_array:
        matrix = self.problem.matrix
        if self._trail:
            return sparse.csc_array(([0.0], [self.m - 1], [0] + [1] * self.n), (self.m, self.n))
        data = matrix.data * self._entry_factors
        # Placeholders, which a library takes as constants if it is never given their values.
        data[self.problem.jacobian_slots] = 0.0
        starts = np.pad(matrix.indptr, (self.lead, 0))
        return sparse.csc_array((data, matrix.indices, starts), (self.m, self.n))

    def _bounds(self, bounds: Vector, absent: float) -> Vector:
        padded = self._padded(bounds * self._factors, 0.0, absent)
        return np.clip(padded, -self._infinite_bound, self._infinite_bound)

    def _padded(self, values: NDArray[Any], column: float, row: float) -> Vector:
        return np.concatenate([[column] * self.lead, values, [row] * self._trail], dtype=float)

    def _names(self) -> list[str]:
        name_of = self.problem.name_of
        if name_of is None:
            return [""]
        own = [name_of(j) for j in range(len(self._factors))]
        return ["dummy"] * self.lead + own + ["dummy"] * self._trail


def _power_of_two(factors: float | Vector) -> Vector:
    return np.asarray(np.exp2(np.round(np.log2(np.abs(factors)))), dtype=float)


def _name_array(names: list[str]) -> NDArray[np.bytes_]:
    encoded = (name.encode("ascii", "replace")[:NAME_LENGTH] for name in names)
    return np.array([name.ljust(NAME_LENGTH) for name in encoded])
