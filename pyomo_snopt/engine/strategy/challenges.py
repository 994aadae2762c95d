"""Reasons to doubt that a local optimum is worth having, and the short attempts that test them.

    A paused attempt is nearly feasible and has a lower objective. It resumes.
    The optimum is degenerate (`termination.degeneracy`). SQP starts with the idle variables moved.
    The start looked like a solution, but SQP met negative curvature, or it was all zeros in
    a problem that may not be convex. The barrier method has a try.

The lower optimum wins. A limit that is reached meanwhile does not take the first one away.
"""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_snopt.core.info import Info
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.methods.newton.method import Newton
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.progress import Halt
from pyomo_snopt.engine.strategy.attempts import Attempt, Attempts
from pyomo_snopt.engine.strategy.standings import Standings
from pyomo_snopt.engine.termination.degeneracy import variables_in_doubt

#: A challenge may take this share of the factorizations so far...
SHARE = 0.1
#: ...and at least so many.
LEAST_MINORS = 4
#: Where they are cheap it may take more, until their orders add up to this...
EXTRA_ORDER = 100_000
#: ...but no more than so many.
MOST_EXTRA_MINORS = 100
#: To win, a challenger must be lower by this many times the negligible gain.
MARGIN = 100.0
#: A challenger that is lower at the end of its short turn, and this near to feasible, goes on.
NEARLY_FEASIBLE = 1e-2


def challenged(winner: Attempt, standings: Standings, attempts: Attempts) -> Outcome:
    progress, context, best = attempts.progress, attempts.latest, winner.outcome
    assert context is not None
    model = context.model
    if not (model.has_objective and model.nonlinear_columns) or isinstance(winner.method, Newton):
        return best
    margin = MARGIN * context.negligible_gain(best.iterate.point) / abs(model.weight)
    extra = min(EXTRA_ORDER / (model.n + model.m), MOST_EXTRA_MINORS)
    minors = int(max(LEAST_MINORS, SHARE * progress.minors) + extra)

    def is_lower(iterate: Iterate) -> bool:
        return iterate.feasibility < NEARLY_FEASIBLE and iterate.cost < best.iterate.cost - margin

    paused = [a for a in standings.attempts if a.is_paused and is_lower(a.outcome.iterate)]
    try:
        for challenger in (*paused, *_new_challengers(context, winner, attempts)):
            outcome = challenger.run(minors)
            if challenger.is_paused and is_lower(outcome.iterate):
                outcome = challenger.run()
            if outcome.status is Status.UNBOUNDED:
                return outcome
            if outcome.status is Status.OPTIMAL and is_lower(outcome.iterate):
                best, context = outcome, attempts.latest
    except Halt as halt:
        if halt.info == Info.STOPPED_BY_MONITOR:
            raise
    attempts.latest = context
    progress.return_to(best.iterate)
    return best


def _new_challengers(context: Context, winner: Attempt, attempts: Attempts) -> Iterator[Attempt]:
    iterate = winner.outcome.iterate
    if attempts.progress.majors_left <= 1:
        return
    starts, doubts = attempts.starts, variables_in_doubt(context, iterate)
    if doubts.in_products.any():
        moved = starts.with_swapped_magnitudes(starts.point_of(iterate), doubts.in_products)
        yield attempts.sqp_from_moved(iterate, moved, doubts.in_products)
    elif doubts.on_plateaus.any() and (
        edge := starts.off_plateau(starts.point_of(iterate), doubts.on_plateaus)
    ):
        yield attempts.sqp_from_moved(iterate, edge, doubts.on_plateaus, is_edge=True)
    is_blank = not (starts.first.x.any() or context.kkt.is_convex)
    if winner.skipped_barrier and (context.inertia.was_needed or is_blank):
        yield attempts.barrier(attempts.starts.first)
