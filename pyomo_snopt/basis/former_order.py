"""Reads a file whose positions may be those of the first release.

There snJac did not move fixed variables. It then found fewer nonlinear variables and rows, and
those come first. Files of the next release have today's positions, and nothing that says so.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_snopt.basis.formats import Basis, BasisFileError
from pyomo_snopt.basis.restart import ROUNDING, row_activities, start_from_basis
from pyomo_snopt.core.problem import AT_UPPER, SUPERBASIC, Problem, Start, Vector
from pyomo_snopt.core.signals import Stop, Undefined

#: A New basis file states the objective to 13 digits.
_SAME_OBJECTIVE = 1e-9


def in_todays_order(problem: Problem, start: Start, basis: Basis) -> Basis:
    """Return the basis in the one order that the file's values agree with."""
    if problem.former_positions is None or not basis.may_have_former_order:
        return basis
    positions = problem.former_positions()
    former = Basis(basis.hs[positions], basis.x[positions], basis.objective)
    if np.array_equal(former.hs, basis.hs) and np.array_equal(former.x, basis.x, equal_nan=True):
        return basis
    for_today, for_former = (_evidence(problem, start, reading) for reading in (basis, former))
    if for_today == for_former:
        raise BasisFileError(
            "an earlier version wrote it after snjac with a fixed variable, in one of two orders "
            "of the variables, and its numbers do not show which; use it with the data that it "
            "was saved for, or solve once without it to write a new one"
        )
    return basis if for_today > for_former else former


def _evidence(problem: Problem, start: Start, basis: Basis) -> tuple[bool, bool]:
    """Whether the functions have the file's values at its point, and whether the bounds hold."""
    n = problem.n
    x = start_from_basis(problem, start, basis).x
    stated = np.where(np.isnan(basis.x[:n]), x, basis.x[:n])
    fits_bounds = np.allclose(x, stated, rtol=ROUNDING, atol=0)
    if math.isnan(basis.objective):
        return _rows_agree(problem, basis, x), fits_bounds
    gap = abs(_objective(problem, x) - basis.objective)
    return gap <= _SAME_OBJECTIVE * (1 + abs(basis.objective)), fits_bounds


def _rows_agree(problem: Problem, basis: Basis, x: Vector) -> bool:
    """Compare the rows whose values the file gives, or whose states put them on a bound."""
    n = problem.n
    bound = np.where(basis.hs == AT_UPPER, problem.upper, problem.lower)
    stated = np.where(np.isnan(basis.x) & (basis.hs < SUPERBASIC), bound, basis.x)[n:]
    known = np.isfinite(stated)
    if problem.iObj is not None:  # What counts as the objective's linear part has changed too.
        known[problem.iObj] = False
    sizes = 1 + np.abs(stated) + abs(problem.matrix) @ np.abs(x)
    agree = np.abs(row_activities(problem, x) - stated) <= 10 * ROUNDING * sizes
    return bool(agree[known].all())


def _objective(problem: Problem, x: Vector) -> float:
    linear = 0.0 if problem.iObj is None else row_activities(problem, x)[problem.iObj]
    with suppress(Undefined, Stop):
        return float(problem.functions.values(x[: problem.nnL].copy())[0] + linear + problem.ObjAdd)
    return math.nan
