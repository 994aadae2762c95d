"""The option Multistart."""

import multiprocessing
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from pyomo_snopt import ModelError, OptionError
from tests.plugin.models import close, importing, linear_conflict
from tests.search.models import WELLS, cube, himmelblau, state, wells

TEN = {"Multistart": 10}


def found(results):
    return [(o.objective, o.count, o.values) for o in results.solver.optima]


def test_the_best_optimum_is_loaded_and_all_are_listed(solver):
    m = importing(wells(), "dual")
    assert solver.solve(m).solver.optima == [] and m.x.value == close(WELLS[1][0])
    results = solver.solve(m, options=TEN)
    optima = results.solver.optima
    assert pyo.check_optimal_termination(results)
    assert [(o.values["x"], o.objective) for o in optima] == [close(well) for well in WELLS]
    assert sum(o.count for o in optima) == 10
    assert (m.x.value, results.problem.upper_bound, m.dual[m.twice]) == close((*WELLS[0], 3))
    assert found(pickle.loads(pickle.dumps(results))) == found(results)


def test_a_maximum(solver):
    m = wells()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    optima = solver.solve(m, options=TEN).solver.optima
    assert [-o.objective for o in optima] == close([cost for _, cost in WELLS])
    assert m.x.value == close(WELLS[0][0])


def test_sensitivities_and_warm_starts_go_on_from_the_best(solver):
    m, x = wells(), WELLS[0][0]
    solver.solve(m, options=TEN)
    assert solver.sensitivities(m, [m.x], [m.tilt]).item() == close(-1 / (12 * x**2 - 4))
    m.tilt = 0.21
    solver.solve(m, warmstart=True)
    assert m.x.value == close(x, 1e-2)


@pytest.mark.parametrize("bounds", [(-5, 5), (None, None), (-1e9, 1e9)])
@pytest.mark.slow
def test_equally_good_optima_are_told_apart_with_any_bounds(solver, bounds):
    optima = solver.solve(himmelblau(bounds), options={"Multistart": 30}).solver.optima
    assert sorted(o.values["x"] for o in optima) == close([-3.7793, -2.8051, 3, 3.5844], 1e-3)


def test_a_flat_valley_is_one_optimum_and_two_roots_are_two(solver):
    m = himmelblau()
    m.cost.set_value((m.x + m.y - 1) ** 2)
    assert [o.count for o in solver.solve(m, options=TEN).solver.optima] == [10]
    m.cost.deactivate()
    m.roots = pyo.Constraint(expr=m.x**2 == 4)
    optima = solver.solve(m, options=TEN).solver.optima
    assert sorted(o.values["x"] for o in optima) == close([-2, 2])


def test_the_seed_decides_the_starts(solver):
    def run(seed):
        return found(solver.solve(himmelblau(), options={**TEN, "Random seed": seed}))

    assert run(1) == run(1) != run(2)


def test_one_start_is_the_plain_solve(solver):
    plain, m = himmelblau(), himmelblau()
    solver.solve(plain)
    assert len(solver.solve(m, options={"Multistart": 1}).solver.optima) == 1
    assert (m.x.value, m.y.value) == (plain.x.value, plain.y.value)


def test_undefined_starts_are_passed_over_even_the_users(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-100, 300), initialize=-0.5)
    m.cost = pyo.Objective(expr=m.x - 10 * pyo.log(m.x - 100))
    assert pyo.check_optimal_termination(solver.solve(m, options=TEN))
    assert m.x.value == close(110, 1e-4)


def test_with_no_optimum_the_users_start_is_diagnosed(solver):
    information = solver.solve(linear_conflict(), options=TEN).solver
    assert information.termination_condition == "infeasible" and information.optima == []
    assert "demand" in information.message


def test_a_stop_keeps_the_best_point(solver):
    m = wells()
    before = state(m)
    results = solver.solve(
        m, options={"Multistart": 10_000}, callback=lambda it: (it.incumbent or 0) < 0
    )
    assert results.solver.id == 74 and state(m) == before
    assert (m.x.value, results.problem.upper_bound) == close(WELLS[0])


def test_the_time_limit_covers_all_starts(solver):
    results = solver.solve(wells(), options={"Multistart": 10**9}, timelimit=0.2)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert results.solver.diagnosis.limit == "timelimit"


def test_the_log_has_a_line_for_each_start(solver, capsys):
    solver.solve(wells(), options=TEN, tee=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    numbers = [row[1] for row in rows if row[-1:] == ["satisfied"] and row[0] != "SNOPTB"]
    assert numbers == [str(k) for k in range(1, 11)]


def test_the_files_hold_the_best_point(solver, tmp_path):
    basis, listing, m = str(tmp_path / "best.bas"), tmp_path / "best.out", wells()
    solver.solve(wells(), options={**TEN, "New basis file": basis}, print_file=listing)
    solver.solve(m, options={"Old basis file": basis, "Multistart": 1})
    assert m.x.value == close(WELLS[0][0]) and "-1.024" in listing.read_text()


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
        with cluster, distributed.Client(cluster) as client:
            yield client.get_executor()
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


@pytest.mark.parametrize("options", [TEN, {**TEN, "Hessian": "quasi-Newton"}])
@pytest.mark.slow
def test_an_executor_gives_the_same_answer(solver, executor, options):
    def run(**more):
        m = importing(himmelblau(), "dual", "sstatus")
        m.rule = pyo.Constraint(rule=lambda m: m.x * m.y <= 5)  # The model does not pickle.
        results = solver.solve(m, options=options, **more)
        return found(results), m.x.value, m.dual[m.rule], m.sstatus[m.x]

    assert run(executor=executor) == run()


@pytest.mark.slow
def test_a_function_that_does_not_pickle_is_named(solver, executor):
    m = wells()
    m.own = pyo.ExternalFunction(lambda x: x**3)
    m.bound = pyo.Constraint(expr=m.own(m.x) <= 5)
    if not isinstance(executor, ThreadPoolExecutor):
        with pytest.raises(ModelError, match="cannot be sent.*'own'"):
            solver.solve(m, options=TEN, executor=executor)
        assert m.x.value == 1
        del m.bound, m.own
        m.own = pyo.ExternalFunction(cube)
        m.bound = pyo.Constraint(expr=m.own(m.x) <= 5)
    solver.solve(m, options=TEN, executor=executor)
    assert m.x.value == close(WELLS[0][0], 1e-4)


class Busy(Executor):
    """Never gets to the second start, and runs all the others at once."""

    def __init__(self):
        self.waiting = None

    def submit(self, function, *arguments):
        future = Future()
        if self.waiting is None:
            self.waiting = future
        else:
            future.set_result(function(*arguments))
        return future


@pytest.mark.slow
def test_a_limit_takes_the_finished_starts_and_cancels_the_rest(solver):
    m, busy = wells(), Busy()
    solver.solve(wells())  # The imports are not to count.
    results = solver.solve(m, options={"Multistart": 10**9}, executor=busy, timelimit=1)
    assert results.solver.id == 34 and busy.waiting.cancelled()
    assert m.x.value == close(WELLS[0][0])


@pytest.mark.slow
def test_bad_input(solver):
    with pytest.raises(TypeError, match="executor.*get_executor"):
        solver.solve(wells(), options=TEN, executor=4)
    for option in ({"Multistart": "many"}, {"Multistart": 2.5}, {"Random seed": 0.5}):
        with pytest.raises(OptionError, match=next(iter(option))):
            solver.solve(wells(), options=option)
