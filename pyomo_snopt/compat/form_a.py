"""snOptA, snJac and snChkA."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from pyomo_snopt.compat import checks, setup_routines, solving
from pyomo_snopt.compat.bridge import Refusal, ffi
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.places import SNJAC_CONSTANTS, SNJAC_STAMP
from pyomo_snopt.compat.storage import Storage, interned, recall
from pyomo_snopt.compat.user_routines import RoutineA
from pyomo_snopt.core.info import Info, describe
from pyomo_snopt.core.problem import BASIC, Start, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.derivatives.verification import DerivativeCheck
from pyomo_snopt.options import Options
from pyomo_snopt.reports.log import write_exit
from pyomo_snopt.routines.call import is_eager
from pyomo_snopt.routines.callbacks import Callback
from pyomo_snopt.routines.form_a import FormA, StructureA
from pyomo_snopt.routines.jacobian import find_jacobian

_STARTS: tuple[solving.Kind, ...] = ("cold", "cold", "warm", "hot")


def solve(call: Call) -> None:
    storage = Storage.initialized(call)
    options = storage.solver_options()
    structure = _structure(call, storage, options)
    n, nF, infinite = structure.n, structure.nF, options.get("Infinite bound")
    xlow, xupp = checks.bounds(call, "xlow", "xupp", n, infinite)
    Flow, Fupp = checks.bounds(call, "Flow", "Fupp", nF, infinite)
    start, names = _start(call, options, structure, xlow, xupp), _names(call, n, nF)
    storage.claim(storage.needs(*setup_routines.amounts_a(call)))

    form, ObjAdd = FormA(structure), call.real("ObjAdd")
    usrfun = _callback(RoutineA(call, len(structure.iGfun)), is_eager(options))
    problem = form.problem(
        usrfun,
        start.x,
        np.append(xlow, Flow),
        np.append(xupp, Fupp),
        ObjAdd,
        name=checks.decoded(call.names("Prob", 1))[0],
        name_of=names.__getitem__,
    )

    def user_points(x: Vector) -> list[tuple[Callback, Vector]]:
        return [(usrfun, form.user_x(x))]

    with storage.showing_defaults():
        solution = solving.solve(call, storage, options, problem, form.start(start), user_points)
        if mismatch := form.mismatch(usrfun, solution, ObjAdd, names.__getitem__):
            solution.info = int(Info.IRREGULAR_FUNCTIONS)
            call.give(INFO=solution.info)
            advice = "call snJac again, or give the pattern yourself"
            write_exit(storage.output(), solution.info, f"{mismatch}, so {advice}")
        solving.last_call(solution, user_points)
    for name, values in form.outputs(solution, ObjAdd).items():
        target = call.integers if name.endswith("state") else call.reals
        target(name, len(values))[:] = np.nan_to_num(values)


def find_pattern(call: Call) -> None:
    storage = Storage.initialized(call)
    nF, n = checks.count(call, "nF", 1), checks.count(call, "n", 1)
    lenA, lenG = checks.count(call, "lenA", 0), checks.count(call, "lenG", 0)
    bounds = checks.bounds(call, "xlow", "xupp", n, storage.options().get("Infinite bound"))
    x = checks.finite(call, "x", n)
    storage.claim(storage.needs(*setup_routines.amounts(nF + n, 0)))

    with storage.showing_defaults():
        found = find_jacobian(_callback(RoutineA(call, 0), eager=False).probe, x, *bounds, nF)
    if found.INFO != Info.JACOBIAN_ESTIMATED:
        raise Refusal(found.INFO, describe(found.INFO))
    neA, neG = len(found.A), len(found.iGfun)
    call.give(neA=neA, neG=neG)
    checks.require(neA <= lenA and neG <= lenG, f"lenA must be at least {neA} and lenG {neG}")
    for name in ("iAfun", "jAvar", "iGfun", "jGvar"):
        indices = getattr(found, name)
        call.integers(name, len(indices))[:] = indices + 1
    call.reals("A", neA)[:] = found.A
    storage.iw[SNJAC_STAMP] = _stamp(call)
    storage.iw[SNJAC_CONSTANTS] = interned(found.constants.tobytes())
    call.give(INFO=Info.JACOBIAN_ESTIMATED)
    write_exit(storage.output(), found.INFO, f"{neA} constant and {neG} nonlinear entries")


def check_derivatives(call: Call) -> None:
    storage, level = Storage.initialized(call), call.integer("lvlChk")
    nF, n = checks.count(call, "nF", 1), checks.count(call, "n", 1)
    neG, x = checks.count(call, "neG", 0, call.integer("lenG")), checks.finite(call, "x", n)
    pattern = checks.indices(call, "iGfun", neG, nF), checks.indices(call, "jGvar", neG, n)
    storage.claim(storage.needs(*setup_routines.amounts(nF + n, neG)))
    info = Info.NO_DERIVATIVES_CHECKED
    if level >= 0 and neG:
        none, free = np.empty(0, dtype=np.intp), np.full(n + nF, np.inf)
        form = FormA(StructureA(nF, n, None, none, none, np.empty(0), *pattern))
        usrfun, names = _callback(RoutineA(call, neG), eager=True), _default_names(n, nF)
        problem = form.problem(usrfun, x, -free, free, name_of=names.__getitem__)
        options = storage.solver_options()
        options.set("Verify level", 3 if level else 0)
        try:
            with storage.showing_defaults():
                verdict = DerivativeCheck(problem, options, x[form.columns][: problem.nnL]).run()
        except Undefined:
            raise Refusal(Info.UNDEFINED_AT_START, "usrfun is undefined at x") from None
        except Stop:
            raise Refusal(Info.STOPPED_IN_FUNCTION, "usrfun asked to stop") from None
        for line in verdict.lines:
            setup_routines.say(call, storage.units(), line)
        if verdict.lines:
            info = Info.WRONG_DERIVATIVES if verdict.detail else Info.DERIVATIVES_SEEM_RIGHT
    call.give(INFO=info)
    write_exit(storage.output(), info)


def _callback(routine: RoutineA, eager: bool) -> Callback:
    def read(returned: Any, need_f: bool, need_G: bool) -> Any:
        return returned

    return Callback("usrfun", routine, read, eager)


def _stamp(call: Call) -> int:
    """Identifies usrfun and A. With the pair that snJac saw, usrfun gives the whole of F."""
    neA, address = call.integer("neA"), int(ffi.cast("uintptr_t", call.pointer("usrfun")))
    identity = np.array([address, call.integer("n"), call.integer("nF")], dtype=np.uint64)
    parts = (identity, call.integers("iAfun", neA), call.integers("jAvar", neA))
    return zlib.crc32(b"".join(part.tobytes() for part in parts)) >> 1


def _structure(call: Call, storage: Storage, options: Options) -> StructureA:
    nF, n = checks.count(call, "nF", 1), checks.count(call, "n", 1)
    neA = checks.count(call, "neA", 0, call.integer("lenA"))
    neG = checks.count(call, "neG", 0, call.integer("lenG"))
    ObjRow = options.get("Objective row")
    if ObjRow is None:
        ObjRow = checks.count(call, "ObjRow", 0, nF)
    checks.require(ObjRow <= nF, f"the option Objective row is {ObjRow}, but nF is {nF}")
    structure = StructureA(
        nF,
        n,
        ObjRow - 1 if ObjRow else None,
        checks.indices(call, "iAfun", neA, nF),
        checks.indices(call, "jAvar", neA, n),
        checks.finite(call, "A", neA),
        checks.indices(call, "iGfun", neG, nF),
        checks.indices(call, "jGvar", neG, n),
    )
    if storage.iw[SNJAC_STAMP] == _stamp(call):
        constants = recall(storage.iw[SNJAC_CONSTANTS])
        checks.require(constants, "snJac ran on this workspace in another process; call it again")
        structure.constants = np.frombuffer(constants)
    return structure


def _start(call: Call, options: Options, s: StructureA, xlow: Vector, xupp: Vector) -> Start:
    kind = solving.start_kind(_STARTS[checks.count(call, "Start", 0, 3)], options)
    x = checks.finite(call, "x", s.n)
    if kind == "cold":
        return solving.cold_start(call, "xstate", x, xlow, xupp)
    xstate = checks.within(call, "xstate", s.n, 0, BASIC)
    Fstate = checks.within(call, "Fstate", s.nF, 0, BASIC)
    return Start(x, kind, np.nan_to_num(call.reals("Fmul", s.nF)), np.append(xstate, Fstate))


def _names(call: Call, n: int, nF: int) -> list[str]:
    xnames = checks.names(call, "xnames", "nxname", n)
    Fnames = checks.names(call, "Fnames", "nFname", nF)
    return (xnames or _default_names(n, 0)) + (Fnames or _default_names(0, nF))


def _default_names(n: int, nF: int) -> list[str]:
    return [f"x({j + 1})" for j in range(n)] + [f"F({i + 1})" for i in range(nF)]
