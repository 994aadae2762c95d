"""One solve on either backend, with the options that mean the same on both."""

from __future__ import annotations

import os
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TextIO

import numpy as np

from pyomo_snopt.backends.protocol import Backend
from pyomo_snopt.basis.files import INPUTS, OUTPUTS, SolveFiles, Units
from pyomo_snopt.core.arrays import EPSILON
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import (
    AT_LOWER,
    AT_UPPER,
    SUPERBASIC,
    Indices,
    Monitor,
    Problem,
    Solution,
    Start,
)
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.derivatives.verification import DerivativeCheck
from pyomo_snopt.options import Options
from pyomo_snopt.reports.guarded import guarded, opened_log
from pyomo_snopt.reports.output import Output

#: Fortran's unit number for standard output.
SCREEN_UNIT = 6

LOG_OPTIONS = ("Print file", "Summary file", "iPrint", "iSumm")

_FILE_OPTIONS = frozenset((*INPUTS, *OUTPUTS, *LOG_OPTIONS))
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
    problem, options = restated(problem, options), _with_final_tolerance(problem, options)
    noise = options.get("Function precision") if options.is_set("Function precision") else 0.0
    problem.functions.expect_noise(max(noise, EPSILON))
    if kind := options.get("Start"):
        start = replace(start, kind=kind.lower())
    if _FILE_OPTIONS.isdisjoint(options.explicit()):
        solution = backend.solve(problem, start, options, _for_backend(output), monitor)
    else:
        files = SolveFiles(problem, options, units)
        start = files.starting_point(start)
        with ExitStack() as stack:
            output = _for_backend(redirected(output, options, stack, {}))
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
    # Where both bounds are that far out on one side, as in n p = 1e20, both are meant.
    lower, upper = problem.lower, problem.upper
    if problem.has_finite_bound_beyond(infinite):
        problem = replace(
            problem,
            lower=np.where((lower <= -infinite) & (upper > -infinite), -np.inf, lower),
            upper=np.where((upper >= infinite) & (lower < infinite), np.inf, upper),
        )
    return problem


def _with_final_tolerance(problem: Problem, options: Options) -> Options:
    """A linear program has only minor iterations, so SNOPT holds it to the minor tolerance."""
    minor, major = "Minor optimality tolerance", "Major optimality tolerance"
    if problem.nnL == 0 and options.is_set(minor) and options.get(minor) < options.get(major):
        options = options.copy()
        options.set(major, options.get(minor))
    return options


def _for_backend(output: Output) -> Output:
    """Guard the streams. One given for both logs gets the print file, which holds the summary."""
    if output.print_stream is None and output.summary_stream is None:
        return output
    summary = None if output.summary_stream is output.print_stream else output.summary_stream
    return replace(
        output, print_stream=guarded([output.print_stream]), summary_stream=guarded([summary])
    )


def redirected(
    output: Output, options: Options, stack: ExitStack, opened: dict[str, TextIO]
) -> Output:
    """Apply the LOG_OPTIONS. Any other unit than 0 or 6 keeps the caller's stream.

    `opened` holds the open logs by real path: a second handle on one would write over the first.
    """
    is_silent = output.print_stream is None and output.summary_stream is None
    if is_silent and not any(map(options.is_set, LOG_OPTIONS)):
        return output
    screen = guarded([sys.stdout])

    def stream(keyword: str, unit_keyword: str, given: TextIO | None) -> TextIO | None:
        unit = options.get(unit_keyword)
        if unit is not None and (unit <= 0 or unit == SCREEN_UNIT):
            return screen if unit > 0 else None
        if not options.is_set(keyword):
            return given
        place = options.get(keyword)
        if place in (SCREEN_UNIT, "screen"):
            return screen
        if not isinstance(place, str):
            return given if place else None
        path = os.path.realpath(os.path.expanduser(place))
        if path not in opened:
            opened[path] = stack.enter_context(opened_log(path))
        return opened[path]

    print_stream = stream("Print file", "iPrint", output.print_stream)
    summary_stream = stream("Summary file", "iSumm", output.summary_stream)
    on_screen = (screen, sys.stdout)
    if summary_stream is print_stream or (
        summary_stream in on_screen and print_stream in on_screen
    ):
        summary_stream = None
    return replace(output, print_stream=print_stream, summary_stream=summary_stream)


def warm_states(backend: Backend, solution: Solution) -> Indices:
    """Return `hs` for a warm start. Our engine needs only the active set, which is cheaper."""
    if backend.name != "python":
        return solution.hs
    return np.array([SUPERBASIC, AT_UPPER, AT_LOWER], np.int8)[solution.active]
