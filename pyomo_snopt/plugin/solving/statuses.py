"""Between SNOPT's states and the values of AMPL's Suffix `sstatus`."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    SUPERBASIC,
    Indices,
    Problem,
    Solution,
    Vector,
)

# AMPL's codes for sstatus. A row's status is that of AMPL's slack, which falls as the row rises.
_BASIC, _SUPERBASIC, _LOWER, _UPPER, _EQUAL, _BETWEEN = range(1, 7)
_COLUMN_STATUS = np.array([_LOWER, _UPPER, _SUPERBASIC, _BASIC])
_ROW_STATUS = np.array([_UPPER, _LOWER, _SUPERBASIC, _BASIC])


def statuses(problem: Problem, solution: Solution) -> Indices:
    n, hs = problem.n, solution.hs
    status = np.concatenate([_COLUMN_STATUS[hs[:n]], _ROW_STATUS[hs[n:]]])
    nonbasic = hs <= AT_UPPER
    status[nonbasic & (solution.active == 0)] = _BETWEEN
    status[nonbasic & (problem.lower == problem.upper)] = _EQUAL
    return status


def states_from_statuses(status: Vector, n: int) -> Indices:
    """Invert `statuses`. Variables without a status become superbasic, and such rows basic."""
    is_row = np.arange(len(status)) >= n
    hs = np.where(is_row, BASIC, SUPERBASIC)
    hs[status == _BASIC] = BASIC
    hs[(status == _SUPERBASIC) | (status == _BETWEEN)] = SUPERBASIC
    hs[(status == np.where(is_row, _UPPER, _LOWER)) | (status == _EQUAL)] = AT_LOWER
    hs[status == np.where(is_row, _LOWER, _UPPER)] = AT_UPPER
    return hs
