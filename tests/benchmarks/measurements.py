"""Compile time, growth, memory and re-solves. Each runs in a new interpreter, one at a time."""

import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyomo.environ as pyo

import pyomo_snopt  # noqa: F401
from pyomo_snopt.compiler import compile_model
from tests.benchmarks import large

COMPILED = ("chained-100000",)
GROWING = {"chained": ("chained-10000", "chained-100000"), "rocket": ("rocket-400", "rocket-4000")}
RESOLVES = 10


def write_seconds(model):
    """Every executable solver pays for Pyomo's NL file before it starts."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        model.write(os.path.join(folder, "model.nl"))
        return time.perf_counter() - began


def _alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_megabytes():
    if sys.platform == "linux":  # where ru_maxrss would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _timed_solve(solver, model, **settings):
    began = time.perf_counter()
    results = solver.solve(model, **settings)
    seconds = time.perf_counter() - began
    pyo.assert_optimal_termination(results)
    return results, seconds


def _solver(name):
    """Return a solver whose lazy imports are paid for."""
    if name == "pounce":
        import pyomo_pounce  # noqa: F401
    _timed_solve(pyo.SolverFactory(name), large.beam(100))
    return pyo.SolverFactory(name)


def _compile(name):
    compile_model(large.electrons(3))
    model = large.MODELS[name]()
    began = time.perf_counter()
    compile_model(model)
    seconds, peak = time.perf_counter() - began, _peak_megabytes()
    nl_seconds = write_seconds(model)
    return {
        "compile_seconds": seconds,
        "nl_seconds": nl_seconds,
        "ratio": seconds / nl_seconds,
        "peak_megabytes": peak,
    }


def compile_time(name):
    """Compare a compile with the NL writer; the peak is that of building and compiling."""
    return _alone(_compile, name)


def _cold_solve(name):
    solver, model = _solver("snopt"), large.MODELS[name]()
    before = _peak_megabytes()
    results, seconds = _timed_solve(solver, model)
    majors = results.solver.major_iterations
    return {
        "seconds": seconds,
        "major_iterations": majors,
        "seconds_per_major": (seconds - results.solver.seconds["compile"]) / max(majors, 1),
        "added_megabytes": _peak_megabytes() - before,
        "peak_megabytes": _peak_megabytes(),
    }


def growth(family):
    """Solve one model at two sizes, ten times apart."""
    runs = {name: _alone(_cold_solve, name) for name in GROWING[family]}
    small, big = runs.values()
    return runs | {
        "time_per_major_ratio": big["seconds_per_major"] / small["seconds_per_major"],
        "added_memory_ratio": big["added_megabytes"] / small["added_megabytes"],
    }


def _raise_goal(model):
    model.goal.value *= 1.01


def _derate_generator(model):
    """Take 1% off the largest generator that runs at its limit, so that the solution must move."""
    at_limit = [pg for pg in model.pg.values() if pg.value >= pg.ub - 1e-4]
    generator = max(at_limit, key=lambda pg: pg.ub)
    generator.setub(0.99 * generator.ub)


EDITS = {"reactor-100": _raise_goal, "opf-case1354_pegase": _derate_generator}


def _resolve(name):
    ours, theirs = _solver("snopt"), _solver("pounce")
    our_model, their_model = large.MODELS[name](), large.MODELS[name]()
    _timed_solve(ours, our_model)
    _timed_solve(theirs, their_model)
    rounds = []
    for _ in range(RESOLVES):
        for model in (our_model, their_model):
            EDITS[name](model)
        results, seconds = _timed_solve(ours, our_model, warmstart=True)
        rounds.append(
            {
                "major_iterations": results.solver.major_iterations,
                "seconds": seconds,
                "compile_seconds": results.solver.seconds["compile"],
                "pounce_seconds": _timed_solve(theirs, their_model)[1],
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
    return _alone(_resolve, name)
