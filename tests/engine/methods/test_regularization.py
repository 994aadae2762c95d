from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_snopt.engine.shared.regularization import RegularizationWatch
from tests.engine.helpers import Case, loaded_kkt


@pytest.mark.parametrize("is_lowered", [False, True])
def test_less_regularization_brings_nearly_dependent_rows_to_hold(is_lowered, force_factors):
    force_factors("superlu")
    jacobian, rhs = np.array([[1.0, 0.0], [1.0, 2e-6]]), np.array([0.0, 0.0, 0.0, 1.0])
    kkt = loaded_kkt(np.eye(2), jacobian)
    if is_lowered:
        assert kkt.regularize_rows_less()
    assert kkt.factor(np.zeros(4))
    left = jacobian @ kkt.solve(rhs, accuracy=np.inf)[:2] - rhs[2:]
    assert (abs(left).max() < 0.1) == is_lowered


def test_a_long_flat_edge_is_followed_to_its_end(force_factors):
    """The second cost is so slight that the usual regularization allows only a crawl."""
    force_factors("superlu")
    rows = lambda x: [x[0] >= 1 - 1e-12 * x[1], x[1] == x[2]]  # noqa: E731
    case = Case([1, 1, 1], lambda x: 1e8 * x[0] + x[0] ** 2, rows, (0, 1e9))
    solution = case.solve(scale=False)
    assert solution.info == 1
    assert solution.major_iterations < 40
    assert case.x[1] == pytest.approx(1e9)


def cuts_left(kkt):
    return sum(kkt.regularize_rows_less() for _ in range(10))


@pytest.mark.parametrize(
    ("violations", "length", "is_stuck"),
    [
        ([1e-5, 2e-5], 1.0, True),
        ([1e-5, 2e-5], 0.1, False),
        ([1e-4, 1e-5], 1.0, False),
        ([1e-1, 2e-1], 1.0, False),
    ],
)
def test_only_long_steps_that_leave_a_small_violation_lower_it(violations, length, is_stuck):
    kkt = loaded_kkt(np.eye(2), np.eye(2))
    watch = RegularizationWatch(kkt)
    for violation in violations:
        watch.check_rows(SimpleNamespace(feasibility=violation, is_feasible=False), length)
    assert (cuts_left(kkt) < cuts_left(loaded_kkt(np.eye(2), np.eye(2)))) == is_stuck
