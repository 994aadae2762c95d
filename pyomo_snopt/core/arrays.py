"""Small array helpers that also accept empty arrays."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dasum

from pyomo_snopt.core.problem import Indices, Vector

EPSILON = float(np.finfo(float).eps)


def largest(vector: Vector) -> float:
    """The infinity norm. On a short vector, `argmax` takes a fifth of the time of `max`."""
    sizes = np.abs(vector)
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0


def one_norm(vector: Vector) -> float:
    """The 1-norm, which is finite only if every entry is. BLAS takes a tenth of numpy's time."""
    return float(dasum(vector)) if vector.size else 0.0


def clip(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """`np.clip` without its overhead, which dominates on small problems."""
    return np.minimum(np.maximum(values, lower), upper)


def power_of_two(values: Vector) -> Vector:
    """The nearest ones. Scaling by them is exact."""
    result: Vector = np.exp2(np.rint(np.log2(values)))
    return result


def sum_at(indices: Indices, values: Vector, size: int) -> Vector:
    """Add up the values that share an index."""
    return np.bincount(indices, values, size).astype(float, copy=False)


def max_at(indices: Indices, values: Vector, size: int) -> Vector:
    """The largest magnitude among the values that share an index."""
    result = np.zeros(size)
    np.maximum.at(result, indices, np.abs(values))
    return result


def step_to_boundary(values: Vector, change: Vector, fraction: float = 1.0) -> float:
    """The longest step in (0, 1] that takes at most `fraction` off any of the positive values."""
    shares = change / values
    worst = -float(shares[shares.argmin()]) if len(shares) else 0.0
    return 1.0 if worst <= fraction else fraction / worst


def longest_within(
    values: Vector, change: Vector, lower: Vector | float, upper: Vector | float
) -> float:
    """How many times `change` can be added before a value meets its bound."""
    lengths = (np.where(change < 0, lower, upper) - values) / change
    return float(lengths[change != 0].min(initial=np.inf))


def unequal(count: int) -> Vector:
    """Numbers from 0.5 to 1 with no simple ratios: multiples of the golden section, modulo one."""
    return 0.5 + 0.5 * (np.arange(1, count + 1) * 0.6180339887498949 % 1.0)
