"""Trouble that Pyomo's users have reported with other solvers, one test for each report.

The reports on NEOS, logfile, the signs of duals and lost points are in the files on those topics.
"""

import time

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InvalidValueError

from pyomo_snopt import SolveError
from tests.plugin.models import close, importing, rosenbrock, values


def test_a_time_limit_that_passes_mid_solve_returns_the_current_point(solver):
    m = rosenbrock()
    m.slow = pyo.ExternalFunction(
        function=lambda v: time.sleep(0.02) or v**2, gradient=lambda args, fixed: [2 * args[0]]
    )
    m.cost.expr = 100 * (m.y - m.x**2) ** 2 + m.slow(1 - m.x)
    m.x.stale = True
    results = solver.solve(m, timelimit=0.15)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert not m.x.stale


def test_a_binary_is_never_relaxed_without_being_asked(solver):
    m = pyo.ConcreteModel()
    m.build = pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=(m.build - 0.3) ** 2)
    solver.solve(m, relax_integrality=True)
    assert m.build.value == close(0.3)
    solver.solve(m)
    assert m.build.value == 0


def test_an_external_function_in_the_objective_is_called_in_process(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.f = pyo.ExternalFunction(function=lambda x, y: (x - 1) ** 2 + (y - x - 1) ** 2)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    assert solver.solve(m).solver.id == 1
    assert (m.x.value, m.y.value) == close((1, 2))


def square_root_model(**keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**keywords)
    m.root = pyo.Expression(expr=m.x**0.5)
    m.enough = pyo.Constraint(expr=m.root >= 1)
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_a_root_of_an_uninitialised_variable_solves(solver):
    m = square_root_model()
    assert solver.solve(m).solver.id == 1
    assert m.x.value == close(1)


@pytest.mark.parametrize("start", [-1, 0])
def test_a_root_at_a_bad_start_solves_or_names_the_row_the_expression_and_the_variable(
    solver, start
):
    m = square_root_model(initialize=start)
    try:
        assert solver.solve(m).solver.id == 1
        assert m.x.value == close(1)
    except SolveError as error:
        undefined = error.results.solver.diagnosis.undefined
        assert (undefined.component, undefined.expression) == ("enough", "root")
        assert list(undefined.variables) == ["x"]
        assert "start" in str(error) and "bound" in str(error)


@pytest.mark.parametrize(("value", "text"), [(0, "waste"), (None, "flow")])
def test_a_fixed_variable_at_a_pole_or_without_a_value_is_one_stable_error(solver, value, text):
    m = rosenbrock()
    m.flow = pyo.Var()
    m.flow.fix(value)
    m.waste = pyo.Constraint(expr=m.x + pyo.log(m.flow) <= 1)
    with pytest.raises(InvalidValueError, match=text):
        solver.solve(m)


def balances():
    """Three balances on a ring, of which any two imply the third, and a total stated twice."""
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(3), initialize=0)
    m.node = pyo.Constraint(range(3), rule=lambda m, i: m.flow[i] == m.flow[(i + 1) % 3])
    m.total = pyo.Constraint(expr=sum(m.flow.values()) == 6)
    m.cost = pyo.Objective(expr=m.flow[0] ** 2)
    return m


def test_more_consistent_equalities_than_variables_solve(solver):
    m = balances()
    assert solver.solve(m).solver.id == 1
    assert values(m.flow) == close([2, 2, 2])


def test_an_overspecified_model_returns_a_status_and_a_reason(solver):
    m = balances()
    m.spec = pyo.Constraint(expr=m.flow[1] == 5)
    results = solver.solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert {"spec", "total"} <= {c.name for c in results.solver.diagnosis.conflicts}


@pytest.mark.parametrize("presolve", [False, True])
def test_presolve_does_not_change_an_equilibrium(solver, presolve):
    m = pyo.ConcreteModel()
    m.price, m.supply, m.demand = (pyo.Var(initialize=1, bounds=(1e-3, None)) for _ in range(3))
    m.supplied = pyo.Constraint(expr=m.supply == 2 * m.price)
    m.demanded = pyo.Constraint(expr=m.demand * m.price == 8)
    m.clears = pyo.Constraint(expr=m.supply == m.demand)
    m.walras = pyo.Constraint(expr=m.price * (m.supply - m.demand) == 0)
    assert solver.solve(m, linear_presolve=presolve).solver.id == 1
    assert m.price.value == close(2)


def test_a_sub_block_may_use_an_expression_declared_elsewhere(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.area = pyo.Expression(expr=m.x**2)
    m.part = pyo.Block()
    m.part.size = pyo.Constraint(expr=m.area == 9)
    assert solver.solve(m.part).solver.id == 1
    assert m.x.value == close(3)


@pytest.mark.parametrize("factor", [1, 1e-2, 300])
def test_scaling_reaches_the_linear_part_of_a_named_expression(solver, factor):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.mixed = pyo.Expression(expr=2 * m.x + m.x**2)
    m.target = pyo.Constraint(expr=m.mixed**2 == 64)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = factor
    solver.solve(m)
    assert m.x.value == close(2)


def test_a_factor_on_one_use_of_a_named_expression_stays_there(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var()
    m.shared = pyo.Expression(expr=m.x**2 + m.x + 1)
    m.scaled = pyo.Constraint(expr=m.y == 5 * m.shared)
    m.plain = pyo.Constraint(expr=m.shared == 7)
    solver.solve(m)
    assert (m.x.value, m.y.value) == close((2, 35))


def test_with_no_objective_the_multipliers_are_zero(solver):
    m = importing(pyo.ConcreteModel(), "dual", "rc")
    m.x = pyo.Var(bounds=(0, 9), initialize=1)
    m.size = pyo.Constraint(expr=m.x**2 == 4)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.x.value, m.dual[m.size], m.rc[m.x]) == (close(2), 0, 0)
