import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base import constraint as constraint_module
from pyomo.core.base import objective as objective_module
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Port
from pyomo.repn.beta.matrix import compile_block_linear_constraints

from pyomo_snopt.compiler import ModelCache, compile_model
from tests.compiler.support import assert_matches_model, at_start, evaluate, names


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2)
    m.y = pyo.Var(initialize=3)
    return m


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        (lambda x: x <= 1, [True, True, False, False]),
        (lambda x: x < 1, [True, False, False, False]),
        (lambda x: x > 1, [False, False, True, True]),
        (lambda x: x == 1, [False, True, False, False]),
        (lambda x: NotEqualExpression((x, 1)), [True, False, True, True]),
        (lambda x: pyo.inequality(1, x, 2), [False, True, True, False]),
        (lambda x: pyo.inequality(1, x, 3, strict=True), [False, False, True, False]),
        (lambda x: x - 2, [True, True, False, True]),
        (lambda x: pyo.land(x >= 1, x <= 2), [False, True, True, False]),
        (lambda x: pyo.lor(x <= 0, x >= 3), [True, False, False, True]),
        (lambda x: pyo.lnot(x <= 1), [False, False, True, True]),
    ],
)
def test_each_kind_of_condition_in_expr_if(m, test, holds):
    m.objective = pyo.Objective(expr=pyo.Expr_if(test(m.x), 10 + m.x, -1))
    problem = compile_model(m).problem
    values = [evaluate(problem, np.array([float(x)])).objective for x in range(4)]
    assert values == [10 + x if holds[x] else -1 for x in range(4)]


def test_a_constant_condition_leaves_the_other_branch_unread(m):
    m.on = pyo.Param(mutable=True, initialize=1)
    m.unset = pyo.Param(mutable=True)
    m.objective = pyo.Objective(expr=pyo.Expr_if(m.on >= 1, m.x**2, m.unset * m.y))
    compiled = compile_model(m)
    assert (names(compiled.variables), compiled.notes) == (["x"], [])


def test_nonsmooth_terms_work_and_are_noted_by_row(m):
    m.smooth = pyo.Constraint(expr=m.x**2 <= 9)
    m.kinked = pyo.Constraint(expr=abs(m.x - m.y) <= 1)
    m.low = pyo.Constraint(expr=MinExpression([m.x, m.y**2, 7, np.inf]) <= 1)
    m.cost = pyo.Objective(expr=MaxExpression([m.x, m.y, m.x * m.y, -1, 0]))
    compiled = compile_model(m)
    assert sorted(note.split(",")[0] for note in compiled.notes) == [
        "'cost' uses max",
        "'kinked' uses abs",
        "'low' uses min",
    ]
    assert_matches_model(compiled)


def test_a_nonsmooth_function_of_params_is_no_reason_for_a_note(m):
    m.p = pyo.Param(mutable=True, initialize=-2.5)
    m.objective = pyo.Objective(expr=abs(m.p) * m.x**2 + pyo.floor(m.p))
    compiled = compile_model(m)
    assert (compiled.notes, at_start(compiled).objective) == ([], 7)


@pytest.mark.slow
def test_units_count_as_one_and_conversions_as_their_factor():
    pytest.importorskip("pint")
    u = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2, units=u.km, bounds=(500 * u.m, 3 * u.km))
    m.p = pyo.Param(mutable=True, initialize=4, units=u.s)
    m.c = pyo.Constraint(expr=u.convert(m.x, u.m) / m.p <= 900 * u.m / u.s)
    m.objective = pyo.Objective(expr=pyo.log(m.x / u.km))
    compiled = compile_model(m)
    p = compiled.problem
    assert (p.nnCon, p.matrix.toarray().tolist()) == (0, [[250]])
    assert (p.lower[0], p.upper.tolist()) == (0.5, [3, 900])
    assert_matches_model(compiled)
    m.x.fix()
    assert compile_model(m).problem.ObjAdd == np.log(2)


