"""The arguments of `Snopt.snopta` and `Snopt.snjac`, checked and put to work."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_snopt.core.info import Info, describe, exit_code
from pyomo_snopt.core.problem import BASIC, Indices, Solution, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.routines import arguments, call
from pyomo_snopt.routines.callbacks import Callback, Entries, read_values, split_pair
from pyomo_snopt.routines.form_a import FormA, StructureA
from pyomo_snopt.routines.jacobian import Jacobian, find_jacobian
from pyomo_snopt.routines.results import ResultA, common_fields


@dataclass
class ArgumentsA:
    """What `Snopt.snopta` was given."""

    usrfun: Any
    x: Any
    xlow: Any
    xupp: Any
    Flow: Any
    Fupp: Any
    ObjRow: Any
    ObjAdd: Any
    nF: Any
    iAfun: Any
    jAvar: Any
    A: Any
    iGfun: Any
    jGvar: Any
    jacobian: Any
    Start: Any
    xstate: Any
    Fstate: Any
    Fmul: Any
    xnames: Any
    Fnames: Any
    Prob: Any


class CallA:
    def __init__(self, given: ArgumentsA, options: Options) -> None:
        x, infinite = arguments.point(given.x), options.get("Infinite bound")
        s = self._structure = _structure(given, x.size, options)
        n, nF = {"n": s.n}, {"nF": s.nF}
        xbounds = arguments.bounds(("xlow", "xupp"), (given.xlow, given.xupp), n, infinite)
        Fbounds = arguments.bounds(("Flow", "Fupp"), (given.Flow, given.Fupp), nF, infinite)
        lower, upper = np.hstack([xbounds, Fbounds])
        self._unknown_columns = _unknown_columns(given.jacobian, *xbounds)
        self._ObjAdd = arguments.number("ObjAdd", given.ObjAdd)
        Fmul = None if given.Fmul is None else arguments.finite("Fmul", given.Fmul, nF)
        start = call.starting_point(
            options, given.Start, x, _states(given, s), Fmul, (lower, upper)
        )
        xnames = arguments.labels("xnames", given.xnames, n)
        Fnames = arguments.labels("Fnames", given.Fnames, nF)

        def name_of(j: int) -> str:
            if j < s.n:
                return xnames[j] if xnames else f"x[{j}]"
            return Fnames[j - s.n] if Fnames else f"F[{j - s.n}]"

        promise = "Derivative option 1" if options.get("Derivative option") else ""
        whole = s.constants is not None
        self._G = Entries("G from usrfun", "neG", s.iGfun, s.jGvar, (s.nF, s.n), promise, whole)
        self._linear_rows = np.setdiff1d(np.arange(s.nF), s.iGfun)
        self._name_of, self._usrfun = name_of, None
        if given.usrfun is not None or s.iGfun.size:
            self._usrfun = Callback("usrfun", given.usrfun, self._read, call.is_eager(options))
        self._form = FormA(s)
        self.start = self._form.start(start)
        self.problem = self._form.problem(
            self._usrfun,
            start.x,
            lower,
            upper,
            self._ObjAdd,
            name=call.title(given.Prob),
            name_of=name_of,
            complete=self._G.keep_promise if promise else None,
        )

    def _read(self, returned: Any, need_f: bool, need_G: bool) -> tuple[Any, Any]:
        s = self._structure
        f, G = split_pair(returned, s.nF)
        if need_f:
            f = read_values("f from usrfun", f, {"nF": s.nF})
            if s.constants is None and self._linear_rows.size:
                self._warn_of_ignored(f)
        return f, self._G.read(G) if need_G else None

    def _warn_of_ignored(self, f: Vector) -> None:
        ignored = self._linear_rows[np.abs(f[self._linear_rows]) > 0]
        if ignored.size:
            self._linear_rows = ignored[:0]
            warnings.warn(
                f"f[{ignored[0]}] from usrfun is ignored, because G has no entry in that row: "
                "its linear terms belong in A, and a constant in its bounds or in ObjAdd",
                RuntimeWarning,
                stacklevel=2,
            )

    def user_x(self, x: Vector) -> Vector:
        return self._form.user_x(x)

    def last_call(self, solution: Solution) -> None:
        if self._usrfun:
            self._usrfun.finish(self.user_x(solution.x), solution.info)
            if mismatch := self._form.mismatch(self._usrfun, solution, self._ObjAdd, self._name_of):
                solution.info = int(Info.IRREGULAR_FUNCTIONS)
                solution.detail = f"{mismatch}, so give iGfun and jGvar or leave out jacobian"

    def result(self, solution: Solution) -> ResultA:
        outputs: dict[str, Any] = self._form.outputs(solution, self._ObjAdd)
        outputs["xmul"][self._unknown_columns] = np.nan
        if self._unknown_columns.size and exit_code(solution.info) == 0:
            name = self._name_of(int(self._unknown_columns[0]))
            why = f"xmul is NaN for each fixed variable that snjac could not move, such as {name}"
            solution.detail = "; ".join(filter(None, [solution.detail, why]))
        return ResultA(
            **common_fields(solution, self._usrfun.calls if self._usrfun else 0), **outputs
        )


def _states(given: ArgumentsA, s: StructureA) -> Indices | None:
    if given.xstate is None and given.Fstate is None:
        return None
    xstate = np.full(s.n, BASIC) if given.xstate is None else given.xstate
    Fstate = np.full(s.nF, BASIC) if given.Fstate is None else given.Fstate
    return np.append(
        arguments.states("xstate", xstate, {"n": s.n}),
        arguments.states("Fstate", Fstate, {"nF": s.nF}),
    )


def _structure(given: ArgumentsA, n: int, options: Options) -> StructureA:
    if given.jacobian is not None:
        found = _checked_jacobian(given, n)
        row = _objective_row(given.ObjRow, found.nF, options)
        triples = found.iAfun, found.jAvar, found.A
        return StructureA(found.nF, n, row, *triples, found.iGfun, found.jGvar, found.constants)
    matrix = None
    if given.A is not None and given.iAfun is None and given.jAvar is None:
        matrix = arguments.matrix_entries("A", given.A)
    nF = _count_rows(given, matrix)
    row = _objective_row(given.ObjRow, nF, options)
    return StructureA(nF, n, row, *_constant_entries(given, matrix, nF, n), *_pattern(given, nF, n))


def _count_rows(given: ArgumentsA, matrix: sparse.coo_array | None) -> int:
    if given.nF is not None:
        return arguments.integer("nF", given.nF, 1)
    for name in ("Flow", "Fupp"):
        bound = arguments.real_array(name, getattr(given, name))
        if bound.ndim:
            return arguments.integer(f"the length of {name}", bound.size, 1)
    return 1 if matrix is None else arguments.integer("the height of A", matrix.shape[0], 1)


def _objective_row(ObjRow: object, nF: int, options: Options) -> int | None:
    if (number := options.get("Objective row")) is not None:
        number = arguments.integer("the option Objective row", number, 0, nF)
        return number - 1 if number else None
    why = " (rows count from 0, and None means no objective)"
    return None if ObjRow is None else arguments.integer("ObjRow", ObjRow, 0, nF - 1, why)


def _constant_entries(
    given: ArgumentsA, matrix: sparse.coo_array | None, nF: int, n: int
) -> tuple[Indices, Indices, Vector]:
    if matrix is not None:
        if matrix.shape != (nF, n):
            raise ValueError(f"A has shape {matrix.shape}, but needs (nF, n) = {(nF, n)}")
        return matrix.row.astype(np.intp), matrix.col.astype(np.intp), matrix.data
    triples = [given.iAfun, given.jAvar, given.A]
    if all(part is None for part in triples):
        triples = [[], [], []]
    if any(part is None for part in triples):
        raise ValueError("iAfun, jAvar and A go together, unless A is a matrix")
    A = arguments.finite("A", triples[2])
    size = {"len(A)": A.size}
    iAfun = arguments.indices("iAfun", triples[0], nF, size)
    jAvar = arguments.indices("jAvar", triples[1], n, size)
    arguments.refuse_repeats("iAfun and jAvar", iAfun, jAvar)
    return iAfun, jAvar, A


def _pattern(given: ArgumentsA, nF: int, n: int) -> tuple[Indices, Indices]:
    if given.iGfun is None and given.jGvar is None:
        nonlinear_rows = 0 if given.usrfun is None else nF
        arguments.refuse_huge_default(nonlinear_rows, n, "give iGfun and jGvar, or use snjac")
        rows, columns = np.divmod(np.arange(nonlinear_rows * n), n)
        return rows, columns
    if given.iGfun is None or given.jGvar is None:
        raise ValueError("iGfun and jGvar go together")
    iGfun = arguments.indices("iGfun", given.iGfun, nF)
    jGvar = arguments.indices("jGvar", given.jGvar, n, {"len(iGfun)": iGfun.size})
    arguments.refuse_repeats("iGfun and jGvar", iGfun, jGvar)
    return iGfun, jGvar


def _checked_jacobian(given: ArgumentsA, n: int) -> Jacobian:
    found = given.jacobian
    if not isinstance(found, Jacobian):
        raise TypeError(f"jacobian must be what snjac returned, not {type(found).__name__}")
    if found.INFO != Info.JACOBIAN_ESTIMATED:
        raise ValueError(f"jacobian holds no pattern: {describe(found.INFO)} (INFO {found.INFO})")
    for name in ("iAfun", "jAvar", "A", "iGfun", "jGvar"):
        if getattr(given, name) is not None:
            raise ValueError(f"jacobian already holds {name}; give one or the other")
    if found.n != n or given.nF not in (None, found.nF):
        raise ValueError(f"jacobian is for another problem, with nF = {found.nF} and n = {found.n}")
    return found


def _unknown_columns(jacobian: Jacobian | None, xlow: Vector, xupp: Vector) -> Indices:
    if jacobian is None:
        return np.empty(0, dtype=np.intp)
    for j in jacobian.fixed[(xlow < xupp)[jacobian.fixed]][:1]:
        raise ValueError(
            f"jacobian has no column for x[{j}], which was fixed in the call of snjac, with usrfun "
            "undefined at other values"
        )
    return jacobian.fixed


def survey(usrfun: Any, x: Any, xlow: Any, xupp: Any, nF: Any, options: Options) -> Jacobian:
    """Check snJac's arguments, and run it."""
    x = arguments.point(x)
    infinite = options.get("Infinite bound")
    bounds = arguments.bounds(("xlow", "xupp"), (xlow, xupp), {"n": x.size}, infinite)
    size = {} if nF is None else {"nF": arguments.integer("nF", nF, 1)}

    def read(returned: Any, need_f: bool, need_G: bool) -> tuple[Vector, None]:
        F = read_values("F from usrfun", split_pair(returned, size.get("nF"))[0], size)
        size["nF"] = arguments.integer("the length of F from usrfun", F.size, 1)
        return F, None

    return find_jacobian(Callback("usrfun", usrfun, read).probe, x, *bounds, size.get("nF", 0))
