"""Start values that would mislead the estimate of the sizes."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.settings import Settings
from pyomo_snopt.nlp.evaluator import Evaluator
from pyomo_snopt.nlp.scaling.factors import in_user_units
from pyomo_snopt.nlp.scaling.first_sizes import first_sizes
from pyomo_snopt.nlp.scaling.sizes import BAND
from pyomo_snopt.nlp.structure import Structure
from tests.engine.helpers import Case

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def sizes_of(case):
    model = in_user_units(Evaluator(case.problem, Structure(case.problem), Settings()))
    return first_sizes(model, model.evaluate_fully(case.start), case.start)[case.columns]


def mixer(start, total):
    def rows(x):
        return [x[0] + x[1] == total, x[2] == x[0], x[3] * x[2] == total * x[4], x[4] == x[1]]

    return Case([start] * 5, None, rows, (0, None))


@pytest.mark.parametrize("small", [1e-30, 1e-12, 1e-8, 1e-4])
def test_start_values_written_for_zero_count_as_zero(small):
    assert sizes_of(mixer(small, 100)) == pytest.approx(sizes_of(mixer(0, 100)))


def test_small_start_values_that_suit_the_rows_are_believed():
    assert sizes_of(mixer(1e-8, 1e-8)).max() <= 1e-8 * BAND**2


def test_a_size_that_only_rounding_supports_is_refuted():
    case = Case([0.1 + 0.2, 0.3, 1], lambda x: (x[0] - x[1]) ** 4 + (x[2] - 2) ** 2)
    assert sizes_of(case).max() <= BAND


def test_a_huge_size_that_the_functions_bear_out_stands():
    case = Case([1, 1], lambda x: (x[0] / 1e15 - 1) ** 2 + (x[1] - 2) ** 2)
    assert sizes_of(case)[0] >= 1e13


def test_a_logarithm_at_a_placeholder_does_not_inflate_its_row():
    def rows(x):
        balances = [x[0] + x[4] == 0.1, x[1] == 3 * x[4] + 1e-7, x[2] + x[4] == 0.2]
        return [x[3] == pyo.log(x[0]) + 3 * pyo.log(x[1]), *balances]

    bounds = [(1e-20, None)] * 3 + [(None, None)] * 2
    assert sizes_of(Case([1e-20] * 3 + [1, 0], None, rows, bounds)).max() <= BAND**2


def test_the_tail_of_an_exponential_says_nothing_of_sizes():
    def rows(x):
        return [
            x[0] - x[1] == 100,
            x[2] + x[3] == pyo.exp(-((x[0] / 100) ** 2)),
            x[3] == 2 * x[2] + 1,
        ]

    assert sizes_of(Case([2500, 2400, 0, 0], None, rows)).max() <= BAND * 2500
