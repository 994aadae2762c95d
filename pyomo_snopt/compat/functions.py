"""The caller's compiled routines as a Problem's Functions, called as SNOPT calls them."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.backends.coded import CodedFunctions
from pyomo_snopt.compat.workspace import UNSET
from pyomo_snopt.options import Options
from pyomo_snopt.problem import Vector
from pyomo_snopt.signals import Stop, Undefined

VALUES, BOTH = 0, 2
ORDINARY_CALL, FIRST_CALL, LAST_CALL = 0, 1, 2

#: An iterate and one trial point.
_POINTS_KEPT = 2


@dataclass(eq=False)
class Evaluation:
    """What the routines wrote. A derivative that they left alone still holds UNSET."""

    fObj: float
    fCon: Vector
    gObj: Vector
    gCon: Vector


def preset(length: int) -> Vector:
    """An array for a routine to write derivatives in. Fortran wants at least one entry."""
    return np.full(max(length, 1), float(UNSET))


def obey(status: int) -> None:
    """Act on the mode or Status that a routine returned."""
    if status == -1:
        raise Undefined
    if status < -1:
        raise Stop


class CallerFunctions(CodedFunctions):
    has_missing_derivatives = True

    def __init__(self, options: Options) -> None:
        self._trial_mode = BOTH if options.get("Linesearch") == "Derivative" else VALUES
        self._known: dict[bytes, Evaluation] = {}
        self._has_begun = False

    @abstractmethod
    def call(
        self, x: Vector, mode: int, state: int, objective: bool, constraints: bool
    ) -> Evaluation:
        """Call the routines on an `x` that is theirs to spoil."""

    def values(self, x: Vector) -> tuple[float, Vector]:
        if self._trial_mode == VALUES:
            return self.probe(x, True, True)
        known = self._with_derivatives(x)
        return known.fObj, known.fCon

    def probe(self, x: Vector, objective: bool, constraints: bool) -> tuple[float, Vector]:
        # Some programs set constant derivatives in the first call only, so that asks for them.
        if x.tobytes() in self._known or not self._has_begun:
            known = self._with_derivatives(x)
        else:
            known = self.call(x.copy(), VALUES, ORDINARY_CALL, objective, constraints)
        return known.fObj, known.fCon

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        known = self._with_derivatives(x)
        if np.isnan(known.gObj).any() or np.isnan(known.gCon).any():
            raise Undefined
        gObj, gCon = (np.where(array == UNSET, np.nan, array) for array in (known.gObj, known.gCon))
        return gObj, gCon

    def last_call(self, x: Vector, info: int) -> None:
        """After an optimal, infeasible, unbounded, limited or stalled solve: nState 2 to 6."""
        if self._has_begun and info < 50:
            with suppress(Undefined, Stop):
                self.call(x.copy(), VALUES, LAST_CALL + info // 10, True, True)

    def _with_derivatives(self, x: Vector) -> Evaluation:
        key = x.tobytes()
        if key not in self._known:
            state, self._has_begun = ORDINARY_CALL if self._has_begun else FIRST_CALL, True
            self._known[key] = self.call(x.copy(), BOTH, state, True, True)
            if len(self._known) > _POINTS_KEPT:
                del self._known[next(iter(self._known))]
        return self._known[key]
