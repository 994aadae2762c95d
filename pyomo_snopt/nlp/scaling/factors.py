"""Scale factors that follow the units: a problem restated in others scales to nearly the same.

Each variable is divided by its typical size (`sizes`). Each row, and the objective, is then
multiplied until its largest derivative is in a fixed range.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, max_at, power_of_two, unequal
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Scales, constant_terms
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.sizes import BAND, Evidence, variable_sizes

#: The ranges of the largest derivative of a row and of the objective. Ipopt's top is 100 too.
ROW_RANGE, OBJECTIVE_RANGE = (1.0, 10.0), (1.0, 100.0)
#: A variable below this share of its size may zero a derivative by accident, and is tried at the
#: second share too.
NEAR_ZERO, PROBE = 1e-3, 0.1
#: A variable is scaled by no more than BAND times its bounds' width, or this share of its size.
NARROWEST = 1e-3
#: Derivatives below this are none.
NO_SLOPE = 1e-100
#: One that overflows when it is scaled counts as this, so that no factor is zero.
STEEPEST = 1e300
#: A row whose derivatives are below this share of its violation is scaled by the violation.
FLAT_ROW = 1e-2
#: Near a minimum the slope vanishes, so it counts as this share of the curvature at least.
SLOPE_PER_CURVATURE = 1e-3
#: Together the objective's derivatives should be this much for each barrier term, and are raised
#: by at most the second figure to be so.
SLOPE_PER_BARRIER, MOST_RAISE = 0.1, 1e3


def in_user_units(evaluator: Evaluator) -> Model:
    """The model with the factors that came with the problem, and no others."""
    problem, kept = evaluator.problem, evaluator.structure.kept
    n, given = problem.n, problem.scale_factors
    units = np.ones(len(kept)) if given is None else 1.0 / given[kept]
    weight = problem.objective_scale_factor or 1.0
    # The sizes are provisional until the functions have been evaluated.
    scales = Scales(units, 1.0 / weight, units[:n], 0.0, constant_terms(problem)[kept[n:] - n])
    if given is None and weight == 1.0:
        return Model(evaluator, scales, units, 1.0)
    return Model(
        evaluator, scales, power_of_two(1.0 / units), float(power_of_two(np.array(weight)))
    )


def sizes_at(model: Model, point: Point) -> Vector:
    """The variables' typical sizes, for a model in the user's units."""
    return variable_sizes(evidence_at(model, point))


def evidence_at(model: Model, point: Point) -> Evidence:
    is_evaluated = not math.isnan(point.f)
    pattern = model.problem.functions.hessian_pattern
    is_exact = is_evaluated and model.evaluator.has_exact_hessian

    def hessian(objective: float, weights: Vector) -> tuple[Indices, Indices, Vector]:
        assert pattern is not None
        return *pattern, model.hessian(point.x, weights, objective)

    known = 1.0 if is_evaluated else model.rows >= model.nonlinear_rows
    return Evidence(
        point.values,
        model.lower,
        model.upper,
        point.f if is_evaluated else 0.0,
        point.gradient,
        model.rows,
        model.columns,
        point.jacobian * known,
        model.nonlinear_columns,
        hessian if is_exact and pattern is not None else None,
    )


def calibrate(model: Model, point: Point, sizes: Vector) -> None:
    """Give the optimality test the sizes found at the first point."""
    units = model.user_scales.units[: model.n]
    own = sizes / model.scale[: model.n]
    # A factor that the user gave says that values of that size still matter.
    own = np.where(units == 1.0, own, np.minimum(own, units))
    objective = float(np.abs(point.gradient).dot(sizes)) / abs(model.weight)
    model.judge_by(replace(model.user_scales, sizes=own, objective_size=objective))
    point.row_sizes = None
    if not math.isnan(point.f) and model.problem.functions.resize(own[: model.nonlinear_columns]):
        model.differentiate(point)


def scaled(
    model: Model, point: Point, sizes: Vector, barriers: int = 0, linear_weight: float = 1.0
) -> Model:
    """Scale a model further, by the derivatives at `point`.

    An objective of a few variables is raised until it counts beside this many `barriers`.
    The linear rows are multiplied by `linear_weight` as well, a power of two.
    """
    width = (model.upper - model.lower)[: model.n]
    sizes = np.where(width > 0, clip(BAND * width, NARROWEST * sizes, sizes), sizes)
    columns = power_of_two(1.0 / sizes)
    gradient, jacobian = _typical_derivatives(model, point, sizes)
    norms = max_at(model.rows, jacobian / columns[model.columns], model.m)
    is_nonlinear = np.arange(model.m) < model.nonlinear_rows
    norms = np.maximum(norms, FLAT_ROW * np.abs(point.shortfall) * (is_nonlinear | (norms == 0)))
    slopes = gradient / columns
    weight = _into_range(np.array(largest(slopes) or np.nan_to_num(abs(point.f))), OBJECTIVE_RANGE)
    if weight > 1.0 and model.has_objective and not math.isnan(point.f):
        curvature = largest(model.gradient_changes(point, np.zeros(model.m), sizes) / columns)
        weight = np.minimum(
            weight,
            _into_range(
                np.array(max(SLOPE_PER_CURVATURE * curvature, 2 * NO_SLOPE)), OBJECTIVE_RANGE
            ),
        )
    if barriers and slopes.any():
        wanted = SLOPE_PER_BARRIER * barriers / (weight * slopes.sum())
        weight *= power_of_two(clip(wanted, 1.0, MOST_RAISE))
    rows = _into_range(norms, ROW_RANGE)
    rows[model.nonlinear_rows :] *= linear_weight
    return model.rescaled(np.concatenate((columns, rows)), float(weight))


def _typical_derivatives(model: Model, point: Point, sizes: Vector) -> tuple[Vector, Vector]:
    """Their magnitudes at the point, or with its near-zero variables moved, if that is larger."""
    gradient, jacobian, x = np.abs(point.gradient), np.abs(point.jacobian), point.x
    is_small = np.abs(x) < NEAR_ZERO * sizes
    is_small[model.nonlinear_columns :] = False
    if model.evaluator.calls_user_code or math.isnan(point.f) or not is_small.any():
        return gradient, jacobian
    inwards = np.where(model.upper[: model.n] - x < x - model.lower[: model.n], -1.0, 1.0)
    moved = model.evaluate_fully(x + is_small * inwards * PROBE * sizes * unequal(model.n))
    if moved is None:
        return gradient, jacobian
    return np.maximum(gradient, np.abs(moved.gradient)), np.maximum(
        jacobian, np.abs(moved.jacobian)
    )


def _into_range(norms: Vector, limits: tuple[float, float]) -> Vector:
    norms = np.where(norms > NO_SLOPE, np.minimum(norms, STEEPEST), 1.0)
    return power_of_two(clip(norms, *limits) / norms)
