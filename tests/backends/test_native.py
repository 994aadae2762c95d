"""The native backend through the Backend protocol. All of it must hold for a licensed SNOPT 7.7."""

import io
import multiprocessing
import pickle
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from pyomo_snopt.backends import Output, select
from pyomo_snopt.core.problem import BASIC, SUPERBASIC, Problem, Start
from pyomo_snopt.core.signals import Stop, Undefined
from pyomo_snopt.options import OptionError
from tests.native.support import INF, Given, assert_solved, linear, sample, solve


@pytest.fixture
def library(native_library):
    return native_library


def raising(error, at_call):
    def hook(x, call):
        if call == at_call:
            raise error

    return hook


@pytest.mark.parametrize("maximize", [False, True])
def test_values_multipliers_and_states(library, maximize):
    solution = solve(library, sample(maximize=maximize))
    assert_solved(solution, -1 if maximize else 1)
    np.testing.assert_allclose(solution.x[4:], [5, 2, 0], atol=1e-5)
    np.testing.assert_allclose(solution.rc[4:6], solution.pi[:2], atol=1e-8)
    assert solution.active.tolist() == [0, 0, 0, -1, 1, -1, 0]
    assert np.count_nonzero(solution.hs == BASIC) == 3
    assert (solution.nS, solution.nInf) == (1, 0)


def test_the_arguments_are_left_unchanged(library):
    problem, start = sample(), Start(np.full(4, 3.0), "warm", np.zeros(3), np.full(7, SUPERBASIC))
    arrays = [problem.matrix.data, problem.matrix.indices, problem.lower, start.x, start.hs]
    before = [array.copy() for array in arrays]
    assert_solved(solve(library, problem, start=start))
    assert all(map(np.array_equal, arrays, before))


def test_one_variable_and_no_rows(library):
    parabola = Given(lambda x: ((x[0] - 1) ** 2, []), lambda x: (2 * (x - 1), []))
    problem = Problem(sparse.csc_array((0, 1)), np.array([2.0]), np.array([INF]), parabola, nnObj=1)
    solution = solve(library, problem)
    assert (solution.info, solution.x.tolist(), solution.pi.size) == (1, [2], 0)
    assert (solution.objective, *solution.rc) == pytest.approx((1, 2))


def test_no_objective(library):
    square = Given(lambda x: (0, x**2), lambda x: ([], 2 * x))
    bounds = np.array([0.0, 4]), np.array([INF, 4])
    problem = Problem(sparse.csc_array(np.ones((1, 1))), *bounds, square, nnCon=1, nnJac=1)
    solution = solve(library, problem)
    assert solution.info in (1, 2)
    assert (solution.objective, *solution.x) == pytest.approx((0, 2, 4), abs=1e-5)


def test_no_variables(library):
    solution = solve(library, linear(np.zeros((1, 0)), [-1], [1], ObjAdd=7.0))
    assert (solution.info, solution.objective, solution.x.tolist()) == (1, 7, [0])


def test_a_nonlinear_row_without_nonlinear_columns(library):
    functions = Given(lambda x: (x[0] ** 2, [3]), lambda x: (2 * x, []))
    bounds = np.array([-INF, 5]), np.array([INF, INF])
    problem = Problem(sparse.csc_array(np.ones((1, 1))), *bounds, functions, nnCon=1, nnObj=1)
    solution = solve(library, problem)
    assert (solution.info, *solution.x, *solution.pi) == pytest.approx((1, 2, 5, 4), abs=1e-5)


def test_a_linear_program_never_reaches_the_functions(library):
    problem = linear([[1, 1], [1, 2]], [0, 0, 1, -INF], [INF] * 4, iObj=1)
    solution = solve(library, problem)
    assert (solution.info, solution.objective, *solution.x[:2]) == pytest.approx((1, 1, 1, 0))
    assert solution.evaluations == 0


