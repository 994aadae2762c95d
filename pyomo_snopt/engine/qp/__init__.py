"""The QP solver: the last active set first, and an interior method when that fails."""

from __future__ import annotations

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.qp.active_set import solve_by_active_set, with_least_multipliers
from pyomo_snopt.engine.qp.interior import solve_by_interior_point
from pyomo_snopt.engine.qp.problem import QP, QPSolution

__all__ = ["QP", "QPSolution", "solve_by_active_set", "solve_qp", "with_least_multipliers"]

#: Multipliers this many times the gradient may be left over from an elastic step.
SUSPECT = 1e4


def solve_qp(qp: QP, guess: QPSolution) -> QPSolution:
    attempt = solve_by_active_set(qp, guess, patience=2)
    if attempt.solved and largest(attempt.y) > SUSPECT * largest(qp.gradient) > 0 and guess.y.any():
        return with_least_multipliers(qp, attempt)
    if attempt.solved or attempt.iterations >= qp.iterations_limit:
        return attempt
    solution = solve_by_interior_point(qp, guess)
    solution.iterations += attempt.iterations
    return solution
