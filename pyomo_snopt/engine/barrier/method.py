"""Primal-dual Newton steps along the barrier path, with the line search of Wächter and Biegler."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_snopt.engine.arrays import EPSILON, clip, largest, step_to_boundary
from pyomo_snopt.engine.barrier.path import FIRST_MU, Direction, Path, Trial
from pyomo_snopt.engine.filter import Filter, Merit
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.problem import Vector

SMALLEST_MU = 1e-16
#: A subproblem counts as solved when its error is below this multiple of mu.
SUBPROBLEM_ERROR = 10.0
#: Near a saddle the error is small too, so mu waits this many iterations for convexity.
CONVEXITY_WAIT = 10
#: Newton steps for the barrier need more room than SQP's, in length and in violation.
STEP_ROOM, VIOLATION_ROOM = 5.0, 100.0
#: The method has jammed when this many steps in a row add up to less than the next figure.
JAM_STEPS, JAM_LENGTH = 8, 0.01
#: A jam at a small mu means that it fell too soon; it is raised again this many times.
MU_RAISES = 2
CORRECTIONS = 4

Found = tuple[Trial, Direction, float]


class Barrier:
    def __init__(self, space: Workspace, point: Point, keep_linear_rows: bool) -> None:
        self.space, self.model, self.n = space, space.model, space.model.n
        self.path = Path(space.model, 1e-3 * space.settings.minor_feasibility_tolerance)
        self.current = self.path.begin(point, keep_linear_rows)
        self.prices: Vector = np.ones(len(self.current.gaps))
        self.y: Vector = np.zeros(self.model.m)
        limit = VIOLATION_ROOM * space.settings.violation_limit
        self.filter = Filter(self.current.merit.violation, limit)
        self.length = 0.0
        self.iterations_at_mu = 0

    def run(self, budget: int) -> tuple[Iterate, bool]:
        """Return the last iterate, and whether mu has run its course."""
        space, raises = self.space, MU_RAISES
        self._estimate_multipliers()
        lengths: list[float] = []
        for _ in range(budget):
            self.multipliers = self.model.multipliers(self.current.point, self.y)
            iterate = self._iterate(self.multipliers)
            space.progress.flags += "b"
            space.progress.record(iterate, self.length)
            if self._has_converged(iterate) or not self._lower_mu():
                return iterate, True
            space.progress.check_limits()
            if space.runs_away(iterate.point) or not self._step():
                break
            lengths.append(self.length)
            if len(lengths) >= JAM_STEPS and sum(lengths[-JAM_STEPS:]) < JAM_LENGTH:
                if not raises or self.path.mu >= FIRST_MU:
                    break
                raises, lengths = raises - 1, []
                self._set_mu(100 * self.path.mu)
        return self._iterate(self.model.multipliers(self.current.point, self.y)), False

    def _iterate(self, multipliers: Vector) -> Iterate:
        point, states = self.current.point, -self.path.fixed.astype(np.int8)
        self.path.sides.mark(states, self.prices > self.current.gaps)
        return Iterate(self.model, point, self.y, states, self.model.errors(point, multipliers))

    def _estimate_multipliers(self) -> None:
        """Least squares, unless they come out too large to trust."""
        space, path, point, n = self.space, self.path, self.current.point, self.n
        if not self.model.nonlinear_rows:
            return
        space.kkt.load(space.flat, point.jacobian, 1.0)
        diagonal = np.where(path.fixed, np.inf, 1.0)
        diagonal[n:] = np.where(path.free_rows, -np.inf, -1.0 / diagonal[n:])
        if space.kkt.factor(diagonal):
            rhs = path.sides.scatter(self.prices) - self.model.multipliers(point, self.y)
            y = -space.kkt.solve(rhs * ~path.fixed, accuracy=1e-3)[n:]
            if largest(y) < 1e3 * max(1.0, abs(self.model.weight)):
                self.y = y

    def _has_converged(self, iterate: Iterate) -> bool:
        """Aim inside the tolerances, to leave room for the crossover."""
        space, current, settings = self.space, self.current, self.space.settings
        return (
            iterate.errors.optimality <= 0.3 * settings.major_optimality_tolerance
            and space.is_feasible(iterate.errors)
            and largest(current.residual / self.model.scale[self.n :])
            <= 0.1 * settings.major_feasibility_tolerance
            and float(current.gaps.dot(self.prices)) <= 10 * space.negligible_gain(iterate.point)
        )

    def _set_mu(self, mu: float) -> None:
        self.current, self.iterations_at_mu = self.path.set_mu(mu, self.current), 0
        self.filter.clear()

    def _lower_mu(self) -> bool:
        """Lower mu if its subproblem is solved; return False when it can go no lower."""
        space, path, current = self.space, self.path, self.current
        self.iterations_at_mu += 1
        if not self.length or (space.shift.level and self.iterations_at_mu < CONVEXITY_WAIT):
            return True
        residual = self.multipliers - path.sides.scatter(self.prices - path.mu * path.tether)
        error = max(largest(residual * ~path.fixed), largest(current.residual))
        # Rounding in the residuals must not keep mu from falling.
        error -= 1e-2 * space.settings.major_optimality_tolerance * max(1.0, 1e-2 * largest(self.y))
        products = current.gaps * self.prices
        while max(error, largest(products - path.mu)) <= SUBPROBLEM_ERROR * path.mu:
            if path.mu <= SMALLEST_MU:
                return False
            self._set_mu(max(min(0.2 * path.mu, path.mu**1.5), 0.01 * path.mu))
        return True

    def _step(self) -> bool:
        current, mu = self.current, self.path.mu
        direction = self._newton_direction()
        found = None if direction is None else self._search(direction)
        if found is None:
            return False
        trial, direction, self.length = found
        change = (mu - self.prices * direction.gaps) / current.gaps - self.prices
        prices = self.prices + step_to_boundary(self.prices, change, self._fraction()) * change
        central = mu / trial.gaps
        self.prices = clip(prices, 1e-10 * central, 1e10 * central)
        self.y = self.y + self.length * direction.y
        self.space.hessian.update(current.point, trial.point, self.y)
        self.current = trial
        return True

    def _fraction(self) -> float:
        return min(max(0.99, 1 - self.path.mu), 1 - 1e-6)

    def _newton_direction(self) -> Direction | None:
        space, path, current, n = self.space, self.path, self.current, self.n
        point, shift = current.point, space.shift
        ratio = self.prices / current.gaps
        diagonal = path.sides.total(ratio)
        diagonal[path.fixed] = np.inf
        diagonal[n:] = -1.0 / diagonal[n:]
        self._give = np.where(path.free_rows, 0.0, -diagonal[n:])
        self._central = path.mu * (1.0 / current.gaps - path.tether)
        self._pull = (path.sides.scatter(self._central) - self.multipliers) * ~path.fixed
        slope = max(space.slope(point), path.mu)
        space.kkt.load(space.hessian.at(point, self.y), point.jacobian, slope)
        shift.reset()
        space.progress.minors += 1
        while shift.factor(diagonal):
            direction = self._solve(current.residual)
            if not np.isfinite(direction.v.sum()):
                break
            if not shift.barely_suffices(direction.v[:n], float(ratio.dot(direction.gaps**2))):
                return direction
            if not shift.increase(2.0):
                break
        return None

    def _solve(self, residual: Vector) -> Direction:
        n, pull = self.n, self._pull
        rhs = np.concatenate((pull[:n], self._give * pull[n:] - residual))
        v = self.space.kkt.solve(rhs, accuracy=1e-7)
        y = -v[n:]
        v[n:] = self._give * (pull[n:] - y)
        return Direction(v, y, self.path.sides.gather(v))

    def _longest(self, direction: Direction) -> float:
        space, current = self.space, self.current
        limit = STEP_ROOM * space.step_limit(current.point.x)
        inside = step_to_boundary(current.gaps, direction.gaps, self._fraction())
        return min(limit / max(space.reach(direction.v), 1e-300), inside)

    def _search(self, direction: Direction) -> Found | None:
        current, point = self.current, self.current.point
        slope = float(point.gradient.dot(direction.v[: self.n]) - self._central.dot(direction.gaps))
        noise = self.space.noise(point)
        noise = Merit(
            noise.objective + 10 * EPSILON * abs(current.merit.objective), noise.violation
        )
        first = length = self._longest(direction)
        self.filter.begin_search(current.merit.violation)

        def passes(trial: Trial) -> bool:
            accepted = self.filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and self.model.differentiate(trial.point)

        while length > 1e-5 * first:
            trial = self.path.advance(current, direction, length)
            if trial is not None and passes(trial):
                return trial, direction, length
            if trial and length == first and trial.merit.violation > current.merit.violation:
                found = self._correct(trial, length, passes)
                if found is not None:
                    return found
            length *= 0.5
        return None

    def _correct(
        self, trial: Trial, length: float, passes: Callable[[Trial], bool]
    ) -> Found | None:
        """Second-order corrections, for as long as they lower the violation."""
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
