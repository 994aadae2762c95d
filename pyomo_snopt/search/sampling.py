"""Start points spread over the variables' ranges, by Latin hypercube sampling.

Uniform points do well where the bounds were chosen with care. But bounds are often absent, or far
wider than any solution needs, and then only a variable's size says where to look. So the starts
take turns: one over the bounds, and one within a random multiple of the sizes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_snopt.core.problem import Vector

#: So many points make one hypercube. It is fixed, so that more starts begin with the same ones.
STRATA = 10
#: The multiple of the sizes lies between these powers of ten.
DECADES = (0.0, 1.0)


def typical_sizes(lower: Vector, upper: Vector, *points: Vector) -> Vector:
    """Return each variable's largest magnitude among the points, within the width of its bounds.

    A variable that is zero at all of them tells nothing, and gets the usual size of the others.
    """
    sizes = np.nan_to_num(np.abs(points), posinf=0.0).max(axis=0)
    is_zero = sizes <= 1e-6 * min(sizes.max(), 1.0)
    sizes[is_zero] = 1.0 if is_zero.all() else max(np.median(sizes[~is_zero]), 1.0)
    return np.minimum(sizes, upper - lower)


def spread(lower: Vector, upper: Vector, sizes: Vector, seed: int) -> Iterator[Vector]:
    """Yield points within the bounds, without end."""
    random, n = np.random.default_rng(seed), len(sizes)
    origin, is_boxed = np.clip(0.0, lower, upper), np.isfinite(upper - lower)

    def hypercube() -> Vector:
        strata = random.permuted(np.tile(np.arange(STRATA)[:, None], n), axis=0)
        return (strata + random.random((STRATA, n))) / STRATA

    while True:
        for pair in zip(hypercube(), hypercube()):
            for shares, fills_bounds in zip(pair, (is_boxed, np.zeros(n, bool))):
                reach = np.where(fills_bounds, np.inf, 2 * sizes * 10 ** random.uniform(*DECADES))
                low, high = np.maximum(lower, origin - reach), np.minimum(upper, origin + reach)
                yield low + shares * (high - low)
