"""Compile time, memory and re-solves. Each runs in a new interpreter, one at a time."""

import multiprocessing
import os
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo

import pyomo_snopt  # noqa: F401
from pyomo_snopt.compiler import compile_model
from tests.benchmarks import huge, large
from tests.benchmarks.conditions import now, peak_megabytes

MODELS = large.MODELS | huge.MODELS
COMPILED = ("chained-100000",)
RESOLVES = 10


def write_seconds(model):
    """Every executable solver pays for Pyomo's NL file before it starts."""
    with tempfile.TemporaryDirectory() as folder:
        began = now()
        model.write(os.path.join(folder, "model.nl"))
        return now() - began


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed_solve(solver, model, **settings):
    began = now()
    results = solver.solve(model, **settings)
    seconds = now() - began
    pyo.assert_optimal_termination(results)
    return results, seconds


def ready_solver(name):
    """Return a solver whose lazy imports are paid for."""
    if name == "pounce":
        import pyomo_pounce  # noqa: F401
    timed_solve(pyo.SolverFactory(name), large.beam(100))
    return pyo.SolverFactory(name)


def _compile(name):
    compile_model(large.electrons(3))
    model = MODELS[name]()
    began = now()
    compile_model(model)
    seconds, peak = now() - began, peak_megabytes()
    nl_seconds = write_seconds(model)
    return {
        "compile_seconds": seconds,
        "nl_seconds": nl_seconds,
        "ratio": seconds / nl_seconds,
        "peak_megabytes": peak,
    }


def compile_time(name):
    """Compare a compile with the NL writer; the peak is that of building and compiling."""
    return alone(_compile, name)


def _raise_goal(model):
    model.goal.value *= 1.01


def _derate_generator(model):
    """Take 1% off the largest generator that runs at its limit, so that the solution must move."""
    at_limit = [pg for pg in model.pg.values() if pg.value >= pg.ub - 1e-4]
    generator = max(at_limit, key=lambda pg: pg.ub)
    generator.setub(0.99 * generator.ub)


EDITS = {"reactor-100": _raise_goal, "opf-case1354_pegase": _derate_generator}


def _resolve(name):
    ours, theirs = ready_solver("snopt"), ready_solver("pounce")
    our_model, their_model = large.MODELS[name](), large.MODELS[name]()
    timed_solve(ours, our_model)
    timed_solve(theirs, their_model)
    rounds = []
    for _ in range(RESOLVES):
        for model in (our_model, their_model):
            EDITS[name](model)
        results, seconds = timed_solve(ours, our_model, warmstart=True)
        rounds.append(
            {
                "major_iterations": results.solver.major_iterations,
                "seconds": seconds,
                "compile_seconds": results.solver.seconds["compile"],
                "pounce_seconds": timed_solve(theirs, their_model)[1],
                "objective_gap": abs(our_model.objective() / their_model.objective() - 1),
            }
        )
    medians = {key: statistics.median(row[key] for row in rounds) for key in rounds[0]}
    medians["objective_gap"] = max(row["objective_gap"] for row in rounds)
    return medians | {"time_ratio": medians["seconds"] / medians["pounce_seconds"]}


def resolve(name):
    """Give the medians of warm re-solves after a 1% change, and the largest objective gap.

    POUNCE solves a copy of the model after the same changes, from its own last solution.
    """
    return alone(_resolve, name)
