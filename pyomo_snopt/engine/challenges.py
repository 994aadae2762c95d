"""Reasons to doubt that a local optimum is worth having, and the short attempts that test them.

    A paused attempt stands at a feasible point with a lower objective. It resumes.
    The optimum is degenerate (`degeneracy`). SQP starts with the idle variables moved.
    The model is small and nonconvex, and ends on its bounds. The other method has a try.

The lower optimum wins. A limit that is reached meanwhile does not take the first one away.
"""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_snopt.engine.attempt import Attempt, Attempts
from pyomo_snopt.engine.methods.barrier.method import Barrier
from pyomo_snopt.engine.methods.newton.method import Newton
from pyomo_snopt.engine.outcome import Outcome, Status
from pyomo_snopt.engine.progress import Halt
from pyomo_snopt.engine.termination.degeneracy import idle_variables, with_partners
from pyomo_snopt.info import Info

#: A challenge may take this share of the factorizations so far, and at least the second figure.
#: That many more are allowed as cost no more than one of order FREE_ORDER.
SHARE, LEAST_MINORS, FREE_ORDER = 0.1, 4, 100_000
MOST_FREE_MINORS = 100
#: To win, a challenger must be lower by this many times the negligible gain.
MARGIN = 100.0
#: Up to this many variables and rows, a whole second attempt takes milliseconds.
SMALL = 200
#: A challenger that is lower, and this near to feasible, gets a full turn.
NEARLY_FEASIBLE = 1e-2
SECOND = IDLE = PAUSED = 1


def challenged(winner: Attempt, tried: list[Attempt], attempts: Attempts) -> Outcome:
    progress, context = attempts.progress, attempts.latest
    best = winner.outcome
    assert context is not None
    model = context.model
    if not (model.has_objective and model.nonlinear_columns) or isinstance(winner.method, Newton):
        return best
    margin = MARGIN * context.negligible_gain(best.iterate.point) / abs(model.weight)
    free = min(FREE_ORDER / (model.n + model.m), MOST_FREE_MINORS)
    minors = int(max(LEAST_MINORS, SHARE * progress.minors) + free)
    try:
        for challenger in _challengers(winner, tried, attempts, best.iterate.cost - margin):
            outcome = challenger.run(minors)
            is_promising = (
                outcome.iterate.cost < best.iterate.cost - margin
                and outcome.iterate.feasibility < NEARLY_FEASIBLE
            )
            if outcome.status is Status.CREEPING and is_promising:
                outcome = challenger.run()
            if outcome.status is Status.UNBOUNDED:
                return outcome
            if outcome.status is Status.OPTIMAL and _is_below(
                challenger, best.iterate.cost - margin
            ):
                best, context = outcome, attempts.latest
    except Halt as halt:
        if halt.info == Info.STOPPED_BY_MONITOR:
            raise
    attempts.latest = context
    if progress.latest is not best.iterate:
        progress.return_to(best.iterate)
    return best


def _is_below(attempt: Attempt, cost: float) -> bool:
    iterate = attempt.outcome.iterate
    return iterate.is_feasible and iterate.cost < cost


def _challengers(
    winner: Attempt, tried: list[Attempt], attempts: Attempts, cost: float
) -> Iterator[Attempt]:
    assert winner.method is not None
    context, iterate, starts = winner.method.context, winner.outcome.iterate, attempts.starts
    model = context.model
    for attempt in tried:
        if PAUSED and attempt.outcome.status is Status.CREEPING and _is_below(attempt, cost):
            yield attempt
    if attempts.progress.majors_left <= 1:
        return
    idle = idle_variables(context, iterate)
    if IDLE and idle.any() and (chosen := with_partners(context, iterate, idle)).any():
        yield attempts.sqp_with_reversed(iterate, chosen)
    is_nonconvex = context.hessian.is_exact and context.inertia.was_needed
    is_on_bounds = ((iterate.states != 0) & (model.lower < model.upper)).any()
    if SECOND and is_nonconvex and is_on_bounds and len(tried) == 1 and model.n + model.m <= SMALL:
        other = attempts.sqp if winner.began_with is Barrier else attempts.barrier
        yield other(starts.first)
