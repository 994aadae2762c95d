"""The Snopt class: SNOPT7's routines as the methods of one workspace."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pyomo_snopt.backends import select
from pyomo_snopt.backends.run import run
from pyomo_snopt.core.info import Info, exit_code
from pyomo_snopt.core.problem import Iteration, Monitor, Problem, Solution, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.options import Options
from pyomo_snopt.reports.log import write_exit
from pyomo_snopt.reports.names import name_function
from pyomo_snopt.routines.call import Call, has_objective, settle_sense
from pyomo_snopt.routines.call_a import ArgumentsA, CallA, survey
from pyomo_snopt.routines.call_b import ArgumentsB, CallB
from pyomo_snopt.routines.callbacks import UserFunction
from pyomo_snopt.routines.jacobian import Jacobian
from pyomo_snopt.routines.logs import Destination, Streams
from pyomo_snopt.routines.results import Result, ResultA, ResultB

ResultT = TypeVar("ResultT", bound=Result)


class Snopt:
    """Options, output files and a backend, like the workspace that snInitF prepares.

    `print_file` and `summary_file` are each a path, an open text file, "screen" or None. `backend`
    is "python" or "native", and `library` is the path of a libsnopt7. Indices count from 0, no
    argument is changed, and two objects share nothing. docs/routines.md is the manual.
    """

    def __init__(
        self,
        print_file: Destination = None,
        summary_file: Destination = None,
        *,
        backend: str | None = None,
        library: str | os.PathLike[str] | None = None,
    ) -> None:
        self._backend = select(backend, library)
        self._streams = Streams(print_file, summary_file)
        self._options = Options()
        self._memory: object = None
        #: The result of the latest solve, also when Ctrl-C ended it.
        self.last_result: ResultA | ResultB | None = None

    def __enter__(self) -> Snopt:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """snEndF: end the output, and let go of what a hot start would reuse."""
        self._streams, self._memory = Streams(None, None), None

    def title(self) -> str:
        """snTitle: say what really runs, and its version."""
        return self._backend.title()

    def set(self, option: str, value: object = None) -> None:
        """snSet, snSetI and snSetR: set an option from a whole line, or a keyword and a value."""
        self._options.set(option, value)

    def get(self, option: str) -> Any:
        """snGetC, snGetI and snGetR: return an option's value, or None if the problem decides."""
        return self._options.get(option)

    def read_specs(
        self, specsfile: str | os.PathLike[str] | IO[Any], block: int | str | None = None
    ) -> int:
        """snSpec and snSpecF: read one block; return 101, or 107 if a keyword was unknown.

        `block` is the index or title of a block. The default is the first, or in a file that is
        open as text, the next.
        """
        info = self._options.read_specs(specsfile, block)
        with self._streams.opened("SNSPEC") as output:
            write_exit(output, info)
        return info

    def snjac(
        self,
        usrfun: UserFunction,
        x: ArrayLike,
        *,
        xlow: ArrayLike | None = None,
        xupp: ArrayLike | None = None,
        nF: int | None = None,
    ) -> Jacobian:
        """snJac: find the constant and the varying entries in the Jacobian of F = usrfun(x)."""
        found = survey(usrfun, x, xlow, xupp, nF, self._options)
        with self._streams.opened("SNJAC") as output:
            counts = f"{found.A.size} constant and {found.iGfun.size} nonlinear entries"
            write_exit(output, found.INFO, counts if found.INFO == Info.JACOBIAN_ESTIMATED else "")
        return found

    def snopta(
        self,
        usrfun: UserFunction | None,
        x: ArrayLike,
        *,
        xlow: ArrayLike | None = None,
        xupp: ArrayLike | None = None,
        Flow: ArrayLike | None = None,
        Fupp: ArrayLike | None = None,
        ObjRow: int | None = 0,
        ObjAdd: float = 0.0,
        nF: int | None = None,
        iAfun: ArrayLike | None = None,
        jAvar: ArrayLike | None = None,
        A: Any = None,
        iGfun: ArrayLike | None = None,
        jGvar: ArrayLike | None = None,
        jacobian: Jacobian | None = None,
        Start: str | int = "Cold",
        xstate: ArrayLike | None = None,
        Fstate: ArrayLike | None = None,
        Fmul: ArrayLike | None = None,
        xnames: Sequence[str] | None = None,
        Fnames: Sequence[str] | None = None,
        Prob: str = "",
        snSTOP: Monitor | None = None,
    ) -> ResultA:
        """snOptA: optimize F[ObjRow] + ObjAdd, where F = f(x) + A x, within bounds on x and F.

        `usrfun(x)` returns `f` or `(f, G)`. G holds the derivatives of f at (iGfun, jGvar), by
        default everywhere. With `jacobian` from `snjac`, usrfun returns the whole of F instead.
        """
        given = ArgumentsA(
            *(usrfun, x, xlow, xupp, Flow, Fupp, ObjRow, ObjAdd, nF, iAfun, jAvar, A, iGfun, jGvar),
            *(jacobian, Start, xstate, Fstate, Fmul, xnames, Fnames, Prob),
        )
        return self._solve("SNOPTA", CallA(given, self._options), snSTOP)

    def snoptb(
        self,
        funcon: UserFunction | None,
        funobj: UserFunction | None,
        x: ArrayLike,
        *,
        bl: ArrayLike | None = None,
        bu: ArrayLike | None = None,
        Acol: Any = None,
        indA: ArrayLike | None = None,
        locA: ArrayLike | None = None,
        m: int | None = None,
        nnCon: int | None = None,
        nnObj: int | None = None,
        nnJac: int | None = None,
        iObj: int | None = None,
        ObjAdd: float = 0.0,
        Start: str | int = "Cold",
        hs: ArrayLike | None = None,
        pi: ArrayLike | None = None,
        Names: Sequence[str] | None = None,
        Prob: str = "",
        snSTOP: Monitor | None = None,
    ) -> ResultB:
        """snOptB: optimize fObj + (row iObj) + ObjAdd, with the nonlinear rows and columns first.

        `funcon(x[:nnJac])` returns `fCon` or `(fCon, gCon)`, and `funobj(x[:nnObj])` returns `fObj`
        or `(fObj, gObj)`. `bl` and `bu` bound the variables and then the rows.
        """
        given = ArgumentsB(
            *((funcon, funobj), x, bl, bu, Acol, indA, locA, m, nnCon, nnObj, nnJac, iObj, ObjAdd),
            *(Start, hs, pi, Names, Prob),
        )
        return self._solve("SNOPTB", CallB(given, self._options), snSTOP)

    def snoptc(
        self,
        usrfun: UserFunction | None,
        x: ArrayLike,
        *,
        bl: ArrayLike | None = None,
        bu: ArrayLike | None = None,
        Acol: Any = None,
        indA: ArrayLike | None = None,
        locA: ArrayLike | None = None,
        m: int | None = None,
        nnCon: int | None = None,
        nnObj: int | None = None,
        nnJac: int | None = None,
        iObj: int | None = None,
        ObjAdd: float = 0.0,
        Start: str | int = "Cold",
        hs: ArrayLike | None = None,
        pi: ArrayLike | None = None,
        Names: Sequence[str] | None = None,
        Prob: str = "",
        snSTOP: Monitor | None = None,
    ) -> ResultB:
        """snOptC: as `snoptb`, with one callback for the objective and the constraints.

        `usrfun(x[:max(nnObj, nnJac)])` returns `(fObj, gObj, fCon, gCon)` or `(fObj, fCon)`.
        """
        given = ArgumentsB(
            *((usrfun,), x, bl, bu, Acol, indA, locA, m, nnCon, nnObj, nnJac, iObj, ObjAdd),
            *(Start, hs, pi, Names, Prob),
        )
        return self._solve("SNOPTC", CallB(given, self._options), snSTOP)

    def _solve(self, routine: str, call: Call[ResultT], snSTOP: Monitor | None) -> ResultT:
        monitor = _monitor(call, snSTOP)
        # A copy, since a callback may set options for a solve of its own.
        options = self._options.copy()
        settle_sense(options, call.problem)
        if (options.get("Start") or call.start.kind).lower() == "hot":
            call.start.memory = self._memory
        with self._streams.opened(routine) as output:
            solution = run(self._backend, call.problem, call.start, options, output, monitor)
        self._memory = solution.memory
        if _nothing_was_evaluated(solution, options):
            # The nonlinear rows hold only their linear parts.
            solution.x[call.problem.n :][: call.problem.nnCon] = math.nan
        elif solution.info == Info.FEASIBLE_POINT or not has_objective(call.problem):
            with suppress(Undefined, Stop):
                solution.objective = _objective_at(call.problem, solution.x)
        if _gets_last_call(solution):
            call.last_call(solution)
        _explain_unknown_reduced_costs(call.problem, solution)
        result = call.result(solution)
        assert isinstance(result, ResultA | ResultB)
        self.last_result = result
        if solution.interrupted:
            raise KeyboardInterrupt
        return result


