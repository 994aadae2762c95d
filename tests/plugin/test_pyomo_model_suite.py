"""The models that Pyomo ships for testing its legacy solver interfaces.

Pyomo's baselines are not in its wheel, so each answer is checked against the optimality
conditions instead, with Pyomo's own derivatives.
"""

import pkgutil
from importlib import import_module

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables
from pyomo.solvers.tests import models as shipped
from pyomo.solvers.tests.models.base import all_models

from tests.plugin.models import close

for module in pkgutil.iter_modules(shipped.__path__):
    import_module(f"{shipped.__name__}.{module.name}")

SERVED = {"linear", "integer", "quadratic_objective", "quadratic_constraint"}
CASES = {name: case for name, case in all_models().items() if case.capabilities <= SERVED}


def test_the_shipped_models_were_found():
    assert len(CASES) >= 38


@pytest.mark.parametrize("name", sorted(CASES))
def test_shipped(name, backend_environment):
    case = CASES[name]()
    case.disable_suffix_tests = False
    case.generate_model(["dual", "rc"])
    case.warmstart_model()
    _, results = case.solve("snopt", None, {}, {}, False, True)
    failure = [word for word in ("infeasible", "unbounded") if word in name]
    assert str(results.solver.termination_condition) == (failure or ["optimal"])[0]
    if not failure:
        check_optimality(case.model)


def check_optimality(m):
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    variables = list(m.rc.keys())
    residual = gradient(objective.expr, variables)
    for k, variable in enumerate(variables):
        if variable.is_continuous():
            check_bounds(variable.lb, variable.value, variable.ub, objective.sense * m.rc[variable])
        else:
            assert variable.value == round(variable.value)
        residual[k] -= m.rc[variable]
    for row in m.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(True)
        dual = m.dual.get(row, 0)
        check_bounds(lower, pyo.value(body), upper, objective.sense * dual)
        residual = [r - dual * slope for r, slope in zip(residual, gradient(body, variables))]
    assert residual == close([0] * len(variables))


def gradient(expression, variables):
    if not any(True for _ in identify_variables(expression)):
        return [0] * len(variables)
    return differentiate(expression, wrt_list=variables)


def check_bounds(lower, value, upper, multiplier):
    assert lower is None or value >= lower - 1e-6
    assert upper is None or value <= upper + 1e-6
    if abs(multiplier) > 1e-5:
        assert value == close(lower if multiplier > 0 else upper)
