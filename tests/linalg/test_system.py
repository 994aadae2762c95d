import numpy as np
import pytest
from scipy.linalg import null_space

from pyomo_snopt.linalg.inertia import InertiaCorrection
from tests.engine.helpers import loaded_kkt, random_sparse

pytestmark = pytest.mark.usefixtures("factors")
N, M = 12, 5


def blocks(rng):
    root = random_sparse(rng, N, N)
    return root @ root.T + 0.1 * np.eye(N), random_sparse(rng, M, N) + np.eye(M, N)


def whole(hessian, jacobian):
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])


@pytest.mark.parametrize("seed", range(5))
def test_solve_matches_dense_with_unknowns_removed(seed):
    rng = np.random.default_rng(seed)
    hessian, jacobian = blocks(rng)
    diagonal = np.concatenate((rng.random(N), -rng.random(M) * (rng.random(M) < 0.5)))
    diagonal[N - 1], diagonal[N + 1] = np.inf, -np.inf
    kept, rhs = np.isfinite(diagonal), rng.normal(size=N + M)
    expected = np.zeros(N + M)
    matrix = whole(hessian, jacobian)[np.ix_(kept, kept)] + np.diag(diagonal[kept])
    expected[kept] = np.linalg.solve(matrix, rhs[kept])
    kkt = loaded_kkt(hessian, jacobian)
    assert kkt.factor(diagonal)
    assert kkt.solve(rhs) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("margin", [0.05, -0.05])
@pytest.mark.parametrize("seed", range(4))
def test_inertia_tells_the_sign_of_the_reduced_hessian(seed, margin):
    hessian, jacobian = blocks(np.random.default_rng(seed))
    basis = null_space(jacobian)
    hessian -= (np.linalg.eigvalsh(basis.T @ hessian @ basis)[0] - margin) * np.eye(N)
    assert loaded_kkt(hessian, jacobian).factor(np.zeros(N + M)) == (margin > 0)


def test_dependent_rows_and_variables_without_curvature():
    rng = np.random.default_rng(0)
    jacobian = blocks(rng)[1]
    jacobian[-1] = jacobian[0] - jacobian[1]
    hessian = np.diag(np.arange(N) >= 3).astype(float)
    rhs = whole(hessian, jacobian) @ rng.normal(size=N + M)
    kkt = loaded_kkt(hessian, jacobian)
    assert kkt.factor(np.zeros(N + M))
    assert whole(hessian, jacobian) @ kkt.solve(rhs) == pytest.approx(rhs, abs=1e-8)


def test_border_acts_as_part_of_the_hessian():
    rng = np.random.default_rng(1)
    jacobian, border = blocks(rng)[1], rng.normal(size=(2, N - 2)) * [[1.0], [0.1]]
    hessian, signs, rhs = np.eye(N), np.array([1.0, -1.0]), rng.normal(size=N + M)
    kkt = loaded_kkt(hessian, jacobian, border, signs)
    hessian[:-2, :-2] += border.T * signs @ border
    assert kkt.factor(np.zeros(N + M))
    assert kkt.solve(rhs) == pytest.approx(np.linalg.solve(whole(hessian, jacobian), rhs), abs=1e-8)


def test_shift_is_no_larger_than_needed_and_spares_convex_variables():
    shift = InertiaCorrection(loaded_kkt(np.diag([-1.0, 2.0, 3.0]), np.array([[0.0, 1.0, 1.0]])))
    shift.reset()
    assert shift.factor(np.zeros(4))
    assert 1.0 < shift.diagonal[0] < 10.0
    assert shift.diagonal[1] < 0.3 * shift.diagonal[0]


def test_without_rows_a_fine_grid_needs_no_refinement():
    size = 300
    hessian, smooth = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1), np.ones(size)
    kkt = loaded_kkt(hessian, np.zeros((0, size)))
    assert kkt.factor(np.zeros(size))
    assert kkt.solve(hessian @ smooth, accuracy=np.inf) == pytest.approx(smooth, abs=1e-5)
