"""The engine: `solve` takes a Problem and a Start, and returns a Solution. Begin with `path`.

    driver, presolve, report        one solve: in from the Problem, and out to the Solution
    path, tuning                    which method runs when, and the constants that steer
    barrier/, sqp/, newton/         the methods; `restoration` and `filter` serve the first two
    starts, projection              first points, and the linear phase
    qp/, hessians/                  the quadratic subproblem, and models of curvature
    progress, incumbent, stall      limits, budget and log; the best point; the test of progress
    rays, saddles                   unboundedness, and the way off a saddle point
    degeneracy, finer_sizes         doubts about an optimum
    workspace, context, outcome     what lasts for a solve, for one scaling, and for one iterate

The methods work on an `nlp.model.Model`, and `nlp.optimality` judges their iterates.
"""

from pyomo_snopt.engine.driver import solve

__all__ = ["solve"]
