"""The caller's compiled routines, as the Python callbacks that pyomo_snopt.routines takes.

As in SNOPT, each derivative is preset to a marker, and one that still holds it is missing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_snopt.compat.calls import Call, integer
from pyomo_snopt.compat.storage import UNSET
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.routines.callbacks import FIRST_CALL

VALUES, BOTH = 0, 2


class RoutineA:
    """snOptA's and snJac's usrfun."""

    def __init__(self, call: Call, neG: int) -> None:
        self._routine, self._neG = call.user_routine("usrfun"), neG
        self._sizes = [integer(call.integer(name)) for name in ("n", "nF", "lenG")]
        self._G = np.zeros(max(call.integer("lenG"), 1))

    def __call__(self, x: Vector, needG: bool, Status: int) -> tuple[Vector, Vector]:
        n, nF, lenG = (size.copy() for size in self._sizes)
        status, f, G = integer(Status), np.zeros(nF[0]), self._G
        G[: self._neG] = UNSET
        self._routine(status, n, x, integer(1), nF, f, integer(needG), lenG, G)
        _obey(status[0])
        return f, _missing_as_nan(G[: self._neG])


class RoutinesB:
    """snOptB's funcon and funobj, or snOptC's usrfun."""

    def __init__(self, call: Call, constants: Vector, has_constants: bool) -> None:
        """With `has_constants`, an entry of gCon that is left alone keeps its value in Acol."""
        self._call, self._has_constants = call, has_constants
        self._nnObj, self._nnCon, self._nnJac = map(call.integer, ("nnObj", "nnCon", "nnJac"))
        self._neJac = len(constants)
        self._unwritten = constants if has_constants else _preset(self._neJac)[: self._neJac]

    def funcon(self, x: Vector, mode: int, nState: int) -> tuple[Vector, Vector]:
        fCon, gCon = np.zeros(self._nnCon), _preset(self._neJac)
        self._run("funcon", mode, (self._nnCon, self._nnJac, self._neJac), (x, fCon, gCon), nState)
        return fCon, self._completed(gCon, nState)

    def funobj(self, x: Vector, mode: int, nState: int) -> tuple[float, Vector]:
        fObj, gObj = np.zeros(1), _preset(self._nnObj)
        self._run("funobj", mode, (self._nnObj,), (x, fObj, gObj), nState)
        return fObj[0], _missing_as_nan(gObj)

    def usrfun(self, x: Vector, mode: int, nState: int) -> tuple[float, Vector, Vector, Vector]:
        nnObj, nnCon = self._nnObj, self._nnCon
        fObj, gObj = np.zeros(1), _preset(nnObj)
        fCon, gCon = np.zeros(max(nnCon, 1)), _preset(self._neJac)
        sizes = (nnObj, nnCon, self._nnJac, len(x), self._neJac)
        self._run("usrfun", mode, sizes, (x, fObj, gObj, fCon, gCon), nState)
        return fObj[0], _missing_as_nan(gObj[:nnObj]), fCon[:nnCon], self._completed(gCon, nState)

    def _run(
        self, name: str, mode: int, sizes: tuple[int, ...], arrays: tuple[Any, ...], nState: int
    ) -> None:
        # Some programs set their constant derivatives in the first call, and only if asked.
        status = integer(VALUES if mode == VALUES and nState != FIRST_CALL else BOTH)
        self._call.user_routine(name)(status, *map(integer, sizes), *arrays, integer(nState))
        _obey(status[0])

    def _completed(self, gCon: Vector, nState: int) -> Vector:
        gCon = np.where(gCon[: self._neJac] == UNSET, self._unwritten, gCon[: self._neJac])
        if self._has_constants and nState == FIRST_CALL:
            self._unwritten = gCon
        return _missing_as_nan(gCon)


def _preset(length: int) -> Vector:
    """Fortran wants at least one entry."""
    return np.full(max(length, 1), float(UNSET))


def _missing_as_nan(derivatives: Vector) -> Vector:
    """A NaN that the routine computed must not pass for missing, so it becomes an infinity."""
    computed = np.where(np.isnan(derivatives), np.inf, derivatives)
    return np.where(derivatives == UNSET, np.nan, computed)


def _obey(status: int) -> None:
    if status == -1:
        raise Undefined
    if status < -1:
        raise Stop
