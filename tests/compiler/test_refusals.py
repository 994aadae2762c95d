import io

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import InfeasibleConstraintException, InvalidValueError
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from pyomo_snopt.compiler import ModelError, compile_model


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=1, bounds=(0, 5))
    m.w = pyo.Var(initialize=0)
    m.w.fix()
    m.cost = pyo.Objective(expr=m.x[1] ** 2 + m.x[2])
    return m


def printed(m):
    text = io.StringIO()
    m.pprint(ostream=text)
    return text.getvalue()


def refusal(m, error=ModelError):
    """Return the message, having checked that the model is as it was."""
    before = printed(m)
    with pytest.raises(error) as caught:
        compile_model(m)
    assert printed(m) == before
    return str(caught.value)


def arc(m):
    m.inlet, m.outlet = Port(initialize={"x": m.x[1]}), Port(initialize={"x": m.x[2]})
    return Arc(source=m.outlet, destination=m.inlet)


def logical(m):
    m.flag = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=~m.flag)


@pytest.mark.parametrize(
    ("build", "remedy"),
    [
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "mixed-integer"),
        (lambda m: Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0)), "mpec"),
        (lambda m: Disjunction(expr=[[m.x[1] <= 1], [m.x[1] >= 2]]), "gdp.bigm"),
        (logical, "logical_to_linear"),
        (arc, "expand_arcs"),
        (lambda m: pyo.Objective(expr=m.x[1]), "deactivate all but one"),
        (
            lambda m: pyo.Piecewise(
                m.x[2], m.x[1], pw_pts=[0, 1, 2, 5], f_rule=[0, 2, 1, 3], pw_constr_type="EQ"
            ),
            "Piecewise",
        ),
    ],
)
def test_a_component_for_another_kind_of_solver_is_named_until_deactivated(m, build, remedy):
    m.culprit = build(m)
    message = refusal(m)
    assert "'culprit" in message and remedy in message
    m.culprit.deactivate()
    if hasattr(m, "culprit_disjuncts"):
        m.culprit_disjuncts.deactivate()
    assert compile_model(m).problem.n == 2


def test_transformed_complementarity_is_accepted(m):
    m.pair = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert compile_model(m).problem.nnCon == 1


def test_a_kernel_sos_and_a_kernel_integer():
    m = pmo.block()
    m.x = pmo.variable(domain_type=pmo.IntegerSet)
    m.cost = pmo.objective(m.x)
    assert compile_model(m).integers.tolist() == [0]
    m.special = pmo.sos1([m.x])
    with pytest.raises(ModelError, match="'special'"):
        compile_model(m)


@pytest.mark.parametrize("domain", [pyo.RangeSet(0.5, 3.5, 1), pyo.RangeSet(0, 4, 2)])
def test_other_discrete_domains_are_refused_unless_fixed_or_relaxed(m, domain):
    m.x[2].domain = domain
    message = refusal(m)
    assert "'x[2]'" in message and "x[1]" not in message and "relax_integrality" in message
    assert compile_model(m, relax_integrality=True).problem.upper[1] == m.x[2].ub
    m.x[2].fix(m.x[2].lb)
    assert compile_model(m).problem.n == 1


def test_many_culprits_are_counted(m):
    m.b = pyo.Var(range(9), domain=pyo.RangeSet(0, 4, 2))
    m.c = pyo.Constraint(expr=sum(m.b.values()) == 1)
    assert "'b[4]' and 4 more" in refusal(m)


def test_a_derivative_that_was_never_discretized(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.state = pyo.Var(m.t)
    m.rate = DerivativeVar(m.state)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.state[t])
    message = refusal(m)
    assert "'rate'" in message and "dae.collocation" in message


