"""The tests that Pyomo ships for its newer interface to Ipopt, pointed at our solver."""

import inspect
import re
import sys
from unittest import SkipTest

import pytest
from pyomo.common.gsl import find_GSL
from pyomo.version import version_info

if version_info[:3] < (6, 10, 1):
    pytest.skip("the newer interface is served from Pyomo 6.10.1 on", allow_module_level=True)

from pyomo.contrib.solver.tests.solvers import test_solvers as shipped

from pyomo_snopt.plugin.v2 import SnoptSolverV2

#: This test reads its third argument as "does the solver prove linear rows infeasible?". We do.
PROVES_INFEASIBILITY = "test_presolve_with_zero_coef"


def shipped_tests():
    """Pyomo expands each test per solver at import, so take the functions back out of Ipopt's."""
    for case in (
        shipped.TestDualSignConvention,
        shipped.TestSolvers,
        shipped.TestLegacySolverInterface,
    ):
        for name, method in vars(case).items():
            if re.fullmatch(r"test_\w+_\d+_ipopt", name):
                test = inspect.getclosurevars(method).nonlocals["func"]
                # That one needs AMPL's library of GSL functions, which pip cannot install.
                if test.__name__ != "test_external_function" or find_GSL():
                    yield pytest.param(case, test, id=f"{case.__name__}.{test.__name__}")


TESTS = list(shipped_tests())


def test_the_shipped_tests_were_found():
    assert len(TESTS) >= 45


@pytest.mark.parametrize(("case", "test"), TESTS)
def test_shipped(case, test, backend_environment, monkeypatch):
    if sys.platform == "win32" and test.__name__ == "test_time_limit":
        pytest.skip("Pyomo does not run this test on Windows")
    monkeypatch.setattr(shipped, "dual_solvers", [("snopt", SnoptSolverV2)])
    arguments = ["snopt", SnoptSolverV2, test.__name__ == PROVES_INFEASIBILITY]
    try:
        test(case(), *arguments[: len(inspect.signature(test).parameters) - 1])
    except SkipTest as skip:
        pytest.fail(f"Pyomo skipped the test: {skip}")