def test_scale_factors_reach_the_library_and_not_the_answer(library):
    factors, log = np.array([10, 0.1, 3, 100, 0.01, 7, 1]), io.StringIO()
    problem = sample(scale_factors=factors, objective_scale_factor=4.0)
    solution = solve(library, problem, output=Output(summary_stream=log))
    assert_solved(solution)
    assert solution.history[-1].objective == pytest.approx(11, abs=1e-4)
    assert "4.40000" in log.getvalue() or "4.39999" in log.getvalue()
    assert_solved(
        solve(library, problem, start=Start(solution.x, "warm", solution.pi, solution.hs))
    )


def test_missing_derivatives_are_left_to_the_library(library):
    problem = sample()
    exact = problem.functions.derivatives
    holes = np.array([np.nan, 0, 0]), np.array([0, np.nan])
    problem.functions.derivatives = lambda x: tuple(map(np.add, exact(x), holes))
    problem.functions.has_missing_derivatives = True
    assert_solved(solve(library, problem))


@pytest.mark.parametrize("fault", ["nan", "inf", "raise", "derivative"])
def test_an_undefined_point_shortens_the_step(library, fault):
    def values(x):
        if x[0] > 0 or fault == "derivative":
            return 100 * (x[0] - np.log(abs(x[0]) + 1e-300)) if x[0] > 0 else -1e3, []
        if fault == "raise":
            raise Undefined
        return float(fault), []

    functions = Given(values, lambda x: (100 * (1 - 1 / x) if x[0] > 0 else [np.nan], []))
    problem = Problem(
        sparse.csc_array((0, 1)), np.array([-INF]), np.array([INF]), functions, nnObj=1
    )
    solution = solve(library, problem, start=Start(np.array([20.0])))
    assert (solution.info, solution.x[0]) == pytest.approx((1, 1), abs=1e-4)
    assert solution.undefined_points > 0
    assert solution.last_undefined[0] <= 0


def test_a_nan_at_the_start_is_not_optimal(library):
    problem = sample()
    problem.functions._values = lambda x: (np.nan, [0])
    solution = solve(library, problem)
    assert solution.info in (61, 62)
    assert np.isnan(solution.objective)


def test_an_exception_stops_the_solve_and_is_raised_afterwards(library, capfd):
    error = ZeroDivisionError("the user's own")
    problem = sample(raising(error, at_call=3))
    with pytest.raises(ZeroDivisionError) as caught:
        solve(library, problem)
    assert caught.value is error
    assert len(problem.functions.points) == 3
    assert capfd.readouterr().err == ""
    assert_solved(solve(library, sample()))


def test_an_exception_in_the_monitor_is_raised_afterwards(library):
    with pytest.raises(ZeroDivisionError):
        solve(library, sample(), monitor=lambda iteration, x: 1 / 0)


def test_stop(library):
    problem = sample(raising(Stop, at_call=3))
    solution = solve(library, problem)
    assert (solution.info, solution.interrupted, len(problem.functions.points)) == (71, False, 3)


def test_ctrl_c_in_a_callback_keeps_the_last_point(library):
    problem = sample(lambda x, call: call == 4 and signal.raise_signal(signal.SIGINT))
    handler = signal.getsignal(signal.SIGINT)
    solution = solve(library, problem)
    assert (solution.info, solution.interrupted, len(problem.functions.points)) == (74, True, 4)
    assert solution.objective == pytest.approx(solution.history[-1].objective)
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_monitor_sees_each_iteration_and_can_stop(library):
    seen = []
    solution = solve(library, sample(), monitor=lambda *arguments: seen.append(arguments))
    assert [iteration for iteration, _ in seen] == solution.history
    assert [it.major for it in solution.history] == list(range(solution.major_iterations + 1))
    assert seen[0][0].objective == pytest.approx(23)
    np.testing.assert_allclose(seen[-1][1], solution.x[:4])
    assert solution.minor_iterations >= solution.history[-1].total_minors > 0

    stopped = solve(library, sample(), monitor=lambda iteration, x: iteration.major == 2)
    assert (stopped.info, stopped.major_iterations, stopped.interrupted) == (74, 2, False)


def test_the_time_limit_holds_even_with_the_librarys_timers_off(library):
    problem = sample(lambda x, call: time.sleep(0.02))
    solution = solve(library, problem, "Time limit 0.01", "Timing level 0")
    assert solution.info == 34
    assert len(problem.functions.points) <= 2


