"""The engine: `solve` takes a Problem and a Start, and returns a Solution. Begin with `path`.

    driver, presolve, report    one solve: in from the Problem, and out to the Solution
    path                        which method runs when
    starts, projection          first points, and the linear phase
    degeneracy, finer_sizes     doubts about an optimum
    barrier/, sqp/, newton/     the methods; `barrier.restoration` serves the first two
    shared/                     their state, limits, incumbent, stall test, filter and constants
    qp/, hessians/              the quadratic subproblem, and models of curvature

The methods work on an `nlp.model.Model`, and `nlp.optimality` judges their iterates.
"""

from pyomo_snopt.engine.driver import solve

__all__ = ["solve"]
