"""snOptB and snOptC, whose arguments are a Problem but for counting from 1 and the entry order."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_snopt.compat import checks, setup_routines, solving
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.storage import Storage
from pyomo_snopt.compat.user_routines import RoutinesB
from pyomo_snopt.core.problem import BASIC, Problem, Start, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.routines.callbacks import Callback
from pyomo_snopt.routines.functions_b import FunctionsB, FunctionsC, Layout

_STARTS: dict[str, solving.Kind] = {"C": "cold", "B": "cold", "W": "warm", "H": "hot"}
_CONSTRAINTS_GIVEN = 2


def solve(call: Call) -> None:
    storage = Storage.initialized(call)
    options = storage.solver_options()
    problem, functions = _problem(call, options)
    start = _start(call, options, problem)
    storage.claim(storage.needs(*setup_routines.amounts_b(call, len(problem.jacobian_slots))))

    def user_points(x: Vector) -> list[tuple[Callback, Vector]]:
        return [(callback, x[:width]) for callback, width in functions.callbacks]

    with storage.showing_defaults():
        solution = solving.solve(call, storage, options, problem, start, user_points)
        solving.last_call(solution, user_points)
    n, m = problem.n, problem.m
    call.integers("hs", n + m)[:] = solution.hs
    call.reals("x", n + m)[:] = solution.x
    call.reals("pi", m)[:] = solution.pi
    call.reals("rc", n + m)[:] = solution.rc
    linear = problem.ObjAdd + (0.0 if problem.iObj is None else solution.x[n + problem.iObj])
    has_nonlinear_term = problem.nnObj > 0 and not np.isnan(solution.objective)
    call.give(Obj=float(solution.objective - linear) if has_nonlinear_term else 0.0)


def _problem(call: Call, options: Options) -> tuple[Problem, FunctionsB | FunctionsC]:
    m, n, neA = (checks.count(call, name, 1) for name in ("m", "n", "neA"))
    nnCon, iObj = (checks.count(call, name, 0, m) for name in ("nnCon", "iObj"))
    nnObj, nnJac = (checks.count(call, name, 0, n) for name in ("nnObj", "nnJac"))
    checks.require((nnCon > 0) == (nnJac > 0), "nnCon and nnJac must be both 0 or both positive")
    checks.require(not 0 < iObj <= nnCon, f"iObj is {iObj}, which is a nonlinear row")
    lower, upper = checks.bounds(call, "bl", "bu", n + m, options.get("Infinite bound"))
    if iObj:
        lower[n + iObj - 1], upper[n + iObj - 1] = -np.inf, np.inf
    names = checks.names(call, "Names", "nName", n + m)

    starts, rows = (
        checks.indices(call, "locA", n + 1, neA + 1),
        checks.indices(call, "indA", neA, m),
    )
    checks.require(starts[0] == 0 and starts[n] == neA, "locA must run from 1 to neA + 1")
    checks.require_each(np.diff(starts) >= 0, lambda j: f"locA({j + 2}) is less than locA({j + 1})")
    columns = np.repeat(np.arange(n), np.diff(starts))
    in_gCon = (rows < nnCon) & (columns < nnJac)
    checks.require_each(
        ~(in_gCon[1:] & ~in_gCon[:-1] & (columns[1:] == columns[:-1])),
        lambda k: f"in column {columns[k] + 1}, the entries in nonlinear rows must come first",
    )
    order = np.lexsort((rows, columns))
    checks.require_each(
        (np.diff(rows[order]) != 0) | (np.diff(columns) != 0),
        lambda k: f"column {columns[k] + 1} has two entries in row {rows[order[k]] + 1}",
    )
    values = call.reals("Acol", neA).copy()
    checks.require_each(np.isfinite(values) | in_gCon, lambda k: f"Acol({k + 1}) is {values[k]}")

    slots = np.flatnonzero(in_gCon)
    layout = Layout(nnCon, nnObj, nnJac, rows[slots], columns[slots], values[slots])
    functions = _functions(call, options, layout)
    values[slots] = 0.0
    problem = Problem(
        sparse.csc_array((values[order], rows[order], starts), shape=(m, n)),
        lower,
        upper,
        functions,
        nnCon=nnCon,
        nnObj=nnObj,
        nnJac=nnJac,
        iObj=iObj - 1 if iObj else None,
        ObjAdd=call.real("ObjAdd"),
        name=checks.decoded(call.names("Prob", 1))[0],
        name_of=names.__getitem__ if names else None,
    )
    return problem, functions


def _functions(call: Call, options: Options, layout: Layout) -> FunctionsB | FunctionsC:
    level = options.get("Derivative level")
    routines = RoutinesB(call, layout.values, level is None or level >= _CONSTRAINTS_GIVEN)
    # Whatever the level promises, any other derivative that is left alone is estimated.
    unpromised = options.copy()
    unpromised.set("Derivative level", 0)
    if call.routine == "snOptB":
        return FunctionsB((routines.funcon, routines.funobj), layout, unpromised)
    return FunctionsC((routines.usrfun,), layout, unpromised)


def _start(call: Call, options: Options, problem: Problem) -> Start:
    word, n, m = call.text("Start"), problem.n, problem.m
    checks.require(
        word[:1].upper() in _STARTS and word.isprintable(),
        f"Start is {word!r}; it must be 'Cold', 'Basis file', 'Warm' or 'Hot'",
    )
    kind, x = solving.start_kind(_STARTS[word[0].upper()], options), checks.finite(call, "x", n)
    if kind != "cold":
        states = checks.within(call, "hs", n + m, 0, BASIC)
        return Start(x, kind, np.nan_to_num(call.reals("pi", m)), states)
    return solving.cold_start(call, "hs", x, problem.lower[:n], problem.upper[:n])