@pytest.mark.parametrize("copies", [1, 70])
def test_numpy_scalars(m, copies):
    m.x.setlb(np.float32(0.5))
    m.p = pyo.Param(mutable=True, initialize=np.int64(2))
    m.c = pyo.ConstraintList()
    for _ in range(copies):
        body = np.float64(2) * m.x ** np.int64(3) + m.y / np.float32(4) + m.y * np.array(1.5)
        m.c.add(body + m.p + np.int32(1) <= np.float64(9))
    compiled = compile_model(m)
    assert at_start(compiled).jacobian.toarray().tolist() == [[24, 1.75]] * copies
    assert (compiled.problem.lower[0], compiled.problem.upper[2]) == (0.5, 6)


def test_only_active_components_and_used_variables_count(m):
    m.unused = pyo.Var(domain=pyo.Binary)
    m.flag, m.port = pyo.BooleanVar(), Port(initialize={"x": m.x})
    m.off = pyo.Block()
    m.off.z = pyo.Var(initialize=1)
    m.off.c = pyo.Constraint(expr=m.y >= 1)
    m.off.objective = pyo.Objective(expr=m.y)
    m.off.deactivate()
    m.b = pyo.Block([1, 2], rule=lambda b, k: setattr(b, "c", pyo.Constraint(expr=m.x >= k)))
    m.b[1].c.deactivate()
    m.c = pyo.Constraint([1, 2], rule=lambda m, k: m.off.z >= k)
    m.c[2].deactivate()
    compiled = compile_model(m)
    assert names(compiled.constraints) == ["c[1]", "b[2].c"]
    assert names(compiled.variables) == ["x", "off.z"]


def test_a_block_follows_expressions_that_belong_elsewhere(m):
    other = pyo.ConcreteModel()
    other.z = pyo.Var(initialize=1)
    m.e = pyo.Expression(expr=m.x * other.z)
    m.outer = pyo.Constraint(expr=m.y == 1)
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.e == 4)
    compiled = compile_model(m.b)
    assert (names(compiled.constraints), names(compiled.variables)) == (["b.c"], ["x", "z"])
    assert_matches_model(compiled)


def test_references_count_nothing_twice(m):
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.v = pyo.Var(initialize=k)
        b.c = pyo.Constraint(expr=b.v**2 == k)
    m.objective = pyo.Objective(expr=m.x)
    m.rows, m.states = pyo.Reference(m.b[:].c), pyo.Reference(m.b[:].v)
    m.blocks, m.goal = pyo.Reference(m.b[:]), pyo.Reference(m.objective)
    compiled = compile_model(m)
    assert names(compiled.constraints) == ["b[1].c", "b[2].c"]
    assert names(compiled.variables) == ["b[1].v", "b[2].v", "x"]


def test_constant_rows_stay_and_rows_without_bounds_go(m):
    m.big = pyo.Param(mutable=True, initialize=np.inf)
    m.y.fix(3)
    m.violated = pyo.Constraint(expr=m.y**2 <= 4)
    m.free = pyo.Constraint(expr=pyo.log(m.x) <= m.big)
    m.also_free = pyo.Constraint(expr=(None, m.x, np.inf))
    m.half = pyo.Constraint(expr=(0, m.x, m.big))
    compiled = compile_model(m)
    p = compiled.problem
    assert (names(compiled.constraints), p.nnL) == (["violated", "half"], 0)
    assert (p.matrix.toarray().tolist(), p.upper[1:].tolist()) == ([[0], [1]], [-5, np.inf])


@pytest.mark.skipif(
    not hasattr(pyo.Constraint.Infeasible, "args"), reason="older Pyomo makes no row of these"
)
def test_the_trivial_rows_feasible_and_infeasible(m):
    m.yes = pyo.Constraint(expr=pyo.Constraint.Feasible)
    m.no = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    p = compile_model(m).problem
    assert ((p.lower <= 0) & (p.upper >= 0)).tolist() == [True, False]


