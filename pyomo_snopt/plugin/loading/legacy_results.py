"""An Outcome as the SolverResults of Pyomo's legacy interface, loaded if the caller asks."""

from __future__ import annotations

import re
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.problem import ProblemInformation
from pyomo.opt.results.solver import SolverInformation

from pyomo_snopt.compiler.components import top_block
from pyomo_snopt.core.exits import Exit
from pyomo_snopt.plugin.loading import deferred
from pyomo_snopt.plugin.loading.blanks import filled
from pyomo_snopt.plugin.loading.load import can_hold_solutions, equip, load, load_point, record
from pyomo_snopt.plugin.loading.point import COLUMN_SUFFIXES, ROW_SUFFIXES, ModelPoint
from pyomo_snopt.plugin.solving.outcome import Outcome
from pyomo_snopt.plugin.solving.suffixes import import_suffixes

_Condition, _Status = TerminationCondition, SolutionStatus
_VERDICTS = {
    Exit.SOLVED: (SolverStatus.ok, _Condition.optimal, _Status.optimal),
    Exit.LINEAR_INFEASIBLE: (SolverStatus.warning, _Condition.infeasible, _Status.infeasible),
    Exit.LOCALLY_INFEASIBLE: (SolverStatus.warning, _Condition.infeasible, _Status.infeasible),
    Exit.UNBOUNDED: (SolverStatus.warning, _Condition.unbounded, _Status.unbounded),
    Exit.ITERATION_LIMIT: (SolverStatus.warning, _Condition.maxIterations, _Status.stoppedByLimit),
    Exit.TIME_LIMIT: (SolverStatus.warning, _Condition.maxTimeLimit, _Status.stoppedByLimit),
    Exit.STALLED: (SolverStatus.warning, _Condition.other, _Status.other),
    Exit.STOPPED: (SolverStatus.aborted, _Condition.userInterrupt, _Status.other),
    Exit.UNDEFINED: (SolverStatus.error, _Condition.internalSolverError, _Status.error),
    Exit.ERROR: (SolverStatus.error, _Condition.internalSolverError, _Status.error),
}


class SolveError(ValueError):
    """A solve ended with no point fit to load. `results` has the reason and the last point."""

    results: SnoptResults


class SnoptResults(SolverResults):
    """Pyomo's results, which also keep a point that was not loaded."""

    _point: ModelPoint | None = None
    #: The block that `_point` belongs to.
    _solved: Any = None
    _status: Any = None

    def load_last_point(self, model: Any) -> None:
        """Load the solver's last point into `model` whatever the exit, if solve() did not."""
        if self._point is not None:
            if not isinstance(model, BlockData | IBlock):
                raise TypeError(f"load_last_point takes the model that was solved, not {model!r}")
            if top_block(model) is not top_block(self._solved):
                raise ValueError(
                    f"These results are for '{self._solved.name}', and load into no other model, "
                    "not even a clone"
                )
            load_point(model, self._point, self._status, self.solver.message)
            self._smap = None  # It does not fit the names that store_to writes.
        elif not self.__dict__.get("_loaded"):
            raise ValueError(f"These results hold no point. {self.solver.message}")

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key not in ("_point", "_solved")}


class _SolverInformation(SolverInformation):
    def _repn_(self, option: Any) -> Any:
        """Leave what is not text or a number out of printed and saved results."""
        shown = super()._repn_(option)
        hidden = (
            "History",
            "Diagnosis",
            "Optima",
            *(() if getattr(self, "nodes", 0) else ("Nodes", "Gap")),
        )
        return {key: shown[key] for key in shown if key not in hidden}


