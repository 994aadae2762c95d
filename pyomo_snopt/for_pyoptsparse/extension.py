"""What pyOptSparse gets in place of its f2py extension `snopt`. It is not SNOPT.

Each function has the arguments and results that f2py gives the Fortran routine, and is served by
the code behind libsnopt7_compat, so the two ways to use pyOptSparse behave alike.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyomo_snopt.compat import serve
from pyomo_snopt.compat.bridge import NAME_LENGTH
from pyomo_snopt.compat.calls import PythonCall, integer
from pyomo_snopt.compat.setup_routines import TITLE, TITLE_LENGTH
from pyomo_snopt.compat.units import PythonUnits

Array = NDArray[Any]

#: The arguments of snSTOP before cu. f2py leaves out those with a minus, and passes those with
#: brackets as arrays.
_SNSTOP = """
    -iAbort KTcond[] mjrPrtlvl minimize -m -maxS n -nb -nnCon0 nnCon -nnObj0 nnObj nS itn nMajor
    nMinor nSwap condZHZ iObj scaleObj objAdd fObj fMerit penParm[] step primalInf dualInf maxVi
    maxViRel hs[] -neJ -nlocJ locJ[] indJ[] Jcol[] -negCon scales[] bl[] bu[] Fx[] fCon[] gCon[]
    gObj[] yCon[] pi[] rc[] rg[] x[]
"""

_units = PythonUnits()

#: pyOptSparse hands these back to snkerc, which never calls them.
snlog = snlog2 = sqlog = None


def sntitle() -> bytes:
    return TITLE.ljust(TITLE_LENGTH).encode()


def openunit(unit: int, filename: str, status: str, access: str) -> int:
    """Return 0 on success. pyOptSparse's status is always "replace"."""
    return 0 if _units.create(unit, filename) else 1


def pyflush(unit: int) -> None:
    _units.flush(unit)


def closeunit(unit: int) -> None:
    _units.close(unit)


def sninit(iPrint: int, iSumm: int, cw: Array, iw: Array, rw: Array) -> Array:
    _call("snInit", (cw, iw, rw), iPrint=iPrint, iSumm=iSumm)
    return cw


def snset(option: str, iPrint: int, iSumm: int, Errors: Array, *work: Array) -> None:
    _call("snSet", work, option=option, iPrint=iPrint, iSumm=iSumm, Errors=Errors)


def snseti(option: str, value: int, iPrint: int, iSumm: int, Errors: Array, *work: Array) -> None:
    value = min(int(value), np.iinfo(np.int32).max)
    _call("snSeti", work, option=option, ivalue=value, iPrint=iPrint, iSumm=iSumm, Errors=Errors)


def snsetr(option: str, value: float, iPrint: int, iSumm: int, Errors: Array, *work: Array) -> None:
    value = float(value)
    _call("snSetr", work, option=option, rvalue=value, iPrint=iPrint, iSumm=iSumm, Errors=Errors)


# fmt: off
def snmemb(
    INFO: int, m: int, n: int, neA: int, negCon: int, nnCon: int, nnJac: int, nnObj: int,
    cw: Array, iw: Array, rw: Array,
) -> tuple[int, int, int, Array]:
    needs = {name: integer(0) for name in ("mincw", "miniw", "minrw")}
    _call(
        "snMemB", (cw, iw, rw), INFO=INFO, m=m, n=n, neA=neA, negCon=negCon, nnCon=nnCon,
        nnJac=nnJac, nnObj=nnObj, **needs,
    )
    mincw, miniw, minrw = (need.item() for need in needs.values())
    return mincw, miniw, minrw, cw


