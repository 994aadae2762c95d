"""solver.estimate, and what stands in for sIPOPT and for parmest's reduced Hessian."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

import pyomo_snopt
from pyomo_snopt import SensitivityError, SensitivityWarning
from tests.plugin.conftest import backend_environment  # noqa: F401
from tests.sensitivity.models import NIST, TIGHT, close, model, random_model


def shares():
    """While nothing else is active, x = y = demand / 2 and the dual is the demand."""
    m = model("x y", demand=4.0, cap=3.0)
    m.x.setub(m.cap)
    m.meet = pyo.Constraint(expr=m.x + m.y >= m.demand)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    return m


def test_within_its_reach_a_quadratic_programs_estimate_is_exact(solver):
    m = shares()
    solver.solve(m)
    estimate = solver.estimate(m, [(m.demand, 5)])
    assert estimate.value([m.x, m.y, m.cost, m.meet, m.demand]) == close([2.5, 2.5, 12.5, 5, 5])
    assert estimate.reach == close(2)
    assert str(estimate.first_change) == "the upper bound of 'x' becomes active"
    assert estimate.first_change.component is m.x
    assert (m.demand.value, m.x.value) == close((4, 2), 1e-5)
    estimate.load()
    assert (m.demand.value, m.x.value) == close((5, 2.5))


@pytest.mark.parametrize(
    ("name", "new", "reach", "change"),
    [
        ("demand", -4, 0.5, "the lower bound of 'meet' becomes inactive"),
        ("cap", -1, 0.25, "the upper bound of 'x' becomes active"),
    ],
)
def test_beyond_its_reach_it_warns(solver, name, new, reach, change):
    m = shares()
    solver.solve(m)
    with pytest.warns(SensitivityWarning, match=f"only {reach} of this change, where {change}"):
        assert solver.estimate(m, ComponentMap([(m.component(name), new)])).reach == close(reach)


def test_an_active_set_that_never_changes(solver):
    m = shares()
    solver.solve(m)
    estimate = solver.estimate(m, [(m.cap, 10)])
    assert (estimate.reach, estimate.first_change) == (math.inf, None)


@pytest.mark.parametrize("seed", range(4))
def test_its_error_is_of_second_order(solver, seed):
    errors = []
    for step in 1e-3, 1e-4:
        m = random_model(seed)
        solver.solve(m)
        new = [p.value + step * k for k, p in m.p.items()]
        estimate = solver.estimate(m, [(m.p, new), (m.held, m.held.value - step)])
        estimate.load()
        solver.solve(m, options=TIGHT)
        found = [v.value for v in m.v.values()] + [m.dual[row] for row in m.rows.values()]
        errors.append(np.abs(estimate.value([m.v, m.rows]) - found).max())
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.1)


def test_ways_to_give_the_changes(solver):
    m = model("x")
    m.p = pyo.Param(["a", "b"], mutable=True, initialize=1.0)
    m.sum = pyo.Constraint(expr=m.x == m.p["a"] + 10 * m.p["b"])
    solver.solve(m)
    for new, x in (2, 22), ({"b": 2}, 21), (np.array([2, 3]), 32):
        assert solver.estimate(m, [(m.p, new)]).value(m.x) == close(x)
    assert solver.estimate(m, [(m.p["a"], 3 * m.p["b"])]).value(m.x) == close(13)
    for new, text in [
        ([1, 2, 3], "'p' has 2 members, and is given 3"),
        ({"c": 1}, "'p' has no index 'c'"),
        (math.nan, r"'p\[a\]' needs a finite number"),
        ("2", "needs a finite number, not '2'"),
    ]:
        with pytest.raises(ValueError, match=text):
            solver.estimate(m, [(m.p, new)])
    with pytest.raises(TypeError, match="changes must be pairs"):
        solver.estimate(m, [m.p, 2])
    with pytest.raises(SensitivityError, match="'x' in changes is a free Var"):
        solver.estimate(m, [(m.x, 2)])


def test_new_values_go_by_label_and_are_converted_to_the_params_units():
    pandas, _ = pytest.importorskip("pandas"), pytest.importorskip("pint")
    m, solver = model("x"), pyo.SolverFactory("snopt")
    m.p = pyo.Param(["a", "b"], mutable=True, initialize=1.0, units=pyo.units.m)
    m.sum = pyo.Constraint(expr=m.x == m.p["a"] + 10 * m.p["b"])
    solver.solve(m)
    assert solver.estimate(m, [(m.p, pandas.Series({"b": 3, "a": 2}))]).value(m.x) == close(32)
    assert solver.estimate(m, [(m.p, 200 * pyo.units.cm)]).value(m.x) == close(22)


def test_changes_that_cannot_be_followed(solver):
    m = model("x held", cap=math.inf)
    m.rate = pyo.Param(mutable=True, initialize=1, domain=pyo.NonNegativeReals)
    m.held.fix(1)
    m.held.setub(2)
    m.x.setub(m.cap)
    m.cost = pyo.Objective(expr=(m.x - m.held - m.rate) ** 2)
    solver.solve(m)
    for component, new, text in [
        (m.cap, 1, "'cap' had no finite value"),
        (m.held, 3, "3 is outside the bounds or the domain of 'held'"),
        (m.rate, -1, "-1 is outside the bounds or the domain of 'rate'"),
    ]:
        with pytest.raises(ValueError, match=text):
            solver.estimate(m, [(component, new)])


@pytest.mark.usefixtures("backend_environment")
def test_pyomos_sipopt_calculation():
    m = model("x y z", demand=4.0)
    m.z.setub(1)
    m.meet = pyo.Constraint(expr=m.x + m.y + m.z == m.demand)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    with pyomo_snopt.replace_ipopt():
        found = sensitivity_calculation("sipopt", m, [m.demand], [5.0])
        with pytest.warns(SensitivityWarning, match="upper bound of 'z' becomes inactive"):
            sensitivity_calculation("sipopt", m, [m.demand], [0.0])
    assert found.x.value == close(1.5)
    assert [found.sens_sol_state_1[v] for v in (found.x, found.z)] == close([2, 1])
    assert (found.sens_sol_state_1_z_L[found.z], found.sens_sol_state_1_z_U[found.z]) == close(
        (0, 4)
    )
    assert "ipopt_sens" not in pyo.SolverFactory


@pytest.mark.parametrize("place", ["options", "prefix", "file"])
def test_sipopts_options_are_taken_wherever_it_takes_them(place, tmp_path, monkeypatch):
    m = model("x p")
    m.hold, m.law = pyo.Constraint(expr=m.p == 1), pyo.Constraint(expr=m.x == 2 * m.p)
    marks = {"state_1": (m.p, 1), "state_value_1": (m.p, 3), "init_constr": (m.hold, 1)}
    for name, mark in marks.items():
        m.add_component(f"sens_{name}", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix.update([mark])
    m.sens_sol_state_1 = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    given = {"run_sens": "yes", "n_sens_steps": 1, "sens_bound_eps": 1e-3, "sens_boundcheck": "yes"}
    options = {"OF_" * (place == "prefix") + key: value for key, value in given.items()}
    monkeypatch.chdir(tmp_path)
    if place == "file":
        (tmp_path / "ipopt.opt").write_text("".join(f"{k} {v}\n" for k, v in options.items()))
        options = {}
    with pyomo_snopt.replace_ipopt(), pytest.warns(SensitivityWarning, match="sens_boundcheck"):
        pyo.SolverFactory("ipopt_sens").solve(m, options=options)
    assert m.sens_sol_state_1[m.x] == close(6)


def test_sipopt_with_fixed_vars_and_indexed_params():
    m = model("x held")
    m.held.fix(2)
    m.p = pyo.Param([1, 2], mutable=True, initialize={1: 3.0, 2: 5.0})
    m.law = pyo.Constraint(expr=m.x == m.held * m.p[1] + m.p[2])
    m.cost = pyo.Objective(expr=m.x**2)
    with pyomo_snopt.replace_ipopt():
        found = sensitivity_calculation("sipopt", m, [m.held, m.p], [2.1, {1: 3.01, 2: 4.0}])
    assert found.sens_sol_state_1[found.x] == close(11 + 0.3 + 0.02 - 1)


def test_what_pyomos_toolbox_loses_is_named():
    m = shares()
    with pyomo_snopt.replace_ipopt():
        with pytest.warns(SensitivityWarning, match="does not perturb 'cap' in the bounds"):
            sensitivity_calculation("sipopt", m, [m.demand, m.cap], [4.1, 3.1])
        m.cost.sense = pyo.maximize
        with pytest.warns(SensitivityWarning, match="minimizes 'cost', which was to be maximized"):
            sensitivity_calculation("sipopt", m, [m.demand], [4.1])


@pytest.mark.usefixtures("backend_environment")
def test_parmests_reduced_hessian_covariance():
    pytest.importorskip("pandas")
    from pyomo.contrib.interior_point import inverse_reduced_hessian
    from pyomo.contrib.parmest import parmest

    if not hasattr(parmest.Estimator, "_create_scenario_blocks"):
        pytest.skip("this parmest has an older interface")

    class Experiment:
        def __init__(self, x, y):
            self.x, self.y = float(x), float(y)

        def get_labeled_model(self):
            m = model("b1 b2 y")
            m.b1.fix(200)
            m.b2.fix(0.5)
            m.law = pyo.Constraint(expr=m.y == m.b1 * (1 - pyo.exp(-m.b2 * self.x)))
            for name, entries in {
                "experiment_outputs": [(m.y, self.y)],
                "measurement_error": [(m.y, None)],
                "unknown_parameters": [(b, pyo.ComponentUID(b)) for b in (m.b1, m.b2)],
            }.items():
                m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
                m.component(name).update(entries)
            return m

    data, theirs = NIST["BoxBOD"], inverse_reduced_hessian.inv_reduced_hessian_barrier
    experiments = list(map(Experiment, data["x"].split(), data["y"].split()))
    estimator = parmest.Estimator(experiments, obj_function="SSE")
    with pyomo_snopt.replace_ipopt():
        estimator.theta_est()
        found = estimator.cov_est(method="reduced_hessian").to_numpy()
    assert inverse_reduced_hessian.inv_reduced_hessian_barrier is theirs
    solver, m = pyo.SolverFactory("snopt"), estimator.ef_instance
    solver.solve(m)
    assert found == close(solver.covariance(m, m.parmest_theta, hessian="exact"), 1e-6)
    assert solver.standard_errors(m, m.parmest_theta) == close(data["deviations"])