def deliver(
    model: Any, outcome: Outcome, should_load: bool, suffixes: list[str], symbolic_labels: bool
) -> SnoptResults:
    """Build the results and load them. Raises SolveError, or again a KeyboardInterrupt."""
    results, solution_status = _describe(outcome)
    information = results.solver[0]
    if outcome.compiled is not None and outcome.solution is not None:
        wanted = {*import_suffixes(model), *_matching_suffixes(suffixes)}
        results._point = ModelPoint.of(outcome.compiled, outcome.solution, wanted)
        results._solved, results._status = model, solution_status
    if can_hold_solutions(model):
        equip(model, for_deferred_loading=not should_load)
    point = results._point if outcome.exit.has_point else None
    has_failed = _VERDICTS[outcome.exit][0] == SolverStatus.error
    if should_load and not has_failed:
        load(model, information, point, solution_status)
        if point is not None:
            results._point, results._solved, results._loaded = None, None, True
    elif point is not None:
        _attach(results, point, solution_status, symbolic_labels)
    seconds = outcome.seconds()
    information.seconds = seconds
    information.time = information.wallclock_time = sum(seconds.values())
    if outcome.interrupted:
        raise _carrying(results, KeyboardInterrupt())
    if should_load and has_failed:
        # GDPopt recognises a failed solve by these first words, which are Pyomo's.
        text = f"Cannot load a SolverResults object with bad status: error. {information.message}"
        raise _carrying(results, SolveError(text))
    return results


def complete_wrapped(results: Any, model: Any, outcome: Outcome, should_load: bool) -> None:
    """Add what Pyomo's wrapper of the newer interface leaves out of its legacy results."""
    results.solver.name = "snopt"
    for key, value in outcome.facts().items():
        if key not in ("history", "diagnosis"):
            results.solver[0][key] = value
    results.solver[0].__class__ = _SolverInformation  # So that they can be printed and saved.
    results.solver.time = sum(outcome.seconds().values())
    compiled, solution = outcome.compiled, outcome.solution
    # It attaches a point only if there is an objective, and records none for store_to.
    if (
        compiled
        and solution
        and outcome.exit.has_point
        and (should_load or not len(results.solution))
    ):
        point = ModelPoint.of(compiled, solution, import_suffixes(model))
        status = _VERDICTS[outcome.exit][2]
        if should_load:
            record(model, point, status, results.solver.message)
        else:
            _attach(results, point, status, symbolic_labels=False)


def _attach(results: Any, point: ModelPoint, status: Any, symbolic_labels: bool) -> None:
    symbol_map = deferred.LazySymbolMap(point, by_name=symbolic_labels)
    results._smap, results._smap_id = symbol_map, id(symbol_map)
    results.solution = deferred.LazySolutionSet(point, symbol_map, status, results.solver.message)


def _carrying(results: SnoptResults, exception: Any) -> BaseException:
    exception.results = results
    return exception


def _describe(outcome: Outcome) -> tuple[SnoptResults, Any]:
    status, condition, solution_status = _VERDICTS[outcome.exit]
    if outcome.exit is Exit.STALLED and outcome.feasible:
        condition, solution_status = _Condition.feasible, _Status.feasible
    verdict = {"name": "snopt", "status": status, "termination_condition": condition, "error_rc": 0}
    times = dict.fromkeys(("seconds", "time", "wallclock_time"))
    results = SnoptResults()
    results.solver.insert(filled(_SolverInformation, verdict | outcome.facts() | times))
    results._smap, results._smap_id = None, None
    if (compiled := outcome.compiled) is not None:
        problem: dict[str, Any] = {
            "number_of_variables": len(compiled.variables),
            "number_of_constraints": len(compiled.constraints),
            "number_of_objectives": int(compiled.objective is not None),
        }
        if compiled.objective is not None:
            problem["sense"] = compiled.objective.sense
        # A feasible point bounds the optimum on one side, and branch and bound on the other.
        if compiled.objective is not None and outcome.feasible and outcome.info != 2:
            assert outcome.solution is not None
            side = "lower_bound" if compiled.problem.maximize else "upper_bound"
            problem[side] = float(outcome.solution.objective)
        if outcome.bound is not None:
            problem["upper_bound" if compiled.problem.maximize else "lower_bound"] = outcome.bound
        results.problem.insert(filled(ProblemInformation, problem))
    return results, solution_status


def _matching_suffixes(patterns: list[str]) -> list[str]:
    names = (*COLUMN_SUFFIXES, *ROW_SUFFIXES)
    return [name for pattern in patterns for name in names if re.fullmatch(pattern, name)]
