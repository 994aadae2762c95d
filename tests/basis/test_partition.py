"""hs is a true partition, however degenerate or large the problem."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_snopt.basis.partition import partition


def states(jacobian, active=None):
    """Return hs at a point where every row is active, unless `active` says otherwise."""
    m, n = jacobian.shape
    active = np.append(np.zeros(n), -np.ones(m)) if active is None else np.array(active)
    bound = np.ones(n + m)
    return partition(sparse.csc_array(jacobian), active * bound, -bound, bound, active)


def inverse_size(jacobian, hs):
    """Estimate the norm of the basis's inverse."""
    m = jacobian.shape[0]
    assert np.count_nonzero(hs == 3) == m
    columns = sparse.hstack([sparse.csc_array(jacobian), -sparse.identity(m)], format="csc")
    basis = sparse.csc_matrix(columns[:, np.flatnonzero(hs == 3)])
    basis.indices, basis.indptr = basis.indices.astype(np.int32), basis.indptr.astype(np.int32)
    return np.abs(splu(basis).solve(np.random.default_rng(1).normal(size=m))).max()


def band(coefficients, rows):
    width = len(coefficients)
    return sparse.diags(np.array(coefficients, float), range(width), shape=(rows, rows + width - 1))


def test_states_follow_the_bounds():
    hs = states(np.array([[1.0, 0, 1, 1], [1, 1, 1, 1]]), active=[0, 0, -1, 1, 1, 0])
    assert hs.tolist() == [3, 2, 0, 1, 1, 3]


def test_no_rows_and_fixed_variables():
    x, lower, upper = np.array([[1.0, 2, 3, 5], [0, 2, 3, 0], [9, 2, 9, 5]])
    hs = partition(sparse.csc_array((0, 4)), x, lower, upper, np.array([0, 1, 0, 0]))
    assert hs.tolist() == [2, 0, 0, 1]


@pytest.mark.parametrize("entry", [0.0, 1e-14, np.nan])
def test_a_row_with_no_usable_entry_keeps_its_slack(entry):
    assert states(np.array([[entry]])).tolist() == [2, 3]


@pytest.mark.parametrize("seed", range(30))
def test_random_rank_deficient_and_degenerate_matrices(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(*((250, 500) if seed % 2 else (1, 15)), 2)
    inner = random.integers(1, min(m, n) + 1)
    left, right = (
        random.integers(-2, 3, shape) * (random.random(shape) < 2.5 / inner) * 1.0
        for shape in ((m, inner), (inner, n))
    )
    jacobian = (left @ right) * 10.0 ** random.uniform(-1, 3, (m, 1))
    active = random.choice([-1, 0, 1], n + m, p=[0.1, 0.8, 0.1])
    active[n:] = random.choice([-1, 0, 1], m, p=[0.45, 0.1, 0.45])
    hs = states(jacobian, active)
    assert inverse_size(jacobian, hs) < 1e7
    block = (left @ right)[np.ix_(active[n:] != 0, active[:n] == 0)]
    assert np.count_nonzero(hs[:n] == 3) == (np.linalg.matrix_rank(block) if block.size else 0)
    assert (hs[n:][active[n:] == 0] == 3).all()
    assert (hs[:n][active[:n] != 0] < 2).all()


def grid(side):
    second, middle = band([-1, 2, -1], side), band([0, 1, 0], side)
    return sparse.csr_matrix(sparse.kron(second, middle) + sparse.kron(middle, second))


def network(side):
    edges, same = band([-1, 1], side - 1), sparse.identity(side)
    return sparse.vstack([sparse.kron(edges, same), sparse.kron(same, edges)]).T


def dense_of_rank(rank, m, n):
    random = np.random.default_rng(0)
    return random.normal(size=(m, rank)) @ random.normal(size=(rank, n))


#: How to build each matrix, its number of dependent rows, and a bound on the basis's inverse.
STRUCTURES = {
    "growing recurrence": (lambda: band([-0.9, -0.9, 1], 100_000), 0, 1e3),
    "short growing recurrence": (lambda: band([-0.9, -0.9, 1], 150), 0, 1e3),
    "unstable and square": (lambda: band([-2, 1], 5000).tocsc()[:, 1:], 1, 1e10),
    "every row twice": (lambda: sparse.vstack([band([-1, 1], 9000)] * 2), 9000, 1e4),
    "dense column": (lambda: sparse.hstack([band([-1, 1], 9000), np.ones((9000, 1))]), 0, 1e4),
    "grid": (lambda: grid(70), 0, 1e4),
    "grid with repeated rows": (lambda: sparse.vstack([grid(40), grid(40)[:3]]), 3, 1e4),
    "network": (lambda: network(60), 1, 1e4),
    "singular grid": (lambda: network(40) @ network(40).T, 1, 1e4),
    "dense": (lambda: dense_of_rank(330, 400, 450), 70, 1e5),
    "tall": (lambda: dense_of_rank(5, 2000, 30), 1995, 1e5),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structured_matrices(name):
    build, dependent_rows, bound = STRUCTURES[name]
    jacobian = build()
    hs = states(jacobian)
    assert inverse_size(jacobian, hs) < bound
    assert np.count_nonzero(hs[jacobian.shape[1] :] == 3) == dependent_rows
