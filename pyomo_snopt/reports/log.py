"""The print and summary logs, in SNOPT's style: parameters, major iterations and the exit."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TextIO

import numpy as np

from pyomo_snopt.core.info import describe, describe_exit, exit_code
from pyomo_snopt.core.problem import Iteration, PhaseCost, Problem, Solution, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.options.table import OPTIONS, SECTIONS, Value
from pyomo_snopt.reports.names import name_function
from pyomo_snopt.reports.output import Output

_LINES_PER_HEADING = 20


def _write(stream: TextIO | None, *lines: str) -> None:
    if stream is not None:
        stream.write("".join(f" {line}".rstrip() + "\n" for line in lines))
        stream.flush()


def _shown(value: Value) -> str:
    return f"{value:.2E}" if isinstance(value, float) else str(value)


def _in_two_columns(cells: list[str]) -> list[str]:
    return ["    ".join(cells[k : k + 2]) for k in range(0, len(cells), 2)]


def write_exit(output: Output, info: int, detail: str = "") -> None:
    """Write the lines with which each of SNOPT's routines ends."""
    lines = (
        f"{output.routine} EXIT {exit_code(info):3d} -- {describe_exit(info)}",
        f"{output.routine} INFO {int(info):3d} -- {describe(info)}",
        *textwrap.wrap(detail, 98),
    )
    _write(output.print_stream, "", *lines)
    if output.summary_stream is not output.print_stream:
        _write(output.summary_stream, "", *lines)


