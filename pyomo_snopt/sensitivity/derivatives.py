"""solver.sensitivities: the implicit function theorem, applied forward or backward."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.kernel.constraint import IConstraint
from scipy import sparse

from pyomo_snopt.autodiff.linearization import product
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.compiler.members import members
from pyomo_snopt.compiler.parametric import Parametric
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.sensitivity.analysis import Analysis
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.names import label, labels
from pyomo_snopt.sensitivity.response import (
    Response,
    check_parameters,
    is_not_orthogonal,
    with_random_copies,
)
from pyomo_snopt.sensitivity.saddle_point import column_blocks, unit_columns


def sensitivities(analysis: Analysis, of: Any, wrt: Any) -> Vector:
    outputs, asked = members(of), members(wrt)
    check_parameters(asked, "wrt")
    parameters = list({id(p): p for p in asked}.values())
    analysis.require_hessian(even_if_square=False)
    response = Response(analysis, parameters)
    in_point, direct = output_gradients(analysis, response.parametric, outputs)
    if in_point[:, analysis.problem.n :].nnz:
        analysis.require_hessian()

    result = direct.toarray()
    if len(parameters) <= len(outputs):
        for block in column_blocks(len(parameters), response.height):
            changes = unit_columns(len(parameters), np.arange(block.start, block.stop))
            result[:, block] += product(in_point, response.forward(changes)[0])
    else:
        for block in column_blocks(len(outputs), response.height):
            result[block] += response.backward(in_point[block].T.toarray()).T

    objective = analysis.compiled.objective if analysis.weight else None
    is_objective = np.array([item is objective for item in outputs], bool)
    analysis.warn_of_degeneracy(not is_objective.all() or analysis.optimum.objective_may_kink)
    response.warn_of_parameters()
    undetermined = undetermined_outputs(analysis, in_point) & ~is_objective
    _mark_undefined(analysis, result, outputs, undetermined, parameters, response.breaks_solution())
    place = {id(p): k for k, p in enumerate(parameters)}
    return result if len(asked) == len(parameters) else result[:, [place[id(p)] for p in asked]]


def is_constraint(item: Any) -> bool:
    return isinstance(item, ConstraintData | IConstraint)


def output_gradients(
    analysis: Analysis, parametric: Parametric, outputs: Sequence[Any]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the outputs' Jacobians in the point and the parameters. A constraint is its dual."""
    n, m = analysis.problem.n, analysis.problem.m
    places = np.array(list(map(analysis.columns.get, map(id, outputs), repeat(-1))), int)
    slopes, others = np.ones(len(outputs)), []
    for k in np.flatnonzero(places < 0).tolist():
        item = outputs[k]
        if is_constraint(item):
            places[k], slopes[k] = n + row_of(analysis, item), -analysis.weight
        elif getattr(item, "is_numeric_type", bool)():
            others.append(k)
        else:
            raise TypeError(
                f"Expected Vars, expressions, objectives or constraints, not '{label(item)}'"
            )
    found = parametric.expressions([outputs[k] for k in others])[1].tocoo()
    if outsiders := parametric.outsiders:
        analysis.refuse_other_models(outsiders)
        analysis.warnings.append(
            f"{quoted(outsiders)} occurs nowhere in what was solved, and is taken as constant."
        )
    plain = np.flatnonzero(places >= 0)
    rows = np.append(plain, np.array(others, int)[found.row])
    columns = np.append(places[plain], np.where(found.col < n, found.col, found.col + m))
    shape = len(outputs), found.shape[1] + m
    whole = sparse.csr_array((np.append(slopes[plain], found.data), (rows, columns)), shape)
    return whole[:, : n + m], whole[:, n + m :]


def row_of(analysis: Analysis, constraint: Any) -> int:
    if id(constraint) not in analysis.rows:
        analysis.refuse_other_models([constraint])
        raise SensitivityError(f"'{constraint.name}' was no part of the solve, so it has no dual")
    return analysis.rows[id(constraint)]


def undetermined_outputs(analysis: Analysis, gradients: sparse.csr_array) -> Mask:
    null = analysis.optimum.system.null
    if null is None:
        return np.zeros(gradients.shape[0], bool)
    return is_not_orthogonal(product(gradients, with_random_copies(null)))


def _mark_undefined(
    analysis: Analysis,
    result: Vector,
    outputs: list[Any],
    undetermined: Mask,
    parameters: list[Any],
    breaking: Mask,
) -> None:
    """Put NaN where there is no derivative, and say why."""
    if (rough := ~np.isfinite(result)).any():
        result[rough] = np.nan
        names = quoted([parameters[k] for k in np.flatnonzero(rough.any(axis=0))])
        analysis.warnings.append(
            f"The model has no derivative in {names} at this point, as at a kink or at the square "
            "root of 0. Those entries are NaN."
        )
    flat = analysis.optimum.flat
    if flat.any() and (undetermined.any() or breaking.any()):
        analysis.warnings.append(f"{analysis.flatness(flat)}.")
    if undetermined.any():
        result[undetermined] = np.nan
        analysis.warnings[-1] += (
            f" The rows of {labels(list(compress(outputs, undetermined)))} are NaN."
        )
    if breaking.any():
        result[:, breaking] = np.nan
        analysis.warnings.append(
            f"Any change in {quoted(list(compress(parameters, breaking)))} changes the active set "
            "or leaves no solution. Those columns are NaN."
        )
