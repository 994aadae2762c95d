"""Options that a release accepted on a Pyomo model still lead to the optimum."""

import pyomo.environ as pyo
import pytest

from tests.plugin.conftest import warnings_logged  # noqa: F401
from tests.plugin.models import HS71_X, close, hs71, values

IGNORED_WITH_A_WARNING = {
    "Objective row": 1,
    "objno": 2,
    "Objective": "cost",
    "RHS": "rhs",
    "Ranges": "rng",
    "Bounds": "bnd",
    "Lower bound": 2,
    "Upper bound": 2,
    "MPS file": "other.mps",
    "mu_target": 1e-4,
    "obj_scaling_factor": 0,
    "bound_relax_factor": -1,
    "acceptable_tol": "loose",
    "acceptable_anything": 1,
    "honor_original_bounds": "maybe",
    "option_file_name": False,
}


def solve(options):
    m = hs71()
    assert pyo.SolverFactory("snopt").solve(m, options=options).solver.id == 1
    assert values(m.x) == close(HS71_X)


@pytest.mark.parametrize(("key", "value"), IGNORED_WITH_A_WARNING.items())
def test_what_cannot_act_is_named(key, value, warnings_logged):  # noqa: F811
    solve({key: value})
    assert [key in message for message in warnings_logged] == [True]


@pytest.mark.parametrize(
    "options", [{"outlev": True}, {"outlev": 2.5}, {"C st": None}, {"max_iter": "99 * ample"}]
)
def test_unusual_spellings(options):
    solve(options)
