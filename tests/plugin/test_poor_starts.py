"""Models as people write them, from zeros or from a textbook's start."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pytest import approx

from pyomo_snopt import Snopt


def test_a_balloon_climbs_from_no_values():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 100))
    m.height, m.speed, m.drag = pyo.Var(m.t, bounds=(0, None)), pyo.Var(m.t), pyo.Var(m.t)
    m.lift = pyo.Var(m.t, initialize=1e4)
    m.climb, m.gain = dae.DerivativeVar(m.height), dae.DerivativeVar(m.speed)
    m.kinematics = pyo.Constraint(m.t, rule=lambda m, t: m.climb[t] == m.speed[t])
    m.forces = pyo.Constraint(
        m.t, rule=lambda m, t: 750 * m.gain[t] == m.lift[t] - 7357.5 - m.drag[t]
    )
    m.air = pyo.Constraint(m.t, rule=lambda m, t: m.drag[t] == 361.7544 * m.speed[t] ** 2)
    m.burner = pyo.Constraint(m.t, rule=lambda m, t: m.lift[t] == 1e4)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10)
    m.height[0].fix(0)
    m.speed[0].fix(0)
    assert pyo.check_optimal_termination(pyo.SolverFactory("snopt").solve(m))
    assert m.speed[100].value == approx(2.7027, abs=0.01)


def test_diffusion_with_adsorption_is_simulated():
    m = pyo.ConcreteModel()
    m.t, m.z = dae.ContinuousSet(bounds=(0, 80)), dae.ContinuousSet(bounds=(0, 1))
    m.c = pyo.Var(m.t, m.z)
    m.ct, m.cz = dae.DerivativeVar(m.c, wrt=m.t), dae.DerivativeVar(m.c, wrt=m.z)
    m.czz = dae.DerivativeVar(m.c, wrt=(m.z, m.z))

    @m.Constraint(m.t, m.z)
    def law(m, t, z):
        return m.ct[t, z] * (1 + 2e4 / (1 + 2e4 * m.c[t, z]) ** 2) == 2.68 * m.czz[t, z]

    m.face = pyo.Constraint(m.t, rule=lambda m, t: m.c[t, 0] == 0.0025)
    m.wall = pyo.Constraint(m.t, rule=lambda m, t: m.cz[t, 1] == 0)
    m.clean = pyo.Constraint(m.z, rule=lambda m, z: m.c[0, z] == 0 if z else pyo.Constraint.Skip)
    for axis in (m.z, m.t):
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, wrt=axis, nfe=20)
    results = pyo.SolverFactory("snopt").solve(m, options={"max_iter": 200})
    assert pyo.check_optimal_termination(results)
    assert max(abs(pyo.value(row.body - row.upper)) for row in m.law.values()) < 1e-8
    # The equations have other roots, with concentrations below 0 or above that at the face.
    assert all(-1e-9 <= c.value <= 0.0025 + 1e-9 for c in m.c.values())


@pytest.mark.parametrize("bystanders", [0, 2000])
def test_the_largest_parcel_is_not_the_empty_one(bystanders):
    solver = pyo.SolverFactory("snopt", backend="python")  # callbacks get no second look
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 42), initialize=0)
    m.other = pyo.Var(range(bystanders), initialize=1)
    m.girth = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] + 2 * m.x[2] <= 72)
    volume = m.x[0] * m.x[1] * m.x[2]
    m.cost = pyo.Objective(expr=sum((v - 1) ** 2 for v in m.other.values()) - volume)
    assert solver.solve(m).solver.id == 1
    assert pyo.value(volume) == approx(3456, abs=0.01)


@pytest.mark.parametrize(
    ("feed", "best"), [(500, 81.9889), (1000, 157.5637), (2000, 294.3456), (2500, 357.1429)]
)
def test_a_reactor_does_not_stop_at_no_flow(feed, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, None), initialize=dict(enumerate([1, 5e3, 2e3, 2e3, 1e3])))
    flow, a, b, c, d = m.x.values()
    first, second, side = 5 / 6 * a, 5 / 3 * b, a**2 / 6000
    m.rows = pyo.ConstraintList()
    m.rows.add(flow * (feed - a) - first - 2 * side == 0)
    for made, product in ((first - second, b), (second, c), (side, d)):
        m.rows.add(made - flow * product == 0)
    m.product = pyo.Objective(expr=b, sense=pyo.maximize)
    assert pyo.SolverFactory("snopt").solve(m).solver.id == 1
    assert b.value == approx(best, abs=0.01)


def test_meyers_fit_ends_at_its_minimum(backend):
    t = 45.0 + 5 * np.arange(1, 17)
    y = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744]
    y = np.array(y + [8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872.0])

    def fit(x):
        e = np.exp(x[1] / (t + x[2]))
        slopes = np.array([e, x[0] * e / (t + x[2]), -x[0] * x[1] * e / (t + x[2]) ** 2])
        return (x[0] * e - y) @ (x[0] * e - y), 2 * slopes @ (x[0] * e - y)

    result = Snopt(**backend).snoptb(None, fit, [0.02, 4000, 250])
    objectives = np.array([line.objective for line in result.history])
    assert result.objective == approx(87.9458552, rel=1e-7)
    assert objectives[np.argmax(objectives < 87.9459) :].max() < 88


@pytest.mark.parametrize("small", [1e-20, 1e-10, 1e-8])
def test_rate_constants_are_fitted_from_a_start_just_off_zero(solver, small):
    """Catalytic cracking of gas oil, with data made by the rates 12, 8 and 1."""

    def step(oil, gas, rates):
        made = rates[0] * oil**2 - rates[1] * gas
        return oil - 0.01 * (rates[0] + rates[2]) * oil**2, gas + 0.01 * made

    data = [(1.0, 0.0)]
    for _ in range(60):
        data.append(step(*data[-1], (12, 8, 1)))
    m = pyo.ConcreteModel()
    m.rate = pyo.Var(range(3), bounds=(0, None), initialize=small)
    m.x = pyo.Var(range(1, 61), range(2), initialize=small)
    m.steps = pyo.ConstraintList()
    for t in range(1, 61):
        before = (m.x[t - 1, 0], m.x[t - 1, 1]) if t > 1 else data[0]
        for k, after in enumerate(step(*before, m.rate)):
            m.steps.add(m.x[t, k] == after)
    m.misfit = pyo.Objective(expr=sum((m.x[t, k] - data[t][k]) ** 2 for t, k in m.x))
    assert solver.solve(m, options={"max_iter": 100}).solver.id == 1
    assert [v.value for v in m.rate.values()] == approx([12, 8, 1], abs=1e-3)
