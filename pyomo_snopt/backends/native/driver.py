"""One call of snOptC: size the workspace, call, and while storage is short, grow it and retry."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.backends.native.abi import DEFAULT_LOGGERS, integer, text
from pyomo_snopt.backends.native.callbacks import Callbacks
from pyomo_snopt.backends.native.form import Form, Point
from pyomo_snopt.backends.native.library import Library
from pyomo_snopt.backends.native.work_arrays import RESERVED, Value, WorkArrays
from pyomo_snopt.core.info import Info
from pyomo_snopt.options.errors import OptionError

STORAGE_TRIES = 10

#: The exits for too little storage, in the order of the three arrays.
_STORAGE_EXITS = (Info.NEED_CHARACTER_STORAGE, Info.NEED_INTEGER_STORAGE, Info.NEED_REAL_STORAGE)
_NEEDS = ("mincw", "miniw", "minrw")
_ALL_DERIVATIVES, _NO_DERIVATIVES = 3, 0


@dataclass(eq=False)
class Exit:
    """What the library returned."""

    info: int
    point: Point
    nInf: int
    sInf: float
    majors: int
    minors: int


class Driver:
    def __init__(
        self, library: Library, workspace: WorkArrays, form: Form, callbacks: Callbacks
    ) -> None:
        self._library, self._workspace = library, workspace
        self._form, self._callbacks = form, callbacks
        self._seeks_feasibility = False
        problem = form.problem
        missing = problem.functions.has_missing_derivatives
        self.set_options(
            [
                ("Maximize" if problem.maximize else "Minimize", None),
                ("Derivative level", _NO_DERIVATIVES if missing else _ALL_DERIVATIVES),
            ]
        )

    def set_options(self, options: Iterable[tuple[str, Value]]) -> None:
        for keyword, value in options:
            # Old libraries take this keyword, silently, for "Proximal point method".
            misread = keyword == "Proximal iterations limit" and not self._library.is_recent
            accepted = not misread and self._workspace.set(keyword, value)
            self._seeks_feasibility |= keyword == "Feasible point"
            # The callbacks keep the time limit whether or not the library can.
            if not accepted and keyword != "Time limit":
                raise OptionError(f"{self._library.title} does not have the option {keyword!r}")

    def solve(self, start: Point, warm: bool, with_names: bool = False) -> Exit:
        """Call it after the options are set, because they change the storage needed."""
        self._workspace.grow(self._estimate_storage())
        for _ in range(STORAGE_TRIES):
            result, needs = self._call(start.copy(), warm, with_names)
            if result.info not in _STORAGE_EXITS or self._callbacks.halt:
                break
            # The library often reports only what its next step needs, so allow much more.
            short = _STORAGE_EXITS.index(result.info)
            needs[short] = 3 * max(needs[short], self._workspace.lengths()[short]) // 2
            self._workspace.grow(needs)
            earlier = self._callbacks.earlier[0]
            del self._callbacks.history[earlier + 1 if earlier else 0 :]
        return result

    def _estimate_storage(self) -> list[int]:
        outputs = {name: integer() for name in ("INFO", *_NEEDS)}
        self._workspace.call("snMemB", **self._form.dimensions(), **outputs)
        if outputs["INFO"][0] == Info.MEMORY_ESTIMATED:
            return [int(outputs[name][0]) for name in _NEEDS]
        size = self._form.m + self._form.n
        return [RESERVED, RESERVED + 100 * size, RESERVED + 200 * size]

    def _call(self, point: Point, warm: bool, with_names: bool) -> tuple[Exit, list[int]]:
        outputs = {name: integer() for name in ("INFO", *_NEEDS, "nS", "nInf")}
        sInf = np.zeros(1)
        arguments = {**self._form.arguments(with_names), **vars(point), **outputs}
        arguments.update(Start=text("Warm" if warm else "Cold"), sInf=sInf, Obj=0.0)
        routine = "snKerC" if self._library.reports_iterations else "snOptC"
        if routine == "snKerC":
            arguments.update({name: self._library.binary.address(name) for name in DEFAULT_LOGGERS})
        self._workspace.call(routine, **arguments, **self._callbacks.routines())
        if self._callbacks.error is not None:
            raise self._callbacks.error

        if self._form.problem.maximize:
            point.pi *= self._library.traits.maximize_sign
            point.rc *= self._library.traits.maximize_sign
        info, nInf = int(outputs["INFO"][0]), int(outputs["nInf"][0])
        if info == Info.FEASIBLE_POINT and not self._seeks_feasibility:
            # That is SNOPT's word for a problem with no objective, where any such point is optimal.
            info = int(Info.OPTIMAL)
            point.pi[:] = point.rc[:] = 0.0
        result = Exit(info, point, nInf, float(sInf[0]), *self._workspace.iteration_counts())
        return result, [int(outputs[name][0]) for name in _NEEDS]
