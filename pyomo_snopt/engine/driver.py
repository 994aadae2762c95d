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
from pyomo_snopt.engine.hessians import HessianModel, LimitedMemory, choose_hessian
from pyomo_snopt.engine.path import Path
from pyomo_snopt.engine.presolve import Presolved
from pyomo_snopt.engine.report import info_for, report
from pyomo_snopt.engine.shared import tuning
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, unmeasured
from pyomo_snopt.engine.shared.progress import Halt
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.engine.starts import CannotStart, Starts
from pyomo_snopt.linalg import KKT, Pattern
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.scaling.factors import in_user_units
from pyomo_snopt.nlp.structure import Structure

LIMITS = (Info.ITERATIONS_LIMIT, Info.MAJOR_ITERATIONS_LIMIT, Info.TIME_LIMIT)


@dataclass(eq=False)
class Memory:
    """What a later solve can reuse: the patterns, the ordering and, for a hot start, curvature."""

    structure: Structure
    kkt: KKT
    #: The variables' typical sizes. A solution tells less about them than a first start did.
    sizes: Vector
    curvature: object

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
        return _Solve(problem, start, settings, monitor, note).run()


class _Solve:
    def __init__(
        self,
        problem: Problem,
        start: Start,
        settings: Settings,
        monitor: Monitor | None,
        note: Callable[[str], None],
    ) -> None:
        self._monitor, self._presolved = monitor, Presolved(problem)
        # A warm start's states and multipliers belong to the rows as they are.
        may_move = settings.major_iterations_limit > 0
        if start.kind == "cold" and may_move and tuning.DEFAULT.presolve:
            problem = self._presolved.tighten().problem
        memory = start.memory if isinstance(start.memory, Memory) else None
        fits = memory is not None and memory.structure.fits(problem)
        structure = memory.structure if memory is not None and fits else Structure(problem)
        model = in_user_units(Evaluator(problem, structure, settings))
        self._shown: Iterate | None = None
        self._refusal: MemoryError | None = None
        try:
            hessian = choose_hessian(model)
        except MemoryError as refusal:  # the solve will end before a Hessian is needed
            hessian, self._refusal = LimitedMemory(model), refusal
        if memory is not None and start.kind == "hot":
            hessian.recall(memory.curvature)
        kkt = _kkt(model, hessian, memory)
        self._workspace = Workspace(model, kkt, hessian, tuning.DEFAULT, note)
        scale = model.scale[: model.n]
        self._starts = Starts(self._workspace, model.inside_bounds(start.x[: model.n] * scale))
        self._path = Path(self._workspace, self._starts, start)
        is_resumed = memory is not None and fits and start.kind != "cold"
        self._sizes = memory.sizes * scale if memory and is_resumed else None

    def run(self) -> Solution:
        workspace, progress = self._workspace, self._workspace.progress
        progress.observer = self._observe if self._monitor else None
        try:
            with workspace.kkt.in_use(progress.check_time, progress.note):
                self._starts.prepare(self._sizes)
                self._sizes = workspace.sizes
                if self._refusal is not None:
                    raise self._refusal
                outcome = self._path.solve()
                progress.return_to(outcome.iterate)
        except CannotStart as refusal:
            outcome = refusal.outcome
        except (Halt, Stop, KeyboardInterrupt) as reason:
            solution = self._cut_short(_info_for(reason))
            return replace(solution, interrupted=isinstance(reason, KeyboardInterrupt))
        except MemoryError as refusal:
            return replace(self._cut_short(Info.NEED_REAL_STORAGE), detail=str(refusal))
        finally:
            progress.observer = None
        return self._concluded(outcome)

    def _cut_short(self, info: Info) -> Solution:
        """The optimum in hand or the latest iterate, unless an earlier one was clearly better."""
        workspace = self._workspace
        model, optimum = workspace.model, workspace.incumbent.optimum
        if optimum is not None and not workspace.incumbent.beats(optimum.iterate):
            return self._solution(info_for(optimum) if info in LIMITS else info, optimum.iterate)
        latest = workspace.progress.latest or unmeasured(model, model.linear_part(self._starts.x))
        # A monitor stops the solve at a point that it has seen and chosen.
        is_chosen = latest is self._shown
        return self._solution(info, latest if is_chosen else workspace.incumbent.better_of(latest))

    def _concluded(self, outcome: Outcome) -> Solution:
        return self._solution(info_for(outcome), outcome.iterate, outcome.ray)

    def _observe(self, line: Iteration, iterate: Iterate) -> bool:
        assert self._monitor is not None
        estimate = partial(self._solution, Info.STOPPED_BY_MONITOR, iterate)
        x = iterate.model.user_x(iterate.point.x)
        self._shown = iterate
        if self._monitor(replace(line, estimate=estimate), x):
            return True
        self._shown = None
        return False

    def _solution(self, info: Info, iterate: Iterate, ray: Vector | None = None) -> Solution:
        workspace, model = self._workspace, self._workspace.model
        solution = report(info, iterate, ray, workspace.progress, self._presolved)
        sizes = model.user_x(workspace.sizes if self._sizes is None else self._sizes)
        learned = workspace.hessian.learned()
        solution.memory = Memory(model.evaluator.structure, workspace.kkt, sizes, learned)
        solution.quasi_newton = workspace.hessian.full_matrix()
        solution.seconds["linear algebra"] = workspace.kkt.seconds
        return solution


def _kkt(model: Model, hessian: HessianModel, memory: Memory | None) -> KKT:
    choice = model.settings.factorization
    pattern = Pattern(model.n, model.m, *hessian.pattern, model.rows, model.columns)
    if memory is not None and memory.kkt.choice == choice and memory.kkt.pattern.matches(pattern):
        return memory.kkt
    return KKT(pattern, choice)


def _info_for(reason: BaseException) -> Info:
    if isinstance(reason, Halt):
        return reason.info
    return Info.STOPPED_IN_FUNCTION if isinstance(reason, Stop) else Info.STOPPED_BY_MONITOR
