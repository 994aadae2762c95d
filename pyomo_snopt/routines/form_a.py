"""snOptA's problem, F(x) = f(x) + A x in any order, as a Problem; and the way back.

Variables come in the order: those in a constraint's G, those only in the objective's G, the rest.
Rows come in the order: those with an entry in G, the rest, the objective row. The objective's f
becomes fObj and its part of A becomes row iObj. Entries of A that fall in the nonlinear block are
added to fCon, as snOptB requires.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_snopt.core.info import exit_code
from pyomo_snopt.core.problem import Functions, Indices, Problem, Solution, Start, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.derivatives.coded import CodedFunctions, NoFunctions
from pyomo_snopt.routines.callbacks import Callback
from pyomo_snopt.routines.jacobian import find_jacobian_within_bounds

#: The relative gap between usrfun and snJac's linear terms at which a solution is refused.
_MISMATCH = 1e-6


@dataclass(eq=False)
class StructureA:
    """snOptA's description of F, with 0-based indices. A and G may overlap; repeats are summed."""

    nF: int
    n: int
    ObjRow: int | None
    iAfun: Indices
    jAvar: Indices
    A: Vector
    iGfun: Indices
    jGvar: Indices
    #: After snJac, usrfun returns the whole F; this is then `Jacobian.constants`.
    constants: Vector | None = None

    def linear_part(self, x: Vector) -> Vector:
        return np.bincount(self.iAfun, self.A * x[self.jAvar], self.nF).astype(float)


class FormA:
    """The reordering. A "stacked" array covers the variables and then the rows."""

    def __init__(self, structure: StructureA) -> None:
        s = self.structure = structure
        self.in_objective = s.iGfun == (-1 if s.ObjRow is None else s.ObjRow)
        column_group, row_group = np.full(s.n, 2), np.ones(s.nF, dtype=int)
        column_group[s.jGvar[self.in_objective]] = 1
        column_group[s.jGvar[~self.in_objective]] = 0
        row_group[s.iGfun] = 0
        if s.ObjRow is not None:
            row_group[s.ObjRow] = 2
        #: The user's index of each of the Problem's columns and rows.
        self.columns = np.argsort(column_group, kind="stable")
        self.rows = np.argsort(row_group, kind="stable")
        self.order = np.append(self.columns, s.n + self.rows)
        #: The Problem's index of each of the user's columns and rows.
        self.column_of, self.row_of = np.argsort(self.columns), np.argsort(self.rows)
        self.nnCon = int(np.count_nonzero(row_group == 0))
        self.nnJac = int(np.count_nonzero(column_group == 0))
        self.nnObj = int(self.column_of[s.jGvar[self.in_objective]].max(initial=-1)) + 1
        #: What each of the user's rows holds that the Problem keeps in its bounds or ObjAdd.
        self._constants = np.zeros(s.nF) if s.constants is None else s.constants

        rows = self.row_of[np.append(s.iAfun, s.iGfun[~self.in_objective])]
        columns = self.column_of[np.append(s.jAvar, s.jGvar[~self.in_objective])]
        keys, places = np.unique(columns * s.nF + rows, return_inverse=True)
        data = np.bincount(places[: s.A.size], s.A, keys.size).astype(float)
        starts = np.searchsorted(keys, s.nF * np.arange(s.n + 1))
        self.matrix = sparse.csc_array((data, keys % s.nF, starts), shape=(s.nF, s.n))
        #: Where each constraint entry of G sits in `matrix.data`.
        self.places_of_G = places[s.A.size :]

    def problem(
        self,
        usrfun: Callback | None,
        x: Vector,
        lower: Vector,
        upper: Vector,
        ObjAdd: float = 0.0,
        *,
        name: str = "",
        name_of: Callable[[int], str] | None = None,
        complete: Callable[[Vector], Vector] | None = None,
    ) -> Problem:
        """Build the Problem from stacked bounds, with `name_of` in the user's order.

        usrfun gives f and G. It sees the linear variables at `x`, moved inside their bounds.
        `complete`, if all of G is promised, vets each G and returns it.
        """
        s = self.structure
        shift = np.append(np.zeros(s.n), self._constants)
        bounds = (lower - shift)[self.order], (upper - shift)[self.order]
        if s.ObjRow is not None:
            bounds[0][-1], bounds[1][-1] = -np.inf, np.inf
            ObjAdd += float(self._constants[s.ObjRow])
        order = self.order
        functions: Functions = NoFunctions()
        if usrfun and s.iGfun.size:
            functions = FunctionsA(self, usrfun, np.clip(x, lower[: s.n], upper[: s.n]), complete)
        former = None
        if usrfun and s.constants is not None and (lower == upper)[: s.n].any():
            former = partial(self._former_positions, usrfun, x, lower[: s.n], upper[: s.n])
        return Problem(
            self.matrix,
            *bounds,
            functions,
            nnCon=self.nnCon,
            nnObj=self.nnObj,
            nnJac=self.nnJac,
            iObj=None if s.ObjRow is None else s.nF - 1,
            ObjAdd=ObjAdd,
            name=name,
            name_of=(lambda j: name_of(int(order[j]))) if name_of else None,
            former_positions=former,
        )

    def _former_positions(self, usrfun: Callback, x: Vector, xlow: Vector, xupp: Vector) -> Indices:
        try:
            found = find_jacobian_within_bounds(usrfun.probe, x, xlow, xupp)
        except (Undefined, Stop):
            return np.arange(self.order.size)
        former = FormA(replace(self.structure, iGfun=found.iGfun, jGvar=found.jGvar))
        return np.argsort(former.order)[self.order]

    def start(self, given: Start) -> Start:
        """Reorder a start whose `hs` is stacked and whose `pi` is Fmul."""
        return Start(
            given.x[self.columns],
            given.kind,
            pi=None if given.pi is None else given.pi[self.rows],
            hs=None if given.hs is None else given.hs[self.order],
            memory=given.memory,
        )

    def user_x(self, x: Vector) -> Vector:
        return x[self.column_of]

    def outputs(self, solution: Solution, ObjAdd: float) -> dict[str, Vector | Indices]:
        """Return x, xstate, xmul, F, Fstate and Fmul in the user's order."""
        s, rows = self.structure, self.structure.n + self.row_of
        F, Fmul = solution.x[rows] + self._constants, solution.pi[self.row_of]
        if s.ObjRow is not None:
            F[s.ObjRow], Fmul[s.ObjRow] = solution.objective - ObjAdd, 0.0
        return {
            "x": solution.x[self.column_of],
            "xstate": solution.hs[self.column_of],
            "xmul": solution.rc[self.column_of],
            "F": F,
            "Fstate": solution.hs[rows],
            "Fmul": Fmul,
        }

    def mismatch(
        self, usrfun: Callback, solution: Solution, ObjAdd: float, name_of: Callable[[int], str]
    ) -> str:
        """Say where the pattern that snJac found near its own x fails at a solution, if it does."""
        s = self.structure
        if s.constants is None or exit_code(solution.info) != 0:
            return ""
        x, assumed = self.user_x(solution.x), self.outputs(solution, ObjAdd)["F"]
        try:
            actual = usrfun.probe(x)
        except Undefined:
            actual = np.full(s.nF, np.nan)
        except Stop:
            return ""
        size = 1.0 + np.abs(assumed) + np.bincount(s.iAfun, np.abs(s.A * x[s.jAvar]), s.nF)
        wrong = np.flatnonzero(~(np.abs(actual - assumed) <= _MISMATCH * size) & ~np.isnan(assumed))
        if not wrong.size:
            return ""
        row = int(wrong[0])
        return (
            f"usrfun gives {name_of(s.n + row)} = {actual[row]:.8g} at the last point, but the "
            f"pattern from snjac implies {assumed[row]:.8g}; that pattern does not hold here"
        )


