"""What snOptA, snOptB and snOptC share: the start, the run and the closing outputs."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from time import perf_counter
from typing import Literal

from pyomo_snopt.backends.python import PythonBackend
from pyomo_snopt.backends.run import run
from pyomo_snopt.basis.formats import BasisFileError
from pyomo_snopt.compat import checks, hessian, places
from pyomo_snopt.compat.bridge import Refusal
from pyomo_snopt.compat.calls import Call
from pyomo_snopt.compat.snstop import StopRoutine
from pyomo_snopt.compat.storage import Storage
from pyomo_snopt.core.info import Info, exit_code
from pyomo_snopt.core.problem import Problem, Solution, Start, Vector
from pyomo_snopt.options import OptionError, Options
from pyomo_snopt.reports.log import write_exit
from pyomo_snopt.routines.arguments import START_AT_UPPER, settle_states
from pyomo_snopt.routines.call import settle_sense
from pyomo_snopt.routines.callbacks import Callback

Kind = Literal["cold", "warm", "hot"]
#: For a problem's x, each of the user's functions and the x that it takes.
UserPoints = Callable[[Vector], list[tuple[Callback, Vector]]]

# What a hot start reuses does not fit in a workspace, which holds a ticket for it instead. Tickets
# are random, so that one from a saved workspace fetches nothing in another process.
_memories: dict[int, object] = {}
_MEMORIES_KEPT = 4


def start_kind(asked: Kind, options: Options) -> Kind:
    """The options Cold start, Warm start and Hot start override the argument."""
    kind: Kind = (options.get("Start") or asked).lower()  # type: ignore[assignment]
    return kind


def cold_start(call: Call, name: str, x: Vector, lower: Vector, upper: Vector) -> Start:
    """`name` is the array of states, in which 4 and 5 put a variable on a bound."""
    states = checks.within(call, name, len(x), 0, START_AT_UPPER)
    return Start(settle_states(x, states, lower, upper)[0])


def solve(
    call: Call,
    storage: Storage,
    options: Options,
    problem: Problem,
    start: Start,
    user_points: UserPoints,
) -> Solution:
    began, iw = perf_counter(), storage.iw
    settle_sense(options, problem)
    memory = _memories.pop(int(iw[places.HOT_START_TICKET]), None)
    start.memory = memory if start.kind == "hot" else None
    iw[places.HOT_START_TICKET] = ticket = secrets.randbits(31)
    iw[[places.N, places.M, places.NEA]] = problem.n, problem.m, problem.matrix.nnz
    nonlinear = problem.nnJac, problem.nnObj, problem.nnCon, problem.nnL
    iw[[places.NNJAC, places.NNOBJ, places.NNCON, places.NNL]] = nonlinear
    monitor = StopRoutine(call, storage, options, problem) if call.has("snSTOP") else None
    try:
        solution = run(
            PythonBackend(), problem, start, options, storage.output(), monitor, call.units
        )
    except (OptionError, OSError, BasisFileError) as error:
        if call.has_raised:
            raise
        is_basis = isinstance(error, BasisFileError)
        info = Info.BASIS_FILE_MISMATCH if is_basis else Info.INVALID_INPUT
        raise Refusal(info, str(error)) from None

    if monitor and _gets_last_call(solution):
        # pyOptSparse ignores the call with nState 2, and keeps the values of the one before.
        for callback, x in user_points(solution.x):
            callback.return_to(x)
        if monitor.finish(solution):
            solution.info = int(Info.STOPPED_BY_MONITOR)
            write_exit(storage.output(), solution.info)
    # snSTOP may have saved the workspace, to go on from where an unfinished solve stood.
    if options.get("Sticky parameters") == "Yes" or (monitor and exit_code(solution.info) != 0):
        _memories[ticket] = solution.memory
        for old in list(_memories)[:-_MEMORIES_KEPT]:
            _memories.pop(old, None)
    hessian.publish(storage, options, solution)
    iw[places.MINOR_COUNT] = solution.minor_iterations
    iw[places.MAJOR_COUNT] = solution.major_iterations
    storage.rw[places.RUN_TIME] = perf_counter() - began
    call.give(INFO=solution.info, nS=solution.nS, nInf=solution.nInf, sInf=float(solution.sInf))
    if solution.interrupted and call.passes_exceptions:
        raise KeyboardInterrupt
    return solution


def last_call(solution: Solution, user_points: UserPoints) -> None:
    if _gets_last_call(solution):
        for callback, x in user_points(solution.x):
            callback.finish(x, solution.info)


def _gets_last_call(solution: Solution) -> bool:
    """An optimal, infeasible, unbounded, limited or stalled solve does: nState 2 to 6."""
    return solution.info < 50
