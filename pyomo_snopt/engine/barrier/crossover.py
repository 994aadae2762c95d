"""From an optimal barrier iterate to a point whose active variables are exactly on their bounds."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.line_search import landing
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.engine.qp import QPSolution, solve_by_active_set, with_lean_multipliers
from pyomo_snopt.engine.workspace import Workspace


def cross_over(space: Workspace, iterate: Iterate) -> Iterate:
    """Take one SQP step if a few active-set steps can find it; else keep the iterate.

    The step is damped. The iterate is optimal already, and along the flat directions of a
    degenerate problem an undamped step would run on to other bounds and gain nothing.
    """
    model, point = space.model, iterate.point
    slope = space.slope(point)
    space.kkt.load(space.hessian.at(point, iterate.y), point.jacobian, slope)
    space.shift.reset(1e-3 * (slope or 1.0))
    qp = space.subproblem(point, point.gradient)
    qp.iterations_limit = min(qp.iterations_limit, 8)
    guess = QPSolution(np.zeros(model.n), iterate.y, iterate.states)
    solution = solve_by_active_set(qp, guess, patience=0, may_shift=False)
    if solution.solved:
        solution = with_lean_multipliers(qp, solution)
    space.progress.minors += solution.iterations
    if not solution.solved or space.progress.is_at_limit():
        return iterate
    landed = model.evaluate_fully(landing(space, point, solution.step, solution.states))
    if landed is None:
        return iterate
    final = space.iterate(landed, solution.y * model.has_objective, solution.states)
    if not space.is_optimal(final.errors):
        return iterate
    space.progress.record(final, 1.0)
    return final
