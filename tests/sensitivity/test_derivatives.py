"""solver.sensitivities against re-solves and closed forms."""

import gc
import math
import pickle
import re
import weakref

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

from pyomo_snopt.sensitivity import saddle_point
from tests.plugin.processes import ROOT
from tests.sensitivity.models import TIGHT, close, model, random_model

SEEDS = range(12)


def central_differences(solver, m, parameters, step=1e-5):
    def outputs(parameter, number):
        parameter.set_value(number)
        solver.solve(m, options=TIGHT, warmstart=True)
        values = map(pyo.value, [*m.v.values(), m.report, m.goal])
        return np.array([*values, *(m.dual[row] for row in m.rows.values())])

    columns = []
    for parameter in parameters:
        at = parameter.value
        columns.append((outputs(parameter, at + step) - outputs(parameter, at - step)) / (2 * step))
        parameter.set_value(at)
    return np.transpose(columns)


def test_the_random_models_have_every_kind_of_active_constraint():
    solver, kinds = pyo.SolverFactory("snopt"), set()
    for m in map(random_model, SEEDS):
        solver.solve(m)
        sense = m.goal.sense
        kinds |= {
            (sense, "bound", side)
            for v in m.v.values()
            for side in (0, 1)
            if v.value == pytest.approx(v.bounds[side])
        }
        kinds |= {(sense, "row", k) for k in (3, 4, 5) if abs(m.dual[m.rows[k]]) > 1e-4}
    assert len(kinds) == 2 * (2 + 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_models_agree_with_central_differences(solver, seed):
    m = random_model(seed)
    solver.solve(m)
    of, wrt = [*m.v.values(), m.report, m.goal, *m.rows.values()], [m.p, m.held]
    forward = solver.sensitivities(m, of, wrt)
    backward = np.vstack([solver.sensitivities(m, of[k : k + 2], wrt) for k in range(0, 14, 2)])
    assert backward == close(forward)
    expected = central_differences(solver, m, [*m.p.values(), m.held])
    assert forward == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_units_do_not_matter(solver, seed):
    found = []
    for m in random_model(seed), random_model(seed, decades=9):
        solver.solve(m)
        units = np.array([1] * 7 + [1 / m.goal_unit, *m.dual_units])
        found.append(units[:, None] * solver.sensitivities(m, [m.x, m.goal, m.rows], [m.p, m.held]))
    assert found[1] == pytest.approx(found[0], rel=1e-6, abs=1e-7)


def test_a_square_system_with_a_variable_on_its_bound(solver):
    m = model("x y", a=4.0, b=0.0)
    m.y.setlb(0)
    m.first = pyo.Constraint(expr=m.x**2 == m.a)
    m.second = pyo.Constraint(expr=m.y * m.x == m.b)
    solver.solve(m)
    with pytest.warns(UserWarning, match="weakly active.*the bound of 'y'"):
        assert solver.sensitivities(m, [m.x, m.y], [m.a, m.b]) == close([[0.25, 0], [0, 0.5]])
    m.b = 6
    solver.solve(m)
    assert solver.sensitivities(m, [m.x, m.y], [m.a, m.b]) == close([[0.25, 0], [-0.375, 0.5]])


def test_a_linear_program(solver):
    m = model("x y", price=3.0, stock=4.0, cap=1.0)
    m.x.bounds, m.y.bounds = (0, m.cap), (0, None)
    m.supply = pyo.Constraint(expr=m.x + 2 * m.y <= m.stock)
    m.profit = pyo.Objective(expr=4 * m.x + m.price * m.y, sense=pyo.maximize)
    solver.solve(m)
    found = solver.sensitivities(m, [m.x, m.y, m.profit, m.supply], [m.price, m.stock, m.cap])
    assert found == close([[0, 0, 1], [0, 0.5, -0.5], [1.5, 1.5, 2.5], [0.5, 0, 0]])


@pytest.mark.parametrize("exponent", [0, 1, 2, 2.5])
def test_a_param_as_an_exponent(solver, exponent):
    m = model("x y", p=exponent, q=3.0)
    m.base = pyo.Constraint(expr=m.x == m.q**m.p)
    m.power = pyo.Constraint(expr=m.y == (m.x + 1) ** m.p)
    solver.solve(m)
    x, y = m.x.value, m.y.value
    dx = x * math.log(3)
    expected = [[dx], [y * (math.log(x + 1) + exponent * dx / (x + 1))]]
    assert solver.sensitivities(m, [m.x, m.y], m.p) == close(expected, 1e-5)


def test_a_param_in_an_external_function(solver):
    def gradient(arguments, fixed):
        x, p = arguments
        return [0 if fixed[0] else 2 * p * x - 1, 0 if fixed[1] else x * x]

    m = model("x", p=2.0)
    m.f = pyo.ExternalFunction(function=lambda x, p: p * x * x - x, gradient=gradient)
    m.cost = pyo.Objective(expr=m.f(m.x, m.p))
    solver.solve(m)
    assert solver.sensitivities(m, [m.x, m.cost], m.p) == close([[-1 / 8], [1 / 16]], 1e-6)


def test_a_fixed_input_of_a_grey_box(solver):
    from pyomo.contrib.pynumero.interfaces import external_grey_box as grey
    from scipy.sparse import coo_matrix

    class Product(grey.ExternalGreyBoxModel):
        factor = 1.0

        def input_names(self):
            return ["a", "b"]

        def output_names(self):
            return ["ab"]

        def set_input_values(self, values):
            self.at = values

        def evaluate_outputs(self):
            return [self.factor * self.at[0] * self.at[1]]

        def evaluate_jacobian_outputs(self):
            return coo_matrix([self.factor * self.at[::-1]])

    m, product = model("", p=6.0), Product()
    m.box = grey.ExternalGreyBoxBlock(external_model=product)
    a, b = m.box.inputs.values()
    a.set_value(1)
    b.fix(2)
    m.target = pyo.Constraint(expr=m.box.outputs["ab"] == m.p)
    solver.solve(m)
    assert solver.sensitivities(m, a, [b, m.p]) == close([[-1.5, 0.5]])
    product.factor = 2.0
    with pytest.raises(ValueError, match="changed since its solve.*box.ab_output"):
        solver.sensitivities(m, a, m.p)


def test_a_long_sum_that_the_compiler_names(solver):
    n = 1500
    m = model("", p=2.0)
    m.x = pyo.Var(range(n), initialize=0)
    m.cost = pyo.Objective(
        expr=(sum(m.p * x for x in m.x.values()) - 1) ** 2 + sum(x**2 for x in m.x.values())
    )
    solver.solve(m)
    slope = (1 - 4 * n) / (1 + 4 * n) ** 2
    assert solver.sensitivities(m, m.x, m.p) == close(np.full((n, 1), slope))


def test_a_domain_that_is_tighter_than_the_params_bound(solver):
    m = model("x", floor=-1.0)
    m.x.domain, m.x.lower = pyo.NonNegativeReals, m.floor
    m.cost = pyo.Objective(expr=m.x + m.x**1.5)
    solver.solve(m)
    assert solver.sensitivities(m, [m.x, m.cost], m.floor) == close([[0], [0]])
    m.floor = 4
    solver.solve(m)
    assert solver.sensitivities(m, [m.x, m.cost], m.floor) == close([[1], [4]])


def test_order_repeats_slices_and_constants(solver, monkeypatch):
    monkeypatch.setattr(saddle_point, "_BLOCK", 1)
    m = model("held")
    m.held.fix(2)
    m.p = pyo.Param([3, 1, 2], mutable=True, initialize=1.0)
    m.x = pyo.Var([3, 1, 2])
    m.cost = pyo.Objective(expr=sum((m.x[k] - k * m.held * m.p[k]) ** 2 for k in m.x))
    solver.solve(m, load_solutions=False)
    assert solver.sensitivities(m, m.x[:], m.p) == close(np.diag([6, 2, 4]))
    found = solver.sensitivities(m, [m.held, m.x[2] * m.p[1]], [m.p[1], m.held, m.p[2], m.held])
    assert found == close([[0, 1, 0, 1], [4, 2, 4, 2]])
    assert solver.sensitivities(m, [], m.p).shape == (0, 3)
    assert solver.sensitivities(m, m.x, []).shape == (3, 0)


def test_a_model_with_no_free_variable(solver):
    m = model("x", p=3.0)
    m.x.fix(2)
    m.cost = pyo.Objective(expr=m.p * m.x**2)
    solver.solve(m)
    assert solver.sensitivities(m, m.cost, [m.p, m.x]) == close([[4, 12]])


def test_a_kernel_model(solver):
    m = pmo.block()
    m.p = pmo.parameter(2.0)
    m.x = pmo.variable_list([pmo.variable(lb=m.p), pmo.variable()])
    m.link = pmo.constraint(body=m.x[1] - m.x[0], rhs=3 * m.p)
    m.cost = pmo.objective(m.x[1] ** 2)
    solver.solve(m)
    assert solver.sensitivities(m, [m.x, m.link], m.p) == close([[1], [4], [8]])


def parabola():
    m = model("x", p=3.0)
    m.cost = pyo.Objective(expr=(m.x - m.p**2) ** 2)
    return m


@pytest.mark.parametrize("name", ["snopt", "snopt_v2"])
def test_the_newer_interface(backend, name):
    pytest.importorskip("pyomo", minversion="6.10.1")
    from pyomo.contrib.solver.common.factory import SolverFactory

    m, solver = (
        parabola(),
        (SolverFactory if name == "snopt" else pyo.SolverFactory)(name, **backend),
    )
    solver.solve(m)
    assert solver.sensitivities(m, m.x, m.p) == close([[6]])
    assert solver.reduced_hessian(m, m.x) == close([[2]])
    assert solver.estimate(m, [(m.p, 4)]).value(m.x) == close(15)


def test_all_questions_share_one_factorization(solver, monkeypatch):
    m, calls, factor = random_model(1), [], saddle_point.splu
    solver.solve(m)
    monkeypatch.setattr(saddle_point, "splu", lambda *a, **k: calls.append(1) or factor(*a, **k))
    solver.sensitivities(m, m.v, m.p)
    solver.sensitivities(m, m.goal, m.p)
    solver.estimate(m, [(m.held, m.held.value + 1e-4)])
    assert len(calls) == 1


def test_the_kept_solve_hinders_no_clone_pickle_or_collection(solver):
    m = parabola()
    solver.solve(m)
    solver.sensitivities(m, m.x, m.p)
    for copy in m.clone(), pickle.loads(pickle.dumps(m)):
        with pytest.raises(ValueError, match="has not solved"):
            solver.sensitivities(copy, copy.x, copy.p)
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def test_the_manuals_program_prints_what_it_says(capsys):
    page = (ROOT / "docs" / "sensitivity.md").read_text("utf-8")
    (program,) = re.findall(r"```python\n(.*?)```", page, re.S)
    exec(program, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", program)
