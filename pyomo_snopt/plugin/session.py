"""The core of both Pyomo interfaces: compile, start, solve, diagnose, and remember."""

from __future__ import annotations

import logging
import math
import weakref
from contextlib import ExitStack
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from pyomo_snopt.backends import Backend, LibraryError, Output
from pyomo_snopt.backends.run import restated, run
from pyomo_snopt.compiler import CompiledModel, ModelCache
from pyomo_snopt.compiler.compiled import collector_paused
from pyomo_snopt.info import Info, describe
from pyomo_snopt.options import Options
from pyomo_snopt.plugin.callback import as_monitor
from pyomo_snopt.plugin.diagnosis import diagnose, violations
from pyomo_snopt.plugin.exits import Exit, classify
from pyomo_snopt.plugin.findings import Diagnosis
from pyomo_snopt.plugin.request import Request
from pyomo_snopt.plugin.starts import LastSolve, choose_start
from pyomo_snopt.plugin.streams import open_output
from pyomo_snopt.plugin.translation import translate
from pyomo_snopt.problem import BASIC, Problem, Solution
from pyomo_snopt.sensitivity.solved import SolvedModels

logger = logging.getLogger("pyomo.solvers")

#: SNOPT reads a Time limit of 0 as none, so this stands for "no time left".
_NO_TIME = 1e-9

#: After any other exit the multipliers belong to another problem, or to none.
_RESUMABLE = (Exit.SOLVED, Exit.ITERATION_LIMIT, Exit.TIME_LIMIT, Exit.STOPPED)


