"""The callbacks of snOptB (funcon and funobj) and snOptC (usrfun) as Functions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.derivatives.coded import CodedFunctions
from pyomo_snopt.options import Options
from pyomo_snopt.routines import call
from pyomo_snopt.routines.callbacks import Callback, Entries, read_values, split_pair

_NOTHING = np.empty(0)

SWAPPED = "are funcon and funobj swapped? As in snOptB, funcon comes first"


@dataclass(eq=False)
class Layout:
    """The nonlinear sizes, and the entries of the nonlinear block in the caller's order."""

    nnCon: int
    nnObj: int
    nnJac: int
    rows: Indices
    columns: Indices
    values: Vector


class _Functions(CodedFunctions):
    def __init__(self, sources: tuple[str, str], layout: Layout, options: Options) -> None:
        level = options.get("Derivative level") or 0
        promise, nnObj = f"Derivative level {level}", layout.nnObj
        self._layout, self._sources = layout, sources
        self._gCon = Entries(
            f"gCon from {sources[0]}",
            "neJac",
            layout.rows,
            layout.columns,
            (layout.nnCon, layout.nnJac),
            promise if level & 2 else "",
        )
        self._gObj = Entries(
            f"gObj from {sources[1]}",
            "nnObj",
            np.zeros(nnObj, dtype=np.intp),
            np.arange(nnObj),
            (1, nnObj),
            promise if level & 1 else "",
        )
        self._sorted = np.lexsort((layout.rows, layout.columns))
        self._constant: Mask | None = None
        self.has_missing_derivatives = any(
            part.rows.size and not part.promise for part in (self._gCon, self._gObj)
        )
        #: Each callback that is in use, and how many variables it gets.
        self.callbacks: list[tuple[Callback, int]] = []

    @property
    def extra_calls(self) -> int:  # type: ignore[override]
        return max((callback.extra_calls for callback, _ in self.callbacks), default=0)

    def _read_fCon(self, fCon: object) -> Vector:
        return read_values(f"fCon from {self._sources[0]}", fCon, {"nnCon": self._layout.nnCon})

    def _read_fObj(self, fObj: object) -> Vector:
        return read_values(f"fObj from {self._sources[1]}", fObj, {"one number, so size": 1})

    def _in_problem_order(self, gObj: Vector, gCon: Vector) -> tuple[Vector, Vector]:
        if self._gCon.promise:
            # As in SNOPT, what a promised gCon leaves out the first time is constant, and in Acol.
            if self._constant is None:
                self._constant = np.isnan(gCon)
            gCon = np.where(self._constant & np.isnan(gCon), self._layout.values, gCon)
        return self._gObj.keep_promise(gObj).copy(), self._gCon.keep_promise(gCon)[self._sorted]


class FunctionsB(_Functions):
    """funcon is called before funobj, and neither again while its own variables stay the same."""

    separate = True

    def __init__(self, callbacks: tuple[Any, ...], layout: Layout, options: Options) -> None:
        super().__init__(("funcon", "funobj"), layout, options)
        eager = call.is_eager(options)
        self._funcon = self._funobj = None
        if layout.nnCon:
            self._funcon = Callback("funcon", callbacks[0], self._read_funcon, eager)
            self.callbacks.append((self._funcon, layout.nnJac))
        if layout.nnObj:
            self._funobj = Callback("funobj", callbacks[1], self._read_funobj, eager)
            self.callbacks.append((self._funobj, layout.nnObj))

    def _read_funcon(self, returned: Any, need_f: bool, need_g: bool) -> tuple[Any, Any]:
        nnCon = self._layout.nnCon
        fCon, gCon = split_pair(returned, nnCon)
        if need_f and nnCon > 1 and _size(fCon) == 1:
            raise ValueError(f"fCon from funcon has 1 entry, but needs nnCon = {nnCon}; {SWAPPED}")
        return self._read_fCon(fCon) if need_f else None, self._gCon.read(gCon) if need_g else None

    def _read_funobj(self, returned: Any, need_f: bool, need_g: bool) -> tuple[Any, Any]:
        fObj, gObj = split_pair(returned, 1)
        if need_f and (size := _size(fObj)) > 1:
            raise ValueError(f"fObj from funobj has {size} entries, but is one number; {SWAPPED}")
        return self._read_fObj(fObj) if need_f else None, self._gObj.read(gObj) if need_g else None

    def values(self, x: Vector) -> tuple[float, Vector]:
        layout = self._layout
        fCon = self._funcon.values(x[: layout.nnJac]) if self._funcon else _NOTHING
        fObj = self._funobj.values(x[: layout.nnObj])[0] if self._funobj else 0.0
        return float(fObj), fCon.copy()

    def probe(self, x: Vector, objective: bool, constraints: bool) -> tuple[float, Vector]:
        fObj, fCon = 0.0, np.zeros(self._layout.nnCon)
        if constraints and self._funcon:
            fCon = self._funcon.probe(x[: self._layout.nnJac])
        if objective and self._funobj:
            fObj = float(self._funobj.probe(x[: self._layout.nnObj])[0])
        return fObj, fCon

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        layout = self._layout
        gCon = self._funcon.derivatives(x[: layout.nnJac]) if self._funcon else _NOTHING
        gObj = self._funobj.derivatives(x[: layout.nnObj]) if self._funobj else _NOTHING
        return self._in_problem_order(gObj, gCon)


def _size(value: object) -> int:
    if isinstance(value, list | tuple):
        return _size(value[0]) if len(value) == 1 else len(value)
    return int(getattr(value, "size", value is not None))


class FunctionsC(_Functions):
    """The callback's memory holds (fObj, fCon) as one vector, and (gObj, gCon) as another."""

    def __init__(self, callbacks: tuple[Any, ...], layout: Layout, options: Options) -> None:
        super().__init__(("usrfun", "usrfun"), layout, options)
        if width := max(layout.nnObj, layout.nnJac):
            self._usrfun = Callback("usrfun", callbacks[0], self._read, call.is_eager(options))
            self.callbacks.append((self._usrfun, width))

    def _read(self, returned: Any, need_f: bool, need_g: bool) -> tuple[Any, Any]:
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 4):
            raise TypeError(
                "usrfun must return (fObj, gObj, fCon, gCon) or (fObj, fCon), "
                f"not {type(returned).__name__} {returned!r:.60}"
            )
        full = returned if len(returned) == 4 else (returned[0], None, returned[1], None)
        fObj, gObj, fCon, gCon = full
        nnCon, nnObj = self._layout.nnCon, self._layout.nnObj
        values = derivatives = None
        if need_f:
            fCon = _NOTHING if fCon is None and not nnCon else self._read_fCon(fCon)
            values = np.append(self._read_fObj(fObj) if nnObj else 0.0, fCon)
        if need_g:
            derivatives = np.append(
                self._gObj.read(gObj if nnObj else None), self._gCon.read(gCon if nnCon else None)
            )
        return values, derivatives

    def values(self, x: Vector) -> tuple[float, Vector]:
        values = self._usrfun.values(x)
        return float(values[0]), values[1:].copy()

    def probe(self, x: Vector, objective: bool, constraints: bool) -> tuple[float, Vector]:
        values = self._usrfun.probe(x)
        return float(values[0]), values[1:]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        entries, nnObj = self._usrfun.derivatives(x), self._layout.nnObj
        return self._in_problem_order(entries[:nnObj], entries[nnObj:])
