"""The SQP engine: `solve` takes a Problem and a Start, and returns a Solution.

    driver, presolve, report   one solve: in from the Problem, and out to the Solution
    strategy/                  which method runs when; begin with `portfolio`
    methods/                   SQP, the barrier method, Newton's, restoration, the linear phase
    qp/, kkt/, hessians/       the quadratic subproblem, the linear system, models of curvature
    globalization/             the filter and SQP's line search
    termination/               progress, stalls, saddles, rays, and doubts about an optimum
    context, progress, outcome what the parts of an attempt, and the attempts of a solve, share

The methods work on a `scaling.model.Model`, and `optimality.conditions` judges their iterates.
"""

from pyomo_snopt.engine.driver import solve

__all__ = ["solve"]
