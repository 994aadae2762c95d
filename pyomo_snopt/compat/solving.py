"""What snOptA, snOptB and snOptC share: the start, the run, snSTOP and the closing outputs."""

from __future__ import annotations

import itertools
from time import perf_counter
from typing import Any, Literal

import numpy as np

from pyomo_snopt.backends.python import PythonBackend
from pyomo_snopt.backends.run import run
from pyomo_snopt.basis.formats import BasisFileError
from pyomo_snopt.compat import checks
from pyomo_snopt.compat import storage as places
from pyomo_snopt.compat.bridge import Call, Refusal, integer
from pyomo_snopt.compat.storage import Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.options import OptionError, Options
from pyomo_snopt.problem import Iteration, Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.routines.arguments import START_AT_UPPER, settle_states
from pyomo_snopt.routines.callbacks import Callback

Kind = Literal["cold", "warm", "hot"]

# What a hot start reuses does not fit in a workspace, which holds a ticket for it instead.
_memories: dict[int, object] = {}
_tickets = itertools.count(1)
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
    workspace: Workspace,
    options: Options,
    problem: Problem,
    start: Start,
) -> Solution:
    began = perf_counter()
    if start.kind == "hot":
        start.memory = _memories.get(int(workspace.iw[places.HOT_START_TICKET]))
    monitor = _snstop(call, options, problem) if call.has("snSTOP") else None
    try:
        solution = run(
            PythonBackend(), problem, start, options, workspace.output(), monitor, call.units
        )
    except BasisFileError as error:
        raise Refusal(Info.BASIS_FILE_MISMATCH, str(error)) from None
    except (OptionError, OSError) as error:
        raise Refusal(Info.INVALID_INPUT, str(error)) from None

    _memories.pop(int(workspace.iw[places.HOT_START_TICKET]), None)
    if options.get("Sticky parameters") == "Yes":
        workspace.iw[places.HOT_START_TICKET] = ticket = next(_tickets)
        _memories[ticket] = solution.memory
        for old in list(_memories)[:-_MEMORIES_KEPT]:
            _memories.pop(old, None)
    workspace.iw[places.MINOR_COUNT] = solution.minor_iterations
    workspace.iw[places.MAJOR_COUNT] = solution.major_iterations
    workspace.rw[places.RUN_TIME] = perf_counter() - began
    call.give(INFO=solution.info, nS=solution.nS, nInf=solution.nInf, sInf=float(solution.sInf))
    return solution


def last_call(callback: Callback, x: Vector, solution: Solution) -> None:
    """After an optimal, infeasible, unbounded, limited or stalled solve: nState 2 to 6."""
    if solution.info < 50:
        callback.finish(x, solution.info)


def _snstop(call: Call, options: Options, problem: Problem) -> Monitor:
    """Call snSTOP as SNOPT 7.7 does. What the engine does not report to a monitor is zero."""
    routine = call.user_routine("snSTOP", with_workspace=True)
    m, n, matrix, slots = problem.m, problem.n, problem.matrix, problem.jacobian_slots
    nnCon0, nnObj0 = max(problem.nnCon, 1), max(problem.nnObj, 1)
    tolerances = [options.get(f"Major {kind} tolerance") for kind in ("feasibility", "optimality")]
    sense = options.get("Sense") or ("Maximize" if problem.maximize else "Minimize")
    linear = matrix.astype(float, copy=True)
    linear.data[slots] = 0.0
    pattern = [np.asarray(array + 1, dtype=np.int32) for array in (matrix.indptr, matrix.indices)]

    def integers(*values: int) -> list[Any]:
        return [integer(value) for value in values]

    def reals(*values: float) -> list[Any]:
        return [np.array([value], dtype=float) for value in values]

    def monitor(iteration: Iteration, x: Vector) -> bool:
        fObj, fCon, gObj, gCon = _known_values(problem, x)
        rows, Jcol = linear @ x, linear.data.copy()
        rows[: problem.nnCon] += fCon[: problem.nnCon]
        Jcol[slots] = gCon[: len(slots)]
        point = np.concatenate((x, rows))
        violation = np.maximum(problem.lower - point, point - problem.upper)[n : n + problem.nnCon]
        errors = np.array([iteration.feasibility, iteration.optimality])
        iAbort = integer(0)
        # fmt: off
        routine(
            iAbort, (errors <= tolerances).astype(np.int32),
            *integers(options.get("Major print level"), -1 if sense == "Maximize" else 1),
            *integers(m, n, n, n + m, nnCon0, problem.nnCon, nnObj0, problem.nnObj),
            *integers(iteration.superbasics, iteration.total_minors, iteration.major),
            *integers(iteration.minors, 0), *reals(0.0),
            integer(0 if problem.iObj is None else problem.iObj + 1),
            *reals(1.0, problem.ObjAdd, fObj, iteration.objective), np.zeros(4),
            *reals(iteration.step, *errors, violation.max(initial=0.0), iteration.feasibility),
            np.zeros(n + m, dtype=np.int32), *integers(matrix.nnz, n + 1), *pattern, Jcol,
            integer(len(slots)), np.ones(n + m), problem.lower.copy(), problem.upper.copy(),
            np.resize(rows[: problem.nnCon], nnCon0), fCon, gCon, gObj,
            np.zeros(nnCon0), np.zeros(m), np.zeros(n + m), np.zeros(n), point,
        )
        # fmt: on
        return bool(iAbort[0] > 0)

    return monitor


def _known_values(problem: Problem, x: Vector) -> tuple[float, Vector, Vector, Vector]:
    """fObj, fCon, gObj and gCon at an iterate, in arrays of at least one entry."""
    fObj, point = 0.0, x[: problem.nnL].copy()
    fCon = gObj = gCon = np.empty(0)
    if problem.nnL:
        fObj, fCon = problem.functions.values(point)
        gObj, gCon = problem.functions.derivatives(point)
    fCon, gObj, gCon = (np.append(np.nan_to_num(array), 0.0) for array in (fCon, gObj, gCon))
    return fObj, fCon, gObj, gCon
