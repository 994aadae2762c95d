from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_snopt.engine.outcome import Status
from pyomo_snopt.engine.termination.pace import PATIENCE, Pace


@pytest.mark.parametrize(("gain", "creeps"), [(1e-7, True), (1e-3, False)])
def test_a_steady_gain_is_progress_only_if_it_is_of_some_size(gain, creeps):
    progress = SimpleNamespace(work=0, minors=0, end_of_turn=np.inf)
    context = SimpleNamespace(
        progress=progress,
        model=SimpleNamespace(rows=np.zeros(0, int), m=0),
        hessian=SimpleNamespace(is_exact=True),
        settings=SimpleNamespace(scale=False),
    )
    point = SimpleNamespace(x=np.ones(1), gradient=np.ones(1), jacobian=np.zeros(0), violation=0)
    pace, verdicts = Pace(context, point), []
    for progress.work in range(3 * PATIENCE):
        cost = 1 - gain * progress.work
        verdicts.append(
            pace.judge(SimpleNamespace(point=point, residual=1, cost=cost, is_feasible=True))
        )
    assert (Status.CREEPING in verdicts) == creeps
