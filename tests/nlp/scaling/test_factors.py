"""A problem restated in other units scales to nearly the same."""

import numpy as np
import pytest

from pyomo_snopt.core.settings import Settings
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.scaling import factors
from pyomo_snopt.nlp.scaling.sizes import BAND
from pyomo_snopt.nlp.structure import Structure
from tests.engine.helpers import Case

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def sizes_of(case):
    source = Evaluator(case.problem, Structure(case.problem), Settings())
    model = factors.in_user_units(source)
    return factors.sizes_at(model, model.evaluate_fully(case.start))[case.columns]


def blend(units, row_units):
    def rows(v):
        x = [float(unit) * variable for unit, variable in zip(units, v, strict=True)]
        a, b, c = map(float, row_units)
        return [a * (x[0] + x[1]) == a * 50, b * x[2] == b * 3 * x[1], c * x[3] ** 2 <= c * x[2]]

    return Case(np.array([0, 0, 0, 2.0]) / units, None, rows, (0, None))


@pytest.mark.parametrize("seed", range(10))
def test_sizes_follow_the_units(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-9, 9, 4)
    plain = sizes_of(blend(np.ones(4), np.ones(3)))
    restated = sizes_of(blend(units, 10 ** rng.uniform(-9, 9, 3))) * units
    assert abs(np.log(restated / plain)).max() <= 2.001 * np.log(BAND)


@pytest.mark.parametrize("small", [1e-16, 1e-7])
def test_constants_written_for_zero_do_not_shrink_the_sizes(small):
    def rows(x):
        return [x[0] + x[1] == 1000, *(x[k] - x[k + 1] == small for k in range(5))]

    assert sizes_of(Case([0] * 6, None, rows)).min() >= 1


def test_a_loose_row_does_not_inflate_the_sizes():
    case = Case([0] * 3, None, lambda x: [x[0] == 2 + x[1], x[1] == x[2], x[2] <= 1e9])
    assert sizes_of(case).max() <= BAND


def test_a_variable_between_near_bounds_is_scaled_by_their_width():
    case = Case([51.3, 51.3], lambda x: x[0] * x[1], bounds=[(51.25, 51.5), (0, 200)])
    model = factors.in_user_units(Evaluator(case.problem, Structure(case.problem), Settings()))
    scaled = factors.scaled(model, model.evaluate_fully(case.start), np.full(2, 64.0))
    assert (1 / scaled.scale[case.columns]).tolist() == [2, 64]
