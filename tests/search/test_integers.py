"""Branch and bound, as a modeler meets it."""

import itertools
import json
import math
import re
from functools import cache

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction

from pyomo_snopt import SolveError
from pyomo_snopt.search import log
from tests.plugin.models import close, importing, values
from tests.search.models import DISC_GAIN, WELLS, disc, lattice, random_convex, state, wells


@cache
def enumerated(seed):
    """The best objective over all values of the integers, by plain solves on the engine."""
    m = random_convex(seed)
    solver, objectives = pyo.SolverFactory("snopt", backend="python"), []
    for point in itertools.product((0, 1), (0, 1), range(-1, 3)):
        for variable, value in zip((*m.on.values(), m.k), point):
            variable.fix(value)
        if pyo.check_optimal_termination(solver.solve(m)):
            objectives.append(pyo.value(m.cost))
    return (min if m.cost.is_minimizing() else max)(objectives, default=None)


@pytest.mark.parametrize("seed", range(12))
def test_seeded_models_agree_with_enumeration(solver, seed):
    m, best = random_convex(seed), enumerated(seed)
    results = solver.solve(m, options={"Relative gap": 0})
    assert results.solver.termination_condition == ("infeasible" if best is None else "optimal")
    if best is not None:
        problem = results.problem
        assert (pyo.value(m.cost), problem.lower_bound, problem.upper_bound) == close([best] * 3)
        assert all(value == round(value) for value in (*values(m.on), m.k.value))


def test_duals_and_sensitivities_are_those_with_the_integers_fixed(solver):
    m = importing(disc(), "dual", "rc")
    before = state(m)
    results = solver.solve(m)
    assert m.count.value == 4 and state(m) == before
    assert (m.x.value, results.problem.lower_bound) == close((math.sqrt(10), DISC_GAIN))
    assert DISC_GAIN - 1e-5 <= results.problem.upper_bound <= DISC_GAIN * 1.0001
    assert results.solver.nodes > 1 and results.solver.gap <= 1e-4
    assert "only if the relaxation is convex" in results.solver.message
    price = 1.5 / math.sqrt(10)
    assert (m.dual[m.disc], m.rc[m.count]) == close((price, 4.2 - 8 * price))
    assert solver.sensitivities(m, [m.x, m.count], [m.area]).ravel() == close([price / 3, 0])
    m.area = 38
    solver.solve(m, warmstart=True)
    assert (m.count.value, m.x.value) == close((5, math.sqrt(13)))


def test_results_can_be_saved(solver, tmp_path):
    solver.solve(disc()).write(filename=str(tmp_path / "results.json"), format="json")
    assert json.loads((tmp_path / "results.json").read_text())["Solver"][0]["Nodes"] > 1


def test_the_ways_to_relax(solver, backend, tmp_path):
    def relaxes(solver, **keywords):
        solver.solve(m := disc(), **keywords)
        return m.count.value != 4

    (specs := tmp_path / "relax.spc").write_text("Begin\n Relax integers Yes\nEnd\n")
    assert relaxes(solver, options={"Relax integers": "Yes"}) and relaxes(solver, specs=specs)
    assert not relaxes(solver, specs=specs, relax_integrality=False)
    relaxing = pyo.SolverFactory("snopt", relax_integrality=True, **backend)
    assert relaxes(relaxing) and not relaxes(relaxing, options={"Relax integers": "No"})


@pytest.mark.usefixtures("ipopt_replaced", "backend_environment")
def test_ipopts_name_relaxes_unless_told_not_to():
    m, ipopt = disc(), pyo.SolverFactory("ipopt")
    assert ipopt.solve(m).solver.nodes == 0 and m.count.value == close(4.149, 1e-3)
    assert not ipopt.has_capability("integer")
    ipopt.solve(m, options={"Relax integers": "No"})
    assert m.count.value == 4


@pytest.mark.parametrize("way", ["gdp.bigm", "gdp.hull"])
def test_disjunctions(solver, way):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 8))
    discs = [[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in ((1, 1), (4, 1), (2, 6))]
    m.where = Disjunction(expr=discs)
    m.cost = pyo.Objective(expr=(m.x - 4) ** 2 + (m.y - 4) ** 2)
    pyo.TransformationFactory(way).apply_to(m)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert pyo.value(m.cost) == close((math.sqrt(8) - 1) ** 2, 1e-3)
    assert [d.indicator_var.value for d in m.where.disjuncts] == [False, False, True]


def test_a_huge_coefficient_lets_nothing_leak(solver):
    m = pyo.ConcreteModel()
    m.on, m.x = pyo.Var(domain=pyo.Binary, initialize=0.5), pyo.Var(bounds=(0, None))
    m.link = pyo.Constraint(expr=m.x <= 1e7 * m.on)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + 5 * m.on)
    solver.solve(m)
    assert (m.on.value, m.x.value) == close((1, 3))


def test_a_unit_that_is_off_may_have_an_infinite_slope(solver):
    m = pyo.ConcreteModel()
    m.on, m.size = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(range(2), bounds=(0, 10))
    m.link = pyo.Constraint(range(2), rule=lambda m, j: m.size[j] <= 10 * m.on[j])
    m.demand = pyo.Constraint(expr=m.size[0] + m.size[1] >= 4)
    m.cost = pyo.Objective(expr=sum((2 + j) * m.size[j] ** 0.6 + 5 * m.on[j] for j in m.on))
    assert pyo.check_optimal_termination(solver.solve(importing(m, "dual")))
    assert values(m.on) == [1, 0] and m.dual[m.demand] == close(1.2 * 4**-0.4)