def _monitor(call: Call[Result], snSTOP: Monitor | None) -> Monitor | None:
    if snSTOP is None:
        return None
    if not callable(snSTOP):
        raise TypeError(f"snSTOP must be a function of (iteration, x), not {snSTOP!r}")

    def monitor(iteration: Iteration, x: Vector) -> bool:
        try:
            return bool(snSTOP(iteration, call.user_x(x)))
        except Stop:
            return True

    return monitor


def _nothing_was_evaluated(solution: Solution, options: Options) -> bool:
    if options.get("Sense") != "Feasible point":
        return math.isnan(solution.objective)
    # The objective is NaN in any case, so go by the functions' own count.
    return exit_code(solution.info) != 0 and solution.evaluations <= solution.undefined_points


def _gets_last_call(solution: Solution) -> bool:
    """A callback that has failed, or has asked to stop, is not called again."""
    by_monitor = solution.info == Info.STOPPED_BY_MONITOR and not solution.interrupted
    return by_monitor or exit_code(solution.info) < 50


def _explain_unknown_reduced_costs(problem: Problem, solution: Solution) -> None:
    is_unknown = np.isnan(solution.rc) & (problem.lower == problem.upper)
    unknown = np.flatnonzero(is_unknown[: problem.n])
    if unknown.size and exit_code(solution.info) == 0:
        more = f" (and {unknown.size - 1} more)" if unknown.size > 1 else ""
        why = (
            f"the reduced cost of {name_function(problem)(int(unknown[0]))}{more} is NaN, since a "
            "fixed variable leaves no room for differences; to get it, give the derivatives, or "
            "fix the variable by a linear row"
        )
        solution.detail = "; ".join(filter(None, [solution.detail, why]))


def _objective_at(problem: Problem, x: Vector) -> float:
    nonlinear = problem.functions.values(x[: problem.nnL])[0] if problem.nnObj else 0.0
    linear = 0.0 if problem.iObj is None else x[problem.n + problem.iObj]
    return float(nonlinear + linear + problem.ObjAdd)
