"""One primal-dual step on a barrier problem (Wächter and Biegler, Math. Prog. 106, 2006).

The barrier method and the restoration phase both take these steps, each on its own `subproblem`.
With t the slacks to the bounds and z their multipliers:

    1. Factor the Newton system for t z = mu, correcting its inertia (`newton_system`).
    2. Try a predictor-corrector step, which chooses its own mu (Mehrotra, SIAM J. Optim. 2, 1992).
    3. If the filter refuses it, search along the plain Newton step (`line_search`).
"""

from __future__ import annotations

from copy import copy

import numpy as np

from pyomo_snopt.core.arrays import clip, step_to_boundary
from pyomo_snopt.core.problem import Indices, Vector
from pyomo_snopt.engine.barrier.line_search import Found, LineSearch, to_boundary
from pyomo_snopt.engine.barrier.newton_system import NewtonSystem
from pyomo_snopt.engine.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.shared.context import ABOVE_NOISE, Context
from pyomo_snopt.engine.shared.filter import Filter
from pyomo_snopt.linalg import ROUGH

SMALLEST_MU = 1e-18
#: The filter's ceiling is this many times SQP's.
VIOLATION_ROOM = 10.0
#: A step this long shows that the linearization holds.
FAIR_STEP = 0.5
#: Each t z stays within this factor of mu (their equation 16).
CENTRALITY = 1e10
#: The share of the longest step at which a line search gives up.
SHORTEST = 1e-5
#: Mehrotra's step is tried after a step this long...
PREDICT_AFTER = 0.3
#: ...if its predictor gets this far.
LEAST_PREDICTOR = 0.1
#: It lowers mu by this factor at most.
MOST_CUT = 1e-3
#: Lest the iterates stick to wrong bounds, mu stays above this multiple of the first-order error...
MU_PER_ERROR = 1e-7
#: ...and this multiple of the residual's worth for each bound.
MU_PER_WORTH = 0.1
#: A direction that would leave this share of a sizeable residual is held back by regularization.
LEFT_UNMET = 0.3


class BarrierIteration:
    def __init__(
        self, context: Context, problem: BarrierProblem, current: Trial, y: Vector, z: Vector
    ) -> None:
        self.context, self.problem, self.current, self.y, self.z = context, problem, current, y, z
        violation = current.merit.violation
        self.filter = Filter(violation, VIOLATION_ROOM * context.settings.violation_limit)
        #: Of the last step: its length, the length that the bounds allowed, and the merit's slope.
        self.length = self.room = self.slope = 0.0
        self._misses_rows = False

    @property
    def duality_gap(self) -> float:
        return float(self.current.slacks.dot(self.z))

    def states(self) -> Indices:
        """A bound counts as active where its multiplier exceeds its slack."""
        states = -self.problem.fixed.astype(np.int8)
        self.problem.sides.mark(states, self.z > self.current.slacks)
        return states

    def set_mu(self, mu: float) -> None:
        self.current = self.problem.set_mu(mu, self.current)
        self.filter.clear()

    def set_softness(self, softness: float) -> None:
        self.current = self.problem.set_softness(softness, self.current)
        self.filter.clear()

    def worth_per_bound(self) -> float:
        """What the residual is worth in the objective, by its multipliers, over the bounds."""
        return float(np.abs(self.y).dot(np.abs(self.current.residual))) / max(len(self.z), 1)

    def step(self, multipliers: Vector, error: float | None = None) -> bool:
        """Move, if a step is found. Given the first-order `error`, it may choose its own mu."""
        context, problem = self.context, self.problem
        system = NewtonSystem(context, problem, self.current, self.y, self.z, multipliers)
        found, self._misses_rows = None, False
        if system.factor():
            found = None if error is None else self._predictor_corrector_step(system, error)
            found = found or self._newton_step(system)
        if self._misses_rows and context.kkt.regularize_rows_less() and found is None:
            return self.step(multipliers, error)
        if found is None:
            self.length = 0.0
            return False
        change = system.change_in_z(found.direction)
        z = self.z + step_to_boundary(self.z, change, to_boundary(problem.mu)) * change
        central = problem.mu / found.trial.slacks
        self.z = clip(z, central / CENTRALITY, central * CENTRALITY)
        # With elastic rows, a minute step means that the Hessian lacks their multipliers.
        is_lagging = problem.penalty and found.length < 10 * SHORTEST
        self.y = self.y + (1.0 if is_lagging else found.length) * found.direction.y
        context.progress.regularization = context.inertia.delta
        self.room = step_to_boundary(self.current.slacks, found.direction.slacks)
        self.current, self.length = found.trial, found.length
        return True

    def _predictor_corrector_step(self, system: NewtonSystem, error: float) -> Found | None:
        problem, mu, old_filter = self.problem, self.problem.mu, self.filter
        if self.context.inertia.delta or 0 < self.length < PREDICT_AFTER or not len(self.z):
            return None
        system.aim_at(0.0, self.current)
        affine = system.solve(self.current.residual, ROUGH)
        change = system.change_in_z(affine)
        target = self._predicted_mu(affine, change, error)
        if target is None:
            return None
        if target < mu:
            self.filter = copy(old_filter)
            self.set_mu(target)
        system.aim_at(problem.mu - affine.slacks * change, self.current)
        direction = system.solve(self.current.residual)
        found = self._search(system, direction, shortest=1.0)
        if found is None and target < mu:
            self.set_mu(mu)
            self.filter = old_filter
        return found

    def _predicted_mu(self, affine: Direction, change: Vector, error: float) -> float | None:
        """The mean of t z, times the cube of the share of it that a step for mu = 0 would leave."""
        t, z = self.current.slacks, self.z
        primal, dual = step_to_boundary(t, affine.slacks), step_to_boundary(z, change)
        is_too_long = self.context.is_far_too_long(self.current.point.x, affine.v)
        if min(primal, dual) < LEAST_PREDICTOR or is_too_long:
            return None
        total = self.duality_gap
        left = float((t + primal * affine.slacks).dot(z + dual * change)) / total
        return max(
            max(min(left, 1.0) ** 3, MOST_CUT) * total / len(z),
            MU_PER_ERROR * error,
            MU_PER_WORTH * self.worth_per_bound(),
            SMALLEST_MU,
        )

    def _newton_step(self, system: NewtonSystem) -> Found | None:
        system.aim_at(self.problem.mu, self.current)
        direction = system.trusted_direction(self.current.residual)
        return None if direction is None else self._search(system, direction, SHORTEST)

    def _search(self, system: NewtonSystem, direction: Direction, shortest: float) -> Found | None:
        context, current = self.context, self.current
        self.slope, noise = (
            self.problem.slope(current, direction),
            self.problem.noise(context, current),
        )
        if shortest == 1.0 and self.slope > 0 and current.merit.violation <= noise.violation:
            return None  # unlike Newton's, a corrected direction can lead uphill
        if current.merit.violation > ABOVE_NOISE * noise.violation:
            left = self.problem.linearized_violation(current, direction)
            self._misses_rows = left > LEFT_UNMET * current.merit.violation
        search = LineSearch(context, self.problem, self.filter, system, current)
        return search.along(direction, self.slope, noise, shortest)