class Log:
    """Writes each part as soon as it is known; the summary is the short form."""

    def __init__(self, output: Output, problem: Problem, options: Options) -> None:
        self._print, self._summary = output.print_stream, output.summary_stream
        self._output, self._problem, self._options = output, problem, options
        self._verbose = options.get("Major print level") > 0
        self._feasibility_tolerance = options.get("Major feasibility tolerance")
        self._optimality_tolerance = options.get("Major optimality tolerance")
        self._iterations = 0

    def note(self, *lines: str) -> None:
        _write(self._print, *lines)
        _write(self._summary, *lines)

    def remark(self, line: str) -> None:
        """A note among the iterations, which is left out when they are."""
        if self._verbose:
            self.note(line)

    def begin(self, title: str, settled: Mapping[str, Value]) -> None:
        """Write what precedes the iterations; `settled` has the defaults that the problem set."""
        rule = "=" * len(title)
        self.note("", rule, title, rule)
        if self._verbose and self._options.get("Suppress parameters") == "No":
            _write(self._print, *self._parameters(settled))
        inert = [
            f"  {keyword} {value}"
            for keyword, value in self._options.explicit().items()
            if not OPTIONS[keyword].acts
        ]
        if inert:
            self.note("", "These options are accepted but have no effect on this engine:", *inert)
        if self._verbose:
            self.note("", *self._sizes(settled["Hessian"]), "")

    def _parameters(self, settled: Mapping[str, Value]) -> list[str]:
        lines = ["", "Parameters", "=========="]
        for heading, section in SECTIONS.items():
            cells = []
            for option in section:
                value = settled.get(option.keyword, self._options.get(option.keyword))
                unused_file = option.kind == "file" and value == 0
                if option.acts and value is not None and not unused_file:
                    text = _shown(value)
                    cells.append(f"{option.keyword} ".ljust(45 - len(text), ".") + f" {text}")
            if cells:
                lines += ["", heading, "-" * len(heading), *_in_two_columns(cells)]
        return lines

    def _sizes(self, hessian: Value) -> list[str]:
        problem = self._problem
        counts = {
            "Nonlinear constraints": problem.nnCon,
            "Linear constraints": problem.m - problem.nnCon - (problem.iObj is not None),
            "Nonlinear variables": problem.nnL,
            "Linear variables": problem.n - problem.nnL,
            "Jacobian variables": problem.nnJac,
            "Objective variables": problem.nnObj,
            "Matrix elements": problem.matrix.nnz,
            "Hessian": hessian,
        }
        return _in_two_columns([f"{label:<22}{count:>14}" for label, count in counts.items()])

    def iteration(self, iteration: Iteration) -> None:
        if not self._verbose:
            return
        if self._iterations % _LINES_PER_HEADING == 0:
            calls = "nCon" if self._problem.nnCon else "nObj"
            heading = f"Major Minors     Step {calls:>6}  Feasible   Optimal       Objective     nS"
            gap = [""] if self._iterations else []
            _write(self._print, *gap, f"   Itns {heading}")
            _write(self._summary, *gap, heading)
        self._iterations += 1
        step = f"{iteration.step:.1E}" if iteration.step else ""
        line = (
            f"{iteration.major:5d} {iteration.minors:6d} {step:>8} {iteration.evaluations:6d} "
            f"{_tested(iteration.feasibility, self._feasibility_tolerance)} "
            f"{_tested(iteration.optimality, self._optimality_tolerance)} "
            f"{iteration.objective:15.7E} {iteration.superbasics or '':>6} {iteration.flags}"
        )
        _write(self._print, f"{iteration.total_minors:7d} {line}")
        _write(self._summary, line)

    def finish(self, solution: Solution, seconds: float) -> None:
        write_exit(self._output, solution.info, solution.detail)
        self.note("", *self._totals(solution))
        if self._verbose and solution.phases:
            self.note("", *_phase_table(solution.phases))
        if self._print is not None:
            _write(self._print, *self._extremes(solution))
            if self._options.get("Timing level") > 0:
                times = {"the solve": seconds, **solution.seconds}
                lines = [f"{'Time for ' + part:<28}{t:17.2f} seconds" for part, t in times.items()]
                _write(self._print, "", *lines)

    def _totals(self, solution: Solution) -> list[str]:
        problem = self._problem
        linear = problem.ObjAdd
        if problem.iObj is not None:
            linear += solution.x[problem.n + problem.iObj]
        totals = {
            "Problem name": problem.name,
            "No. of iterations": solution.minor_iterations,
            "No. of major iterations": solution.major_iterations,
            "No. of function calls": solution.evaluations,
            "No. of undefined points": solution.undefined_points or "",
            "No. of infeasibilities": solution.nInf or "",
            "Sum of infeasibilities": f"{solution.sInf:.10E}" if solution.nInf else "",
        }
        if not math.isnan(solution.objective):
            totals["Objective value"] = f"{solution.objective:.10E}"
            if problem.nnObj and (problem.iObj is not None or problem.ObjAdd):
                totals["Linear    obj. term"] = f"{linear:.10E}"
                totals["Nonlinear obj. term"] = f"{solution.objective - linear:.10E}"
        return [f"{label:<28}{value:>17}" for label, value in totals.items() if value != ""]

    def _extremes(self, solution: Solution) -> list[str]:
        problem, x, rc = self._problem, solution.x, solution.rc
        n, name = problem.n, name_function(problem)
        violation = np.maximum(np.maximum(problem.lower - x, x - problem.upper), 0.0)
        rows = [
            ("Max x", np.abs(x[:n]), 0),
            ("Max pi", np.abs(solution.pi), n),
            ("Max Primal infeas", violation, 0),
            ("Max Dual   infeas", dual_infeasibility(problem, x, rc), 0),
            ("Nonlinear constraint violn", violation[n : n + problem.nnCon], n),
        ]
        lines = [f"{'No. of superbasics':<28}{solution.nS:>17}"]
        for label, sizes, offset in rows:
            if not np.isnan(sizes).all():
                worst = int(np.nanargmax(sizes))
                where = name(offset + worst) if sizes[worst] else ""
                lines.append(f"{label:<28}{sizes[worst]:17.1E}  {where}")
        return lines


def _phase_table(phases: Mapping[str, PhaseCost]) -> list[str]:
    lines = [f"{'Phase':<28}{'Majors':>8}{'Minors':>8}{'Calls':>8}{'Seconds':>9}"]
    for name, (majors, minors, calls, seconds) in phases.items():
        lines.append(f"{name:<28}{majors:8d}{minors:8d}{calls:8d}{seconds:9.2f}")
    return lines


def dual_infeasibility(problem: Problem, x: Vector, rc: Vector) -> Vector:
    """Return each multiplier's size times the distance, at most 1, to the bound it points to."""
    descent = -rc if problem.maximize else rc
    room = np.where(descent >= 0, x - problem.lower, problem.upper - x)
    gap: Vector = np.abs(descent) * np.clip(room, 0.0, 1.0)
    return gap


def _tested(measure: float, tolerance: float) -> str:
    """Show a measure, in parentheses once it meets its tolerance."""
    if math.isnan(measure):
        return " " * 9
    return f"({measure:7.1E})" if measure <= tolerance else f" {measure:7.1E} "
