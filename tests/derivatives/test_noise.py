"""Differences of noisy and rounded functions: their steps, their errors and their cost."""

import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_snopt.compiler import compile_model
from pyomo_snopt.derivatives.differences import with_differences
from pyomo_snopt.derivatives.verification import VerifiedFunctions
from pyomo_snopt.options import Options
from pyomo_snopt.routines.callbacks import Callback
from tests.derivatives.test_differences import problem_of


def jitter(x):
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).uniform(-1, 1, np.shape(x))


#: Forms of exp, each with the size of its noise near 1.
SPOILED = [
    pytest.param(lambda x: np.exp(x) + 1e-8 * jitter(x), 1e-8, id="jitter"),
    pytest.param(lambda x: np.exp(x) + 1e-4 * jitter(x), 1e-4, id="loud jitter"),
    pytest.param(lambda x: np.exp(np.float32(x)).astype(float), 2e-7, id="float32"),
    pytest.param(lambda x: np.round(np.exp(x), 3), 5e-4, id="three decimals"),
    pytest.param(lambda x: 1e9 + np.exp(x), 1e-7, id="large constant"),
]


def differenced(problem, precision=None):
    options = Options()
    if precision:
        options.set("Function precision", precision)
    return with_differences(problem, options).functions


def sharpened(functions, x):
    functions.derivatives(x)
    functions.sharpen()
    return functions.derivatives(x)


@pytest.mark.parametrize("precision", [None, 1e-4])
@pytest.mark.parametrize(("g", "noise"), SPOILED)
def test_steps_fit_the_noise(g, noise, precision):
    x = np.random.default_rng(0).uniform(0.8, 1.2, 30)
    problem = problem_of(np.eye(30), g, lower=0.8, upper=9)
    functions = differenced(problem, precision)
    errors = np.abs(sharpened(functions, x)[1] - np.exp(x))
    assert errors.max() < 15 * noise ** (2 / 3)
    assert noise / 3 < np.median(functions.value_noise()[1]) < 3 * noise
    assert not functions.sharpen()
    assert np.min(problem.functions.points) >= 0.8
    assert functions.extra_calls == len(problem.functions.points) - 1 < 40


def test_a_rounded_function_has_a_slope_from_the_first():
    functions = differenced(problem_of([[1]], lambda x: np.round(np.exp(x), 3)))
    assert functions.derivatives(np.ones(1))[1] == approx([np.e], rel=0.02)


def test_a_stated_precision_does_not_blunt_a_function_that_is_better():
    functions = differenced(problem_of([[1]], lambda x: 100 * x**3), precision=1e-4)
    assert sharpened(functions, np.zeros(1))[1] == approx([0], abs=1e-5)


def test_a_clean_function_is_measured_once_and_no_sooner_than_needed():
    problem = problem_of([[1]])
    functions = differenced(problem)
    functions.derivatives(np.ones(1))
    assert functions.value_noise() is None and functions.extra_calls == 1
    for x in (1.0, 3.0, -9.0):
        sharpened(functions, np.array([x]))
    assert functions.extra_calls == 1 + 7 + 3 * 2
    assert functions.value_noise()[1] < 1e-15


def test_noise_is_measured_again_where_it_is_smaller():
    functions = differenced(problem_of([[1]], lambda x: np.exp(x) * (1 + 1e-6 * jitter(x))))
    sharpened(functions, np.array([10.0]))
    assert sharpened(functions, np.zeros(1))[1] == approx([1], rel=1e-3)
    assert 1e-7 < functions.value_noise()[1] < 1e-5


def test_given_derivatives_have_no_noise_and_their_check_is_counted():
    problem = problem_of([[1]], given=1.0)
    functions = VerifiedFunctions(differenced(problem), problem, Options(), lambda line: None)
    functions.derivatives(np.zeros(1))
    assert (functions.value_noise(), functions.extra_calls) == (None, 1)


def test_a_callback_counts_the_calls_that_are_not_for_values():
    callback = Callback("f", lambda x, needG: x, lambda x, *_: (x, x), eager=False)
    callback.values(np.ones(1))
    callback.derivatives(np.ones(1))
    callback.probe(np.ones(1))
    callback.probe(np.zeros(1))
    assert (callback.calls, callback.extra_calls) == (3, 2)


@pytest.mark.parametrize(("g", "noise"), SPOILED)
def test_an_external_function_is_treated_alike(g, noise):
    calls = []
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.f = pyo.ExternalFunction(lambda x: calls.append(x) or float(g(np.float64(x))))
    m.cost = pyo.Objective(expr=-10 * m.f(m.x))
    functions, x = compile_model(m).problem.functions, np.ones(1)
    error = abs(sharpened(functions, x)[0][0] / 10 + np.e)
    assert error < 15 * noise ** (2 / 3)
    assert noise / 10 < functions.value_noise()[0] / 10 < 5 * noise
    assert not functions.sharpen()
    assert functions.extra_calls == len(calls) - 1
