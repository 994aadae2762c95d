"""Functions that a user wrote by hand, as opposed to those that the compiler derived."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Functions, Indices, Vector


class CodedFunctions(Functions):
    """Each evaluation has a price, and the derivatives may be wrong, so Verify level 0 checks."""

    #: The columns that fObj depends on, where these are fewer than all nnObj.
    objective_columns: Indices | None = None

    #: The objective and the constraints are separate routines, so each can be probed alone.
    separate: bool = False

    def probe(self, x: Vector, objective: bool, constraints: bool) -> tuple[float, Vector]:
        """Return fObj and fCon at a point where no derivative will be wanted.

        A part that is not asked for may be left at zero.
        """
        self.extra_calls += 1
        return self.values(x)


class NoFunctions(Functions):
    """The nonlinear part of a linear problem."""

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.0, np.empty(0)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return np.empty(0), np.empty(0)
