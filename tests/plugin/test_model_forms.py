"""What modelers write, solved end to end. The compiler's own tests go further into each form."""

import math
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pyomo.core.base import constraint as constraint_module
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from scipy import sparse

from pyomo_snopt import ModelError
from tests.plugin.models import close, importing, values
from tests.plugin.processes import ROOT


def solved(solver, m, **keywords):
    results = solver.solve(m, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return m


def one_variable(objective, **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**keywords)
    m.cost = pyo.Objective(expr=objective(m.x))
    return m


def test_the_untaken_branch_of_expr_if_may_be_undefined(solver):
    def objective(x):
        return pyo.Expr_if(x >= 1, pyo.log(x) * 8 + 9, (x + 2) ** 2)

    assert solved(solver, one_variable(objective, initialize=-5)).x.value == close(-2)


@pytest.mark.parametrize(
    "kinked", [abs, lambda x: MaxExpression((x, -x)), lambda x: -MinExpression((x, -x))]
)
def test_abs_min_and_max_solve_with_one_note(solver, warnings_logged, kinked):
    m = one_variable(lambda x: (x - 3) ** 2 + kinked(x), initialize=-1)
    assert solved(solver, solved(solver, m)).x.value == close(2.5)
    assert len(warnings_logged) == 1 and "smooth" in warnings_logged[0]


@pytest.mark.slow
def test_units_and_numpy_scalars(solver):
    units = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=units.m, bounds=(np.float64(0), np.int64(9000)))
    m.reach = pyo.Constraint(expr=units.convert(m.x, units.km) >= np.float32(2) * units.km)
    m.cost = pyo.Objective(expr=np.float64(1e-3) * m.x**2)
    assert solved(solver, m).x.value == close(2000)


def test_references_sub_blocks_and_deactivated_blocks(solver):
    m = importing(pyo.ConcreteModel(), "dual")
    m.unit = pyo.Block(range(3))
    for i, unit in m.unit.items():
        unit.x = pyo.Var()
        unit.floor = pyo.Constraint(expr=unit.x >= i + 1)
    m.x, m.floors = pyo.Reference(m.unit[:].x), pyo.Reference(m.unit[:].floor)
    m.off = pyo.Block()
    m.off.impossible = pyo.Constraint(expr=m.x[0] <= -1)
    m.off.deactivate()
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert values(solved(solver, m).x) == close([1, 2, 3])
    assert [m.dual[row] for row in m.floors.values()] == close([2, 4, 6])


def test_a_kernel_model_with_a_matrix_constraint(solver):
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable() for _ in range(2))
    m.rows = pmo.matrix_constraint(np.array([[1.0, 1.0]]), rhs=np.array([2.0]), x=list(m.x))
    m.cost = pmo.objective(m.x[0] ** 2 + 3 * m.x[1] ** 2)
    assert [x.value for x in solved(solver, m).x] == close([1.5, 0.5])


def test_templatized_rows(solver, monkeypatch):
    monkeypatch.setattr(constraint_module, "TEMPLATIZE_CONSTRAINTS", True)
    m = importing(pyo.ConcreteModel(), "dual")
    m.I = pyo.RangeSet(3)
    m.x = pyo.Var(m.I, initialize=1)
    m.floor = pyo.Constraint(m.I, rule=lambda m, i: m.x[i] >= 2 * i)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert values(solved(solver, m).x) == close([2, 4, 6])
    assert m.dual[m.floor[3]] == close(12)


def linear_quadratic_regulator():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.total = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.rate = DerivativeVar(m.x), DerivativeVar(m.total)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.running = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.total[0].fix(0)
    m.cost = pyo.Objective(expr=m.total[1])
    return m


def test_pyomo_dae(solver):
    m = linear_quadratic_regulator()
    with pytest.raises(ModelError, match="dx"):
        solver.solve(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=3)
    assert pyo.value(solved(solver, m).cost) == close(math.tanh(1))


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"gradient": lambda args, fixed: [math.sinh(args[0] - 2)]},
        {
            "gradient": lambda args, fixed: [math.sinh(args[0] - 2)],
            "hessian": lambda args, fixed: [math.cosh(args[0] - 2)],
        },
    ],
    ids=["values", "gradient", "hessian"],
)
def test_a_python_external_function(solver, derivatives):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.f = pyo.ExternalFunction(function=lambda x: math.cosh(x - 2), **derivatives)
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert solved(solver, m).x.value == close(2)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_an_ampl_external_function(solver, tmp_path):
    library, source = tmp_path / "power.so", ROOT / "tests" / "compiler" / "funcadd.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    m = one_variable(lambda x: -x, initialize=1)
    m.power = pyo.ExternalFunction(library=str(library), function="power")
    m.cap = pyo.Constraint(expr=m.power("ab", m.x, m.x) <= 54)  # 2 * x**3
    assert solved(solver, m).x.value == close(3)


class Circle(ExternalGreyBoxModel):
    """Holds (a, b) on the unit circle, and outputs a + b."""

    def input_names(self):
        return ["a", "b"]

    def output_names(self):
        return ["total"]

    def equality_constraint_names(self):
        return ["radius"]

    def set_input_values(self, inputs):
        self.inputs = np.array(inputs)

    def evaluate_outputs(self):
        return np.array([self.inputs.sum()])

    def evaluate_equality_constraints(self):
        return np.array([self.inputs @ self.inputs - 1])

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix(np.ones((1, 2)))

    def evaluate_jacobian_equality_constraints(self):
        return sparse.coo_matrix((2 * self.inputs, ([0, 0], [0, 1])), shape=(1, 2))


