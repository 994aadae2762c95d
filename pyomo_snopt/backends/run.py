"""One solve on either backend, with the options that mean the same on both."""

from __future__ import annotations

import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from pyomo_snopt.backends.protocol import Backend
from pyomo_snopt.basis.files import INPUTS, OUTPUTS, SolveFiles, Units
from pyomo_snopt.derivatives.verification import DerivativeCheck
from pyomo_snopt.info import Info
from pyomo_snopt.options import Options
from pyomo_snopt.problem import Monitor, Problem, Solution, Start
from pyomo_snopt.reports.output import Output
from pyomo_snopt.signals import Stop, Undefined

#: Fortran's unit number for standard output.
SCREEN_UNIT = 6

_FILE_OPTIONS = frozenset((*INPUTS, *OUTPUTS, "Print file", "Summary file"))
_WRONG_DERIVATIVES = (Info.WRONG_OBJECTIVE_DERIVATIVES, Info.WRONG_CONSTRAINT_DERIVATIVES)


def run(
    backend: Backend,
    problem: Problem,
    start: Start,
    options: Options,
    output: Output,
    monitor: Monitor | None = None,
    units: Units | None = None,
) -> Solution:
    """Apply the options for the sense, the bounds, the start and the files, and solve."""
    problem = restated(problem, options)
    if kind := options.get("Start"):
        start = replace(start, kind=kind.lower())
    if _FILE_OPTIONS.isdisjoint(options.explicit()):
        solution = backend.solve(problem, start, options, _without_echo(output), monitor)
    else:
        files = SolveFiles(problem, options, units)
        start = files.starting_point(start)
        with ExitStack() as stack:
            output = _without_echo(_redirected(output, options, stack))
            solution = backend.solve(problem, start, options, output, files.saving(monitor))
        files.write_results(solution)
    if solution.info in _WRONG_DERIVATIVES and not solution.detail:
        # A library names the entry only in its print file.
        with suppress(Undefined, Stop):
            x = solution.x[: problem.nnL].copy()
            solution.detail = DerivativeCheck(problem, options, x).run().detail
    return solution


def restated(problem: Problem, options: Options) -> Problem:
    """Return the problem with the sense and the infinite bounds that the options give it."""
    sense = options.get("Sense")
    if sense in ("Minimize", "Maximize") and problem.maximize != (sense == "Maximize"):
        problem = replace(problem, maximize=sense == "Maximize")
    infinite = options.get("Infinite bound")
    lower = np.where(problem.lower <= -infinite, -np.inf, problem.lower)
    upper = np.where(problem.upper >= infinite, np.inf, problem.upper)
    if (lower != problem.lower).any() or (upper != problem.upper).any():
        problem = replace(problem, lower=lower, upper=upper)
    return problem


def _without_echo(output: Output) -> Output:
    """One stream given for both logs gets only the print file, which holds all of the summary."""
    if output.summary_stream is not None and output.summary_stream is output.print_stream:
        return replace(output, summary_stream=None)
    return output


def _redirected(output: Output, options: Options, stack: ExitStack) -> Output:
    """Apply Print file and Summary file. Any other unit than 0 or 6 keeps the caller's stream."""
    opened: dict[Path, TextIO] = {}

    def stream(keyword: str, given: TextIO | None) -> TextIO | None:
        if not options.is_set(keyword):
            return given
        place = options.get(keyword)
        if place in (SCREEN_UNIT, "screen"):
            return sys.stdout
        if not isinstance(place, str):
            return given if place else None
        path = Path(place).expanduser().resolve()
        if path not in opened:
            opened[path] = stack.enter_context(path.open("w", encoding="utf-8"))
        return opened[path]

    return replace(
        output,
        print_stream=stream("Print file", output.print_stream),
        summary_stream=stream("Summary file", output.summary_stream),
    )
