"""Pyomo's tools for designing experiments and for estimating parameters."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.doe import DesignOfExperiments
from pyomo.contrib.parmest import parmest

from tests.plugin.models import close

if not hasattr(parmest.Estimator, "cov_est"):
    pytest.skip("this Pyomo's parmest takes no solver by name", allow_module_level=True)

pytestmark = pytest.mark.usefixtures("backend_environment")


class Decay:
    """One noisy measurement of y = amount * exp(-rate * hour), labelled for parmest and DoE."""

    def __init__(self, hour, measured=1.0):
        self.hour, self.measured = hour, measured

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.amount, m.rate = pyo.Var(initialize=2), pyo.Var(initialize=0.5)
        m.hour, m.y = pyo.Var(bounds=(0.1, 9), initialize=self.hour), pyo.Var(initialize=1)
        for variable in (m.amount, m.rate, m.hour):
            variable.fix()
        m.law = pyo.Constraint(expr=m.y == m.amount * pyo.exp(-m.rate * m.hour))
        for name, entry in {
            "experiment_inputs": (m.hour, None),
            "experiment_outputs": (m.y, self.measured),
            "measurement_error": (m.y, 0.1),
            "unknown_parameters": (m.rate, 0.5),
        }.items():
            m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            m.component(name).update([entry])
        return m


def test_pyomo_doe_finds_the_most_informative_hour():
    design = DesignOfExperiments(
        Decay(hour=1), objective_option="determinant", solver=pyo.SolverFactory("snopt")
    )
    design.run_doe()
    # The sensitivity to the rate, hour * y, is greatest at 1 / rate.
    assert design.results["Experiment Design"] == close([2], 1e-2)


@pytest.mark.slow
def test_parmest_estimates_under_ipopts_name_and_takes_ours_for_the_covariance(monkeypatch):
    hours = [1, 2, 3]
    exact = [2 * math.exp(-0.7 * hour) for hour in hours]
    estimator = parmest.Estimator(list(map(Decay, hours, exact)), obj_function="SSE")
    with monkeypatch.context() as patch:
        patch.setitem(pyo.SolverFactory._cls, "ipopt", pyo.SolverFactory.get_class("snopt"))
        assert estimator.theta_est()[1]["rate"] == close(0.7, 1e-4)
    information = sum((hour * y / 0.1) ** 2 for hour, y in zip(hours, exact))
    variance = estimator.cov_est(solver="snopt").loc["rate", "rate"]
    assert variance == pytest.approx(1 / information, rel=1e-2)
