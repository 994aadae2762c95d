"""Cold starts with inequalities, which the barrier method leads."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.benchmarks import huge
from tests.engine.helpers import Case

N = 320
TARGETS = np.linspace(-1, 2, N) + 1e-3


def distance(x):
    return sum((v - float(target)) ** 2 for v, target in zip(x, TARGETS, strict=True))


def test_crossover_puts_variables_exactly_on_their_bounds(factors):
    case = Case([0.5] * N, distance, bounds=(0, 1))
    solution = case.solve()
    assert (solution.info, case.log[0]) == (1, "Barrier method")
    assert case.x == pytest.approx(TARGETS.clip(0, 1), abs=1e-9)
    assert set(case.x[(TARGETS < 0) | (TARGETS > 1)]) == {0.0, 1.0}
    assert 0 <= case.points.min() <= case.points.max() <= 1


@pytest.mark.slow
def test_agrees_with_sqp_on_a_control_problem(factors):
    def rows(x):
        state, control = x[: N // 2], x[N // 2 :]
        steps = zip(state, state[1:], control, strict=False)
        return [state[0] == 1, *(b == a + 0.05 * (u - a**3) for a, b, u in steps)]

    case = Case([0] * N, lambda x: sum((v + 0.2) ** 2 for v in x), rows, (-0.3, 2))
    by_barrier = case.solve()
    assert "Barrier method" in case.log
    by_sqp = case.solve(hessian="full memory")
    assert "Barrier method" not in case.log
    assert (by_barrier.info, by_sqp.info) == (1, 1)
    assert by_barrier.objective == pytest.approx(by_sqp.objective, rel=1e-7)
    assert by_barrier.pi == pytest.approx(by_sqp.pi, abs=1e-3)


def test_rows_that_leave_no_interior(factors):
    case = Case([0.5] * N, distance, lambda x: [pyo.sin(v) == 0 for v in x[-40:]], (0, 1))
    solution = case.solve()
    assert solution.info == 1
    assert solution.major_iterations < 40
    assert abs(solution.pi).max() < 10
    assert case.points.min() >= 0


def test_a_jam_is_worked_off():
    def rows(x):
        return [x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5]

    bounds = [(None, None), (0, None), (0, None)] + [(0, 1)] * N
    case = Case([-2, 1, 1] + [0.5] * N, lambda x: x[0] + distance(x[3:]), rows, bounds)
    assert case.solve().info == 1
    assert case.x[:3] == pytest.approx([1, 0, 0.5], abs=1e-6)


@pytest.mark.parametrize(("power", "info"), [(1, 11), (2, 13)])
def test_infeasible_problems_get_their_verdict(power, info):
    case = Case([0.5] * N, distance, lambda x: [sum(v**power for v in x) >= N + 1], (0, 1))
    assert case.solve().info == info


def test_unbounded_problem_gets_its_verdict():
    case = Case(
        [0.5] * (N + 1), lambda x: distance(x[1:]) - x[0], bounds=[(0, None)] + [(0, 1)] * N
    )
    assert case.solve().info == 21


def test_a_saddle_is_left():
    case = Case([0] * N, lambda x: sum(v**2 for v in x[1:]) - x[0] ** 2, bounds=(-1, 1))
    assert case.solve().objective == pytest.approx(-1.0)


def test_elastic_rows_keep_the_multipliers_of_complementarity_small():
    def rows(x):
        pairs = list(zip(x[:10], x[10:], strict=True))
        return [a * b == 0 for a, b in pairs] + [
            a + 2 * b == 4 + k for k, (a, b) in enumerate(pairs)
        ]

    case = Case([0] * 20, lambda x: sum((v - 3) ** 2 for v in x), rows, (0, None))
    solution = case.solve()
    assert solution.info == 1
    assert abs(solution.pi).max() < 1e3


def test_a_trace_species_is_not_left_at_the_barrier():
    """Hydrogen in steam and excess oxygen at 1000 K, by least Gibbs energy in joules."""

    def energy(n):
        return -192600 * n[2] + sum(8314 * part * pyo.log(part / sum(n)) for part in n)

    case = Case(
        [1, 1, 1], energy, lambda n: [n[0] + n[2] == 2, 2 * n[1] + n[2] == 3], (1e-12, None)
    )
    assert case.solve().info == 1
    assert case.x[0] == pytest.approx(2 * np.exp(-192600 / 8314) / np.sqrt(0.2), rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_the_nearest_solution_of_a_complementarity_problem(seed):
    rng = np.random.default_rng(seed)
    matrix, offsets = rng.integers(-3, 4, (4, 6)), rng.integers(0, 4, 4)
    targets = rng.integers(-2, 4, 6).tolist()

    def rows(x):
        slacks = matrix @ np.array(x, object) + offsets
        return [row for s, v in zip(slacks, x, strict=False) for row in (s >= 0, s * v <= 0)]

    def cost(x):
        return sum((v - target) ** 2 for v, target in zip(x, targets, strict=True))

    solution = Case([0] * 6, cost, rows, (0, None)).solve()
    assert solution.info == 1
    assert solution.major_iterations <= 60


@pytest.mark.parametrize("seed", range(10))
def test_rate_laws_from_a_start_of_ones(seed):
    rng = np.random.default_rng(seed)
    terms, root = rng.integers(0, 8, (7, 5)), (10 ** rng.uniform(-1, 2, 8)).round(1).tolist()

    def balances(x):
        return [
            x[a] * x[b] - x[c] * x[d] / (1 + x[e]) + x[k] for k, (a, b, c, d, e) in enumerate(terms)
        ]

    def rows(x):
        return [left == right for left, right in zip(balances(x), balances(root), strict=True)]

    assert Case([1] * 8, lambda x: x[7], rows, (0, None)).solve().info == 1


@pytest.mark.slow
def test_a_fine_cam_is_finished_though_its_scaled_residuals_are_small_from_the_start():
    model = huge.cam(6400)
    results = pyo.SolverFactory("snopt").solve(model, options={"Iterations limit": 300})
    assert results.solver.id == 1
    assert model.objective() == pytest.approx(4.27304, abs=1e-5)
