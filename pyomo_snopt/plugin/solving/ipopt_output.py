"""The table and totals that programs read from Ipopt's output_file, with our solve's figures.

They follow the print file, all of whose lines begin with a blank, so no reader of Ipopt's format
takes one of those for its own. A column for which SQP has no figure holds a dash.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.exits import Exit
from pyomo_snopt.core.problem import Iteration
from pyomo_snopt.plugin.solving.outcome import Outcome

_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


def iteration_count(outcome: Outcome) -> int:
    """Return the major iterations, where the work before the first one counts as one.

    Callers divide by this number. Like Ipopt's, it is 0 only if the start solved the problem and
    there was no inequality to settle.
    """
    solution, compiled = outcome.solution, outcome.compiled
    if solution is None or compiled is None or outcome.start is None:
        return 0
    lower, upper, n = compiled.problem.lower, compiled.problem.upper, compiled.problem.n
    has_inequality = ((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any()
    worked = has_inequality or not np.array_equal(solution.x[:n], outcome.start[:n])
    return max(solution.major_iterations, int(worked and outcome.exit is Exit.SOLVED))


def summary(outcome: Outcome) -> str:
    solution = outcome.solution
    history = solution.history if solution else []
    objective = solution.objective if solution else math.nan
    # Readers take the line two above the count for the last iteration, so there is always one.
    history = history or [Iteration(0, 0, 0, 0.0, 0, math.nan, math.nan, objective, 0)]
    lines = [
        "",
        f" The solve by {outcome.backend.title()}, in the layout of Ipopt's output:",
        "",
        _HEADING,
        *map(_row, history, [history[0], *history]),
    ]
    return "\n".join(lines) + "\n" + totals(outcome)


def totals(outcome: Outcome) -> str:
    """Return the closing lines, for which scripts also search the log."""
    objective = outcome.solution.objective if outcome.solution else math.nan
    seconds = outcome.seconds()
    in_functions = seconds["derivatives"]
    in_solver = sum(seconds.values()) - in_functions - seconds["compile"]
    lines = [
        "",
        f"Number of Iterations....: {iteration_count(outcome)}",
        "",
        f"Objective...............: {objective:24.16e} {objective:24.16e}",
        f"Total CPU secs in IPOPT (w/o function evaluations)   = {in_solver:13.6f}",
        f"Total CPU secs in NLP function evaluations           = {in_functions:13.6f}",
        "",
        f"EXIT: {outcome.ipopts_verdict() or outcome.message()}",
    ]
    return "\n".join(lines) + "\n"


def _row(line: Iteration, before: Iteration) -> str:
    mark = "r" if "i" in line.flags else " "
    return (
        f"{line.major:4d}{mark} {line.objective:14.7e} {line.feasibility:8.2e} "
        f"{line.optimality:8.2e}     -        -     -        - {line.step:8.2e} "
        f"{line.evaluations - before.evaluations:3d}"
    )
