"""Notices when the iterates have moved too far for the scaling that was made at their start."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import largest, max_at
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point

#: The scaling is outgrown when a variable or a row's derivatives have changed by this factor.
DRIFT = 1e3
#: Scaling leaves a row's largest derivative at least this, unless the row is flat.
SCALED_ROW = 0.5


def has_drifted(model: Model, first: Point, point: Point) -> bool:
    before, rows = (max_at(model.rows, p.jacobian, model.m) for p in (first, point))
    has_grown = (
        bool((rows > DRIFT * before.clip(1.0)).any())
        or largest(point.gradient) > DRIFT * max(largest(first.gradient), 1.0)
        or largest(point.x) > DRIFT * max(largest(first.x), 1.0)
    )
    # A row that was scaled by its derivatives and has flattened matters while it is violated.
    has_flattened = (rows > 0) & (rows < 1.0 / DRIFT) & (before >= SCALED_ROW)
    if has_grown or not has_flattened.any():
        return has_grown
    # It is as far from holding as it was, if it is a falling exponential.
    before_distance = np.where(first.shortfall == 0, np.inf, abs(first.shortfall) / before)
    is_violated = abs(point.shortfall) > rows * np.minimum(0.5 * before_distance, 1.0 / DRIFT)
    return bool((has_flattened & is_violated).any())
