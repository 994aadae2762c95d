"""What the library calls back: usrfun for the functions, and snSTOP at each major iteration.

No exception may cross the library's frames. Whatever is raised in a callback is recorded, the
library is asked to stop, and the caller deals with it once the library has returned.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_snopt.backends.native import abi
from pyomo_snopt.backends.native.form import Form
from pyomo_snopt.backends.native.logs import Logs
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration, Monitor, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.derivatives.coded import CodedFunctions

VALUES_ONLY, DERIVATIVES_ONLY = 0, 1
UNDEFINED, STOP = -1, -2
LAST_CALL = 2

_USRFUN, _SNSTOP = (abi.CALLBACKS[name].split() for name in ("usrfun", "snSTOP"))


class Callbacks:
    def __init__(
        self, form: Form, x: Vector, logs: Logs, monitor: Monitor | None, deadline: float
    ) -> None:
        problem = form.problem
        self._form, self._functions, self._logs = form, problem.functions, logs
        self._monitor, self._deadline = monitor, deadline
        self._start = np.array(x[: problem.nnL], dtype=float)
        self._linear_objective = _objective_row(form)
        # The last point evaluated, and the last with derivatives, each with its fObj and fCon.
        self._known: dict[str, tuple[Vector, float, Vector]] = {}
        self._in_callback = False
        self._deferred_signal: Callable[[], object] | None = None

        self.history: list[Iteration] = []
        #: The major and minor iterations of earlier calls to the library in this solve.
        self.earlier = (0, 0)
        self.evaluations = 0
        self.seconds = 0.0
        self.undefined_points = 0
        self.last_undefined: Vector | None = None
        #: Why we asked the library to stop, if we did.
        self.halt: Info | None = None
        self.interrupted = False
        self.error: BaseException | None = None

    def routines(self) -> dict[str, Any]:
        """usrfun and snSTOP, which the caller must hold on to while the library runs."""
        return {
            "usrfun": abi.callback("usrfun", self._usrfun, self._on_error),
            "snSTOP": abi.callback("snSTOP", self._snstop, self._on_error),
        }

    def objective(self, x: Vector, may_evaluate: bool) -> float:
        """The whole objective at `x`, or NaN. SNOPT 7.7.1 to 7.7.6 return a wrong `Obj`."""
        problem, point = self._form.problem, x[: self._form.problem.nnL]
        values = self._recall(point)
        if values is None and problem.nnObj and may_evaluate:
            self.guarded(partial(self._values, _read_only(point.copy())))
            values = self._recall(point)
        nonlinear = values[0] if values else np.nan if problem.nnObj else 0.0
        return self._whole_objective(nonlinear, x)

    def guarded(self, work: Callable[[], object]) -> int:
        """Run code that may reach the user's; return 0, UNDEFINED or STOP."""
        try:
            self._in_callback = True
            self._deliver_signal()
            work()
        except Undefined:
            return UNDEFINED
        except BaseException as error:
            self._record(error)
        finally:
            self._in_callback = False
        return STOP if self.halt else 0

    def _usrfun(self, *pointers: Any) -> None:
        arguments = dict(zip(_USRFUN, pointers, strict=True))
        if arguments["nState"][0] >= LAST_CALL:
            # The front ends make the user's last call themselves, but the library may read this.
            if values := self._recall(self._point(arguments)):
                self._write_values(arguments, *values)
        elif status := STOP if self.halt else self.guarded(partial(self._evaluate, arguments)):
            arguments["mode"][0] = status

    def _snstop(self, *pointers: Any) -> None:
        arguments = dict(zip(_SNSTOP, pointers, strict=True))
        status = STOP if self.halt else self.guarded(partial(self._report, arguments))
        arguments["iAbort"][0] = int(status == STOP)

    def _evaluate(self, arguments: dict[str, Any]) -> None:
        mode, nnObj, neJac = (arguments[name][0] for name in ("mode", "nnObj", "neJac"))
        form, x = self._form, self._point(arguments)
        self._logs.relay()
        if self.evaluations and self._out_of_time():
            return
        try:
            fObj, fCon = self._values(x, alone=mode == VALUES_ONLY)
            if mode != DERIVATIVES_ONLY:
                self._write_values(arguments, fObj, fCon)
            if mode != VALUES_ONLY:
                gObj, gCon = self._timed(self._functions.derivatives, x)
                gObj = gObj * form.gObj_factors
                if form.lead and nnObj:
                    gObj = np.append(0.0, gObj)
                self._write_derivatives(abi.reals(arguments["gObj"], nnObj), gObj)
                gCon = gCon * form.gCon_factors
                self._write_derivatives(abi.reals(arguments["gCon"], neJac), gCon)
                self._known["with derivatives"] = self._known["last"]
        except Undefined:
            self.undefined_points += 1
            self.last_undefined = x.copy()
            raise

    def _point(self, arguments: dict[str, Any]) -> Vector:
        """With nnCon 0 the library is told that nnJac is 0 too, and may pass fewer variables."""
        x = self._start.copy()
        given = self._form.variables(abi.reals(arguments["x"], arguments["nnL"][0]))
        x[: len(given)] = given
        return _read_only(x)

    def _write_values(self, arguments: dict[str, Any], fObj: float, fCon: Vector) -> None:
        form = self._form
        arguments["fObj"][0] = fObj * form.objective_factor
        target = abi.reals(arguments["fCon"], arguments["nnCon"][0])
        target[:] = fCon * form.row_factors[: len(fCon)]

    def _values(self, x: Vector, alone: bool = True) -> tuple[float, Vector]:
        values = self._recall(x)
        if values is None:
            self.evaluations += 1
            function = self._functions.values
            if alone and isinstance(self._functions, CodedFunctions):
                function = partial(self._functions.probe, objective=True, constraints=True)
            values = self._timed(function, x)
            # SNOPT does not notice a NaN; it has called such a point optimal.
            if not (np.isfinite(values[0]) and np.isfinite(values[1]).all()):
                raise Undefined
        self._known["last"] = (x, values[0], values[1])
        return values

    def _recall(self, x: Vector) -> tuple[float, Vector] | None:
        for point, fObj, fCon in self._known.values():
            if np.array_equal(point, x):
                return fObj, fCon
        return None

    def _timed(self, function: Callable[[Vector], Any], x: Vector) -> Any:
        began = perf_counter()
        try:
            with np.errstate(all="ignore"):
                return function(x)
        finally:
            self.seconds += perf_counter() - began

    def _write_derivatives(self, target: Vector, values: Vector) -> None:
        """The library estimates the entries that are left as it preset them."""
        given = np.isfinite(values)
        missing = np.isnan(values) & self._functions.has_missing_derivatives
        if not (given | missing).all():
            raise Undefined
        target[given] = values[given]

    def _report(self, arguments: dict[str, Any]) -> None:
        def scalar(name: str) -> Any:
            return arguments[name][0]

        self._logs.relay()
        form = self._form
        x = form.variables(abi.reals(arguments["x"], form.n))
        values = self._recall(x[: form.problem.nnL])
        if values:
            self._known["iterate"] = (x[: form.problem.nnL].copy(), *values)
        fObj = values[0] if values else scalar("fObj") / form.objective_factor
        iteration = Iteration(
            major=self.earlier[0] + scalar("nMajor"),
            minors=scalar("nMinor"),
            total_minors=self.earlier[1] + scalar("itn"),
            step=scalar("step"),
            evaluations=self.evaluations,
            feasibility=scalar("primalInf"),
            optimality=scalar("dualInf"),
            objective=self._whole_objective(fObj, x),
            superbasics=scalar("nS"),
        )
        # A call that goes on from an earlier one starts at a point that was reported already.
        if self.history and iteration.major <= self.history[-1].major:
            return
        self.history.append(iteration)
        if self._monitor is not None and self._monitor(iteration, x):
            self.halt = Info.STOPPED_BY_MONITOR
        elif not all(arguments["KTcond"][0:2]):
            self._out_of_time()

    def _whole_objective(self, fObj: float, x: Vector) -> float:
        columns, coefficients = self._linear_objective
        return float(fObj + coefficients @ x[columns] + self._form.problem.ObjAdd)

    def _out_of_time(self) -> bool:
        # Old libraries have no Time limit, and others ignore it at Timing level 0.
        if perf_counter() > self._deadline:
            self.halt = Info.TIME_LIMIT
        return self.halt is not None

    def _record(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self.interrupted, self.halt = True, Info.STOPPED_BY_MONITOR
            return
        if not isinstance(error, Stop) and self.error is None:
            self.error = error
        self.halt = self.halt or Info.STOPPED_IN_FUNCTION

    def _on_error(self, _kind: object, error: BaseException, _traceback: object) -> None:
        """cffi's hook for an exception, such as a signal's, that strikes outside `guarded`."""
        self._record(error)

    @contextmanager
    def ctrl_c_deferred(self) -> Iterator[None]:
        """Hold Ctrl-C back until a callback can tell the library to stop."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def on_ctrl_c(number: int, frame: Any) -> None:
            self._deferred_signal = partial(handler, number, frame)
            if self._in_callback:
                self._deliver_signal()

        signal.signal(signal.SIGINT, on_ctrl_c)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
            self.guarded(self._deliver_signal)

    def _deliver_signal(self) -> None:
        deliver, self._deferred_signal = self._deferred_signal, None
        if deliver is not None:
            deliver()


def _objective_row(form: Form) -> tuple[Any, Vector]:
    matrix, iObj = form.problem.matrix, form.problem.iObj
    slots = np.flatnonzero(matrix.indices == (-1 if iObj is None else iObj))
    return np.searchsorted(matrix.indptr, slots, side="right") - 1, matrix.data[slots]


def _read_only(x: Vector) -> Vector:
    x.flags.writeable = False
    return x
