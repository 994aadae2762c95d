from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_snopt.engine.outcome import Status
from pyomo_snopt.engine.termination.pace import PATIENCE, Pace


def creeps(iterate_at):
    progress = SimpleNamespace(work=0, minors=0, end_of_turn=np.inf)
    context = SimpleNamespace(
        progress=progress,
        model=SimpleNamespace(rows=np.zeros(0, int), m=0),
        hessian=SimpleNamespace(is_exact=True),
        settings=SimpleNamespace(scale=False),
    )
    pace, verdicts = Pace(context, iterate_at(0).point), []
    for progress.work in range(3 * PATIENCE):
        verdicts.append(pace.judge(iterate_at(progress.work)))
    return Status.CREEPING in verdicts


def iterate(cost=1.0, violation=0.0, feasibility=0.0):
    point = SimpleNamespace(
        x=np.ones(1), gradient=np.ones(1), jacobian=np.zeros(0), violation=violation
    )
    return SimpleNamespace(
        point=point, residual=1, cost=cost, feasibility=feasibility, is_feasible=not feasibility
    )


@pytest.mark.parametrize(("gain", "expected"), [(1e-7, True), (1e-3, False)])
def test_a_steady_gain_is_progress_only_if_it_is_of_some_size(gain, expected):
    assert creeps(lambda k: iterate(cost=1 - gain * k)) == expected


@pytest.mark.parametrize(("share", "expected"), [(0.99, True), (0.9, False)])
def test_rows_can_make_progress_while_their_terms_grow(share, expected):
    """So do those of ions that start at 1e-20, in a scaling that was made there."""
    assert creeps(lambda k: iterate(violation=5.0**k, feasibility=90 * share**k)) == expected
