"""The core of both Pyomo interfaces: compile, start, solve, diagnose, and remember."""

from __future__ import annotations

import logging
import math
import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from pyomo_snopt.backends import Backend, LibraryError
from pyomo_snopt.backends.run import restated, warm_states
from pyomo_snopt.compiler import CompiledModel, ModelCache
from pyomo_snopt.compiler.compiled import collector_paused
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Start
from pyomo_snopt.options import Options
from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.diagnosis.diagnose import LIMITS, diagnose, violations
from pyomo_snopt.plugin.ipopt_options.acceptable import WithAcceptableLevel
from pyomo_snopt.plugin.ipopt_options.processor_time import ProcessorTimeLimit
from pyomo_snopt.plugin.ipopt_options.row_scaling import scaled_by_gradients
from pyomo_snopt.plugin.solving import ipopt_output
from pyomo_snopt.plugin.solving.callback import as_monitor
from pyomo_snopt.plugin.solving.compile_watch import CompileWatch, OutOfTime
from pyomo_snopt.plugin.solving.fixed_model import check_constants
from pyomo_snopt.plugin.solving.logs import Streams, open_streams
from pyomo_snopt.plugin.solving.outcome import Outcome
from pyomo_snopt.plugin.solving.searching import is_search, run_search
from pyomo_snopt.plugin.solving.starts import LastSolve, choose_start
from pyomo_snopt.plugin.solving.translation import Translation, translate
from pyomo_snopt.reports.log import write_exit
from pyomo_snopt.search import with_bounds
from pyomo_snopt.sensitivity.solved import SolvedModels

logger = logging.getLogger("pyomo.solvers")


#: After any other exit the multipliers belong to another problem, or to none.
_RESUMABLE = (Exit.SOLVED, Exit.ITERATION_LIMIT, Exit.TIME_LIMIT, Exit.STOPPED)


@dataclass(eq=False)
class _Memory:
    """What is kept about one model between its solves. It refers to no component strongly."""

    backend: str
    last: LastSolve | None = None
    of_backend: object = None


class Session:
    """The state of one solver object."""

    def __init__(self) -> None:
        self._cache = ModelCache()
        self._memories: weakref.WeakKeyDictionary[Any, _Memory] = weakref.WeakKeyDictionary()
        self._warned: set[str] = set()
        self.solved = SolvedModels()

    def solve(self, model: Any, request: Request) -> Outcome:
        """Solve the model without changing it."""
        started = perf_counter()
        _check_model(model)
        translation = translate(request)
        for warning in translation.warnings:
            self._warn(warning)
        try:
            backend = request.select_backend()
        except LibraryError as error:
            raise ApplicationError(str(error)) from error
        self.solved.forget(model)
        with ExitStack() as files:
            streams = open_streams(request, translation, files)
            streams.say(*(f" {note}" for note in translation.notes))
            outcome = self._compile(model, request, translation, backend, streams, started)
            outcome.as_ipopt = request.as_ipopt
            if outcome.compiled is not None:
                self._state_problem(outcome.compiled, translation)
                callers_limit = _limit_time(translation.options, request, started)
                self._run(model, outcome, request, translation, streams)
                if callers_limit and outcome.exit is Exit.TIME_LIMIT:
                    outcome.diagnosis.limit = request.time_limit_keyword
                if outcome.exit is Exit.TIME_LIMIT and translation.ipopt.ran_out_of_processor_time:
                    outcome.diagnosis.limit = "max_cpu_time"
            if request.tee and not translation.options.get("Time limit"):
                _find_remedies_for_the_log(outcome)
            _close_logs(outcome, streams)
        self.solved.keep(model, outcome)
        return outcome

    def recompiled(self, model: Any) -> CompiledModel:
        """Return the model as it is now. It has the last solve's structure if it kept its form."""
        return self._cache.compile(model, relax_integrality=True)

    def _compile(
        self,
        model: Any,
        request: Request,
        translation: Translation,
        backend: Backend,
        streams: Streams,
        started: float,
    ) -> Outcome:
        relaxes = translation.options.get("Relax integers") == "Yes"
        began, watch = perf_counter(), CompileWatch(streams, started, request.time_limit)
        outcome = Outcome(int(Info.INFEASIBLE_LINEAR), backend, started, compile_seconds=0.0)
        try:
            compiled = self._cache.compile(model, relax_integrality=relaxes, watch=watch)
        except OutOfTime as reason:
            outcome.info, outcome.diagnosis.limit = int(Info.TIME_LIMIT), request.time_limit_keyword
            outcome.diagnosis.notes.append(str(reason))
        except InfeasibleConstraintException as error:
            # Callers such as GDPopt make such models on purpose, and need a result.
            outcome.diagnosis.notes.append(" ".join(str(error).split()))
        else:
            outcome.compiled, outcome.stated = compiled, compiled.problem
            for note in compiled.notes:
                self._warn(note)
        outcome.compile_seconds = perf_counter() - began
        return outcome

    def _state_problem(self, compiled: CompiledModel, translation: Translation) -> None:
        """Let the options that restate the problem do so here, where the results are read."""
        options = translation.options
        problem = restated(compiled.problem, options)
        if problem.maximize != compiled.problem.maximize and compiled.objective is not None:
            self._warn(
                f"The option {options.get('Sense')} overrides the sense of the objective "
                f"'{compiled.objective.name}'."
            )
        compiled.problem = translation.ipopt.restatement.applied(problem)
        if options.get("Sense") != "Feasible point":
            options.unset("Sense")

    def _run(
        self,
        model: Any,
        outcome: Outcome,
        request: Request,
        translation: Translation,
        streams: Streams,
    ) -> None:
        compiled, backend, options = outcome.compiled, outcome.backend, translation.options
        assert compiled is not None
        memory = self._memories.get(model)
        if memory is None or memory.backend != backend.name:
            memory = self._memories[model] = _Memory(backend.name)
        warm = request.warmstart or options.get("Start") in ("Warm", "Hot")
        start = choose_start(model, compiled, memory.last if warm else None, self._warn)
        start.memory = memory.of_backend

        outcome.start = start.x
        if compiled.problem.n:
            _solve(outcome, start, request, translation, streams)
        else:
            outcome.solution = check_constants(compiled.problem, options)
            outcome.info = int(outcome.solution.info)

        if (solution := outcome.solution) is not None:
            memory.of_backend = solution.memory
            if outcome.exit in _RESUMABLE:
                with collector_paused():
                    hs = warm_states(backend, solution)
                    memory.last = LastSolve.of(compiled, solution, memory.last, hs)
        _judge(model, outcome, options)

    def _warn(self, text: str) -> None:
        """Warn once per solver object, so that a loop of solves stays readable."""
        if text not in self._warned:
            self._warned.add(text)
            logger.warning(text)


