import warnings

import pyomo.environ as pyo
import pytest

from pyomo_snopt import SensitivityWarning


@pytest.fixture
def solver(backend):
    return pyo.SolverFactory("snopt", **backend)


@pytest.fixture(autouse=True)
def no_unexpected_doubt():
    with warnings.catch_warnings():
        warnings.simplefilter("error", SensitivityWarning)
        yield
