"""sIPOPT's protocol: Suffixes name the perturbations, and Suffixes receive the estimates.

There a parameter is a Var that an equation, marked in `sens_init_constr`, holds at its value.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.plugin.solving.suffixes import export_suffixes, import_suffixes, read_exported
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.estimate import first_change, refuse_without_tangent
from pyomo_snopt.sensitivity.response import is_not_orthogonal, respond, with_random_copies


def fill_estimates(analysis: Analysis, model: Any, step_count: int) -> None:
    analysis.require_hessian()
    analysis.warn_of_degeneracy()
    _warn_of_toolbox(analysis, model)
    optimum, compiled, n = analysis.optimum, analysis.compiled, analysis.problem.n
    conditions, system = optimum.conditions, optimum.system
    found = {}
    for k in range(1, step_count + 1):
        shifts, names = _shifts(analysis, export_suffixes(model), k)
        point, residual = respond(conditions.matrix, system, n, shifts[:, None], 0.0)
        breaks = (
            system.null is not None
            and is_not_orthogonal(shifts[None] @ with_random_copies(system.null))[0]
        )
        refuse_without_tangent(analysis, point, breaks, names)
        steps = point[:, 0], residual[:, 0]
        first_change(analysis, steps, (shifts, shifts))
        value_steps, multiplier_steps = conditions.split(*steps)
        values, multipliers = (
            conditions.values + value_steps,
            conditions.multipliers + multiplier_steps,
        )
        # Ipopt's own signs: those of f + lambda'c - z_L'x + z_U'x.
        found[f"sens_sol_state_{k}"] = np.append(values[:n], -multipliers[n:])
        found[f"sens_sol_state_{k}_z_L"] = np.where(optimum.side < 0, multipliers, 0.0)[:n]
        found[f"sens_sol_state_{k}_z_U"] = np.where(optimum.side > 0, -multipliers, 0.0)[:n]
    for name, suffix in import_suffixes(model).items():
        if name in found:
            suffix.update(zip(compiled.variables, found[name][compiled.columns].tolist()))
            if len(found[name]) > n:
                suffix.update(zip(compiled.constraints, found[name][n + compiled.rows].tolist()))


def _shifts(analysis: Analysis, exported: dict[str, list[Any]], k: int) -> tuple[Vector, str]:
    """Return how far step k moves each row's bounds, and the names of the parameters."""
    compiled, conditions, n = analysis.compiled, analysis.optimum.conditions, analysis.problem.n

    def read(name: str, components: list[Any]) -> Vector:
        return read_exported(exported.get(name, []), components)[0]

    chosen = np.flatnonzero(read(f"sens_state_{k}", compiled.variables) > 0)
    targets = read(f"sens_state_value_{k}", compiled.variables)[chosen]
    rows = compiled.rows[read("sens_init_constr", compiled.constraints) > 0]
    if not len(chosen):
        raise SensitivityError(f"run_sens needs the Suffix sens_state_{k} to mark a free Var")
    columns = compiled.columns[chosen]
    links = conditions.jacobian[:, columns].tocsr()[rows]
    if len(lacking := chosen[np.isnan(targets) | (abs(links).sum(axis=0) == 0)]):
        raise SensitivityError(
            f"{quoted([compiled.variables[j] for j in lacking])} needs a value in the Suffix "
            f"sens_state_value_{k}, and an equation that is marked in sens_init_constr"
        )
    shifts = np.zeros(len(conditions.point))
    shifts[n + rows] = links @ (targets - conditions.point[columns])
    return shifts, quoted([compiled.variables[j] for j in chosen])


def _warn_of_toolbox(analysis: Analysis, model: Any) -> None:
    """Pyomo's sensitivity toolbox turns Params into Vars, and loses two things on the way."""
    block = getattr(model, "_SENSITIVITY_TOOLBOX_DATA", None)
    if (replaced := getattr(block, "_replaced_map", None)) is None:
        return
    advice = "Use solver.estimate() instead."
    objective = analysis.compiled.objective
    if objective in replaced and replaced[objective].sense != objective.sense:
        analysis.warnings.append(
            f"Pyomo's sensitivity toolbox minimizes '{replaced[objective].name}', which was to be "
            f"maximized. {advice}"
        )
    parameters = [entry[1] for entry in getattr(block, "_sens_data_list", ())]
    parametric = analysis.parametric(parameters)
    slopes = (abs(parametric.bounds(upper)[: analysis.problem.n]) for upper in (False, True))
    if len(lost := np.flatnonzero(sum(part.sum(axis=0) for part in slopes))):
        analysis.warnings.append(
            f"Pyomo's sensitivity toolbox does not perturb {quoted([parameters[k] for k in lost])} "
            f"in the bounds of Vars. {advice}"
        )
