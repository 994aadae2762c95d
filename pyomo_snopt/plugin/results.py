"""An Outcome as the SolverResults of Pyomo's legacy interface, loaded if the caller asks."""

from __future__ import annotations

import logging
import re
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solver import SolverInformation

from pyomo_snopt.plugin.exits import Exit
from pyomo_snopt.plugin.point import LoadedSolution, Point
from pyomo_snopt.plugin.session import Outcome
from pyomo_snopt.plugin.suffixes import COLUMN_SUFFIXES, ROW_SUFFIXES, import_suffixes

logger = logging.getLogger("pyomo.solvers")

_Condition, _Point = TerminationCondition, SolutionStatus
_VERDICTS = {
    Exit.SOLVED: (SolverStatus.ok, _Condition.optimal, _Point.optimal),
    Exit.LINEAR_INFEASIBLE: (SolverStatus.warning, _Condition.infeasible, _Point.infeasible),
    Exit.LOCALLY_INFEASIBLE: (SolverStatus.warning, _Condition.infeasible, _Point.infeasible),
    Exit.UNBOUNDED: (SolverStatus.warning, _Condition.unbounded, _Point.unbounded),
    Exit.ITERATION_LIMIT: (SolverStatus.warning, _Condition.maxIterations, _Point.stoppedByLimit),
    Exit.TIME_LIMIT: (SolverStatus.warning, _Condition.maxTimeLimit, _Point.stoppedByLimit),
    Exit.STALLED: (SolverStatus.warning, _Condition.other, _Point.other),
    Exit.STOPPED: (SolverStatus.aborted, _Condition.userInterrupt, _Point.other),
    Exit.UNDEFINED: (SolverStatus.error, _Condition.internalSolverError, _Point.error),
    Exit.ERROR: (SolverStatus.error, _Condition.internalSolverError, _Point.error),
}


class SolveError(ValueError):
    """A solve ended with no point fit to load. `results` has the reason and the last point."""

    results: SnoptResults


class SnoptResults(SolverResults):
    """Pyomo's results, which also keep a point that was not loaded."""

    _point: Point | None = None

    def load_last_point(self, model: Any) -> None:
        """Load the solver's last point into `model` whatever the exit, if solve() did not."""
        if self._point is not None:
            self._point.load(import_suffixes(model))
        elif not self.__dict__.get("_loaded"):
            raise ValueError(f"These results hold no point. {self.solver.message}")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_point"}


class _SolverInformation(SolverInformation):
    def _repn_(self, option: Any) -> Any:
        """Leave what is not text or a number out of printed and saved results."""
        shown = super()._repn_(option)
        return {key: shown[key] for key in shown if key not in ("History", "Diagnosis")}


def deliver(
    model: Any, outcome: Outcome, load: bool, suffixes: list[str], symbolic_labels: bool
) -> SnoptResults:
    """Build the results and load them. Raises SolveError, or again a KeyboardInterrupt."""
    results, solution_status = _describe(outcome)
    declared = import_suffixes(model)
    if not isinstance(model, IBlock) and not hasattr(model, "solutions"):
        model.solutions = ModelSolutions(model)
    with PauseGC():
        if outcome.compiled is not None and outcome.solution is not None:
            wanted = {*declared, *_matching_suffixes(suffixes)}
            results._point = Point.of(outcome.compiled, outcome.solution, wanted)
        point = results._point if outcome.exit.has_point else None
        if load and results.solver.status != SolverStatus.error:
            _load(model, results, point, declared, solution_status)
        elif point is not None:
            _attach(model, results, point, solution_status, symbolic_labels)
    seconds = outcome.seconds()
    information = results.solver[0]
    information.seconds = seconds
    information.time = information.wallclock_time = sum(seconds.values())
    if outcome.interrupted:
        raise _carrying(results, KeyboardInterrupt())
    if load and information.status == SolverStatus.error:
        # GDPopt recognises a failed solve by these first words, which are Pyomo's.
        text = f"Cannot load a SolverResults object with bad status: error. {information.message}"
        raise _carrying(results, SolveError(text))
    return results


def _carrying(results: SnoptResults, exception: Any) -> BaseException:
    exception.results = results
    return exception


def _describe(outcome: Outcome) -> tuple[SnoptResults, Any]:
    status, condition, solution_status = _VERDICTS[outcome.exit]
    if outcome.exit is Exit.STALLED and outcome.feasible:
        condition, solution_status = _Condition.feasible, _Point.feasible
    information = _SolverInformation()
    information.name = "snopt"
    information.status = status
    information.termination_condition = condition
    information.error_rc = 0
    for key, value in outcome.facts().items():
        information[key] = value
    results = SnoptResults()
    results.solver.insert(information)
    results._smap, results._smap_id = None, None
    if (compiled := outcome.compiled) is not None:
        problem = results.problem.add()
        problem.number_of_variables = len(compiled.variables)
        problem.number_of_constraints = len(compiled.constraints)
        problem.number_of_objectives = int(compiled.objective is not None)
        if compiled.objective is not None:
            problem.sense = compiled.objective.sense
        # A feasible point bounds the optimum on one side; a local solver proves no other bound.
        if compiled.objective is not None and outcome.feasible and outcome.info != 2:
            assert outcome.solution is not None
            side = "lower_bound" if compiled.problem.maximize else "upper_bound"
            problem[side] = float(outcome.solution.objective)
    return results, solution_status


def _matching_suffixes(patterns: list[str]) -> list[str]:
    names = (*COLUMN_SUFFIXES, *ROW_SUFFIXES)
    return [name for name in names if any(re.fullmatch(pattern, name) for pattern in patterns)]


def _load(
    model: Any, results: SnoptResults, point: Point | None, suffixes: dict[str, Any], status: Any
) -> None:
    information = results.solver[0]
    is_kernel = isinstance(model, IBlock)
    if not is_kernel and information.status != SolverStatus.aborted:
        # With no solution attached this only clears the old ones and gives Pyomo's own warning,
        # which tools that expect failures filter by its wording.
        model.solutions.load_from(results)
    elif information.status != SolverStatus.ok:
        logger.warning("%s", information.message)
    if point is None:
        return
    point.load(suffixes)
    results._point, results._loaded = None, True
    if not is_kernel:
        model.solutions.solutions = [LoadedSolution(point, status, information.message)]
        model.solutions.index = 0


def _attach(
    model: Any, results: SnoptResults, point: Point, status: Any, symbolic_labels: bool
) -> None:
    solution, symbol_map = point.as_pyomo_solution(symbolic_labels)
    solution.status = status
    solution.message = results.solver.message
    if isinstance(model, IBlock):
        solution.symbol_map = symbol_map
        solution.default_variable_value = None
    else:
        results._smap, results._smap_id = symbol_map, id(symbol_map)
    results.solution.insert(solution)
