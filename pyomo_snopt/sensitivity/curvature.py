"""solver.reduced_hessian: the Schur complement of the optimality conditions."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.compiler.members import members
from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.names import label
from pyomo_snopt.sensitivity.optimum import CANCELLED, dependent_members
from pyomo_snopt.sensitivity.response import is_not_orthogonal, respond, with_random_copies
from pyomo_snopt.sensitivity.saddle_point import (
    SaddleSystem,
    column_blocks,
    random_block,
    unit_columns,
)


def reduced_hessian(analysis: Analysis, variables: Any) -> Vector:
    columns = named_columns(analysis, variables)
    analysis.require_hessian()
    optimum, n = analysis.optimum, analysis.problem.n
    matrix, named = optimum.conditions.matrix, marked(analysis, columns)
    system = SaddleSystem(matrix, optimum.system.unknown & ~named, n)
    if system.null is not None:
        tied = named & is_not_orthogonal(product(matrix, with_random_copies(system.null)))
        if tied.any():
            ties = dependent_members(optimum.conditions, system) & ~named
            raise SensitivityError(
                f"{analysis.names(tied)} cannot move freely while the active constraints hold"
                + f" (see {analysis.names(ties, as_bounds=True)})" * bool(ties.any())
                + ": name fewer variables, or others"
            )
    result = np.empty((len(columns), len(columns)))
    for block in column_blocks(len(columns), len(named)):
        moves = unit_columns(len(named), columns[block])
        result[:, block] = respond(matrix, system, n, moves, 0.0)[1][columns]
    if not np.isfinite(result).all():
        rough = marked(analysis, columns[~np.isfinite(result).all(axis=0)])
        raise SensitivityError(f"The curvature in {analysis.names(rough)} is not finite")
    analysis.warn_of_degeneracy()
    warn_of_bounds(analysis, named)
    if (optimum.flat & named).any():
        analysis.warnings.append(f"{analysis.flatness(optimum.flat)}. The result is singular.")
    return analysis.weight * (result + result.T) / 2


def inverse_reduced_hessian(analysis: Analysis, variables: Any) -> Vector:
    """For parmest. As in Pyomo's own routine, a variable on a bound is refused."""
    columns = named_columns(analysis, variables)
    analysis.require_hessian()
    optimum, named = analysis.optimum, marked(analysis, columns)
    if (held := named & (optimum.side != 0)).any():
        raise SensitivityError(f"{analysis.names(held)} lies on a bound, so it has no variance")
    if (optimum.flat & named).any():
        raise SensitivityError(f"{analysis.flatness(optimum.flat)}.")
    analysis.warn_of_degeneracy()
    warn_of_inequalities(analysis, optimum.system, columns)
    return optimum.system.inverse_block(columns)


def named_columns(analysis: Analysis, variables: Any) -> Indices:
    """Return the columns of distinct free Vars, in a model that was optimized."""
    if not analysis.weight:
        raise SensitivityError("The solve had no objective, so there is no curvature to report")
    columns: dict[int, None] = {}
    for item in members(variables):
        if not getattr(item, "is_variable_type", bool)():
            raise TypeError(f"variables takes Vars, not '{label(item)}'")
        if id(item) not in analysis.columns:
            analysis.refuse_other_models([item])
            reason = (
                "is fixed" if item.fixed else "occurs nowhere in the model, so is unidentifiable"
            )
            raise SensitivityError(f"'{item.name}' {reason}: name only Vars that the solve chose")
        if analysis.columns[id(item)] in columns:
            raise SensitivityError(f"'{item.name}' is named twice")
        columns[analysis.columns[id(item)]] = None
    return np.array(list(columns), int)


def marked(analysis: Analysis, columns: Indices) -> Mask:
    mask = np.zeros(analysis.problem.n + analysis.problem.m, bool)
    mask[columns] = True
    return mask


def warn_of_bounds(analysis: Analysis, named: Mask) -> None:
    if (held := named & (analysis.optimum.side != 0)).any():
        analysis.warnings.append(
            f"{analysis.names(held)} lies on a bound. The result is as if that bound were absent, "
            "and describes no free optimum."
        )


def warn_of_inequalities(analysis: Analysis, system: SaddleSystem, columns: Indices) -> None:
    """Name the active inequalities that restrict these variables, and so lower their variance."""
    optimum, problem, n = analysis.optimum, analysis.problem, analysis.problem.n
    held = (optimum.side != 0) & (problem.lower < problem.upper)
    held[columns] = False
    if not held.any():
        return
    load = np.zeros((len(system.unknown), 1))
    load[columns] = random_block(len(columns), 1)
    response = system.solve(load)[:, 0]
    gradients = product(system.whole_matrix, response)[:n]
    terms = product(abs(system.whole_matrix), np.abs(response))[:n]
    # A row counts if its multiplier is a significant term in the gradient of some free variable.
    shares = np.where(system.unknown[:n] & (terms > 0), 1 / terms, 0.0)
    of_rows = product(abs(optimum.conditions.jacobian), shares) * np.abs(response[n : len(held)])
    if (held := held & (np.append(np.abs(gradients) / terms, of_rows) > CANCELLED)).any():
        analysis.warnings.append(
            f"The fit is held by {analysis.names(held, as_bounds=True)}. The result takes that "
            "for an equation, and may understate the uncertainty."
        )
