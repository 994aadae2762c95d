"""The cost of sensitivities beside a cold solve, and their agreement with other evidence."""

import statistics
import time

import numpy as np
import pyomo.environ as pyo

import pyomo_snopt  # noqa: F401
from tests.benchmarks import large

ROUNDS = 3
TIGHT = {"Major optimality tolerance": 1e-10, "Major feasibility tolerance": 1e-10}


def _controls(model):
    """Every control in the one Param, against central differences of tight re-solves."""

    def differences(solver):
        goal, step, ends = model.goal.value, 1e-6, []
        for change in (step, -step):
            model.goal.value = goal + change
            pyo.assert_optimal_termination(solver.solve(model, warmstart=True, options=TIGHT))
            ends.append(np.array([u.value for u in model.u.values()]))
        return (ends[0] - ends[1]) / (2 * step)

    return model.u, model.goal, differences


def _cost(model):
    """The cost in every bus's real and reactive load, against the duals of the balances."""
    count = 2 * len(model.v)
    balances = list(model.rows.values())[-count:]
    model.added_load = pyo.Param(range(count), mutable=True, initialize=0.0)
    for row, load in zip(balances, model.added_load.values()):
        row.set_value(row.body - load == row.upper)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model.objective, model.added_load, lambda _: np.array([model.dual[r] for r in balances])


QUESTIONS = {"reactor-1000": _controls, "opf-case1354_pegase": _cost}


def _timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def _round(name, build):
    solver, model = pyo.SolverFactory("snopt"), build()
    of, wrt, reference = QUESTIONS[name](model)
    results, solve_seconds = _timed(solver.solve, model)
    pyo.assert_optimal_termination(results)
    found, seconds = _timed(solver.sensitivities, model, of, wrt)
    times = {
        "solve_seconds": solve_seconds,
        "seconds": seconds,
        "again_seconds": _timed(solver.sensitivities, model, of, wrt)[1],
        "ratio": seconds / solve_seconds,
    }
    return times, found.ravel(), lambda: reference(solver)


def sensitivities(name):
    """Give the median processor times, and the largest error over the largest derivative."""
    _round("reactor-1000", lambda: large.reactor(20))  # pays for the lazy imports
    rounds = []
    for _ in range(ROUNDS):
        times, found, reference = _round(name, large.MODELS[name])
        rounds.append(times)
    expected = reference()
    return {key: statistics.median(row[key] for row in rounds) for key in rounds[0]} | {
        "derivatives": len(found),
        "error": float(np.abs(found - expected).max() / np.abs(expected).max()),
    }
