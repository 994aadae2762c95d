"""The caller's snSTOP as a monitor, with the arguments of SNOPT 7.7."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from pyomo_snopt.compat import hessian, places
from pyomo_snopt.compat.calls import Call, integer
from pyomo_snopt.compat.storage import Storage
from pyomo_snopt.core.problem import SUPERBASIC, Indices, Iteration, Problem, Solution, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.options import Options


class StopRoutine:
    """The figures of SNOPT's own method (nSwap, condZHZ and the penalties) are zero.

    Clients take the last call for the solution, and pair it with the last call of their functions.
    The engine may still probe or polish a point that meets the tolerances, so the report of such
    a point waits until the solve goes on or ends.
    """

    def __init__(self, call: Call, storage: Storage, options: Options, problem: Problem) -> None:
        self._routine = call.user_routine("snSTOP", with_workspace=True)
        self._storage, self._options, self._problem = storage, options, problem
        self._linear = problem.matrix.astype(float, copy=True)
        self._linear.data[problem.jacobian_slots] = 0.0
        kinds = ("feasibility", "optimality")
        self._tolerances = [options.get(f"Major {kind} tolerance") for kind in kinds]
        self._waiting: tuple[Iteration, Vector, Solution | None] | None = None

    def __call__(self, iteration: Iteration, x: Vector) -> bool:
        waiting, self._waiting = self._waiting, None
        if waiting and self._report(*waiting):
            return True
        estimate = iteration.estimate() if iteration.estimate else None
        if not (_errors(iteration) <= self._tolerances).all():
            return self._report(iteration, x, estimate)
        self._waiting = iteration, x.copy(), estimate
        return False

    def finish(self, solution: Solution) -> bool:
        """Make the report that is waiting, and return whether the routine asked to stop."""
        if self._waiting:
            with suppress(Undefined, Stop):
                return self._report(self._waiting[0], solution.x[: self._problem.n], solution)
        return False

    def _report(self, iteration: Iteration, x: Vector, estimate: Solution | None) -> bool:
        problem, options = self._problem, self._options
        m, n, nnCon, slots = problem.m, problem.n, problem.nnCon, problem.jacobian_slots
        nnCon0, nnObj0 = max(nnCon, 1), max(problem.nnObj, 1)
        fObj, fCon, gObj, gCon = _known_values(problem, x)
        rows, Jcol = self._linear @ x, self._linear.data.copy()
        rows[:nnCon] += fCon[:nnCon]
        Jcol[slots] = gCon[: len(slots)]
        point = np.concatenate((x, rows))
        violation = np.maximum(problem.lower - point, point - problem.upper)[n : n + nnCon]

        hs, rc, rg = _states_and_multipliers(estimate, n, m)
        hessian.publish(self._storage, options, estimate)
        counts = iteration.total_minors, iteration.major
        self._storage.iw[[places.MINOR_COUNT, places.MAJOR_COUNT]] = counts

        errors = _errors(iteration)
        sign = -1 if options.get("Sense") == "Maximize" else 1
        pattern = [(a + 1).astype(np.int32) for a in (self._linear.indptr, self._linear.indices)]
        iAbort = integer(0)
        # fmt: off
        self._routine(
            iAbort, (errors <= self._tolerances).astype(np.int32),
            *_integers(options.get("Major print level"), sign),
            *_integers(m, n, n, n + m, nnCon0, nnCon, nnObj0, problem.nnObj),
            *_integers(int((hs == SUPERBASIC).sum()), *counts, iteration.minors, 0), *_reals(0.0),
            integer(0 if problem.iObj is None else problem.iObj + 1),
            *_reals(1.0, problem.ObjAdd, fObj, iteration.objective), np.zeros(4),
            *_reals(iteration.step, *errors, violation.max(initial=0.0), iteration.feasibility),
            hs, *_integers(Jcol.size, n + 1), *pattern, Jcol,
            integer(len(slots)), np.ones(n + m), problem.lower.copy(), problem.upper.copy(),
            _padded(rows[:nnCon]), fCon, gCon, gObj,
            _padded(rc[n : n + nnCon]), rc[n:].copy(), rc, rg, point,
        )
        # fmt: on
        return bool(iAbort[0] != 0)


def _errors(iteration: Iteration) -> Vector:
    return np.array([iteration.feasibility, iteration.optimality])


def _states_and_multipliers(
    estimate: Solution | None, n: int, m: int
) -> tuple[Indices, Vector, Vector]:
    """hs, rc, and in rg the reduced gradient: the reduced costs of the superbasics."""
    hs, rc, rg = np.zeros(n + m, dtype=np.int32), np.zeros(n + m), np.zeros(n)
    if estimate:
        hs[:], rc[:] = estimate.hs, np.nan_to_num(estimate.rc)
        rg[: estimate.nS] = rc[hs == SUPERBASIC]
    return hs, rc, rg


def _known_values(problem: Problem, x: Vector) -> tuple[float, Vector, Vector, Vector]:
    """fObj, fCon, gObj and gCon at an iterate. A derivative that is estimated shows as zero."""
    fObj, point = 0.0, x[: problem.nnL].copy()
    fCon = gObj = gCon = np.empty(0)
    if problem.nnL:
        fObj, fCon = problem.functions.values(point)
        gObj, gCon = problem.functions.derivatives(point)
    return fObj, _padded(fCon), _padded(gObj), _padded(gCon)


def _padded(values: Vector) -> Vector:
    """A finite copy with the one entry that Fortran wants at least."""
    return np.nan_to_num(values) if values.size else np.zeros(1)


def _integers(*values: int) -> list[Any]:
    return [integer(value) for value in values]


def _reals(*values: float) -> list[Any]:
    return [np.array([value], dtype=float) for value in values]
