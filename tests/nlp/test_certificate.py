import numpy as np
import pytest

from pyomo_snopt.nlp.certificate import proves_infeasible

INF = np.inf


def proves(y, demand, largest=5.0, margin=0.0):
    """x0 + x1 >= demand and x0 - x1 = 0, with each x from 0 to `largest`."""
    rows, columns, entries = (
        np.array([0, 1, 0, 1]),
        np.array([0, 0, 1, 1]),
        np.array([1, 1, 1, -1.0]),
    )
    lower, upper = np.array([0, 0, demand, 0.0]), np.array([largest, largest, INF, 0.0])
    return proves_infeasible(np.array(y), rows, columns, entries, lower, upper, np.full(2, margin))


def test_multipliers_prove_a_conflict():
    assert proves([1.0, 0.0], demand=10.001)


@pytest.mark.parametrize("y", [[1.0, 0.0], [1.0, 0.3], [-1.0, 1.0], [0.0, 0.0]])
def test_nothing_proves_rows_infeasible_that_can_be_met(y):
    assert not proves(y, demand=10.0)
    assert not proves(y, demand=11.0, largest=INF)


def test_a_conflict_within_the_margin_is_no_proof():
    assert not proves([1.0, 0.0], demand=10.001, margin=0.01)
