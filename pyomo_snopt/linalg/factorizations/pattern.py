"""Where the entries of a KKT matrix sit, and the Hessian that fills its first block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.problem import Indices, Vector


@dataclass(frozen=True, eq=False)
class Pattern:
    """Coordinates of H's lower triangle (n by n) and of J (m by n), each entry once."""

    n: int
    m: int
    hessian_rows: Indices
    hessian_columns: Indices
    jacobian_rows: Indices
    jacobian_columns: Indices

    @property
    def order(self) -> int:
        return self.n + self.m

    def lower_triangle(self) -> tuple[Indices, Indices]:
        """Coordinates in [[H, J'], [J, 0]] of H's entries followed by J's."""
        return (
            np.concatenate((self.hessian_rows, self.jacobian_rows + self.n)).astype(np.intp),
            np.concatenate((self.hessian_columns, self.jacobian_columns)).astype(np.intp),
        )

    def matches(self, other: Pattern) -> bool:
        return all(np.array_equal(a, b) for a, b in zip(vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class Curvature:
    """H = (the entries on the pattern) + border' diag(signs) border.

    The border has a few rows, each as long as the leading variables that it touches.
    """

    entries: Vector
    border: Vector | None = None
    signs: Vector | None = None
    is_convex: bool = False
