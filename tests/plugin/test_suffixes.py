"""A multiplier is the derivative of the optimal objective with respect to the active bound."""

import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER
from pyomo_snopt.plugin.ipopt_options import acceptable
from tests.plugin.models import HS71_DUALS, HS71_X, close, hs71, importing, values

SENSES = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=str)


def pulled_to(target, sense):
    m = importing(pyo.ConcreteModel(), "dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
    m.x = pyo.Var(initialize=3)
    m.y = pyo.Var(bounds=(3, 3))
    m.cost = pyo.Objective(expr=int(sense) * (m.x - target) ** 2, sense=sense)
    return m


@SENSES
@pytest.mark.parametrize(
    ("target", "row", "dual"),
    [
        (5, lambda m: m.x <= 3, -4),
        (5, lambda m: (1, m.x, 3), -4),
        (1, lambda m: m.x >= 3, 4),
        (1, lambda m: (3, m.x + 0, 9), 4),
        (1, lambda m: m.x + 1 >= 4, 4),
        (5, lambda m: m.x == 3, -4),
        (1, lambda m: m.x >= m.y, -4),
        (5, lambda m: m.x**3 <= 27, -4 / 27),
        (1, lambda m: m.x**3 >= 27, 4 / 27),
        (1, lambda m: m.x <= 7, 0),
    ],
)
def test_the_sign_of_dual(solver, sense, target, row, dual):
    m = pulled_to(target, sense)
    m.row = pyo.Constraint(rule=row)
    solver.solve(m)
    assert m.dual[m.row] == close(int(sense) * dual)


@SENSES
@pytest.mark.parametrize(("target", "lower", "upper"), [(1, 4, 0), (9, 0, -4), (5, 0, 0)])
def test_the_signs_of_the_bound_multipliers(solver, sense, target, lower, upper):
    m = pulled_to(target, sense)
    m.x.bounds = (3, 7)
    solver.solve(m)
    found = [suffix[m.x] for suffix in (m.ipopt_zL_out, m.ipopt_zU_out, m.rc)]
    assert found == close([int(sense) * z for z in (lower, upper, lower + upper)])


def test_dual_predicts_the_objective(solver):
    m = importing(hs71(), "dual")
    solver.solve(m)
    before, slope = pyo.value(m.cost), m.dual[m.product]
    m.volume = 25.01
    solver.solve(m)
    assert (pyo.value(m.cost) - before) / 0.01 == close(slope, 1e-3)


def test_slack_is_the_bound_less_the_body(solver):
    m = importing(pulled_to(2, pyo.minimize), "slack")
    m.rows = pyo.ConstraintList()
    for row in (m.x + 1 <= 7, m.x**2 >= 1, (0, m.x, 9), (-9, m.x, 3), m.y == 3):
        m.rows.add(row)
    solver.solve(m)
    assert [m.slack[row] for row in m.rows.values()] == close([4, -3, 7, -11, 0])


def test_sstatus_has_ampls_codes(solver):
    m = hs71()
    m.sstatus = pyo.Suffix(direction=pyo.Suffix.IMPORT, datatype=pyo.Suffix.INT)
    m.top = pyo.Var(bounds=(0, 1))
    m.cost.expr -= m.top
    m.loose = pyo.Constraint(expr=m.x[0] + m.x[1] <= 99)
    solver.solve(m)
    assert [m.sstatus[c] for c in (m.x[0], m.top, m.product, m.sphere, m.loose)] == [3, 4, 4, 5, 1]
    assert sorted(m.sstatus[m.x[i]] for i in (1, 2, 3)) == [1, 1, 2]
    assert {type(status) for status in m.sstatus.values()} == {int}


def test_a_solve_clears_old_values_and_leaves_other_suffixes(solver):
    m = importing(hs71(), "dual")
    m.rc = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.rc[m.x[0]] = 99
    solver.solve(m)
    m.product.deactivate()
    solver.solve(m)
    assert list(m.dual) == [m.sphere]
    assert list(m.rc.values()) == [99]


@pytest.mark.parametrize("factors", [(1e3, 1e-2, 10), (1e-3, 50, 1e-2)])
def test_scaling_factor_moves_neither_the_solution_nor_the_duals(solver, factors):
    m = importing(hs71(), "dual")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in zip((m.x, m.product, m.cost), factors):
        m.scaling_factor[component] = factor
    assert solver.solve(m).solver.id == 1
    assert values(m.x) == close(HS71_X)
    assert [m.dual[m.product], m.dual[m.sphere]] == close(HS71_DUALS)


@pytest.fixture
def starts(monkeypatch):
    """Each Start that reaches a backend, with the name of every column and row."""
    seen, run = [], acceptable.run

    def spy(backend, problem, start, *rest):
        names = [problem.name_of(j) for j in range(problem.n + problem.m)]
        seen.append((start, {name: j for j, name in enumerate(names)}, problem.n))
        return run(backend, problem, start, *rest)

    monkeypatch.setattr(acceptable, "run", spy)
    return seen


def test_exported_multipliers_give_a_warm_start(solver, starts, warnings_logged):
    m = hs71()
    m.x.set_values(dict(enumerate(HS71_X)))
    m.spare = pyo.Constraint(expr=m.x[0] <= 9)
    m.spare.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual.update([(m.product, HS71_DUALS[0]), (m.sphere, HS71_DUALS[1]), (m.spare, 1)])
    m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zL_in.update([(m.x[0], 1.09), (m.x, 1e-10)])
    assert solver.solve(m).solver.major_iterations <= 2
    start, place, n = starts[0]
    assert [start.pi[place[row] - n] for row in ("product", "sphere")] == HS71_DUALS
    held = {name for name, j in place.items() if start.hs[j] in (AT_LOWER, AT_UPPER)}
    assert held == {"x[0]", "product", "sphere"}
    assert values(m.x) == close(HS71_X)
    assert len(warnings_logged) == 1 and "'spare'" in warnings_logged[0]


def test_sstatus_and_dual_carry_a_warm_start_to_a_new_solver(backend, starts):
    m = hs71()
    m.sstatus = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT, datatype=pyo.Suffix.INT)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    pyo.SolverFactory("snopt", **backend).solve(m)
    assert pyo.SolverFactory("snopt", **backend).solve(m).solver.major_iterations <= 1
    assert [start.kind for start, _, _ in starts] == ["cold", "warm"]
    start, place, _ = starts[1]
    assert start.hs[place["product"]] == start.hs[place["x[0]"]] == AT_LOWER


def test_sstatus_on_the_columns_alone_starts_cold(solver, starts):
    m = hs71()
    m.sstatus = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.sstatus[m.x] = 3
    solver.solve(m)
    assert starts[0][0].kind == "cold"


def test_an_exported_value_that_is_no_number_is_refused(solver):
    m = hs71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.sphere] = "large"
    with pytest.raises(ValueError, match="'dual' holds 'large' for 'sphere'"):
        solver.solve(m)