@pytest.mark.parametrize(("function", "best"), [(pyo.sqrt, 0), (pyo.log, 1)])
def test_an_integer_at_the_edge_of_a_functions_domain(solver, function, best):
    m = pyo.ConcreteModel()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.cost = pyo.Objective(expr=3 * m.k - function(m.k))
    assert pyo.check_optimal_termination(solver.solve(m)) and m.k.value == best


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_objectives_unit_does_not_matter(solver, unit):
    m = pyo.ConcreteModel()
    m.k = pyo.Var(range(2), domain=pyo.Integers, initialize=7)
    m.cost = pyo.Objective(expr=unit * (9 * (m.k[0] - m.k[1] - 0.2) ** 2 + (m.k[1] + 2.4) ** 2))
    assert pyo.check_optimal_termination(solver.solve(m)) and values(m.k) == [-2, -2]


def test_a_kernel_model_with_no_objective(solver):
    m = pmo.block()
    m.a, m.b = (pmo.variable(domain_type=pmo.IntegerSet, lb=0, ub=9) for _ in range(2))
    m.sum = pmo.constraint(7 * m.a + 5 * m.b == 43)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.a.value, m.b.value) == (4, 3)


def test_feasible_point_stops_at_the_first_integer_point(solver):
    m = disc()
    m.least = pyo.Constraint(expr=m.x + m.count >= 7.1)
    assert solver.solve(m, options={"Feasible point": None}).solver.id == 2
    assert m.count.value in (3, 4) and m.x.value + m.count.value >= 7.1 - 1e-6


@pytest.mark.parametrize(
    ("rule", "info", "words"),
    [
        (lambda m: 2 * m.count == 3, 11, "No integer point"),
        (lambda m: (m.count - 2.5) ** 2 <= 0.1, 13, "convex"),
        (lambda m: m.count + m.x >= 20, 11, "constraint extra"),
        (lambda m: m.count + m.x >= 8, 13, "constraint (extra|disc)"),
    ],
)
def test_without_an_integer_point_nothing_is_loaded(solver, rule, info, words):

    m = disc()
    m.extra = pyo.Constraint(rule=rule)
    information = solver.solve(m).solver
    assert (information.termination_condition, information.id) == ("infeasible", info)
    assert re.search(words, information.message)
    assert (m.count.value, m.x.value) == (0.5, None)


def test_bounds_with_no_integer_between_them(solver):
    m = disc()
    m.count.bounds = 1.2, 1.8
    assert solver.solve(m).solver.id == 11


def test_an_unbounded_model(solver):
    m = disc()
    m.disc.deactivate()
    m.x.setub(None)
    information = solver.solve(m).solver
    assert information.termination_condition == "unbounded"
    assert [runaway.name for runaway in information.diagnosis.runaways] == ["x"]


def test_a_model_that_is_nowhere_defined(solver):
    m = disc()
    m.root = pyo.Constraint(expr=pyo.sqrt(-1 - m.x**2) <= 1)
    with pytest.raises(SolveError, match="root"):
        solver.solve(m)


def test_multistart_applies_at_the_root(solver):
    m = wells()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=0.5)
    m.cost.set_value(m.cost.expr + (m.k - 2.2) ** 2)
    solver.solve(m, options={"Multistart": 10})
    assert (m.x.value, m.k.value) == close((WELLS[0][0], 2))


def check_kept_point(m, results, before):
    problem = results.problem
    assert state(m) == before and all(value == round(value) for value in values(m.k))
    assert problem.lower_bound < problem.upper_bound == close(pyo.value(m.cost))
    assert results.solver.gap == close(1 - problem.lower_bound / problem.upper_bound)


def test_the_node_limit_and_the_gap_end_the_search_early(solver):
    m = lattice()
    before, whole = state(m), solver.solve(lattice())
    results = solver.solve(m, options={"Node limit": 12})
    assert (results.solver.id, results.solver.nodes) == (35, 12)
    assert results.solver.diagnosis.limit == "Node limit"
    check_kept_point(m, results, before)
    rough = solver.solve(lattice(), options={"Relative gap": 0.9})
    assert pyo.check_optimal_termination(rough) and rough.solver.nodes < whole.solver.nodes
    assert max(results.problem.lower_bound, rough.problem.lower_bound) <= whole.problem.upper_bound
    again = solver.solve(m, options={"Node limit": 1})  # The model's own values are tried first.
    assert again.problem.upper_bound == close(results.problem.upper_bound)


def test_a_callback_and_ctrl_c_keep_the_incumbent(solver):
    m = lattice()
    before = state(m)
    check_kept_point(m, solver.solve(m, callback=lambda it: it.incumbent is not None), before)

    def interrupt(iterate):
        if iterate.incumbent is not None:
            raise KeyboardInterrupt

    m = lattice()
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(m, callback=interrupt)
    check_kept_point(m, caught.value.results, before)


@pytest.mark.slow
def test_the_time_limit_covers_all_nodes(solver):
    results = solver.solve(lattice(40), options={"Time limit": 0.3})
    assert results.solver.termination_condition == "maxTimeLimit"


def test_the_log_shows_incumbents_and_breaks_a_silence(solver, capsys, monkeypatch):
    def lines():
        solver.solve(disc(), tee=True)
        return capsys.readouterr().out.splitlines()

    monkeypatch.setattr(log, "SILENCE", math.inf)
    news = lines()
    assert float([n for n in news if "better" in n][-1].split()[3]) == close(DISC_GAIN)
    monkeypatch.setattr(log, "SILENCE", 0)
    assert len(lines()) > len(news)
