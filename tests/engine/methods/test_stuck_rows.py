from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_snopt.engine.methods.barrier.stuck_rows import StuckRows
from tests.engine.helpers import loaded_kkt


@pytest.mark.parametrize(
    ("violations", "length", "is_stuck"),
    [
        ([1e-5, 2e-5, 9e-6, 1e-5], 1.0, True),
        ([1e-5, 2e-5, 9e-6, 1e-5], 0.1, False),
        ([1e-4, 9e-5, 8e-5, 1e-5], 1.0, False),
        ([1e-1, 2e-1, 9e-2, 1e-1], 1.0, False),
    ],
)
def test_long_steps_that_leave_a_small_violation_bring_nearly_dependent_rows_to_hold(
    violations, length, is_stuck, force_factors
):
    force_factors("superlu")
    jacobian, rhs = np.array([[1.0, 0.0], [1.0, 2e-6]]), np.array([0.0, 0.0, 0.0, 1.0])
    kkt = loaded_kkt(np.eye(2), jacobian)
    watcher = StuckRows(kkt)
    for violation in violations:
        watcher.watch(SimpleNamespace(feasibility=violation, is_feasible=False), length)
    assert kkt.factor(np.zeros(4))
    left = jacobian @ kkt.solve(rhs, accuracy=np.inf)[:2] - rhs[2:]
    assert (abs(left).max() < 0.1) == is_stuck