def test_a_warm_start_from_states_or_from_a_mere_active_set(library):
    first = solve(library, sample())
    active_set = np.array([SUPERBASIC, 1, 0])[first.active]
    for kind, states in (("warm", first.hs), ("hot", first.hs), ("warm", active_set)):
        again = solve(library, sample(), start=Start(first.x[:4], kind, first.pi, states))
        assert_solved(again)
        assert again.major_iterations <= 1 < first.major_iterations


def test_an_unbounded_problem_gets_a_ray(library):
    problem = linear([[1, -2, 0], [-1, 0, 1]], [0, 0, 0, 0, -INF], [INF] * 3 + [0, INF], iObj=1)
    solution = solve(library, problem, start=Start(np.zeros(3)))
    assert solution.info == 21
    np.testing.assert_allclose(solution.ray, [1, 0.5, 0], atol=1e-6)


def test_an_exact_hessian_is_refused(library):
    with pytest.raises(OptionError, match="no second derivatives.*backend='python'"):
        solve(library, sample(), "Hessian exact")


def test_options_reach_the_library_with_all_their_digits(library):
    log = io.StringIO()
    lines = ["Major optimality tolerance 1.2345678901234567e-05", "Major iterations limit 1"]
    solution = solve(library, sample(), *lines, output=Output(print_stream=log))
    assert (solution.info, solution.major_iterations) == (32, 1)
    assert "1.23E-05" in log.getvalue()


def test_logs_stream_and_leave_no_files(library, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    printed, summary, lengths = io.StringIO(), io.StringIO(), []
    problem = sample(lambda x, call: lengths.append(summary.tell()), name_of="abcdefg".__getitem__)
    lines = ["Print file 9", "Summary file 15", "Total real workspace 100000000"]
    assert_solved(solve(library, problem, *lines, output=Output(printed, summary, "SNOPTA")))
    assert lengths[0] < lengths[len(lengths) // 2] < summary.tell()
    for log in (printed, summary):
        assert log.getvalue().count("SNOPTA INFO   1") == 1
    assert " d " in printed.getvalue()
    assert list(tmp_path.iterdir()) == []


def test_one_stream_for_both_logs_gets_one(library):
    log = io.StringIO()
    assert_solved(solve(library, sample(), output=Output(log, log)))
    assert log.getvalue().count("INFO   1") == 1


def test_a_solve_inside_a_callback_has_its_own_options_and_log(library):
    outer_log, inner_log, inner = io.StringIO(), io.StringIO(), []

    def nest(x, call):
        if call == 2:
            output = Output(summary_stream=inner_log)
            inner.append(solve(library, sample(), "Major iterations limit 1", output=output))

    assert_solved(solve(library, sample(nest), output=Output(summary_stream=outer_log)))
    assert inner[0].info == 32
    assert "INFO  32" in inner_log.getvalue()
    assert "INFO  32" not in outer_log.getvalue()
    assert "INFO   1" in outer_log.getvalue()


def test_threads_take_turns(library):
    calls = []

    def work(name):
        def hook(x, call):
            calls.append(name)
            time.sleep(0.001)

        return solve(library, sample(hook))

    with ThreadPoolExecutor(3) as pool:
        for solution in pool.map(work, "abc"):
            assert_solved(solution)
    assert sum(a != b for a, b in zip(calls, calls[1:])) == 2


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_worker_forked_while_another_thread_solves(library):
    def fork(x, call):
        if call == 1:
            thread = threading.Thread(target=worker.start)
            thread.start()
            thread.join()

    context = multiprocessing.get_context("fork")
    worker = context.Process(target=lambda: assert_solved(solve(library, sample())), daemon=True)
    assert_solved(solve(library, sample(fork)))
    worker.join(60)
    assert worker.exitcode == 0


def test_the_backend_pickles(library):
    backend = select(library=library)
    twin = pickle.loads(pickle.dumps(backend))
    assert (twin.name, twin.title()) == ("native", backend.title())
