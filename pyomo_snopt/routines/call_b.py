"""The arguments of `Snopt.snoptb` and `Snopt.snoptc`, checked and put to work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_snopt.core.problem import Indices, Problem, Solution, Vector
from pyomo_snopt.derivatives.coded import NoFunctions
from pyomo_snopt.options import Options
from pyomo_snopt.routines import arguments, call
from pyomo_snopt.routines.functions_b import SWAPPED, FunctionsB, FunctionsC, Layout
from pyomo_snopt.routines.results import ResultB, common_fields


@dataclass
class ArgumentsB:
    """What `Snopt.snoptb` or `Snopt.snoptc` was given."""

    #: (funcon, funobj), or (usrfun,).
    callbacks: tuple[Any, ...]
    x: Any
    bl: Any
    bu: Any
    Acol: Any
    indA: Any
    locA: Any
    m: Any
    nnCon: Any
    nnObj: Any
    nnJac: Any
    iObj: Any
    ObjAdd: Any
    Start: Any
    hs: Any
    pi: Any
    Names: Any
    Prob: Any


@dataclass(eq=False)
class _Matrix:
    """The entries of A in the caller's order."""

    m: int
    n: int
    rows: Indices
    columns: Indices
    values: Vector
    #: The caller gave no pattern for the nonlinear block, so all of it counts.
    has_dense_block: bool = False

    def with_dense_block(self, nnCon: int, nnJac: int) -> _Matrix:
        inside = (self.rows < nnCon) & (self.columns < nnJac)
        block = np.zeros((nnJac, nnCon))
        block[self.columns[inside], self.rows[inside]] = self.values[inside]
        columns, rows = np.indices(block.shape).reshape(2, -1)
        return _Matrix(
            self.m,
            self.n,
            np.append(rows, self.rows[~inside]),
            np.append(columns, self.columns[~inside]),
            np.append(block, self.values[~inside]),
        )

    def compressed(self) -> sparse.csc_array:
        order = np.lexsort((self.rows, self.columns))
        starts = np.searchsorted(self.columns[order], np.arange(self.n + 1))
        return sparse.csc_array((self.values[order], self.rows[order], starts), (self.m, self.n))


class CallB:
    def __init__(self, given: ArgumentsB, options: Options) -> None:
        if len(given.callbacks) == 2:
            _refuse_swap(given)
        matrix = _matrix(given)
        m, n = matrix.m, matrix.n
        nnCon, nnObj, nnJac = _nonlinear_sizes(given, m, n)
        if matrix.has_dense_block:
            arguments.refuse_huge_default(nnCon, nnJac, "give a sparse Acol")
            matrix = matrix.with_dense_block(nnCon, nnJac)
        stacked, either = {"n + m": n + m}, {"n": n, "n + m": n + m}
        infinite = options.get("Infinite bound")
        lower, upper = arguments.bounds(("bl", "bu"), (given.bl, given.bu), stacked, infinite)
        iObj = None
        if given.iObj is not None:
            why = " (a linear row, counted from 0; None means no such row)"
            iObj = arguments.integer("iObj", given.iObj, nnCon, m - 1, why)
            lower[n + iObj], upper[n + iObj] = -np.inf, np.inf

        x = arguments.point(arguments.flat("x", given.x, either)[:n])
        hs = None if given.hs is None else arguments.states("hs", given.hs, either)
        pi = None
        if given.pi is not None:
            pi = arguments.finite("pi", given.pi, {"nnCon": nnCon, "m": m})
            pi = np.append(pi, np.zeros(m - pi.size))
        self.start = call.starting_point(options, given.Start, x, hs, pi, (lower, upper))
        names = arguments.labels("Names", given.Names, stacked)

        def name_of(j: int) -> str:
            return names[j] if names else f"x[{j}]" if j < n else f"r[{j - n}]"

        in_block = (matrix.rows < nnCon) & (matrix.columns < nnJac)
        block = matrix.rows[in_block], matrix.columns[in_block], matrix.values[in_block]
        layout = Layout(nnCon, nnObj, nnJac, *block)
        kind = FunctionsB if len(given.callbacks) == 2 else FunctionsC
        self._functions = kind(given.callbacks, layout, options)
        self.problem = Problem(
            matrix.compressed(),
            lower,
            upper,
            self._functions if self._functions.callbacks else NoFunctions(),
            nnCon=nnCon,
            nnObj=nnObj,
            nnJac=nnJac,
            iObj=iObj,
            ObjAdd=arguments.number("ObjAdd", given.ObjAdd),
            name=call.title(given.Prob),
            name_of=name_of,
        )

    def user_x(self, x: Vector) -> Vector:
        return x[: self.problem.n].copy()

    def last_call(self, solution: Solution) -> None:
        for callback, width in self._functions.callbacks:
            callback.finish(solution.x[:width], solution.info)

    def result(self, solution: Solution) -> ResultB:
        problem = self.problem
        linear = 0.0 if problem.iObj is None else solution.x[problem.n + problem.iObj]
        calls = max((callback.calls for callback, _ in self._functions.callbacks), default=0)
        return ResultB(
            **common_fields(solution, calls),
            x=solution.x,
            hs=solution.hs,
            pi=solution.pi,
            rc=solution.rc,
            Obj=float(solution.objective - problem.ObjAdd - linear) if problem.nnObj else 0.0,
        )


