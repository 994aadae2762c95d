"""SNOPT7's Fortran routines as cffi calls them, with no compiler.

Every argument goes by reference. Each character argument also adds its length, by value, after
the declared arguments; `Binary.call` derives those from the arguments, so none can be forgotten.
"""

from __future__ import annotations

import contextlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

_WORKSPACE = "cw lencw iw leniw rw lenrw"
_USER = "cu lencu iu leniu ru lenru"
_HEAD = "Start m n neA nName nnCon nnObj nnJac iObj ObjAdd Prob usrfun"
_TAIL = (
    "Acol indA locA bl bu Names hs x pi rc INFO mincw miniw minrw nS nInf sInf Obj "
    f"{_USER} {_WORKSPACE}"
)

#: The declared arguments, in order, of each routine that the binding calls.
ROUTINES = {
    "snTitle": "title",
    "snInit": f"iPrint iSumm {_WORKSPACE}",
    "snInitF": f"printfile summaryfile iPrint iSumm {_WORKSPACE}",
    "snEndF": _WORKSPACE,
    "snFileOpenAppend": "unit name status",
    "snFileClose": "unit",
    "snSet": f"option iPrint iSumm Errors {_WORKSPACE}",
    "snSeti": f"option ivalue iPrint iSumm Errors {_WORKSPACE}",
    "snSetr": f"option rvalue iPrint iSumm Errors {_WORKSPACE}",
    "snGeti": f"option ivalue Errors {_WORKSPACE}",
    # nnJac comes before nnObj here, and after it in snOptC.
    "snMemB": f"INFO m n neA negCon nnCon nnJac nnObj mincw miniw minrw {_WORKSPACE}",
    "snOptC": f"{_HEAD} {_TAIL}",
    "snKerC": f"{_HEAD} snLog snLog2 sqLog snSTOP {_TAIL}",
}
DEFAULT_LOGGERS = ("snLog", "snLog2", "sqLog")

#: The arguments of the routines that the library calls back. snSTOP's are those of SNOPT 7.7.
CALLBACKS = {
    "usrfun": f"mode nnObj nnCon nnJac nnL neJac x fObj gObj fCon gCon nState {_USER}",
    "snSTOP": (
        "iAbort KTcond mjrPrtlvl minimize m maxS n nb nnCon0 nnCon nnObj0 nnObj nS itn nMajor "
        "nMinor nSwap condZHZ iObj scaleObj objAdd fObj fMerit penParm step primalInf dualInf "
        "maxVi maxViRel hs neJ nlocJ locJ indJ Jcol negCon scales bl bu Fx fCon gCon gObj yCon "
        f"pi rc rg x {_USER} {_WORKSPACE}"
    ),
}

_NAMES_BY_TYPE = {
    "char": "title printfile summaryfile name option Start Prob Names cu cw",
    "double": (
        "rvalue ObjAdd Acol bl bu x pi rc sInf Obj ru rw fObj gObj fCon gCon condZHZ scaleObj "
        "objAdd fMerit penParm step primalInf dualInf maxVi maxViRel Jcol scales Fx yCon rg"
    ),
    "void": "usrfun snLog snLog2 sqLog snSTOP",
}
_TYPES = {name: kind for kind, names in _NAMES_BY_TYPE.items() for name in names.split()}

#: How compilers spell a Fortran routine's symbol; gfortran's way first.
_SPELLINGS = (
    lambda name: name.lower() + "_",
    str.lower,
    str.upper,
    lambda name: name.upper() + "_",
)
_GFORTRAN_FLUSH = "_gfortran_flush_i4"


def element_type(argument: str) -> str:
    """The C type that the argument of this name points to."""
    return _TYPES.get(argument, "int")


@cache
def _ffi() -> Any:
    ffi = cffi.FFI()
    routines = (*ROUTINES, *DEFAULT_LOGGERS)
    symbols = [spell(routine) for routine in routines for spell in _SPELLINGS]
    ffi.cdef("".join(f"void {symbol}(void);" for symbol in (*symbols, _GFORTRAN_FLUSH)))
    return ffi