def test_a_grey_box(solver):
    m = importing(pyo.ConcreteModel(), "dual", "rc", "slack", "sstatus")
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(Circle())
    m.box.inputs.set_values({"a": 1, "b": 0.2})
    m.cap = pyo.Constraint(expr=m.box.inputs["a"] <= 0.6)
    m.gain = pyo.Objective(expr=m.box.outputs["total"], sense=pyo.maximize)
    for warmstart in (False, True):
        assert values(solved(solver, m, warmstart=warmstart).box.inputs) == close([0.6, 0.8])
        assert dict(m.dual) == {m.cap: close(0.25)}


@pytest.mark.parametrize("extra", [0, 1, 3], ids=["square", "overdetermined", "redundant"])
def test_systems_of_equations(solver, extra):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(2), initialize=2)
    rows = [x[0] ** 2 + x[1] ** 2 == 25, x[1] - x[0] == 1, x[0] * x[1] == 12]
    rows += [2 * x[1] - 2 * x[0] == 2, x[0] ** 2 + x[1] ** 2 == 25]
    m.rows = pyo.Constraint(range(2 + extra), rule=lambda _, i: rows[i])
    assert values(solved(solver, m).x) == close([3, 4])


@pytest.mark.parametrize(
    ("objective", "answer"),
    [
        (lambda x: x - 4 * pyo.sqrt(x), 4),
        (lambda x: x - 3 * pyo.log(x), 3),
        (lambda x: x + 4 / x, 2),
        (lambda x: x - pyo.log(x - 5), 6),
    ],
)
def test_a_variable_without_a_value_gets_a_start_where_the_model_is_defined(
    solver, objective, answer
):
    assert solved(solver, one_variable(objective, bounds=(0, None))).x.value == close(answer, 1e-4)


def test_fixed_integers_are_constants(solver):
    m = one_variable(lambda x: (x - 0.3) ** 2)
    m.switch = pyo.Var(domain=pyo.Binary)
    m.switch.fix(1)
    m.floor = pyo.Constraint(expr=m.x >= 2 * m.switch)
    assert solved(solver, m).x.value == close(2)


def test_complementarity_solves_after_its_transformation(solver):
    m = one_variable(lambda x: (x - 1) ** 2, initialize=2)
    m.y = pyo.Var(initialize=0.1)
    m.cost.expr += (m.y + 1) ** 2
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    with pytest.raises(ModelError, match="either"):
        solver.solve(m)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert (solved(solver, m).x.value, m.y.value) == close((1, 0))


@pytest.mark.parametrize(
    "component",
    [
        lambda m: pyo.SOSConstraint(var=m.v, sos=1),
        lambda m: Disjunction(expr=[[m.x <= 0], [m.x >= 1]]),
        lambda m: pyo.Objective(expr=m.x),
    ],
)
def test_what_is_not_a_smooth_program_is_refused_by_name(solver, component):
    m = one_variable(lambda x: (x - 1) ** 2, initialize=5)
    m.v = pyo.Var(range(2), bounds=(0, 1))
    m.culprit = component(m)
    with pytest.raises(ModelError, match="culprit"):
        solver.solve(m)
    assert m.x.value == 5


@pytest.mark.parametrize(("floor", "condition"), [(1, "optimal"), (3, "infeasible")])
def test_a_model_with_every_variable_fixed_is_checked(solver, floor, condition):
    m = importing(one_variable(lambda x: x**2), "dual")
    m.x.fix(2)
    m.floor = pyo.Constraint(expr=m.x >= floor)
    results = solver.solve(m)
    assert results.solver.termination_condition == condition
    assert ("floor" in results.solver.message) == (condition == "infeasible")


@pytest.mark.slow
def test_a_tree_5000_deep(solver):
    def objective(x):
        nested = x
        for _ in range(5000):
            nested = pyo.sin(nested)
        return (x - 1) ** 2 + 1e-9 * nested

    assert solved(solver, one_variable(objective, initialize=0.5)).x.value == close(1)


def test_named_expressions_shared_60_levels_deep(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    m.level = pyo.Expression(range(61))
    m.level[0] = m.x
    for k in range(60):
        m.level[k + 1] = 0.5 * m.level[k] + 0.5 * pyo.sqrt(m.level[k] ** 2)
    m.cost = pyo.Objective(expr=(m.level[60] - 2) ** 2)
    assert solved(solver, m).x.value == close(2)


def test_a_function_of_a_long_sum_keeps_suffixes_on_the_models_own_components(solver):
    n = 3000
    m = importing(pyo.ConcreteModel(), "dual", "rc")
    m.x = pyo.Var(range(n), initialize=0)
    m.first = pyo.Constraint(expr=m.x[0] >= 3)
    total = sum(m.x.values())
    m.cost = pyo.Objective(expr=(total - n - 1) ** 2 + sum(x**2 for x in m.x.values()))
    rest = (n - 2) / n
    assert values(solved(solver, m).x) == close([3] + [rest] * (n - 1))
    assert (len(m.rc), dict(m.dual)) == (n, {m.first: close(6 - 2 * rest)})
