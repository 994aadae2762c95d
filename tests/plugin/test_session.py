"""Re-solves: a solver object sees every change, starts warm on request, and lets models die."""

import gc
import random
import weakref
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_snopt.core.problem import AT_LOWER
from pyomo_snopt.plugin.ipopt_options import acceptable
from tests.plugin.models import HS71_X, close, hs71, importing, values

N = 6


@pytest.fixture
def solves(monkeypatch):
    """Each (problem, start, solution) that passes between the plugin and a backend."""
    seen, run = [], acceptable.run

    def spy(backend, problem, start, *rest):
        seen.append((problem, start, run(backend, problem, start, *rest)))
        return seen[-1][2]

    monkeypatch.setattr(acceptable, "run", spy)
    return seen


def test_a_warm_start_at_the_solution_ends_at_once(solver):
    m = hs71()
    solver.solve(m)
    assert solver.solve(m, warmstart=True).solver.major_iterations <= 1
    assert values(m.x) == close(HS71_X)


def test_memory_is_always_passed_and_multipliers_only_on_request(solver, solves):
    m = hs71()
    solver.solve(m, warmstart=True)
    solver.solve(m)
    solver.solve(m, warmstart=True)
    solver.solve(m, options={"Warm start": True})
    solver.solve(hs71(), warmstart=True)
    solver.reset()
    solver.solve(m, warmstart=True)
    starts = [start for _, start, _ in solves]
    assert [start.pi is not None for start in starts] == [False, False, True, True, False, False]
    assert starts[1].memory is solves[0][2].memory
    assert starts[4].memory is starts[5].memory is None
    assert list(starts[2].pi) == list(solves[1][2].pi)


def test_multipliers_and_states_follow_their_components_through_an_edit(solver, solves):
    m = importing(hs71(), "dual")
    solver.solve(m)
    dual = m.dual[m.product]
    m.sphere.deactivate()
    m.x[1].fix()
    m.extra = pyo.Constraint(expr=m.x[2] ** 2 <= 24)
    solver.solve(m, warmstart=True)
    problem, start, _ = solves[1]
    place = {problem.name_of(j): j for j in range(problem.n + problem.m)}
    assert [start.pi[place[row] - problem.n] for row in ("product", "extra")] == [dual, 0]
    assert start.hs[place["product"]] == start.hs[place["x[0]"]] == AT_LOWER
    assert start.hs[place["extra"]] >= 2


def test_an_infeasible_solve_does_not_spoil_the_next_warm_start(solver, solves):
    m = hs71()
    solver.solve(m)
    m.volume = 1000
    assert solver.solve(m, load_solutions=False).solver.termination_condition == "infeasible"
    m.volume = 25
    assert solver.solve(m, warmstart=True).solver.major_iterations <= 1
    assert list(solves[2][1].pi) == list(solves[0][2].pi)


def test_the_python_backend_builds_no_basis_unless_sstatus_asks(solves):
    m, solver = importing(hs71(), "dual", "rc"), pyo.SolverFactory("snopt", backend="python")
    solver.solve(m)
    solver.solve(m, warmstart=True)
    solver.solve(importing(m, "sstatus"))
    assert ["hs" in vars(solution) for _, _, solution in solves] == [False, False, True]


def test_a_successful_solve_builds_no_names(monkeypatch):
    m = importing(hs71(), "dual")
    for kind in (type(m.x[0]), type(m.sphere)):
        monkeypatch.setattr(kind, "getname", lambda *_, **__: pytest.fail("a name was built"))
    solver = pyo.SolverFactory("snopt", backend="python")
    m.solutions.load_from(solver.solve(m, load_solutions=False))
    assert solver.solve(m, warmstart=True).solver.id == 1


def test_neither_the_solver_nor_loaded_results_keep_a_model_alive(solver):
    def build():
        m = importing(hs71(), "dual")
        m.f = pyo.ExternalFunction(lambda v: v**2 * m.volume.value)
        m.closure = pyo.Constraint(rule=lambda _: m.f(m.x[0]) <= 99)
        return m

    model = build()
    kept = [solver.solve(model), solver.solve(model, warmstart=True)]
    references = [weakref.ref(c) for c in (model, model.x[1], model.closure)]
    del model
    gc.collect()
    assert [reference() for reference in references] == [None] * 3
    assert [results.solver.id for results in kept] == [1, 1]


