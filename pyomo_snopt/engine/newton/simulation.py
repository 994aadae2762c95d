"""A square system within a model that has more variables than equations.

Holding the surplus variables where they are and solving for the rest is a simulation: the usual
way to start a discretized model. The rest are chosen by a matching that maximizes the product of
the matched derivatives (Duff and Koster, SIAM J. Matrix Anal. Appl. 22, 2001).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from pyomo_snopt.engine.newton.system import SquareSystem
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point

#: The derivatives' magnitudes count as at least and at most these.
SLOPE_RANGE = (1e-8, 1e8)
#: The weighted matching takes too long beyond this many equations, and any matching must do.
MOST_WEIGHTED = 20_000


def basic_system(model: Model, point: Point) -> SquareSystem | None:
    is_fixed = model.lower == model.upper
    rows, columns = np.flatnonzero(is_fixed[model.n :]), np.flatnonzero(~is_fixed[: model.n])
    costs = 1.0 + np.log(SLOPE_RANGE[1] / np.clip(np.abs(point.jacobian), *SLOPE_RANGE))
    matrix = sparse.csr_matrix((np.round(costs), (model.rows, model.columns)), (model.m, model.n))
    matrix = matrix[rows][:, columns]
    matched = maximum_bipartite_matching(matrix, perm_type="column")
    is_matched = matched >= 0  # the other equations may be redundant
    if not is_matched.any() or len(rows) == len(columns):
        return None
    rows, matrix, matched = rows[is_matched], matrix[is_matched], matched[is_matched]
    if len(rows) <= MOST_WEIGHTED:
        matched = min_weight_full_bipartite_matching(matrix)[1]
    return SquareSystem(model, rows, np.sort(columns[matched]))
