"""Scales d for a symmetric matrix K, such that the rows of diag(d) K diag(d) are of one size."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from pyomo_snopt.core.problem import Vector

#: Keeps the scales from growing without end along a chain of equations.
_RIDGE = 1e-4
_LARGEST_LOGARITHM = 150.0


def balanced(matrix: sparse.csr_array, scale: Vector, passes: int) -> Vector:
    """Improve the scales by Ruiz's iteration in the 1-norm. Where it ends depends on its start."""
    magnitudes = abs(matrix)
    for _ in range(passes):
        sums = scale * (magnitudes @ scale)
        scale = scale / np.sqrt(np.where(sums > 0, sums, 1.0))
    return scale


def unit_free(matrix: sparse.csr_array) -> Vector:
    """Return scales that give the same matrix in whatever units it was written.

    This is Curtis and Reid's fit of the logarithms. It is reweighted toward least absolute values,
    so that an entry which is only rounding error does not drag its neighbours along.
    """
    entries, size = matrix.copy(), matrix.shape[0]
    entries.eliminate_zeros()
    rows, columns = np.arange(size).repeat(np.diff(entries.indptr)), entries.indices
    logarithms = np.log(np.abs(entries.data))
    fitted, weights = np.zeros(size), np.ones(len(rows))
    for _ in range(4):
        target = _RIDGE * fitted - np.bincount(rows, weights * logarithms, size)
        # The normal equations, scaled to a unit diagonal.
        scale = (np.bincount(rows, weights, size) + _RIDGE) ** -0.5
        entries.data = weights * scale[rows] * scale[columns]
        normal = entries + sparse.eye_array(size, format="csr")
        fitted = scale * cg(normal, scale * target, fitted / scale, rtol=1e-6, maxiter=100)[0]
        weights = 1 / np.maximum(np.abs(logarithms + fitted[rows] + fitted[columns]), 1.0)
    return balanced(matrix, np.exp(fitted.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)), 20)
