"""Primal-dual Newton steps along the barrier path, with the line search of Wächter and Biegler."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_snopt.arrays import EPSILON, clip, largest, step_to_boundary
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.globalization.filter import Filter, Merit
from pyomo_snopt.engine.kkt import ROUGH
from pyomo_snopt.engine.methods.barrier.safeguards import Action, Safeguards
from pyomo_snopt.engine.methods.barrier.subproblem import BarrierProblem, Direction, Trial
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.problem import Vector

SMALLEST_MU = 1e-16
#: A subproblem counts as solved when its error is below this multiple of mu.
SUBPROBLEM_ERROR = 10.0
#: Near a saddle the error is small too, so mu waits this many iterations for convexity.
CONVEXITY_WAIT = 10
#: Newton steps for the barrier need more room than SQP's, in length and in violation.
STEP_ROOM, VIOLATION_ROOM = 5.0, 100.0
CORRECTIONS = 4
#: Mehrotra's step is tried after a step this long, if its predictor gets as far as the second.
LEAP_AFTER, LEAP_PREDICTOR = 0.3, 0.1

Found = tuple[Trial, Direction, float]


class Barrier:
    def __init__(self, context: Context, point: Point, keep_linear_rows: bool) -> None:
        self.context, self.model, self.n = context, context.model, context.model.n
        self.path = BarrierProblem(
            context.model, 1e-4 * context.settings.minor_feasibility_tolerance
        )
        self.current = self.path.begin(point, keep_linear_rows)
        self.z: Vector = np.ones(len(self.current.slacks))
        self.y: Vector = np.zeros(self.model.m)
        limit = VIOLATION_ROOM * context.settings.violation_limit
        self.filter = Filter(self.current.merit.violation, limit)
        self.length = 0.0
        self.iterations_at_mu = 0
        #: How far the point is from stationary and feasible, complementarity aside.
        self.error = np.inf
        self.safeguards = Safeguards(self.path, may_soften=not keep_linear_rows)
        self._first_violation = max(self.current.merit.violation, 1.0)

    def run(self, budget: int) -> tuple[Iterate, bool]:
        """Return the last iterate, and whether mu has run its course."""
        context = self.context
        horizon = 1e6 * (1.0 + largest(self.current.point.x))
        self._estimate_multipliers()
        for _ in range(budget):
            self.multipliers = self.model.multipliers(self.current.point, self.y)
            iterate = self._iterate(self.multipliers)
            context.progress.flags += "b"
            context.progress.record(iterate, self.length)
            if self._has_converged(iterate) or not self._lower_mu():
                return iterate, True
            context.progress.check_limits()
            if largest(iterate.point.x) > horizon and context.is_feasible(iterate.errors):
                break  # perhaps unbounded, which SQP finds out sooner
            if context.runs_away(iterate.point) or not self._step():
                break
            action, mu = self.safeguards.steer(self.current, self.length)
            if action is Action.GIVE_UP:
                break
            if action is Action.FORGET_MULTIPLIERS:
                self.y = np.zeros(self.model.m)
            if action is not Action.GO_ON:
                self._set_mu(mu)
        return self._iterate(self.model.multipliers(self.current.point, self.y)), False

    def _iterate(self, multipliers: Vector) -> Iterate:
        point, states = self.current.point, -self.path.fixed.astype(np.int8)
        self.path.sides.mark(states, self.z > self.current.slacks)
        return self.context.iterate(point, self.y, states, multipliers)

    def _estimate_multipliers(self) -> None:
        """Least squares, unless they come out too large to trust."""
        context, path, point, n = self.context, self.path, self.current.point, self.n
        if not self.model.nonlinear_rows:
            return
        context.kkt.load(context.flat, point.jacobian, 1.0)
        diagonal = np.where(path.fixed, np.inf, 1.0)
        diagonal[n:] = np.where(path.free_rows, -np.inf, -1.0 / diagonal[n:])
        if context.kkt.factor(diagonal):
            rhs = path.sides.scatter(self.z) - self.model.multipliers(point, self.y)
            y = -context.kkt.solve(rhs * ~path.fixed, accuracy=ROUGH)[n:]
            if largest(y) < 1e3 * max(1.0, abs(self.model.weight)):
                self.y = y

    def _has_converged(self, iterate: Iterate) -> bool:
        """Aim inside the tolerances, to leave room for the crossover."""
        context, current, settings = self.context, self.current, self.context.settings
        return (
            iterate.errors.optimality <= 0.3 * settings.major_optimality_tolerance
            and context.is_feasible(iterate.errors)
            and largest(current.residual / self.model.scale[self.n :])
            <= 0.1 * settings.major_feasibility_tolerance
            and float(current.slacks.dot(self.z)) <= 10 * context.negligible_gain(iterate.point)
        )

    def _set_mu(self, mu: float) -> None:
        self.current, self.iterations_at_mu = self.path.set_mu(mu, self.current), 0
        self.filter.clear()

    def _lower_mu(self) -> bool:
        """Lower mu if its subproblem is solved; return False when it can go no lower."""
        context, path, current = self.context, self.path, self.current
        self.iterations_at_mu += 1
        residual = self.multipliers - path.sides.scatter(self.z - path.mu * path.damping)
        error = max(largest(residual * ~path.fixed), largest(current.residual))
        self.error = error
        waiting = context.inertia.delta and self.iterations_at_mu < CONVEXITY_WAIT
        if not self.length or path.penalty or waiting:
            return True
        # Rounding in the residuals must not keep mu from falling.
        error -= (
            1e-2 * context.settings.major_optimality_tolerance * max(1.0, 1e-2 * largest(self.y))
        )
        products = current.slacks * self.z
        while max(error, largest(products - path.mu)) <= SUBPROBLEM_ERROR * path.mu:
            if path.mu <= SMALLEST_MU:
                return False
            self._set_mu(max(min(0.2 * path.mu, path.mu**1.5), 0.01 * path.mu))
        return True

    def _step(self) -> bool:
        if not self._factor():
            return False
        found = self._leap()
        if found is None:
            direction = self._newton_direction()
            found = None if direction is None else self._search(direction, shortest=1e-5)
        if found is None:
            return False
        trial, direction, self.length = found
        current = self.current
        change = (self._targets - self.z * direction.slacks) / current.slacks - self.z
        dual = step_to_boundary(self.z, change, self._fraction())
        z = self.z + dual * change
        central = self.path.mu / trial.slacks
        self.z = clip(z, 1e-10 * central, 1e10 * central)
        # With soft rows, a tiny step means that the Hessian lacks the penalty's multipliers.
        lagging = self.path.penalty and self.length < 1e-4
        self.y = self.y + (1.0 if lagging else self.length) * direction.y
        self.context.hessian.update(current.point, trial.point, self.y)
        self.current = trial
        return True

    def _leap(self) -> Found | None:
        """Mehrotra's step, which lowers mu as far as it can go. It is tried when all is well."""
        path, current, z, mu = self.path, self.current, self.z, self.path.mu
        if self.context.inertia.delta or 0 < self.length < LEAP_AFTER or not len(z) or path.penalty:
            return None
        self._aim(0.0)
        affine = self._solve(current.residual, accuracy=ROUGH)
        change = -z * (1.0 + affine.slacks / current.slacks)
        primal, dual = step_to_boundary(current.slacks, affine.slacks), step_to_boundary(z, change)
        if min(primal, dual) < LEAP_PREDICTOR:
            return None
        total = float(current.slacks.dot(z))
        left = float((current.slacks + primal * affine.slacks).dot(z + dual * change)) / total
        target = max(min(left, 1.0) ** 3, 1e-3) * total / len(z)
        # mu must not get far ahead of the other errors, or the iterates stick to wrong bounds.
        infeasibility = current.merit.violation / self._first_violation
        target = max(target, 1e-7 * self.error, 1e-2 * infeasibility**2, SMALLEST_MU)
        if target < mu:
            self._set_mu(target)
        self._aim(path.mu - affine.slacks * change)
        found = self._search(self._solve(current.residual), shortest=0.9)
        if found is None and target < mu:
            self._set_mu(mu)
        return found

    def _fraction(self) -> float:
        return min(max(0.99, 1 - self.path.mu), 1 - 1e-6)

    def _factor(self) -> bool:
        context, path, point, n = self.context, self.path, self.current.point, self.n
        self._ratio = self.z / self.current.slacks
        diagonal = self._diagonal = path.sides.total(self._ratio)
        diagonal[path.fixed] = np.inf
        diagonal[n:] = -1.0 / diagonal[n:]
        self._give = np.where(path.free_rows, 0.0, -diagonal[n:])
        diagonal[n:] -= path.penalty
        slope = max(context.slope(point), path.mu)
        context.kkt.load(context.hessian.at(point, self.y), point.jacobian, slope)
        context.inertia.reset()
        context.progress.minors += 1
        return context.inertia.factor(diagonal)

    def _aim(self, targets: Vector | float) -> None:
        """Choose what the next solves try to make of each product of gap and price."""
        path, self._targets = self.path, targets
        z = targets / self.current.slacks - path.mu * path.damping
        self._pull = path.sides.scatter(z) - self.multipliers
        self._pull[path.fixed] = 0.0

    def _newton_direction(self) -> Direction | None:
        shift = self.context.inertia
        self._aim(self.path.mu)
        while True:
            direction = self._solve(self.current.residual)
            if not np.isfinite(direction.v.sum()):
                return None
            from_bounds = float(self._ratio.dot(direction.slacks**2)) if shift.delta else 0.0
            if not shift.barely_suffices(direction.v[: self.n], from_bounds):
                return direction
            if not (shift.increase(2.0) and shift.factor(self._diagonal)):
                return None

    def _solve(self, residual: Vector, accuracy: float = 1e-6) -> Direction:
        n, pull = self.n, self._pull
        rhs = np.concatenate(
            (pull[:n], self._give * pull[n:] - residual - self.path.penalty * self.y)
        )
        v = self.context.kkt.solve(rhs, accuracy)
        y = -v[n:]
        v[n:] = self._give * (pull[n:] - y)
        return Direction(v, y, self.path.sides.gather(v))

    def _longest(self, direction: Direction) -> float:
        context, current = self.context, self.current
        limit = STEP_ROOM * context.step_limit(current.point.x)
        inside = step_to_boundary(current.slacks, direction.slacks, self._fraction())
        return min(limit / max(context.reach(direction.v), 1e-300), inside)

    def _search(self, direction: Direction, shortest: float) -> Found | None:
        current, point = self.current, self.current.point
        central = self.path.mu * (1.0 / current.slacks - self.path.damping)
        slope = float(point.gradient.dot(direction.v[: self.n]) - central.dot(direction.slacks))
        if self.path.penalty:
            slope -= float(
                current.residual.dot(current.residual / self.path.penalty + self.y + direction.y)
            )
        noise = self.context.noise(point)
        noise = Merit(
            noise.objective + 10 * EPSILON * abs(current.merit.objective), noise.violation
        )
        first = length = self._longest(direction)
        self.filter.begin_search(current.merit.violation)

        def passes(trial: Trial) -> bool:
            accepted = self.filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and self.model.differentiate(trial.point)

        while length > shortest * first:
            trial = self.path.advance(current, direction, length)
            if trial is not None and passes(trial):
                return trial, direction, length
            if trial is not None and length == first:
                correct = self._correct_soft if self.path.penalty else self._correct
                found = correct(trial, direction, length, passes)
                if found is not None:
                    return found
            length *= 0.5
        return None

    def _correct_soft(
        self, trial: Trial, direction: Direction, length: float, passes: Callable[[Trial], bool]
    ) -> Found | None:
        """One second-order correction, for what the linearized rows missed at `trial`."""
        current = self.current
        promised = -self.path.penalty * (self.y + direction.y)
        missed = trial.residual - (1 - length) * current.residual - length * promised
        direction = self._solve(current.residual + missed / length)
        length = min(length, self._longest(direction))
        again = self.path.advance(current, direction, length)
        return (again, direction, length) if again is not None and passes(again) else None

    def _correct(
        self, trial: Trial, direction: Direction, length: float, passes: Callable[[Trial], bool]
    ) -> Found | None:
        """Second-order corrections, if the violation rose and for as long as they lower it."""
        if trial.merit.violation <= self.current.merit.violation:
            return None
        residual = self.current.residual
        for _ in range(CORRECTIONS):
            residual = length * residual + trial.residual
            direction = self._solve(residual)
            length = self._longest(direction)
            again = self.path.advance(self.current, direction, length)
            if again is not None and passes(again):
                return again, direction, length
            if again is None or again.merit.violation > 0.9 * trial.merit.violation:
                break
            trial = again
        return None