def test_threads_with_a_solver_each_do_not_disturb_one_another(backend):
    def cost(volume):
        m = hs71()
        m.volume = volume
        pyo.SolverFactory("snopt", **backend).solve(m)
        return pyo.value(m.cost)

    volumes = range(20, 32)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(cost, volumes)) == close(list(map(cost, volumes)))
    assert gc.isenabled()


def convex_model(rng):
    """Strictly convex, with the origin strictly feasible, as every edit below keeps it."""
    m = importing(pyo.ConcreteModel(), "dual", "rc")
    m.x = pyo.Var(range(N), bounds=(-3, 3), initialize=0)
    m.target = pyo.Param(range(N), mutable=True, initialize=lambda *_: rng.uniform(-4, 4))
    m.weight = pyo.Param(range(N), mutable=True, initialize=lambda _, i: i % 2)
    m.room = pyo.Param(mutable=True, initialize=2)
    m.shared = pyo.Expression(expr=m.x[0] + m.x[1])
    m.rows = pyo.ConstraintList()
    for _ in range(3):
        m.rows.add(random_row(m, rng))
    misses = sum((m.x[i] - m.target[i]) ** 2 + m.weight[i] * pyo.exp(m.x[i]) for i in m.x)
    m.cost = pyo.Objective(expr=misses + m.shared)
    return m


def random_row(m, rng):
    i, j, k = rng.sample(range(N), 3)
    linear = rng.uniform(-1, 1) * m.x[i] + rng.uniform(-1, 1) * m.x[j]
    extra = rng.choice([0, m.weight[k] * m.x[k] ** 2, m.weight[k] * m.x[k], 0.3 * m.shared])
    return linear + extra <= rng.uniform(0.5, 1) * m.room


def edit(m, rng):
    i, j = rng.sample(range(N), 2)
    row = rng.choice(list(m.rows.values()))
    edits = {
        "target": lambda: m.target[i].set_value(rng.uniform(-4, 4)),
        "weight to or from zero": lambda: m.weight[i].set_value(0 if m.weight[i].value else 0.7),
        "row bound": lambda: m.room.set_value(rng.uniform(1, 3)),
        "upper bound": lambda: m.x[i].setub(rng.choice([None, rng.uniform(0.2, 2)])),
        "lower bound": lambda: m.x[i].setlb(rng.choice([None, -m.room, rng.uniform(-2, -0.2)])),
        "fix": lambda: m.x[max(i, 1)].fix(rng.uniform(-0.05, 0.05)),
        "free": lambda: m.x.unfix(),
        "expression": lambda: m.shared.set_value(m.x[i] + rng.choice([m.x[j], m.x[j] ** 2])),
        "add": lambda: m.rows.add(random_row(m, rng)),
        "replace": lambda: row.set_value(random_row(m, rng)),
        "toggle": lambda: row.deactivate() if row.active else row.activate(),
        "delete": lambda: len(m.rows) > 1 and m.rows.__delitem__(row.index()),
        "sense": lambda: flip(m.cost),
    }
    name = rng.choice(sorted(edits))
    edits[name]()
    return name


def flip(objective):
    objective.expr = -objective.expr
    objective.sense = -objective.sense


def answer(m):
    duals = [m.dual[row] for row in m.rows.values() if row.active]
    return [pyo.value(m.cost), *values(m.x), *duals, *(m.rc.get(x, 0) for x in m.x.values())]


@pytest.mark.parametrize("seed", range(6))
def test_after_random_edits_a_resolve_agrees_with_a_fresh_solver(solver, backend, seed):
    rng = random.Random(seed)
    m, made = convex_model(rng), []
    for _ in range(20):
        made += [edit(m, rng) for _ in range(rng.randint(1, 2))]
        fresh = m.clone()
        assert solver.solve(m, warmstart=rng.random() < 0.7).solver.id == 1, made
        assert pyo.SolverFactory("snopt", **backend).solve(fresh).solver.id == 1, made
        assert answer(m) == close(answer(fresh), 1e-4), made


def test_results_share_no_field_with_those_of_another_solve(solver):
    first = solver.solve(hs71())
    first.solver.statistics.black_box.number_of_iterations = 7
    first.solver.remark, first.problem.name = "edited", "edited"
    second = solver.solve(hs71(), options={"Major iterations limit": 1})
    assert "edited" not in str(second) and "iterations: 7" not in str(second)
    assert (first.solver.id, second.solver.id) == (1, 32)
