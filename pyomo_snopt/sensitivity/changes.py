"""Checks that a model is still the one that was solved, and names what is not."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_snopt.compiler import CompiledModel
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.compiler.parametric import solved_values
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import Indices, Problem, Solution, Vector
from pyomo_snopt.sensitivity.conditions import Conditions
from pyomo_snopt.sensitivity.optimum import listed
from pyomo_snopt.sensitivity.saddle_point import random_block

#: A backend may report a row's slack in place of its value, which differ within a tolerance.
_SAME_RESULT = 1e-4
_SAME_CURVATURE = 1e-10


def find_change(old: CompiledModel, stated: Problem, new: CompiledModel, solution: Solution) -> str:
    """Describe how `new` differs from `old`, whose problem was `stated`; "" if it does not."""
    if new.structure is not old.structure and (change := _other_components(old, new)):
        return change
    if moved := _other_values(old, new):
        return f"the value of {quoted(moved)} is new"
    problem = new.problem
    if problem.maximize != stated.maximize:
        return f"'{new.objective.name}' has the other sense"
    if problem.matrix.shape != stated.matrix.shape:
        return "its expressions are new"
    if new.structure is not old.structure and (change := _other_functions(stated, new, solution)):
        return change
    if not (np.array_equal(old.columns, new.columns) and np.array_equal(old.rows, new.rows)):
        return "its expressions are new"
    if new.structure.source.graph.calls and (change := _other_results(problem, solution)):
        return change
    if (other := (problem.lower != stated.lower) | (problem.upper != stated.upper)).any():
        return f"a bound of {listed(problem, other)} is new"
    return ""


def _other_components(old: CompiledModel, new: CompiledModel) -> str:
    if old.objective is not new.objective:
        objectives = [o for o in (old.objective, new.objective) if o is not None]
        return f"the objective is another (see {quoted(objectives)})"
    for before, after, gone, come in (
        (old.constraints, new.constraints, "is no longer active", "was added or activated"),
        (old.variables, new.variables, "was fixed or is no longer used", "was freed or is new"),
    ):
        if lost := _missing(before, after):
            return f"{quoted(lost)} {gone}"
        if gained := _missing(after, before):
            return f"{quoted(gained)} {come}"
        if moved := [a for a, b in zip(before, after) if a is not b]:
            return f"an expression around {quoted(moved)} is new"
    return ""


def _missing(components: list[Any], among: list[Any]) -> list[Any]:
    present = set(map(id, among))
    return [component for component in components if id(component) not in present]


def _other_values(old: CompiledModel, new: CompiledModel) -> list[Any]:
    before, after = solved_values(old), solved_values(new)
    if new.structure is old.structure and np.array_equal(before, after):
        return []

    def constants(compiled: CompiledModel) -> list[Any]:
        source = compiled.structure.source
        return source.parameters.objects + source.fixed_variables.objects

    was = dict(zip(map(id, constants(old)), before.tolist()))
    return [c for c, now in zip(constants(new), after.tolist()) if was.get(id(c), now) != now]


def _other_functions(stated: Problem, new: CompiledModel, solution: Solution) -> str:
    """Compare values and slopes at the solution, since an equal expression may replace one."""
    n = stated.n
    point = np.concatenate((solution.x[:n], np.zeros(stated.m)))
    if stated.iObj is not None:
        point[n + stated.iObj] = 1.0
    before, after = Conditions(stated, 1.0, point), Conditions(new.problem, 1.0, point)
    other = abs(before.matrix - after.matrix).sum(axis=1) > 0
    other |= np.abs(before.residual - after.residual) > 0
    rows = other & (np.arange(len(other)) >= n)
    if rows.any():
        return f"the expression of {listed(stated, rows)} is new"
    if other.any() or before.objective != after.objective:
        return f"the expression of '{new.structure.source.objective.name}' is new"
    return _other_curvature(stated, new.problem, point)


def _other_curvature(stated: Problem, problem: Problem, point: Vector) -> str:
    """Compare the Hessians of a random combination of rows, and halve it to find the one."""
    n, weights = stated.n, random_block(stated.m, 1)[:, 0]

    def differ(rows: Indices) -> bool:
        weighted = point.copy()
        weighted[n + rows] = weights[rows]
        before, after = (Conditions(p, 1.0, weighted).matrix for p in (stated, problem))
        return bool((abs(before - after) > _SAME_CURVATURE * abs(before)).nnz)

    rows = np.arange(max(stated.nnCon, problem.nnCon))
    if not differ(rows):
        return ""
    while len(rows) > 1:
        first, second = np.array_split(rows, 2)
        rows = first if differ(first) else second
    return f"the expression of {listed(stated, np.arange(len(point)) == n + rows[0])} is new"


def _other_results(problem: Problem, solution: Solution) -> str:
    """A grey box or a Python function can change where nothing shows but in what it returns."""
    n = problem.n
    now = Conditions(problem, 0.0, np.append(solution.x[:n], np.zeros(problem.m)))
    other = np.abs(now.values - solution.x) > _SAME_RESULT * (1 + now.sizes)
    if other.any():
        return f"an external function in {listed(problem, other)} returns other values"
    gap = abs(now.objective - solution.objective)
    if solution.info == Info.OPTIMAL and gap > _SAME_RESULT * (1 + abs(now.objective)):
        return "an external function in the objective returns other values"
    return ""