@dataclass(eq=False)
class Outcome:
    """How one call ended. A model whose bounds contradict each other gets no solve."""

    info: int
    backend: Backend
    #: perf_counter() at the start of the call.
    started: float
    compile_seconds: float
    compiled: CompiledModel | None = None
    solution: Solution | None = None
    feasible: bool = False
    diagnosis: Diagnosis = field(default_factory=Diagnosis)

    @property
    def exit(self) -> Exit:
        return classify(self.info)

    @property
    def interrupted(self) -> bool:
        return self.solution is not None and self.solution.interrupted

    def message(self) -> str:
        reason = "interrupted by Ctrl-C" if self.interrupted else describe(self.info)
        verdict = f"{self.backend.title()}, INFO {self.info} -- {reason}."
        return f"{verdict} {self.diagnosis.summary()}".rstrip()

    def facts(self) -> dict[str, Any]:
        """Return what the results of both interfaces carry."""
        solution = self.solution
        return {
            "id": self.info,
            "message": self.message(),
            "backend": self.backend.name,
            "title": self.backend.title(),
            "major_iterations": solution.major_iterations if solution else 0,
            "minor_iterations": solution.minor_iterations if solution else 0,
            "function_evaluations": solution.evaluations if solution else 0,
            "history": solution.history if solution else [],
            "diagnosis": self.diagnosis,
        }

    def seconds(self) -> dict[str, float]:
        """Split the time from the start of the call until now."""
        measured = self.solution.seconds if self.solution else {}
        parts = {
            "compile": self.compile_seconds,
            "derivatives": measured.get("derivatives", 0.0),
            "linear algebra": measured.get("linear algebra", 0.0),
        }
        return parts | {"rest": max(perf_counter() - self.started - sum(parts.values()), 0.0)}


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
        for warning in translation.warnings():
            self._warn(warning)
        try:
            backend = request.select_backend()
        except LibraryError as error:
            raise ApplicationError(str(error)) from error
        self.solved.forget(model)
        with ExitStack() as files:
            output = open_output(request, translation, files)
            outcome = self._compile(model, request, backend, started)
            if outcome.compiled is not None:
                self._state_problem(outcome.compiled, translation.options)
                callers_limit = _limit_time(translation.options, request, started)
                self._run(model, outcome, request, translation.options, output)
                if callers_limit and outcome.exit is Exit.TIME_LIMIT:
                    outcome.diagnosis.limit = request.time_limit_keyword
            for stream in (output.summary_stream, output.print_stream):
                if stream is not None and outcome.diagnosis:
                    stream.write(f"\n{outcome.diagnosis}\n")
        self.solved.keep(model, outcome, translation.options)
        return outcome

    def recompiled(self, model: Any) -> CompiledModel:
        """Return the model as it is now. It has the last solve's structure if it kept its form."""
        return self._cache.compile(model, relax_integrality=True)

    def _compile(self, model: Any, request: Request, backend: Backend, started: float) -> Outcome:
        began = perf_counter()
        outcome = Outcome(int(Info.INFEASIBLE_LINEAR), backend, started, compile_seconds=0.0)
        try:
            compiled = self._cache.compile(model, relax_integrality=request.relax_integrality)
        except InfeasibleConstraintException as error:
            # Callers such as GDPopt make such models on purpose, and need a result.
            outcome.diagnosis.notes.append(" ".join(str(error).split()))
        else:
            outcome.compiled = compiled
            for note in compiled.notes:
                self._warn(note)
        outcome.compile_seconds = perf_counter() - began
        return outcome

    def _state_problem(self, compiled: CompiledModel, options: Options) -> None:
        """Let the options that restate the problem do so here, where the results are read."""
        problem = restated(compiled.problem, options)
        if problem.maximize != compiled.problem.maximize and compiled.objective is not None:
            self._warn(
                f"The option {options.get('Sense')} overrides the sense of the objective "
                f"'{compiled.objective.name}'."
            )
        compiled.problem = problem

    def _run(
        self, model: Any, outcome: Outcome, request: Request, options: Options, output: Output
    ) -> None:
        compiled, backend = outcome.compiled, outcome.backend
        assert compiled is not None
        memory = self._memories.get(model)
        if memory is None or memory.backend != backend.name:
            memory = self._memories[model] = _Memory(backend.name)
        warm = request.warmstart or options.get("Start") in ("Warm", "Hot")
        start = choose_start(model, compiled, memory.last if warm else None, self._warn)
        start.memory = memory.of_backend

        if compiled.problem.n:
            monitor = as_monitor(request.callback, compiled)
            solution = run(backend, compiled.problem, start, options, output, monitor)
        else:
            solution = _check_constants(compiled.problem, options)

        outcome.solution, outcome.info = solution, int(solution.info)
        memory.of_backend = solution.memory
        if outcome.exit in _RESUMABLE:
            with collector_paused():
                true_basis = backend.name != "python"
                memory.last = LastSolve.of(compiled, solution, memory.last, true_basis)
        if outcome.exit is Exit.SOLVED:
            outcome.feasible = True
            return
        tolerance = options.get("Major feasibility tolerance")
        violation = violations(compiled.problem, solution, tolerance)
        evaluated = not math.isnan(solution.objective + solution.x.sum())
        outcome.feasible = evaluated and not outcome.exit.is_infeasible and not violation.any()
        outcome.diagnosis = diagnose(compiled, solution, outcome.exit, start.x, violation)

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


def _check_constants(problem: Problem, options: Options) -> Solution:
    """Answer for a model with no free variable, which SNOPT does not take: its rows hold or not."""
    zeros = np.zeros(problem.m)
    tolerance = options.get("Minor feasibility tolerance")
    holds = ((problem.lower <= tolerance) & (problem.upper >= -tolerance)).all()
    return Solution(
        Info.OPTIMAL if holds else Info.INFEASIBLE_LINEAR,
        x=zeros,
        pi=zeros,
        rc=zeros,
        objective=problem.ObjAdd,
        active=zeros.astype(int),
        partition=lambda: np.full(problem.m, BASIC),
    )


def _limit_time(options: Options, request: Request, started: float) -> bool:
    """Give the backend what is left of the caller's time, or return False if that is no limit."""
    if request.time_limit is None or math.isinf(request.time_limit):
        return False
    left = max(request.time_limit - (perf_counter() - started), _NO_TIME)
    if left > (options.get("Time limit") or math.inf):
        return False
    options.set("Time limit", left)
    return True
