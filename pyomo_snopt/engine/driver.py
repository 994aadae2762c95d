"""One solve, from a Problem and a Start to a Solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration, Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.core.signals import Stop
from pyomo_snopt.engine.hessians import Learned, hessian_pattern
from pyomo_snopt.engine.outcome import Iterate, unmeasured
from pyomo_snopt.engine.presolve import Presolved
from pyomo_snopt.engine.progress import Halt, Progress
from pyomo_snopt.engine.report import info_for, report
from pyomo_snopt.engine.strategy.attempts import Attempts
from pyomo_snopt.engine.strategy.portfolio import Portfolio
from pyomo_snopt.engine.strategy.starts import CannotStart, Starts
from pyomo_snopt.linalg import KKT, Pattern
from pyomo_snopt.linalg.factorizations import FactorsTooLarge
from pyomo_snopt.nlp.model import Model, Source, Tally
from pyomo_snopt.nlp.scaling.factors import in_user_units
from pyomo_snopt.nlp.structure import Structure

LIMITS = (Info.ITERATIONS_LIMIT, Info.MAJOR_ITERATIONS_LIMIT, Info.TIME_LIMIT)


@dataclass(eq=False)
class Memory:
    """What a later solve can reuse: the patterns, the ordering and, for a hot start, BFGS."""

    structure: Structure
    kkt: KKT
    #: The variables' typical sizes. A solution tells less about them than a first start did.
    sizes: Vector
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
    # Overflow and division by zero are part of the method; what is not finite gets checked.
    with np.errstate(all="ignore"):
        return _Solve(problem, start, Progress(settings, note), monitor).run()


class _Solve:
    def __init__(
        self, problem: Problem, start: Start, progress: Progress, monitor: Monitor | None
    ) -> None:
        self._progress, self._monitor = progress, monitor
        # A warm start's states and multipliers belong to the rows as they are.
        self._presolved = (
            Presolved(problem).tighten() if start.kind == "cold" else Presolved(problem)
        )
        problem = self._presolved.problem
        memory = start.memory if isinstance(start.memory, Memory) else None
        fits = memory is not None and memory.structure.fits(problem)
        structure = memory.structure if memory is not None and fits else Structure(problem)
        model = self._model = in_user_units(Source(problem, structure, progress.settings, Tally()))
        self._kkt = _kkt(model, memory)
        x = model.inside_bounds(start.x[: model.n] * model.scale[: model.n])
        self._starts = Starts(model, x, self._kkt, progress)
        self._attempts = Attempts(self._starts, progress)
        self._start = start
        is_resumed = memory is not None and fits and start.kind != "cold"
        self._known_sizes = memory.sizes * model.scale[: model.n] if memory and is_resumed else None

    def run(self) -> Solution:
        progress, model = self._progress, self._model
        progress.observer = self._observe if self._monitor else None
        try:
            with self._kkt.in_use(progress.check_time, progress.note):
                self._starts.prepare(self._known_sizes)
                outcome = Portfolio(self._attempts, self._start).solve()
        except CannotStart as refusal:
            outcome = refusal.outcome
        except (Halt, Stop, KeyboardInterrupt) as reason:
            info = _info_for(reason)
            iterate = progress.point_to_return() if info in LIMITS else progress.latest
            iterate = iterate or unmeasured(model, model.linear_part(self._starts.x))
            return replace(
                self._solution(info, iterate), interrupted=isinstance(reason, KeyboardInterrupt)
            )
        except FactorsTooLarge as refusal:
            iterate = progress.latest or unmeasured(model, model.linear_part(self._starts.x))
            return replace(self._solution(Info.NEED_REAL_STORAGE, iterate), detail=str(refusal))
        finally:
            progress.observer = None
        return self._solution(info_for(outcome), outcome.iterate, outcome.ray)

    def _observe(self, line: Iteration, iterate: Iterate) -> bool | None:
        assert self._monitor is not None
        estimate = partial(self._solution, Info.STOPPED_BY_MONITOR, iterate)
        return self._monitor(
            replace(line, estimate=estimate), iterate.model.user_x(iterate.point.x)
        )

    def _solution(self, info: Info, iterate: Iterate, ray: Vector | None = None) -> Solution:
        solution = report(info, iterate, ray, self._progress, self._presolved)
        source, context = self._model.source, self._attempts.latest
        learned = None if context is None else context.hessian.learned()
        sizes = self._model.user_x(self._starts.first_sizes)
        solution.memory = Memory(source.structure, self._kkt, sizes, learned)
        if learned is not None and learned.root is not None:
            solution.quasi_newton = learned.matrix
        solution.seconds["linear algebra"] = self._kkt.seconds
        return solution


def _kkt(model: Model, memory: Memory | None) -> KKT:
    choice = model.source.settings.factorization
    pattern = Pattern(model.n, model.m, *hessian_pattern(model), model.rows, model.columns)
    if memory is not None and memory.kkt.choice == choice and memory.kkt.pattern.matches(pattern):
        return memory.kkt
    return KKT(pattern, choice)


def _info_for(reason: BaseException) -> Info:
    if isinstance(reason, Halt):
        return reason.info
    return Info.STOPPED_IN_FUNCTION if isinstance(reason, Stop) else Info.STOPPED_BY_MONITOR