def snkerc(
    Start: ArrayLike, nnCon: int, nnObj: int, nnJac: int, iObj: Array, ObjAdd: Array,
    Prob: ArrayLike, usrfun: Callable[..., Any], snLog: object, snLog2: object, sqLog: object,
    snSTOP: Callable[..., Any], Acol: Array, indA: Array, locA: Array, bl: Array, bu: Array,
    Names: Array, hs: Array, x: Array, pi: Array, cu: Array, iu: Array, ru: Array,
    cw: Array, iw: Array, rw: Array,
) -> tuple[Any, ...]:
    """Return hs, x, pi, rc, INFO, mincw, miniw, minrw, nS, nInf, sInf and Obj."""
    m, n = len(pi), len(locA) - 1
    for name, array in (("bl", bl), ("bu", bu), ("hs", hs), ("x", x)):
        if len(array) != n + m:
            raise ValueError(
                f"{name} has {len(array)} entries, but there are {n} variables and {m} "
                "multipliers; is restartDict from another problem?"
            )
    vectors = {"hs": _integers(hs), "x": _reals(x), "pi": _reals(pi), "rc": np.zeros(n + m)}
    scalars = {name: integer(0) for name in ("INFO", "mincw", "miniw", "minrw", "nS", "nInf")}
    outputs = {**vectors, **scalars, "sInf": np.zeros(1), "Obj": np.zeros(1)}
    name = np.asarray(Prob, "S").tobytes().decode("ascii", "replace").ljust(NAME_LENGTH)
    _call(
        "snOptC", (cw, iw, rw), Start=np.asarray(Start, "U").item(), m=m, n=n, neA=len(Acol),
        nName=1, nnCon=nnCon, nnObj=nnObj, nnJac=nnJac, iObj=int(iObj), ObjAdd=float(ObjAdd),
        Prob=name, Acol=_reals(Acol), indA=_integers(indA), locA=_integers(locA),
        bl=_reals(bl), bu=_reals(bu), usrfun=partial(_evaluate, usrfun, (cu, iu, ru)),
        snSTOP=partial(_watch, snSTOP, (cu, iu, ru, cw, iw, rw)), **outputs,
    )
    return tuple(array if name in vectors else array.item() for name, array in outputs.items())
# fmt: on


def _call(routine: str, work: tuple[Array, ...], **arguments: Any) -> None:
    cw, iw, rw = work
    if (iw.dtype, rw.dtype) != (np.int32, np.float64):
        raise TypeError(f"iw and rw must hold int32 and float64, not {iw.dtype} and {rw.dtype}")
    # Nothing lasts in cw, so its type and order need not matter.
    arguments.update(cw=np.empty(len(cw), "S8"), iw=iw, rw=rw)
    arguments.update(lencw=len(cw), leniw=len(iw), lenrw=len(rw))
    serve(PythonCall(routine, arguments, _units))


def _integers(values: ArrayLike) -> Array:
    return np.array(values, dtype=np.int32)


def _reals(values: ArrayLike) -> Array:
    return np.array(np.real(values), dtype=float)


def _evaluate(usrfun: Callable[..., Any], user: tuple[Array, ...], *arguments: Array) -> None:
    mode, _, _, nnJac, _, _, x, fObj, gObj, fCon, gCon, nState = arguments
    given = (mode.item(), nnJac.item(), x, fObj.item(), gObj, fCon, gCon, nState.item())
    returned = usrfun(*given, *user)
    if returned is None:  # The last call.
        return
    mode[0] = returned[0]
    if mode[0] >= 0:
        for target, values in zip((fObj, gObj, fCon, gCon), returned[1:]):
            # Without nonlinear rows pyOptSparse pads its answer, and f2py takes what fits.
            flat = np.real(np.ravel(values))[: target.size]
            target[: flat.size] = flat


def _watch(snSTOP: Callable[..., Any], trailing: tuple[Array, ...], *arguments: Array) -> None:
    passed = [
        array if name.endswith("[]") else array.item()
        for name, array in zip(_SNSTOP.split(), arguments, strict=True)
        if not name.startswith("-")
    ]
    arguments[0][0] = snSTOP(*passed, *trailing) or 0
