"""Our solver as Ipopt in Pyomo's newer interface, as that was before Pyomo 6.10.1.

That interface moved and changed from release to release, so this serves only what all have: the
verdict, the objective, the log, and a loader of values, duals and reduced costs.
"""

from __future__ import annotations

import io
from collections.abc import Iterable
from importlib import import_module
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.version import version_info

from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.ipopt.solvers import IPOPT_VERSION

_HAS_FOLDERS = version_info[:3] >= (6, 9, 2)


def _module(folder: str, name: str) -> Any:
    return import_module(".".join(["pyomo.contrib.solver", *[folder] * _HAS_FOLDERS, name]))


FACTORY = _module("common", "factory").SolverFactory
_ipopt, _results = _module("solvers", "ipopt"), _module("common", "results")
_Ipopt: Any = _ipopt.Ipopt

#: By the names of our Exit and of Pyomo's TerminationCondition.
_CONDITIONS = {
    "SOLVED": "convergenceCriteriaSatisfied",
    "LINEAR_INFEASIBLE": "provenInfeasible",
    "LOCALLY_INFEASIBLE": "locallyInfeasible",
    "UNBOUNDED": "unbounded",
    "ITERATION_LIMIT": "iterationLimit",
    "TIME_LIMIT": "maxTimeLimit",
    "STALLED": "minStepLength",
    "STOPPED": "interrupted",
}


class _Loader:
    def __init__(self, outcome: Any) -> None:
        self._outcome = outcome

    def point(self, *suffixes: str) -> Any:
        from pyomo_snopt.plugin.loading.point import ModelPoint

        if self._outcome.solution is None or not self._outcome.exit.has_point:
            raise RuntimeError(f"There is no solution to load. {self._outcome.message()}")
        return ModelPoint.of(self._outcome.compiled, self._outcome.solution, suffixes)

    def load_vars(self, vars_to_load: Iterable[Any] | None = None) -> None:
        for variable, value in self.get_primals(vars_to_load).items():
            variable.set_value(value, skip_validation=True)

    def get_primals(self, vars_to_load: Iterable[Any] | None = None) -> ComponentMap:
        point = self.point()
        values = ComponentMap(zip(point.variables, point.values))
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load or values)

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> ComponentMap:
        point = self.point("rc")
        costs = ComponentMap(zip(point.variables, point.of_variables["rc"]))
        return ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load or costs)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> dict[Any, float]:
        point = self.point("dual")
        duals = dict(zip(point.constraints, point.of_constraints["dual"]))
        return {c: duals.get(c, 0.0) for c in cons_to_load or duals}


class AsEarlyIpoptV2(_Ipopt):
    """pyomo_snopt, standing in for Ipopt."""

    @classmethod
    def standing_in_for(cls, solver: Any) -> AsEarlyIpoptV2:
        ours = cls()
        ours.config = solver.config
        return ours

    def available(self, config: Any = None) -> Any:
        return (getattr(self, "Availability", None) or _ipopt.Availability).FullLicense

    def version(self, config: Any = None) -> tuple[int, ...]:
        return IPOPT_VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        from pyomo_snopt.plugin.loading.load import set_suffixes, set_variables
        from pyomo_snopt.plugin.solving.session import Session
        from pyomo_snopt.plugin.solving.suffixes import import_suffixes

        config, log = self.config(value=keywords, preserve_implicit=True), io.StringIO()
        request = Request.from_layers([config.solver_options])
        request.time_limit, request.time_limit_keyword = config.time_limit, "time_limit"
        request.streams, request.tee = [*config.tee, log], bool(config.tee)
        request.leave_to_option_file(_ipopt.ipopt_command_line_options)
        request.stand_in_for_ipopt({})
        outcome = Session().solve(model, request)
        results = _as_results(outcome)
        results.solver_log = log.getvalue()
        if outcome.interrupted:
            raise KeyboardInterrupt
        is_optimal = results.solution_status is _results.SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            error = getattr(_ipopt, "NoOptimalSolutionError", RuntimeError)()
            error.args = (outcome.message(),)
            raise error
        if config.load_solutions:
            suffixes = import_suffixes(model)
            point = results.solution_loader.point(*suffixes)
            set_variables(point)
            set_suffixes(point, suffixes)
        return results


def _as_results(outcome: Any) -> Any:
    results, statuses = _results.Results(), _results.SolutionStatus
    results.solver_name, results.solver_version = "snopt", IPOPT_VERSION
    condition = _CONDITIONS.get(outcome.exit.name, "error")
    results.termination_condition = _results.TerminationCondition[condition]
    results.solution_loader = _Loader(outcome)
    results.timing_info.wall_time = perf_counter() - outcome.started
    if outcome.solution is None or not outcome.exit.has_point:
        return results
    counts = results if "iteration_count" in results else results.extra_info
    counts.iteration_count = outcome.solution.major_iterations
    if not outcome.feasible:
        results.solution_status = statuses.infeasible
        return results
    results.solution_status = (
        statuses.optimal if outcome.exit.name == "SOLVED" else statuses.feasible
    )
    if outcome.compiled.objective is not None:
        results.incumbent_objective = outcome.solution.objective
    return results
