"""From an optimal barrier iterate to a point whose active variables are exactly on their bounds."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.qp import QPSolution, solve_by_active_set, with_least_multipliers
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status

#: The step's damping, as a share of the curvature that would make a gradient step as long as x.
DAMPING = 1e-3
ACTIVE_SET_STEPS = 8
#: A step that promises this many times the negligible gain does more than reach the bounds.
WORTH_FOLLOWING = 1e3
#: A dual residual this large after the step shows a bound that repels, as that of x log x does. The
#: solution is a trace just off it, which SQP finds from there.
REPELLED = 1e-2


def cross_over(context: Context, iterate: Iterate) -> Outcome:
    """Take one SQP step if a few active-set steps can find it; else keep the iterate.

    The step is damped. The iterate is optimal or all but so, and along the flat directions of a
    degenerate problem an undamped step would run on to other bounds and gain nothing.
    """
    model, point = context.model, iterate.point
    kept = Outcome(Status.OPTIMAL if iterate.is_optimal else Status.HANDS_OVER, iterate)
    if context.progress.majors_left <= 0:
        return kept
    context.progress.begin("Crossover")
    reference = context.reference_curvature(point)
    context.load(point, iterate.y)
    context.inertia.reset(DAMPING * (reference or 1.0))
    qp = context.subproblem(point, point.gradient)
    qp.iterations_limit = min(qp.iterations_limit, ACTIVE_SET_STEPS)
    guess = QPSolution(np.zeros(model.n), iterate.y, iterate.states)
    solution = solve_by_active_set(qp, guess, patience=0, may_correct=False)
    if not solution.solved:
        return kept
    solution = with_least_multipliers(qp, solution)
    # A point on the side of a sharp valley can pass the test. SQP follows the valley.
    worthwhile = WORTH_FOLLOWING * context.negligible_gain(point)
    if -float(point.gradient.dot(solution.step)) > worthwhile:
        return Outcome(Status.HANDS_OVER, iterate)
    landed = model.evaluate_fully(context.landing(point, solution.step, solution.states))
    final = None if landed is None else context.iterate(landed, solution.y, solution.states)
    if final is not None and final.is_feasible and final.dual_residual > REPELLED:
        return Outcome(Status.HANDS_OVER, final)
    if final is None or not final.is_optimal or final.point.f > point.f + worthwhile:
        return kept
    context.progress.record(final, 1.0)
    return Outcome(Status.OPTIMAL, final)