def parameters(declared: str, hidden_lengths: bool = True) -> list[tuple[str, str]]:
    """The C type and the name of each parameter of a routine with these declared arguments."""
    names = declared.split()
    strings = [name for name in names if hidden_lengths and element_type(name) == "char"]
    pointers = [(f"{element_type(name)} *", name) for name in names]
    return pointers + [("size_t", f"{name}_len") for name in strings]


@cache
def _function_type(declared: str, hidden_lengths: bool = True) -> Any:
    types = ", ".join(kind for kind, _ in parameters(declared, hidden_lengths))
    return _ffi().typeof(f"void(*)({types})")


def callback(name: str, function: Any, on_error: Any) -> Any:
    """Wrap `function` as the routine `name`. It lasts as long as the result is referenced."""
    kind = _function_type(CALLBACKS[name], hidden_lengths=False)
    return _ffi().callback(kind, function, onerror=on_error)


def reals(pointer: Any, length: int) -> NDArray[np.float64]:
    """A view of an array that the library owns."""
    if length == 0:
        return np.empty(0)
    return np.frombuffer(_ffi().buffer(pointer, 8 * length))


def text(value: str, width: int = 1) -> NDArray[np.bytes_]:
    """A Fortran string: blank-padded to at least `width` bytes, with no NUL."""
    return np.array([os.fsencode(value).ljust(width)])


def integer(value: int = 0) -> NDArray[np.int32]:
    """An integer argument that a routine can write to."""
    return np.array([value], dtype=np.int32)


class Binary:
    """A shared library, loaded into this process. Raises OSError if the loader refuses it."""

    def __init__(self, path: str) -> None:
        self._companions = _load_companions(Path(path).parent) if os.path.isabs(path) else []
        self._library = _ffi().dlopen(path)
        spellings = (spell for spell in _SPELLINGS if hasattr(self._library, spell("snSet")))
        self._spell = next(spellings, _SPELLINGS[0])

    def has(self, *routines: str) -> bool:
        return all(hasattr(self._library, self._spell(routine)) for routine in routines)

    def address(self, routine: str) -> Any:
        return getattr(self._library, self._spell(routine))

    def call(self, routine: str, names: str | None = None, /, **arguments: Any) -> None:
        """Call `routine`, picking its arguments by name. `names` overrides its declared list."""
        declared = names or ROUTINES[routine]
        values = [
            arguments[name.removesuffix("_len")].itemsize
            if kind == "size_t"
            else _reference(name, arguments[name])
            for kind, name in parameters(declared)
        ]
        _ffi().cast(_function_type(declared), self.address(routine))(*values)

    def flush(self) -> None:
        """Empty Fortran's own output buffers, where its run-time library lets us."""
        if hasattr(self._library, _GFORTRAN_FLUSH):
            flush = _ffi().cast("void(*)(int *)", getattr(self._library, _GFORTRAN_FLUSH))
            flush(_ffi().NULL)


def _reference(name: str, value: Any) -> Any:
    ffi, kind = _ffi(), element_type(name)
    if kind == "void":
        return ffi.cast("void *", value)
    if not isinstance(value, np.ndarray):
        return ffi.new(f"{kind} *", value)
    expected = {"char": f"S{value.itemsize}", "int": np.int32, "double": np.float64}[kind]
    if value.dtype != expected:
        raise TypeError(f"{name} must be an array of {kind}, not of {value.dtype}")
    return ffi.from_buffer(f"{kind}[]", value, require_writable=True)


def _load_companions(folder: Path) -> list[object]:
    """Make the Intel run-time libraries that the vendor ships beside SNOPT reachable."""
    companions: list[object] = []
    if sys.platform == "win32":
        companions.append(os.add_dll_directory(str(folder)))
    for openmp in sorted(folder.glob("libiomp5*")):
        # If SNOPT needs it after all, the loader's message for SNOPT will say so.
        with contextlib.suppress(OSError):
            companions.append(_ffi().dlopen(str(openmp), _ffi().RTLD_GLOBAL))
    return companions
