"""The saddle-point solver against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt.sensitivity import saddle_point
from pyomo_snopt.sensitivity.conditions import saddle_matrix
from pyomo_snopt.sensitivity.gauss_newton import gauss_newton_system


@pytest.mark.parametrize("seed", range(4))
def test_a_system_on_a_nearby_active_set_borrows_the_order(seed, monkeypatch):
    rng, n, m = np.random.default_rng(seed), 30, 10
    jacobian = sparse.csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4))
    matrix = saddle_matrix(sparse.diags_array(rng.uniform(1, 2, n)), jacobian)
    before, after = rng.random((2, n + m)) < 0.8
    first = saddle_point.SaddleSystem(matrix, before, n)
    orders, splu = [], saddle_point.splu
    monkeypatch.setattr(saddle_point, "splu", lambda *a, **k: orders.append(a[1]) or splu(*a, **k))
    right = rng.normal(size=(n + m, 2))
    found = saddle_point.SaddleSystem(matrix, after, n, like=first).solve(right)
    expected = np.linalg.solve(matrix.toarray()[np.ix_(after, after)], right[after])
    assert found[after] == pytest.approx(expected) and not found[~after].any()
    assert orders == ["NATURAL"]


def test_a_fits_factors_stay_sparse_and_accurate_with_time_stamps():
    """y = a + b t as constraints, and the residuals y less the data."""
    count = 1000
    line = np.column_stack((np.ones(count), 1.7e9 + np.arange(count)))
    residuals = sparse.hstack((sparse.csr_array((count, 2)), sparse.eye_array(count)))
    constraints = sparse.hstack((sparse.csr_array(-line), sparse.eye_array(count)))
    system = gauss_newton_system(constraints, residuals, np.ones(2 + 2 * count, bool))
    slopes_variance = 1 / (count * np.arange(count).var())
    assert system.inverse_diagonal(np.array([1])) == pytest.approx([slopes_variance], rel=1e-6)
    assert system._factors.nnz < 50 * count