def test_a_convex_piecewise_function_is_plain_rows(m):
    m.x.bounds = (0, 2)
    m.f = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2], f_rule=[1, 0, 2], pw_constr_type="LB")
    compiled = compile_model(m)
    assert (compiled.problem.m, compiled.problem.nnCon) == (2, 0)
    assert_matches_model(compiled)


def test_a_discretized_dae():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=0.7)
    m.rate = DerivativeVar(m.x, initialize=0.1)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -(m.x[t] ** 2) + t)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
    compiled = compile_model(m)
    assert (compiled.problem.nnCon, compiled.problem.nnJac, compiled.problem.m) == (61, 61, 121)
    assert_matches_model(compiled)


def test_a_kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=4 + k, value=1 + k) for k in range(2))
    m.held = pmo.variable(value=2, fixed=True)
    m.p = pmo.parameter(3)
    m.rate = pmo.functional_value(lambda: 5.0)
    m.e = pmo.expression(m.x[0] * m.x[1])
    m.sub = pmo.block()
    m.sub.c = pmo.constraint(body=m.e + m.rate * m.held, ub=20)
    m.line = pmo.linear_constraint(list(m.x), [1, m.p], lb=m.p)
    m.table = pmo.matrix_constraint(np.array([[1.0, 2], [3, 0]]), ub=9, x=list(m.x))
    m.off = pmo.constraint(m.x[0] == 0)
    m.off.deactivate()
    m.power = pmo.expression(m.p - 1)
    m.cost = pmo.objective(m.e**m.power + m.p, sense=pmo.maximize)
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.x[1]] = 10
    cache = ModelCache()
    compiled = cache.compile(m)
    p = compiled.problem
    assert (p.nnCon, p.m, p.maximize, p.upper[:2].tolist()) == (1, 4, True, [4, 5])
    assert p.scale_factors[:2].tolist() == [1, 10]
    assert_matches_model(compiled)
    m.p.value, m.sub.c.ub = 4, 30
    again = cache.compile(m)
    assert (again.problem.upper[2], again.problem.ObjAdd) == (20, 4)
    assert_matches_model(again)


def test_a_matrix_constraint(m):
    m.table = MatrixConstraint([1, 2, 3], [0, 1, 1], [0, 2, 3], [None, 1], [5, 1], [m.x, m.y])
    p = compile_model(m).problem
    assert p.matrix.toarray().tolist() == [[1, 2], [0, 3]]
    assert (p.lower[2:].tolist(), p.upper[2:].tolist()) == ([-np.inf, 1], [5, 1])


def test_rows_compiled_into_a_matrix(m):
    m.c = pyo.Constraint([1, 2], rule=lambda m, k: k * m.x + m.y + 1 <= 4)
    compile_block_linear_constraints(m, "table")
    p = compile_model(m).problem
    assert (p.matrix.toarray().tolist(), p.upper[2:].tolist()) == ([[1, 1], [2, 1]], [3, 3])


@pytest.mark.skipif(
    not hasattr(constraint_module, "TEMPLATIZE_CONSTRAINTS"), reason="no templates in this Pyomo"
)
def test_templatized_rows_and_objectives(monkeypatch):
    monkeypatch.setattr(constraint_module, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective_module, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(3)
    m.x = pyo.Var(m.I, initialize=2)
    m.c = pyo.Constraint(m.I, rule=lambda m, i: m.x[i] ** 2 + sum(m.x[j] for j in m.I) <= i)
    m.total = pyo.Constraint(rule=lambda m: sum(m.x[j] for j in m.I) >= 1)
    m.cost = pyo.Objective(rule=lambda m: sum(j * m.x[j] for j in m.I))
    assert "Template" in type(m.c[1]).__name__
    compiled = compile_model(m)
    assert at_start(compiled).rows.tolist() == [10, 10, 10, 6, 12]
    assert compiled.problem.upper[3:6].tolist() == [1, 2, 3]
