"""From an optimal barrier iterate to a point whose active variables are exactly on their bounds."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.line_search import landing
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.engine.qp import QPSolution, solve_by_active_set, with_lean_multipliers


def cross_over(context: Context, iterate: Iterate) -> Iterate:
    """Take one SQP step if a few active-set steps can find it; else keep the iterate.

    The step is damped. The iterate is optimal already, and along the flat directions of a
    degenerate problem an undamped step would run on to other bounds and gain nothing.
    """
    model, point = context.model, iterate.point
    slope = context.slope(point)
    context.kkt.load(context.hessian.at(point, iterate.y), point.jacobian, slope)
    context.inertia.reset(1e-3 * (slope or 1.0))
    qp = context.subproblem(point, point.gradient)
    qp.iterations_limit = min(qp.iterations_limit, 8)
    guess = QPSolution(np.zeros(model.n), iterate.y, iterate.states)
    solution = solve_by_active_set(qp, guess, patience=0, may_shift=False)
    if solution.solved:
        solution = with_lean_multipliers(qp, solution)
    context.progress.minors += solution.iterations
    if not solution.solved or context.progress.is_at_limit():
        return iterate
    landed = model.evaluate_fully(landing(context, point, solution.step, solution.states))
    if landed is None:
        return iterate
    final = context.iterate(landed, solution.y * model.has_objective, solution.states)
    if not context.is_optimal(final.errors):
        return iterate
    context.progress.record(final, 1.0)
    return final
