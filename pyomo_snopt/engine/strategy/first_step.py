"""Whether a cold start is near a solution already, as when a model is changed and solved again.

SQP then needs a step or two, whereas the barrier method would first walk away from the bounds.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.methods.sqp.state import State
from pyomo_snopt.engine.qp import QPSolution, solve_by_active_set
from pyomo_snopt.nlp.optimality import Point

#: The largest scaled violation, and the longest step as a share of each variable's size.
NEAR = 0.1
#: The active-set steps allowed where factors are dense, and so cheap. Otherwise there is one.
DENSE_STEPS = 3


def state_near_solution(context: Context, point: Point) -> State | None:
    """Take the bounds that the point is on as active, and see if the QP's step is short."""
    model = context.model
    if largest(point.shortfall) > NEAR:
        return None
    y, reference = np.zeros(model.m), context.reference_curvature(point)
    context.kkt.load(context.hessian.at(point, y), point.jacobian, reference)
    # The damping stands in for the rows' curvature, which is unknown without multipliers.
    context.inertia.reset((reference or 1.0) * (1.0 if model.nonlinear_rows else NEAR**2))
    qp = context.subproblem(point, point.gradient)
    qp.iterations_limit = DENSE_STEPS if context.kkt.is_dense else 1
    guess = QPSolution(np.zeros(model.n), y, context.states_at(point))
    solution = solve_by_active_set(qp, guess, patience=1, may_correct=False)
    context.progress.minors += solution.iterations
    if not solution.solved or largest(solution.step / (1.0 + np.abs(point.x))) > NEAR:
        return None
    return State(point, solution.y * model.has_objective, solution.states)
