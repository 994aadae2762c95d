"""When the barrier method lowers mu, raises it, and makes its rows elastic.

Write W for the worth of the residual, sum |y[i] (c[i] - s[i])|, per bound. An infeasible interior
method takes long steps only while mu keeps up with W (Mehrotra, SIAM J. Optim. 2, 1992, section 7).
So if the bounds cut a step short, mu is raised towards W. Once it has fallen, it rises again only
nearer to the rows, which rules out a cycle.

On a model with no interior, such as one with complementarity, the multipliers diverge while the
rows converge. The rows then turn elastic with  penalty = softness * mu,  which bounds the
multipliers (Fiacco and McCormick's mixed penalty function). While they miss by more than a share of
mu, the softness falls and mu waits.
"""

from __future__ import annotations

import math

from pyomo_snopt.core.arrays import largest, one_norm
from pyomo_snopt.engine.barrier.iteration import FAIR_STEP, SMALLEST_MU, BarrierIteration
from pyomo_snopt.engine.shared.context import AIM
from pyomo_snopt.engine.shared.stall import StallTest

#: The barrier problem is solved when its error is below this multiple of mu (kappa_epsilon).
SUBPROBLEM_ERROR = 10.0
#: While the iterates leave a saddle, the error is small but does not fall. Then mu waits this many
#: iterations for convexity.
CONVEXITY_WAIT = 10
#: Elastic rows may miss by this multiple of mu.
MISS_PER_MU = 0.03
#: If so many cuts in the softness leave the misses as they were, the rows may be infeasible.
IDLE_CUTS = 3


class MuControl:
    """It serves one stretch of steps, between two restorations or rescalings."""

    def __init__(self, state: BarrierIteration) -> None:
        self._state, self._tuning = state, state.context.tuning
        self._iterations_at_mu, self._first_violation = 0, state.current.merit.violation
        self._cuts, self._last_error = StallTest(IDLE_CUTS), 0.0
        self._may_raise, self._last_mu, self._raised_at = True, 0.0, math.inf
        #: Whether only restoration can help.
        self.is_jammed = False

    def lower(self, error: float) -> bool:
        """Lower mu if its barrier problem is solved; return False when it can go no lower."""
        state, problem, share = self._state, self._state.problem, self._tuning.mu_share
        self._iterations_at_mu += 1
        if (miss := largest(state.current.r)) > MISS_PER_MU * problem.mu:
            if state.length >= FAIR_STEP:
                self.is_jammed = self._cuts.has_stalled(miss)
                state.set_softness(share * problem.softness)
            return True
        is_converging, self._last_error = error <= 0.5 * self._last_error, error
        is_waiting = state.context.inertia.delta and self._iterations_at_mu < CONVEXITY_WAIT
        if (is_waiting and not is_converging) or not state.length:
            return True
        # Rounding in the residuals must not keep mu from falling.
        tolerance = AIM * state.context.settings.major_optimality_tolerance
        error -= tolerance * max(1.0, AIM * largest(state.y))
        products = state.current.slacks * state.z
        while max(error, largest(products - problem.mu)) <= SUBPROBLEM_ERROR * problem.mu:
            if problem.mu <= SMALLEST_MU or not len(products):
                return problem.mu > SMALLEST_MU
            # Wächter and Biegler's equation 7, but a hundredfold at most.
            state.set_mu(max(min(share, problem.mu**0.5), 0.01) * problem.mu)
            self._iterations_at_mu = 0
            self._cuts.restart()
        return True

    def raise_if_blocked(self) -> None:
        state, tuning, mu = self._state, self._tuning, self._state.problem.mu
        violation = state.current.merit.violation
        self._may_raise &= mu >= self._last_mu
        self._may_raise |= violation < 0.1 * self._raised_at
        if 0 < state.room < tuning.blocked_step and tuning.raising_mu:
            wanted = 10 * state.worth_per_bound()
            self.is_jammed |= wanted > 10 * tuning.largest_mu and state.length < tuning.jammed_step
            raised = min(wanted, 10 * mu, tuning.largest_mu)
            if self._may_raise and raised >= 2 * mu and not self.is_jammed:
                state.set_mu(raised)
                self._raised_at = min(violation, self._raised_at)
        self._last_mu = state.problem.mu

    def soften_if_diverging(self) -> bool:
        """The multipliers of a discretized model grow with its rows, and are allowed to."""
        state, tuning, problem = self._state, self._tuning, self._state.problem
        if problem.softness or not (tuning.elastic_barrier and state.context.model.nonlinear_rows):
            return False
        other_terms = 1.0 + one_norm(state.current.point.gradient) + len(state.z) * problem.mu
        if self.is_jammed or largest(state.y) <= tuning.diverging * len(state.y) * other_terms:
            return False
        if state.current.merit.violation > 0.5 * self._first_violation:
            self.is_jammed = True  # the rows are not converging, and may be infeasible
            return False
        excess = max(problem.mu, 1.0)
        state.y, state.z = state.y / excess, state.z / excess
        state.set_mu(problem.mu / excess)
        state.set_softness(tuning.first_softness)
        return True
