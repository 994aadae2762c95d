"""The Python engine behind the Backend protocol: settings, derivatives and logs."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pyomo_snopt import engine
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Iteration, Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.core.version import __version__
from pyomo_snopt.derivatives.differences import DifferencedFunctions, with_differences
from pyomo_snopt.derivatives.verification import Verdict, VerifiedFunctions, needs_verifying
from pyomo_snopt.options import Options
from pyomo_snopt.options.engine_settings import engine_settings
from pyomo_snopt.reports.listing import listing
from pyomo_snopt.reports.log import Log
from pyomo_snopt.reports.output import Output


class PythonBackend:
    name = "python"
    reports_iterations = True

    def title(self) -> str:
        return f"pyomo_snopt {__version__}, Python SQP engine"

    def solve(
        self,
        problem: Problem,
        start: Start,
        options: Options,
        output: Output,
        monitor: Monitor | None = None,
    ) -> Solution:
        settings = engine_settings(problem, options)
        complete = with_differences(problem, options, near_solution=start.kind != "cold")
        if output.print_stream is None and output.summary_stream is None:
            return _solve_verified(problem, complete, start, options, settings, monitor, None)

        log, began = Log(output, problem, options), time.perf_counter()
        sense = options.get("Sense") or ("Maximize" if problem.maximize else "Minimize")
        settled = {"Hessian": settings.hessian, "Sense": sense, "Start": start.kind.title()}
        log.begin(self.title(), settled)

        def watch(iteration: Iteration, x: Vector) -> bool | None:
            log.iteration(iteration)
            return monitor(iteration, x) if monitor else None

        solution = _solve_verified(problem, complete, start, options, settings, watch, log)
        log.finish(solution, time.perf_counter() - began)
        wanted = {"Yes": True, "No": False, "If optimal": solution.info == Info.OPTIMAL}
        if output.print_stream is not None and wanted[options.get("Solution")]:
            output.print_stream.write(listing(complete, solution, options))
            output.print_stream.flush()
        return solution


def _solve_verified(
    given: Problem,
    complete: Problem,
    start: Start,
    options: Options,
    settings: Settings,
    monitor: Monitor | None,
    log: Log | None,
) -> Solution:
    """Run the engine on the complete problem, checking the derivatives of the given one."""
    report, remark = (log.note, log.remark) if log else (lambda line: None,) * 2
    if needs_verifying(given, options):
        verified = VerifiedFunctions(complete.functions, given, options, report)
        solution = engine.solve(
            replace(complete, functions=verified), start, settings, monitor, remark
        )
        _apply_verdict(solution, verified.verdict)
    else:
        solution = engine.solve(complete, start, settings, monitor, remark)
    if isinstance(complete.functions, DifferencedFunctions):
        solution.rc[complete.functions.unknown_reduced_costs(solution.pi)] = np.nan
    return solution


def _apply_verdict(solution: Solution, verdict: Verdict | None) -> None:
    if verdict and verdict.info:
        solution.info, solution.detail = int(verdict.info), verdict.detail
    elif verdict and verdict.detail:
        solution.detail = "; ".join(filter(None, [solution.detail, verdict.detail]))