def _check_model(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"snopt solves a Pyomo model or one block of it, not {model!r}")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise ValueError(f"Model '{model.name}' is abstract: solve its create_instance() instead")


def _solve(
    outcome: Outcome, start: Start, request: Request, translation: Translation, streams: Streams
) -> None:
    """Run the backend once, or as often as a search asks."""
    compiled, options, ipopt = outcome.compiled, translation.options, translation.ipopt
    assert compiled is not None
    stated, monitor = compiled.problem, as_monitor(request.callback, compiled)
    backend = WithAcceptableLevel(outcome.backend, ipopt.acceptable)
    problem = scaled_by_gradients(
        ipopt.restatement.relaxed(stated), start.x, ipopt.least_row_factor
    )
    if ipopt.processor_seconds:
        monitor = ProcessorTimeLimit(ipopt.processor_seconds, monitor)
    if is_search(compiled, options):
        outcome.search = search = run_search(
            backend, compiled, problem, start, options, streams, monitor, request.executor
        )
        outcome.solution, outcome.info = search.solution, int(search.info)
        if search.solution is not None:  # Suffixes and sensitivities take the integers as fixed.
            whole = search.solution.x[compiled.integers]
            compiled.problem = with_bounds(stated, compiled.integers, whole, whole)
            compiled.problem.functions = search.problem.functions
    else:
        outcome.solution = backend.solve(problem, start, options, streams.output, monitor)
        outcome.info = int(outcome.solution.info)
    if isinstance(monitor, ProcessorTimeLimit) and (ending := outcome.search or outcome.solution):
        monitor.explain(ending, streams.say)
        outcome.info, ipopt.ran_out_of_processor_time = int(ending.info), monitor.is_reached
    if outcome.solution is not None:
        ipopt.restatement.project(outcome.solution.x, stated)


def _judge(model: Any, outcome: Outcome, options: Options) -> None:
    """Say whether the point is feasible, and what went wrong."""
    compiled, search = outcome.compiled, outcome.search
    assert compiled is not None
    solution = (search.failure if search else None) or outcome.solution
    if solution is not None and (ended := classify(solution.info)) is Exit.SOLVED:
        outcome.feasible = True
    elif solution is not None:
        tolerance = options.get("Major feasibility tolerance")
        violation = violations(compiled.problem, solution, tolerance)
        evaluated = solution is outcome.solution and not math.isnan(
            solution.objective + solution.x.sum()
        )
        outcome.feasible = evaluated and not ended.is_infeasible and not violation.any()
        assert outcome.start is not None
        seconds = perf_counter() - outcome.started
        outcome.diagnosis = diagnose(
            model, compiled, outcome.start, solution, violation, outcome.backend, options, seconds
        )
    outcome.diagnosis.limit = LIMITS.get(outcome.info)


def _find_remedies_for_the_log(outcome: Outcome) -> None:
    """Solve for the remedies, unless that would go past a limit or call user code."""
    diagnosis, compiled = outcome.diagnosis, outcome.compiled
    has_ended = outcome.exit.is_infeasible or outcome.exit is Exit.STALLED
    if has_ended and compiled is not None and not compiled.structure.calls_user_code:
        diagnosis.complete()


def _close_logs(outcome: Outcome, streams: Streams) -> None:
    if outcome.compiled is None or not outcome.compiled.problem.n:  # No backend has written.
        streams.say("", f" {outcome.backend.title()}")
        if outcome.compiled is not None:
            objective = outcome.compiled.problem.ObjAdd
            streams.say(f" No variable is free. The objective is {objective:.10E}.")
        write_exit(streams.output, outcome.info)
    if outcome.diagnosis and (streams.output.summary_stream or streams.output.print_stream):
        streams.say("", outcome.diagnosis.report())
    if outcome.as_ipopt and streams.output.summary_stream is not None:
        streams.output.summary_stream.write(ipopt_output.totals(outcome))
    if streams.ipopt_file is not None:
        streams.ipopt_file.write(ipopt_output.summary(outcome))


def _limit_time(options: Options, request: Request, started: float) -> bool:
    """Give the backend what is left of the caller's time, or return False if that is no limit."""
    if request.time_limit is None or math.isinf(request.time_limit):
        return False
    left = request.time_limit - (perf_counter() - started)
    if left > (options.get("Time limit") or math.inf):
        return False
    options.set_time_left(left)
    return True
