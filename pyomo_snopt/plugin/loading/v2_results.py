"""An Outcome as the Results of Pyomo's newer interface."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)

from pyomo_snopt.core.exits import Exit
from pyomo_snopt.core.info import Info
from pyomo_snopt.plugin.loading.load import set_suffixes, set_variables
from pyomo_snopt.plugin.loading.point import ModelPoint
from pyomo_snopt.plugin.solving.outcome import Outcome

logger = logging.getLogger("pyomo.solvers")

_CONDITIONS = {
    Exit.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Exit.LINEAR_INFEASIBLE: TerminationCondition.provenInfeasible,
    Exit.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Exit.UNBOUNDED: TerminationCondition.unbounded,
    Exit.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Exit.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Exit.STALLED: TerminationCondition.minStepLength,
    Exit.STOPPED: TerminationCondition.interrupted,
    Exit.UNDEFINED: TerminationCondition.error,
    Exit.ERROR: TerminationCondition.error,
}


class Loader(SolutionLoader):
    """Serves the one point of a solve. It stays valid after later solves."""

    def __init__(self, model: Any, outcome: Outcome, has_point: bool) -> None:
        self._pyomo_model = model
        self._outcome = outcome
        self._has_point = has_point

    def get_number_of_solutions(self) -> int:
        return int(self._has_point)

    def _point(self, error: type[Exception], *suffixes: str) -> ModelPoint:
        if not self.get_number_of_solutions():
            raise error()
        return self._last_point(*suffixes)

    def _last_point(self, *suffixes: str) -> ModelPoint:
        compiled, solution = self._outcome.compiled, self._outcome.solution
        if compiled is None or solution is None:
            raise NoSolutionError(self._outcome.message())
        return ModelPoint.of(compiled, solution, suffixes)

    def load_last_point(self) -> None:
        """Load the variables of the solver's last point, whatever the exit."""
        set_variables(self._last_point())

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        point = self._point(NoSolutionError)
        values = ComponentMap(zip(point.variables, point.values))
        if vars_to_load is None:
            return values
        return ComponentMap((var, values.get(var, var.value)) for var in vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        point = self._point(NoReducedCostsError, "rc")
        costs = ComponentMap(zip(point.variables, point.of_variables["rc"]))
        if vars_to_load is None:
            return costs
        return ComponentMap((var, costs.get(var, 0.0)) for var in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        point = self._point(NoDualsError, "dual")
        duals = dict(zip(point.constraints, point.of_constraints["dual"]))
        if cons_to_load is None:
            return duals
        return {constraint: duals.get(constraint, 0.0) for constraint in cons_to_load}

    def load_import_suffixes(self) -> None:
        if not self.get_number_of_solutions():
            raise NoSolutionError()
        suffixes = self._collect_and_clear_import_suffixes()
        set_suffixes(self._last_point(*suffixes), suffixes)


def _solution_status(outcome: Outcome) -> SolutionStatus:
    if outcome.exit is Exit.SOLVED:
        ignored_objective = outcome.info == Info.FEASIBLE_POINT and _has_objective(outcome)
        return SolutionStatus.feasible if ignored_objective else SolutionStatus.optimal
    has_point = outcome.exit.has_point and outcome.solution is not None
    if outcome.exit is Exit.LINEAR_INFEASIBLE or not has_point:
        return SolutionStatus.noSolution
    return SolutionStatus.feasible if outcome.feasible else SolutionStatus.infeasible


def _has_objective(outcome: Outcome) -> bool:
    return outcome.compiled is not None and outcome.compiled.objective is not None


def deliver(
    model: Any,
    outcome: Outcome,
    config: Any,
    timing_info: dict[str, Any],
    lenient: bool = False,
    **fields: Any,
) -> Results:
    """Build the results and load them. Whatever is raised carries them as `results`.

    `lenient` offers the last point of a problem that is proven infeasible, too.
    """
    results = Results()
    results.solver_config = config
    results.termination_condition = _CONDITIONS[outcome.exit]
    results.solution_status = _solution_status(outcome)
    if lenient and outcome.exit is Exit.LINEAR_INFEASIBLE and outcome.solution is not None:
        results.solution_status = SolutionStatus.infeasible
    has_point = results.solution_status is not SolutionStatus.noSolution
    results.solution_loader = Loader(model, outcome, has_point)
    facts = outcome.facts()
    results.extra_info.iteration_count = facts["major_iterations"]
    results.objective_bound = outcome.bound
    for key, value in fields.items():
        results[key] = value
    for key, value in facts.items():
        results.extra_info[key] = value
    if outcome.feasible and outcome.solution is not None and _has_objective(outcome):
        objective = outcome.solution.objective
        results.incumbent_objective = None if math.isnan(objective) else objective

    failure = _failure(outcome, results, config)
    if config.load_solutions and (failure is None or outcome.interrupted):
        if outcome.exit is not Exit.SOLVED:
            logger.warning("%s", outcome.message())
        results.solution_loader.load_solution()
    seconds = outcome.seconds()
    timing_info["wall_time"] = sum(seconds.values())
    timing_info |= {part.replace(" ", "_"): value for part, value in seconds.items()}
    for key, value in timing_info.items():
        results.timing_info[key] = value
    if failure is not None:
        failure.results = results
        raise failure
    return results


def _failure(outcome: Outcome, results: Results, config: Any) -> Any:
    error: Any
    if outcome.interrupted:
        return KeyboardInterrupt()
    if config.raise_exception_on_nonoptimal_result and outcome.exit is not Exit.SOLVED:
        error = NoOptimalSolutionError
    elif config.load_solutions and results.solution_status is SolutionStatus.noSolution:
        error = NoSolutionError
    else:
        return None
    return error(f"{outcome.message()} {error.default_message}")
