import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_snopt.engine import presolve
from tests.engine.helpers import Case


def test_a_row_that_bounds_a_variable_protects_the_functions():
    case = Case([-5], lambda x: x[0] - pyo.log(x[0] - 1), lambda x: [2 * x[0] >= 3])
    solution = case.solve()
    assert (solution.info, solution.undefined_points) == (1, 0)
    assert case.x == pytest.approx([2.0])


def test_a_value_spreads_along_arcs_before_the_first_evaluation():
    case = Case(
        [0] * 4,
        lambda x: (x[3] - x[2] ** 2) ** 2,
        lambda x: [x[0] == 3, x[1] == x[0], x[2] == x[1]],
    )
    assert case.solve().info == 1
    assert case.x == pytest.approx([3, 3, 3, 9])
    assert set(case.points[:, case.columns[2]]) == {3.0}


def test_rows_that_cross_are_left_to_the_certificate():
    solution = Case([0], lambda x: x[0] ** 2, lambda x: [x[0] >= 2, -x[0] >= -1]).solve()
    assert solution.info == 11
    assert solution.pi[:2].all()


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("seed", range(12))
def test_multipliers_and_states_are_those_of_the_whole_problem(monkeypatch, seed, sense):
    rng = np.random.default_rng(seed)
    a, targets = (rng.choice([-1, 1], 7) * rng.uniform(0.5, 2, 7)).tolist(), rng.normal(0, 3, 6)

    def rows(x):
        fixing = [a[0] * x[0] == 1, a[1] * x[1] + x[0] == 1]
        bounding = [a[2] * x[2] + x[1] <= 1, (-1, a[3] * x[3], 1), a[4] * x[3] >= -0.7]
        return [*fixing, *bounding, a[5] * x[4] + a[6] * x[5] + x[2] <= 0.5]

    def objective(x):
        return int(sense) * sum((v - float(t)) ** 2 for v, t in zip(x, targets, strict=True))

    case = Case([0] * 6, objective, rows, (-5, 5), sense)
    reduced = case.solve()
    monkeypatch.setattr(presolve, "WAVES", 0)
    whole = case.solve()
    assert (reduced.info, whole.info) == (1, 1)
    assert reduced.x == pytest.approx(whole.x, abs=1e-6)
    assert reduced.rc == pytest.approx(whole.rc, abs=1e-5)
    assert reduced.hs.tolist() == whole.hs.tolist()