def _refuse_swap(given: ArgumentsB) -> None:
    """What shows before a call. The sizes of what the callbacks return show the rest."""
    funcon, funobj = given.callbacks
    names = [getattr(callback, "__name__", "").lower() for callback in given.callbacks]
    if names == ["funobj", "funcon"]:
        raise ValueError(f"funcon is named funobj, and funobj funcon; {SWAPPED}")
    if funcon is None and funobj is not None and given.nnCon:
        raise TypeError(f"funcon must be a function, not None, since nnCon is not 0; {SWAPPED}")
    if funcon is not None and given.nnCon is None:
        hint = f"; or {SWAPPED}" if funobj is None else ""
        raise ValueError(f"funcon needs nnCon, the number of leading rows that it computes{hint}")


def _matrix(given: ArgumentsB) -> _Matrix:
    if given.indA is not None or given.locA is not None:
        return _from_columns(given)
    if given.Acol is None:
        m = arguments.integer("nnCon", given.nnCon or 0, 0)
        if given.m not in (None, m):
            raise ValueError(f"m is {given.m}, but without Acol the only rows are the nnCon = {m}")
        stacked = _length_of_bounds(given)
        n = arguments.point(given.x).size if stacked is None or not m else stacked - m
        if n < 1:
            raise ValueError(
                f"bl and bu have {stacked} entries, but must bound the variables and then "
                f"the nnCon = {m} rows"
            )
        nothing = np.empty(0, dtype=np.intp)
        return _Matrix(m, n, nothing, nothing, np.empty(0), has_dense_block=True)
    entries = arguments.matrix_entries("Acol", given.Acol)
    m, n = entries.shape
    if n == 0 or given.m not in (None, m):
        raise ValueError(f"Acol has shape {entries.shape}, but needs m rows and at least 1 column")
    order = np.lexsort((entries.row, entries.col))
    rows, columns = entries.row[order].astype(np.intp), entries.col[order].astype(np.intp)
    return _Matrix(m, n, rows, columns, entries.data[order], not sparse.issparse(given.Acol))


def _length_of_bounds(given: ArgumentsB) -> int | None:
    bounds = arguments.real_array("bl", given.bl), arguments.real_array("bu", given.bu)
    return next((bound.size for bound in bounds if bound.ndim), None)


def _from_columns(given: ArgumentsB) -> _Matrix:
    if given.Acol is None or given.indA is None or given.locA is None:
        raise ValueError("Acol, indA and locA go together, unless Acol is a matrix")
    values = arguments.finite("Acol", given.Acol)
    locA = arguments.indices("locA", given.locA, values.size + 1)
    n = arguments.integer("n, the length of locA less 1,", locA.size - 1, 1)
    if locA[0] != 0 or locA[-1] != values.size or (np.diff(locA) < 0).any():
        raise ValueError(f"locA must rise from 0 to len(Acol) = {values.size} without falling")
    if given.m is not None:
        m = arguments.integer("m", given.m, 0)
    elif (stacked := _length_of_bounds(given) or 0) > n:
        m = stacked - n
    else:
        m = int(arguments.finite("indA", given.indA).max(initial=-1)) + 1
    rows = arguments.indices("indA", given.indA, m, {"len(Acol)": values.size})
    columns = np.repeat(np.arange(n), np.diff(locA))
    arguments.refuse_repeats("indA and locA", rows, columns)
    return _Matrix(m, n, rows, columns, values)


def _nonlinear_sizes(given: ArgumentsB, m: int, n: int) -> tuple[int, int, int]:
    """Return nnCon, nnObj and nnJac. A callback's variables are by default all of them."""
    nnCon = arguments.integer("nnCon", 0 if given.nnCon is None else given.nnCon, 0, m)
    nnJac = (n if nnCon else 0) if given.nnJac is None else given.nnJac
    nnObj = (0 if given.callbacks[-1] is None else n) if given.nnObj is None else given.nnObj
    nnJac, nnObj = arguments.integer("nnJac", nnJac, 0, n), arguments.integer("nnObj", nnObj, 0, n)
    if (nnCon == 0) != (nnJac == 0):
        raise ValueError(f"nnCon is {nnCon} and nnJac is {nnJac}, but both or neither must be 0")
    return nnCon, nnObj, nnJac
