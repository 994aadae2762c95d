"""What a near solution says of sizes that a start has overstated.

Concentrations that start at 1 and end at 1e-9 look like variables that converge to zero, and the
test of optimality is lenient with those. The difference is that something holds them where they
are. A row is *anchored* if it has a constant that is as small, or if it holds and shares a small
leading term with an anchored row that holds. No variable is larger than what would dominate an
anchored row. And one that the objective's curvature holds off zero is as large as its value.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_snopt.core.arrays import max_at
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import ROUNDING, VANISHED
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.sizes import BAND

#: A leading term is at least this share of its row, and a row that holds misses by less.
LEADING = 1e-2


def anchored_sizes(model: Model, point: Point, y: Vector) -> Vector | None:
    """The typical sizes, lowered where they are far too large; None if none is."""
    sizes, x = model.conditions.scales.sizes, np.abs(point.x)
    is_small = (x < VANISHED * sizes) & (model.lower < model.upper)[: model.n]
    if not is_small.any():
        return None
    ranges = _ranges_in_anchored_rows(model, point, is_small)
    ranges = np.where(
        _is_held_by_curvature(model, point, y, is_small), np.minimum(x, ranges), ranges
    )
    is_overstated = is_small & (ranges < VANISHED * sizes)
    return np.where(is_overstated, BAND * ranges, sizes) if is_overstated.any() else None


def _ranges_in_anchored_rows(model: Model, point: Point, is_small: Mask) -> Vector:
    n, m = model.n, model.m
    rows, lower, upper = model.conditions.row_sizes(point), model.lower[n:], model.upper[n:]
    bounds = np.where(point.c - lower < upper - point.c, lower, upper)
    row_sizes = rows.terms + np.abs(bounds)
    holds = np.abs(point.c - bounds) < LEADING * rows.terms
    least = np.maximum(LEADING * rows.terms * holds, ROUNDING * rows.reach)
    has_constant = (row_sizes < VANISHED * rows.reach) & (np.abs(bounds) > least)
    if not has_constant.any():
        return np.full(n, np.inf)
    terms = np.abs(point.jacobian * point.x[model.columns])
    leads = holds[model.rows] & is_small[model.columns]
    leads &= terms >= LEADING * rows.terms[model.rows]
    links = (model.columns[leads], n + model.rows[leads])
    graph = sparse.coo_matrix((terms[leads], links), shape=(n + m, n + m))
    groups = connected_components(graph, directed=False)[1][n:]
    weights = np.where(np.isin(groups, groups[has_constant]), 1.0 / row_sizes, 0.0)
    return 1.0 / max_at(model.columns, point.jacobian * weights[model.rows], n)


def _is_held_by_curvature(model: Model, point: Point, y: Vector, candidates: Mask) -> Mask:
    """Whether no row acts on a variable, and Newton's step in it is short beside its value."""
    x, sizes = np.abs(point.x), model.conditions.scales.sizes
    candidates = candidates & (x > ROUNDING * sizes) & (point.gradient != 0)
    candidates[model.nonlinear_columns :] = False
    if candidates.any():
        candidates &= model.transposed_times(np.abs(point.jacobian), np.abs(y)) == 0
    if not candidates.any():
        return candidates
    return candidates & (np.abs(point.gradient) < LEADING * model.own_curvature(point, y) * x)
