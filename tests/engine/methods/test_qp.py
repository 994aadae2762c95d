import numpy as np
import pytest

from pyomo_snopt.engine.qp import QP, QPSolution, solve_qp
from pyomo_snopt.engine.qp.interior import solve_by_interior_point
from pyomo_snopt.linalg.inertia import InertiaCorrection
from tests.engine.helpers import loaded_kkt, random_sparse

# `solve` silences these warnings, for infinities are part of the method.
pytestmark = [
    pytest.mark.usefixtures("factors"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]


def program(hessian, jacobian, gradient, lower, upper, elastic=1e6):
    kkt = loaded_kkt(np.array(hessian, float), np.array(jacobian, float))
    shift = InertiaCorrection(kkt)
    shift.reset()
    vectors = (np.array(v, float) for v in (gradient, lower, upper, [elastic] * kkt.m))
    return QP(kkt, shift, *vectors, np.full(len(lower), 1e-9), 1e-9)


def cold(qp):
    return QPSolution(np.zeros(qp.kkt.n), np.zeros(qp.kkt.m), np.zeros(len(qp.lower), np.int8))


def planted(seed, n=14, m=8):
    """A strictly convex QP built around its solution, with some zero multipliers on bounds."""
    rng = np.random.default_rng(seed)
    root, jacobian = random_sparse(rng, n, n), random_sparse(rng, m, n) + np.eye(m, n)
    hessian, step = root @ root.T + 0.1 * np.eye(n), rng.normal(size=n)
    values, side = np.concatenate((step, jacobian @ step)), rng.choice([-1, 0, 0, 1], n + m)
    lower = np.where(side < 0, values, values - rng.choice([1.0, np.inf], n + m))
    upper = np.where(side > 0, values, values + rng.choice([1.0, np.inf], n + m))
    multipliers = -side * rng.choice([0.0, 1.0, 3.0], n + m)
    gradient = jacobian.T @ multipliers[n:] + multipliers[:n] - hessian @ step
    return program(hessian, jacobian, gradient, lower, upper), step


@pytest.mark.parametrize("method", [solve_qp, solve_by_interior_point])
@pytest.mark.parametrize("seed", range(8))
def test_finds_the_planted_solution_exactly_on_its_bounds(method, seed):
    qp, step = planted(seed)
    solution = method(qp, cold(qp))
    assert solution.solved
    assert solution.step == pytest.approx(step, abs=1e-7)
    held = solution.states[: len(step)] != 0
    assert (solution.step[held] == step[held]).all()


def test_the_right_guess_costs_one_iteration():
    qp, _ = planted(0)
    assert solve_qp(qp, solve_qp(qp, cold(qp))).iterations == 1


def test_contradictory_rows_turn_elastic_at_their_price():
    qp = program([[1]], [[1], [1]], [0], [-np.inf, 2, -np.inf], [np.inf, np.inf, 1], elastic=50)
    solution = solve_qp(qp, cold(qp))
    assert solution.is_elastic
    assert solution.step == pytest.approx([1.0])
    assert solution.y == pytest.approx([50.0, -49.0])


def test_opposite_twin_rows_get_no_cancelling_multipliers():
    qp = program([[1]], [[1], [1]], [0], [-np.inf, 1, -np.inf], [np.inf, np.inf, 1])
    assert solve_by_interior_point(qp, cold(qp)).y == pytest.approx([1.0, 0.0], abs=1e-8)