@pytest.mark.parametrize("copies", [1, 70])
@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda m: m.x[1] + pyo.log(m.w), "log(0) has no finite value, with w = 0"),
        (lambda m: pyo.sin(m.x[1] * pyo.sqrt(m.w - 1)), "sqrt(-1)"),
        (lambda m: m.x[1] / m.w, "1 / 0"),
        (lambda m: m.x[1] + (m.w - 1) ** 0.5, "(-1) ** 0.5"),
        (lambda m: m.x[1] ** pyo.log(m.w), "log(0)"),
        (lambda m: pyo.Expr_if(pyo.log(m.w - 1) <= 0, m.x[1], 1), "log(-1)"),
        (lambda m: np.nan * m.x[1], "NaN or infinite"),
        (lambda m: pyo.exp(m.x[1] + np.inf), "NaN or infinite"),
        (lambda m: m.huge * m.x[1], "'huge'"),
        (lambda m: m.x[1] + m.empty, "'empty', which is empty"),
        (lambda m: 1e200 * (m.x[1] + 1e200 * (m.x[2] + 1)), "infinite"),
    ],
)
def test_an_invalid_number_names_its_row(m, rule, words, copies):
    m.huge = pyo.Param(mutable=True, initialize=np.inf)
    m.empty = pyo.Expression()
    m.good = pyo.Constraint(range(copies), rule=lambda m, k: m.x[1] * m.x[2] >= k)
    m.bad = pyo.Constraint(range(copies), rule=lambda m, k: rule(m) <= k)
    message = refusal(m, InvalidValueError)
    assert "'bad[" in message and words in message


def test_a_var_fixed_without_a_value(m):
    m.w.value = None
    m.c = pyo.Constraint(expr=m.x[1] >= m.w)
    assert "The Var 'w' is fixed but has no value" in refusal(m, InvalidValueError)


@pytest.mark.parametrize("given", [{}, {"initialize": "text"}, {"initialize": 2j}])
def test_a_param_without_a_number(m, given):
    m.p = pyo.Param(mutable=True, within=pyo.Any, **given)
    m.c = pyo.Constraint(expr=m.x[1] ** m.p >= 1)
    with pytest.raises(InvalidValueError, match="The Param 'p' has no numeric value"):
        compile_model(m)


def test_a_var_fixed_outside_its_bounds(m):
    m.x[2].fix(5 + 1e-9)
    assert compile_model(m).problem.n == 1
    m.x[2].set_value(6, skip_validation=True)
    assert "'x[2]' is fixed at 6, outside" in refusal(m, InfeasibleConstraintException)


def test_crossed_bounds(m):
    m.p = pyo.Param(mutable=True, initialize=3)
    m.band = pyo.Constraint(expr=(m.p, m.x[1] + 10, 2))
    assert "'band' has the bounds [3, 2]" in refusal(m, InfeasibleConstraintException)
    m.x[2].setlb(7)
    assert "'x[2]' has the bounds [7, 5]" in refusal(m, InfeasibleConstraintException)


@pytest.mark.parametrize("bound", [np.nan, np.inf])
def test_a_bound_that_is_no_bound(m, bound):
    m.x[2].setlb(bound)
    with pytest.raises(InvalidValueError, match=r"'x\[2\]' has the bounds"):
        compile_model(m)


def test_a_range_between_variables_needs_them_fixed(m):
    m.band = pyo.Constraint(expr=pyo.inequality(m.w, m.x[1], 4))
    assert compile_model(m).problem.lower[2] == 0
    m.w.unfix()
    with pytest.raises(ValueError, match="'band'.*variable lower bound"):
        compile_model(m)


def test_an_unknown_function(m):
    m.odd = pyo.Constraint(expr=UnaryFunctionExpression((m.x[1],), "erf", abs) <= 1)
    assert "'odd' uses the unknown function erf" in refusal(m)


def test_what_is_not_a_solvable_model(m):
    with pytest.raises(TypeError, match="not str"):
        compile_model("model.nl")
    with pytest.raises(ModelError, match="create_instance"):
        compile_model(pyo.AbstractModel())
    m.deactivate()
    assert "deactivated" in refusal(m)
