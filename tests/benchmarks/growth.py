"""How the cost of a solve grows with a model, against how the cost of one factorization does."""

import statistics

from pyomo_snopt.linalg.factorizations import DenseMatrix, SparseMatrix
from tests.benchmarks import huge, large
from tests.benchmarks.conditions import now, peak_megabytes
from tests.benchmarks.measurements import alone, ready_solver

LIMIT = 120.0
#: Each builder, with two arguments that make models about ten times apart.
FAMILIES = {
    build.__name__: (build, *arguments)
    for build, *arguments in (
        (large.rocket, 1280, 12_800),
        (large.chain, 2000, 20_000),
        (large.catalyst, 1000, 10_000),
        (large.beam, 2000, 20_000),
        (large.bearing, 63, 200),
        (large.boundary_control, 63, 200),
        (large.electrons, 15, 150),
        (large.chained, 5000, 50_000),
        (large.reactor, 100, 1000),
        (large.supply_chain, 10, 100),
        (large.power_flow, "case118_ieee", "case1354_pegase"),
        (huge.parabolic, 63, 200),
        (huge.heat_cube, 11, 24),
        (huge.cam, 640, 6400),
        (huge.arch, 2000, 20_000),
        (huge.scenarios, 30, 300),
        (huge.spectrum, 2000, 20_000),
        (huge.quadratic_rows, 200, 2000),
    )
}


def _time_factorizations(seconds):
    """From now on, add the time of each factorization to the list."""

    def timed(factor):
        def wrapper(*arguments):
            began = now()
            result = factor(*arguments)
            seconds.append(now() - began)
            return result

        return wrapper

    for kind in (DenseMatrix, SparseMatrix):
        kind.factor = timed(kind.factor)


def _cold_solve(build, argument):
    solver, model, factorizations = ready_solver("snopt"), build(argument), []
    _time_factorizations(factorizations)
    before = peak_megabytes()
    began = now()
    results = solver.solve(model, timelimit=LIMIT)
    seconds = now() - began
    return {
        "status": str(results.solver.termination_condition),
        # The size of a fit is that of its data.
        "size": argument if build is huge.spectrum else results.problem.number_of_variables,
        "seconds": seconds,
        "major_iterations": results.solver.major_iterations,
        "factorizations": len(factorizations),
        "seconds_per_factorization": statistics.median(factorizations or [0.0]),
        "added_megabytes": peak_megabytes() - before,
        "peak_megabytes": peak_megabytes(),
    }


def growth(family):
    """The `excess` is the growth of the time over that of a factorization, or at least the size."""
    build, *arguments = FAMILIES[family]
    small, big = (alone(_cold_solve, build, argument) for argument in arguments)
    ratios = {key: big[key] / small[key] for key in small if small[key] and key != "status"}
    explained = max(ratios["size"], ratios.get("seconds_per_factorization", 0.0))
    return {"small": small, "big": big, "ratios": ratios, "excess": ratios["seconds"] / explained}
