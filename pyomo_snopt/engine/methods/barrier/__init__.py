"""The barrier phase, which brings a large cold start to a solution or close to one.

Far from a solution, an SQP step costs an interior QP solve of some twenty factorizations, and a
barrier step costs one. The phase gives no verdict but optimality: SQP takes over from the rest.
"""

from __future__ import annotations

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.methods.barrier.crossover import cross_over
from pyomo_snopt.engine.methods.barrier.method import Barrier
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.progress import Outcome
from pyomo_snopt.info import Info

__all__ = ["run_barrier"]


def run_barrier(context: Context, point: Point, budget: int, keep_linear_rows: bool) -> Outcome:
    """End with OPTIMAL, or with a point from which SQP should go on.

    That point comes with ACCURACY_NOT_REACHED if its multipliers are good, else CANNOT_IMPROVE.
    """
    iterate, converged = Barrier(context, point, keep_linear_rows).run(budget)
    if not converged:
        return Outcome(Info.CANNOT_IMPROVE, iterate)
    # A shift in the last step could hide a saddle, which SQP knows how to leave.
    is_minimum = (
        context.hessian.is_exact and not context.inertia.delta and context.model.has_objective
    )
    if is_minimum and context.is_optimal(iterate.errors):
        iterate = cross_over(context, iterate)
        if iterate.errors.violation <= context.settings.major_feasibility_tolerance:
            return Outcome(Info.OPTIMAL, iterate)
    return Outcome(Info.ACCURACY_NOT_REACHED, iterate)
