"""What holds for every solve, tried on seeded random problems, feasible or not."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.problem import Start
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.core.signals import Stop
from pyomo_snopt.engine import solve
from tests.engine.helpers import HESSIANS, Case
from tests.first_order import measure

N = 5
seeds = pytest.mark.parametrize("seed", range(16))


def random_case(seed):
    """Rows that hold at a planted point. With an odd seed, a ball then excludes every point."""
    rng = np.random.default_rng(seed)
    planted, matrix = rng.uniform(-1, 1, N), rng.integers(-2, 3, (2, N)) + 0.5
    first, second, targets = rng.integers(0, N, 3), rng.integers(0, N, 3), rng.normal(size=N)

    def curves(x, sine):
        return [x[a] * x[b] + sine(x[k]) for k, (a, b) in enumerate(zip(first, second))]

    def rows(x):
        level, sides = (matrix @ planted).tolist(), matrix @ np.array(x, object)
        (a, b, c), (p, q, r) = curves(x, pyo.sin), map(float, curves(planted, np.sin))
        ball = [sum(v**2 for v in x) >= 4 * N + 1] * (seed % 2)
        return [sides[0] == level[0], sides[1] <= level[1] + 1, a == p, b <= q, c >= r, *ball]

    def cost(x):
        return sum((v - float(t)) ** 2 for v, t in zip(x, targets)) + pyo.exp(x[0] * x[1])

    return Case(rng.uniform(-3, 3, N), cost, rows, (-2, 2)), HESSIANS[seed // 2 % len(HESSIANS)]


@seeds
def test_user_code_is_called_only_on_the_bounds_and_linear_rows(seed):
    case, hessian = random_case(seed)
    case.functions.needs_linear_rows = True
    assert case.solve(hessian=hessian).info in ((13,) if seed % 2 else (1, 13))
    problem, linear = case.problem, slice(case.problem.n + case.problem.nnCon, None)
    values = case.points @ problem.matrix.toarray()[problem.nnCon :].T
    assert abs(case.points).max() <= 2
    assert (values >= problem.lower[linear] - 1e-6).all()
    assert (values <= problem.upper[linear] + 1e-6).all()


@seeds
def test_limits_are_exact(seed):
    case, hessian = random_case(seed)
    full = case.solve(hessian=hessian)
    for limit in np.random.default_rng(seed).integers(0, full.major_iterations, 3).tolist():
        majors = case.solve(hessian=hessian, major_iterations_limit=limit)
        assert majors.major_iterations <= limit
        assert majors.info != 32 or majors.major_iterations == limit
        minors = case.solve(hessian=hessian, iterations_limit=limit)
        assert (minors.info, minors.minor_iterations) == (31, limit)


@seeds
def test_a_stop_returns_no_point_clearly_worse_than_a_feasible_one_that_was_passed(seed):
    case, hessian = random_case(2 * seed)
    values, total = case.functions.values, case.solve(hessian=hessian).evaluations
    for calls in np.linspace(2, total, 4):

        def limited(x, calls=calls):
            if len(case.functions.points) >= calls:
                raise Stop
            return values(x)

        case.functions.values = limited
        case.functions.points.clear()
        solution = solve(case.problem, Start(case.start), Settings(hessian=hessian))
        case.functions.values = values
        passed = [line.objective for line in solution.history if line.feasibility <= 1e-6]
        if passed:
            assert solution.objective <= min(passed) + 1e-2
            assert measure(case.problem, solution.x[:N], solution.pi).feasibility <= 1e-2


@seeds
def test_the_phases_account_for_all_the_work(seed):
    case, hessian = random_case(seed)
    solution = case.solve(hessian=hessian)
    totals = np.sum([cost[:3] for cost in solution.phases.values()], axis=0).tolist()
    assert totals == [solution.major_iterations, solution.minor_iterations, solution.evaluations]
