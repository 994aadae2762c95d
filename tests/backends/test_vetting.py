"""The test of optimality, applied to points that a library might return."""

import numpy as np
import pytest

from pyomo_snopt.backends.native.vetting import errors_at, has_infeasible_linear_rows
from pyomo_snopt.core.settings import Settings
from tests.engine.helpers import Case


def errors(case, x, pi=()):
    y = np.zeros(case.problem.m)
    y[: len(pi)] = pi
    return errors_at(case.problem, case.start, np.array(x, dtype=float), y, Settings())


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e6])
def test_a_row_holds_relative_to_its_terms(unit):
    case = Case([3], rows=lambda x: [unit * x[0] ** 2 == 4 * unit])
    assert errors(case, [2]).worst <= 1
    assert errors(case, [2.001]).unmet_rows.tolist() == [True]


@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e6])
def test_a_slope_counts_relative_to_the_objective(unit):
    case = Case([3], lambda x: unit * ((x[0] - 1) ** 2 + 1))
    assert errors(case, [1]).worst <= 1
    assert errors(case, [1.01]).optimality > 100


def test_a_violation_within_the_tolerance_may_be_worth_too_much():
    case = Case([1.0], lambda x: x[0], lambda x: [(x[0] - 1) ** 3 + 1 >= 1])
    found = errors(case, [0.995], [1 / (3 * 0.005**2)])
    assert found.feasibility <= 1 < 100 < found.optimality


def test_wrong_signs_are_refused():
    case = Case([3], lambda x: x[0] ** 2, lambda x: [(1, x[0] ** 3, 8)])
    assert errors(case, [1], [2 / 3]).worst <= 1
    assert errors(case, [2], [1 / 3]).optimality > 100


@pytest.mark.parametrize(("demand", "is_infeasible"), [(2e-9, False), (2.1e-9, True)])
def test_linear_rows_are_infeasible_only_by_proof(demand, is_infeasible):
    case = Case([0, 0], lambda x: x[0] ** 2, lambda x: [x[0] + x[1] >= demand], (0, 1e-9))
    assert has_infeasible_linear_rows(case.problem, case.start, Settings()) == is_infeasible
