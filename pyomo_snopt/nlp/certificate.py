"""Farkas's proof that the bounds and linear rows have no common point. It alone decides on INFO 11.

For any multipliers y, a point with lower <= (x, Ax) <= upper has y'(Ax) - (A'y)'x = 0. So there is
no such point if that expression is positive all over the box of the bounds.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import largest, max_at, sum_at
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.nlp.optimality import ROUNDING

#: An entry of A'y has cancelled when it is this small beside its terms. Then the proof is exact for
#: a matrix whose entries differ by no more.
CANCELLED = 1e-9
#: Multipliers come from an iteration, so those below each of these shares are tried as zero.
NEGLIGIBLE_SHARES = (0.0, 1e-12, 1e-8, 1e-4)


@np.errstate(invalid="ignore")
def proves_infeasible(
    y: Vector,
    rows: Indices,
    columns: Indices,
    entries: Vector,
    lower: Vector,
    upper: Vector,
    margin: Vector,
) -> bool:
    """y is positive on lower bounds, and zero on the rows that are not linear.

    The proof must survive a move of each row's bounds by its `margin`.
    """
    m = len(y)
    n = len(lower) - m
    y = np.where(np.isfinite(np.where(y > 0, lower[n:], upper[n:])), y, 0.0)
    strength = np.abs(y) * max_at(rows, entries, m)
    strength[strength == 0] = np.inf  # a row with no entries can be a proof by itself
    top = largest(strength[np.isfinite(strength)])
    for share in NEGLIGIBLE_SHARES:
        kept = np.where(strength > share * top, y, 0.0)
        terms = entries * kept[rows]
        r = -sum_at(columns, terms, n)
        r[np.abs(r) <= CANCELLED * sum_at(columns, np.abs(terms), n)] = 0.0
        r = np.concatenate((r, kept))
        least = (r * np.where(r > 0, lower, upper))[r != 0]
        if least.sum() > ROUNDING * np.abs(least).sum() + np.abs(kept).dot(margin):
            return True
    return False
