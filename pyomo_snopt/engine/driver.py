"""One solve, from a Problem and a Start to a Solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.hessians import Learned, choose_hessian
from pyomo_snopt.engine.kkt import KKT, Pattern
from pyomo_snopt.engine.model.scaled import Model, Tally
from pyomo_snopt.engine.model.scaling import user_scaled
from pyomo_snopt.engine.model.structure import Structure
from pyomo_snopt.engine.progress import Halt, Outcome, Progress, unevaluated
from pyomo_snopt.engine.report import report
from pyomo_snopt.engine.strategy import Strategy
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Monitor, Problem, Solution, Start
from pyomo_snopt.settings import Settings
from pyomo_snopt.signals import Stop

LIMITS = (Info.ITERATIONS_LIMIT, Info.MAJOR_ITERATIONS_LIMIT, Info.TIME_LIMIT)


@dataclass(eq=False)
class Memory:
    """What a later solve can reuse: the patterns, the ordering and, for a hot start, BFGS."""

    structure: Structure
    kkt: KKT
    curvature: Learned | None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()  # factors do not pickle, and a solve does without them


def solve(
    problem: Problem,
    start: Start,
    settings: Settings,
    monitor: Monitor | None = None,
    note: Callable[[str], None] = lambda line: None,
) -> Solution:
    """Solve a problem whose first derivatives are complete. `note` writes a line to the log."""
    progress = Progress(settings, monitor)
    # Overflow and division by zero are part of the method; what is not finite gets checked.
    with np.errstate(all="ignore"):
        structure = _structure(problem, start)
        model = user_scaled(Model(problem, Tally(), None, 1.0, settings.feasible_point, structure))
        hessian = choose_hessian(model, settings)
        rows, columns = hessian.pattern
        kkt = _kkt(
            Pattern(model.n, model.m, rows, columns, model.rows, model.columns),
            start,
            settings.factorization,
            note,
        )
        x = model.inside_bounds(start.x[: model.n] * model.scale[: model.n])
        strategy = Strategy(Context(model, hessian, kkt, settings, progress), start, x)
        interrupted = False
        try:
            outcome = strategy.climb()
        except (Halt, Stop, KeyboardInterrupt) as reason:
            interrupted = isinstance(reason, KeyboardInterrupt)
            info = _info_for(reason)
            iterate = progress.point_to_return() if info in LIMITS else progress.latest
            outcome = Outcome(info, iterate or unevaluated(model, x))
        if outcome.info == Info.OPTIMAL and settings.feasible_point:
            outcome.info = Info.FEASIBLE_POINT
        solution = report(outcome, progress)
    solution.interrupted = interrupted
    solution.memory = Memory(structure, kkt, strategy.latest.hessian.learned())
    solution.seconds["linear algebra"] = kkt.seconds
    return solution


def _structure(problem: Problem, start: Start) -> Structure:
    memory = start.memory
    if isinstance(memory, Memory) and memory.structure.fits(problem):
        return memory.structure
    return Structure(problem)


def _kkt(pattern: Pattern, start: Start, choice: str, note: Callable[[str], None]) -> KKT:
    memory = start.memory
    if (
        isinstance(memory, Memory)
        and memory.kkt.choice == choice
        and memory.kkt.pattern.matches(pattern)
    ):
        memory.kkt.begin_solve()
        return memory.kkt
    return KKT(pattern, choice, note)


def _info_for(reason: BaseException) -> Info:
    if isinstance(reason, Halt):
        return reason.info
    return Info.STOPPED_IN_FUNCTION if isinstance(reason, Stop) else Info.STOPPED_BY_MONITOR