class FunctionsA(CodedFunctions):
    """usrfun's f and G as fObj, fCon, gObj and gCon."""

    def __init__(
        self,
        form: FormA,
        usrfun: Callback,
        x: Vector,
        complete: Callable[[Vector], Vector] | None,
    ) -> None:
        self._form, self._usrfun, self._x, self._complete = form, usrfun, x, complete
        self.has_missing_derivatives = complete is None
        self._objective_places = form.column_of[form.structure.jGvar[form.in_objective]]
        self.objective_columns = np.unique(self._objective_places)
        matrix = form.matrix
        slots = np.flatnonzero(matrix.indices[: matrix.indptr[form.nnJac]] < form.nnCon)
        self._constraint_places = np.searchsorted(slots, form.places_of_G)
        self._block_rows, self._block_constants = matrix.indices[slots], matrix.data[slots]
        self._block_columns = np.searchsorted(matrix.indptr, slots, side="right") - 1

    @property
    def extra_calls(self) -> int:  # type: ignore[override]
        return self._usrfun.extra_calls

    def _full(self, x: Vector) -> Vector:
        full = self._x.copy()
        full[self._form.columns[: x.size]] = x
        return full

    def _parts(self, f: Vector, x: Vector, full: Vector) -> tuple[float, Vector]:
        form, s = self._form, self._form.structure
        if s.constants is not None:
            f = f - s.linear_part(full)
        terms = self._block_constants * x[self._block_columns]
        fCon = f[form.rows[: form.nnCon]] + np.bincount(self._block_rows, terms, form.nnCon)
        return (float(f[form.rows[-1]]) if form.nnObj else 0.0), fCon

    def values(self, x: Vector) -> tuple[float, Vector]:
        full = self._full(x)
        return self._parts(self._usrfun.values(full), x, full)

    def probe(self, x: Vector, objective: bool, constraints: bool) -> tuple[float, Vector]:
        full = self._full(x)
        return self._parts(self._usrfun.probe(full), x, full)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        form, G = self._form, self._usrfun.derivatives(self._full(x))
        if self._complete:
            G = self._complete(G)
        gObj = np.bincount(self._objective_places, G[form.in_objective], form.nnObj)
        size = self._block_constants.size
        gCon = np.bincount(self._constraint_places, G[~form.in_objective], size)
        return gObj.astype(float), gCon + self._block_constants
