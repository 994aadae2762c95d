"""The solution listing: SNOPT's two tables, of the rows and of the columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_snopt.core.info import Info, exit_code
from pyomo_snopt.core.problem import AT_UPPER, BASIC, SUPERBASIC, Problem, Solution, Vector
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.options import Options
from pyomo_snopt.reports.log import dual_infeasibility
from pyomo_snopt.reports.names import NAME_WIDTH, name_function

_STATUSES = {0: "Optimal Soln", 10: "Infeasible", 20: "Unbounded", 30: "Excess Itns"}
_ROW_TITLES = ("Activity", "Slack Activity", "Lower Limit", "Upper Limit", "Dual Activity")
_COLUMN_TITLES = ("Activity", "Obj Gradient", "Lower Limit", "Upper Limit", "Reduced Gradnt")


def status(info: int) -> str:
    """Return the twelve-character status of listings and basis files."""
    special = {Info.FEASIBLE_POINT: "Feasible", Info.ACCURACY_NOT_REACHED: "Near Optimal"}
    for code, text in special.items():
        if info == code:
            return text
    return _STATUSES.get(exit_code(info), "Error Condn")


def _fixed_point(value: float) -> str:
    if value == 0.0:
        return ".     "
    if abs(value) == 1.0:
        return f"{value:.1f}    "
    return f"{value:.5f}" if abs(value) < 1e9 else f"{value:.7E}"


def _exponent(value: float) -> str:
    return f"{value:.8E}"


def _objective_gradient(problem: Problem, solution: Solution) -> Vector:
    """Return the gradient; its nonlinear part is NaN if the functions must not be called again."""
    gradient = np.zeros(problem.n)
    if problem.iObj is not None:
        gradient += sparse.csr_array(problem.matrix)[[problem.iObj]].toarray().ravel()
    nonlinear = np.full(problem.nnObj, np.nan)
    if problem.nnObj and math.isfinite(solution.objective) and exit_code(solution.info) < 50:
        with suppress(Undefined, Stop):
            nonlinear = problem.functions.derivatives(solution.x[: problem.nnL].copy())[0]
    gradient[: problem.nnObj] += nonlinear
    return gradient


def _states(problem: Problem, solution: Solution, options: Options) -> list[str]:
    """Return each state, after its key: Infeasible, Not optimal, Degenerate or Alternative."""
    x, hs, lower, upper = solution.x, solution.hs, problem.lower, problem.upper
    primal = options.get("Minor feasibility tolerance") * np.maximum(1.0, np.abs(x))
    dual = options.get("Major optimality tolerance") * np.abs(solution.pi).max(initial=1.0)
    room = np.minimum(x - lower, upper - x)
    nonbasic = hs < SUPERBASIC
    keys = np.select(
        [
            room < -primal,
            dual_infeasibility(problem, x, solution.rc) > dual,
            ~nonbasic & (room <= primal),
            nonbasic & (lower < upper) & (np.abs(solution.rc) <= dual),
        ],
        ["I", "N", "D", "A"],
        " ",
    )
    states = np.select(
        [hs == BASIC, hs == SUPERBASIC, lower == upper, room > primal, hs == AT_UPPER],
        ["BS", "SBS", "EQ", "FR", "UL"],
        "LL",
    )
    return [f"{key} {state:>3}" for key, state in zip(keys, states, strict=True)]


def _cells(values: list[float], form: Callable[[float], str]) -> str:
    texts = ("None  " if math.isinf(v) else "" if math.isnan(v) else form(v) for v in values)
    return "".join(f" {text:>15}" for text in texts)


def listing(problem: Problem, solution: Solution, options: Options, precise: bool = False) -> str:
    """Return the listing: with five decimals, or if `precise` with nine significant digits."""
    lines = _lines(problem, solution, options, _exponent if precise else _fixed_point)
    return "".join(f" {line}".rstrip() + "\n" for line in lines)


def _lines(
    problem: Problem, solution: Solution, options: Options, form: Callable[[float], str]
) -> Iterator[str]:
    m, n, x = problem.m, problem.n, solution.x
    names = list(map(name_function(problem), range(n + m)))
    width = max(NAME_WIDTH, *map(len, names), 0)
    states = _states(problem, solution, options)
    slack = np.where(np.abs(x - problem.lower) <= np.abs(x - problem.upper), *_slacks(problem, x))
    second = np.concatenate([_objective_gradient(problem, solution), slack[n:]])
    table = np.column_stack([x, second, problem.lower, problem.upper, solution.rc]).tolist()
    sense = "Max" if problem.maximize else "Min"
    yield ""
    yield f"Name       {problem.name:<20} Objective Value {solution.objective:18.10E} ({sense})"
    yield (
        f"Status     {status(solution.info):<20} Iteration {solution.minor_iterations:7d}"
        f"    Superbasics {solution.nS:7d}"
    )
    sections = (
        ("Section 1 - Rows", "Row", _ROW_TITLES, "i", range(n, n + m), 1 - n),
        ("Section 2 - Columns", "Column", _COLUMN_TITLES, "m+j", range(n), 1 + m),
    )
    for heading, noun, titles, counter, members, shift in sections:
        columns = "".join(f" {title:>15}" for title in titles)
        yield from ("", heading, "", f" Number  {noun:<{width}} State{columns} {counter:>7}", "")
        for j in members:
            cells = _cells(table[j], form)
            yield f"{j + 1:7d}  {names[j]:<{width}} {states[j]}{cells} {j + shift:7d}"


def _slacks(problem: Problem, x: Vector) -> tuple[Vector, Vector]:
    """Return the activity measured from the lower and from the upper bound; from 0 if free."""
    return x - np.where(np.isinf(problem.lower), 0.0, problem.lower), x - problem.upper
