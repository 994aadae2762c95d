"""The barrier phase, which brings a large cold start to a solution or close to one.

Far from a solution, an SQP step costs an interior QP solve of some twenty factorizations, and a
barrier step costs one. Where the barrier method jams against the bounds, restoration moves it on.
"""

from __future__ import annotations

from pyomo_snopt.engine.barrier.crossover import cross_over
from pyomo_snopt.engine.barrier.method import Barrier
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Outcome
from pyomo_snopt.engine.restoration import restore
from pyomo_snopt.engine.starts import Starts
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.info import Info

__all__ = ["run_barrier"]

RESTORATIONS = 3
#: A restoration leaves this share of the violation, and the next run starts this far inside.
RESTORED_SHARE, PUSH_AFTER_RESTORATION = 0.01, 1e-3


def run_barrier(space: Workspace, point: Point, budget: int, keep_linear_rows: bool) -> Outcome:
    """End with OPTIMAL, a verdict of infeasibility, or a point from which SQP should go on.

    That point comes with ACCURACY_NOT_REACHED if its multipliers are good, else CANNOT_IMPROVE.
    """
    progress, starts = space.progress, Starts(space)
    end = progress.majors + budget
    restorations = 0 if keep_linear_rows else RESTORATIONS
    while True:
        iterate, converged = Barrier(space, point, keep_linear_rows).run(end - progress.majors)
        if converged:
            break
        if not restorations or space.is_feasible(iterate.errors) or progress.majors >= end:
            return Outcome(Info.CANNOT_IMPROVE, iterate)
        restorations -= 1
        restored = _restored(space, starts, iterate.point)
        if isinstance(restored, Outcome):
            return restored
        inside = starts.inside(restored.x, PUSH_AFTER_RESTORATION)
        point = space.model.evaluate_fully(inside) or restored
    # A shift in the last step could hide a saddle, which SQP knows how to leave.
    if space.is_optimal(iterate.errors) and not space.shift.level and space.model.has_objective:
        iterate = cross_over(space, iterate)
        if iterate.errors.violation <= space.settings.major_feasibility_tolerance:
            return Outcome(Info.OPTIMAL, iterate)
    return Outcome(Info.ACCURACY_NOT_REACHED, iterate)


def _restored(space: Workspace, starts: Starts, jammed: Point) -> Point | Outcome:
    point = starts.nearest(jammed.x)
    if isinstance(point, Outcome):
        return point
    goal = RESTORED_SHARE * max(point.violation, jammed.violation)
    if point.violation <= goal:
        return point
    outcome = restore(space, point, lambda reached: reached.violation <= goal)
    if outcome.info == Info.FEASIBLE_POINT or space.is_feasible(outcome.iterate.errors):
        return outcome.iterate.point
    return outcome
