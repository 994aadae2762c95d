"""A primal-dual barrier method, which brings a large cold start close to a solution.

Far from a solution, an SQP step costs an interior QP solve of some twenty factorizations, and a
barrier step costs one. With v = (x, s), this phase follows the minimizers of

    f(x) - mu * sum(log(gap of each bound on v))    subject to    c(x) = s

as mu falls, using Newton steps and the filter line search of Wächter and Biegler (2006). It has
no restoration and gives no verdict: where it jams, SQP takes over in elastic mode.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.arrays import EPSILON, clip, largest, step_to_boundary
from pyomo_snopt.engine.filter import Filter, Merit
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.engine.sides import Sides, inner_bounds
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.problem import Vector

PUSH = T("push", 1e-2)
FIRST_MU = T("mu0", 0.1)
SMALLEST_MU = 1e-16
#: A subproblem counts as solved when its error is below this multiple of mu.
SUBPROBLEM_ERROR = T("keps", 10.0)
#: A one-sided barrier gets this slope, times mu, so that it has a minimizer.
TETHER = 1e-5
#: Newton steps for the barrier need more room than SQP's, in length and in violation.
STEP_ROOM, VIOLATION_ROOM = T("blimit", 5.0), T("bvl", 100.0)
#: The method has jammed after this many steps in a row that are shorter than the next figure.
JAM_STEPS, JAM_LENGTH = T("bnshort", 8), T("bshort", 3e-3)
CORRECTIONS = 4


@dataclass(eq=False)
class _Trial:
    point: Point
    slacks: Vector
    #: Carried along rather than recomputed, since rounding in v could close them.
    gaps: Vector
    merit: Merit
    outside: Vector | float = 0.0
    residual: Vector | float = 0.0


@dataclass(eq=False)
class _Direction:
    v: Vector
    y: Vector
    gaps: Vector


class Barrier:
    def __init__(self, space: Workspace, point: Point, keep_linear_rows: bool) -> None:
        """`point` is strictly inside its bounds."""
        model = self.model = space.model
        self.space, self.n = space, model.n
        lower, upper = model.lower, model.upper
        self.fixed = np.isfinite(lower) & (upper - lower <= 100 * EPSILON * np.abs(lower))
        self.sides = Sides(lower, upper, ~self.fixed)
        self.tether = TETHER * (np.isfinite(lower) ^ np.isfinite(upper))[self.sides.index]
        self.free_rows = (np.isinf(lower) & np.isinf(upper))[self.n :]
        self.mu = FIRST_MU
        slacks = clip(point.c, *inner_bounds(lower[self.n :], upper[self.n :], PUSH))
        if keep_linear_rows:
            linear = slice(model.nonlinear_rows, None)
            slacks[linear] = (point.c + point.shortfall)[linear]
        self.leeway = np.full(len(self.sides), self._leeway())
        self.sides.bound = self.sides.bound
        gaps = self.sides.gaps(np.concatenate((point.x, slacks))) + self.leeway
        self.current = self._trial(point, slacks, gaps)
        self.current.outside = 0.0
        self.at_mu = self.raises = 0
        self.prices = np.ones(len(gaps))
        self.y = np.zeros(model.m)
        limit = VIOLATION_ROOM * space.settings.violation_limit
        self.filter = Filter(self.current.merit.violation, limit)
        self.length = 0.0

    def run(self, budget: int) -> tuple[Iterate, bool]:
        """Return the last iterate, and whether mu has run its course."""
        space = self.space
        self._estimate_multipliers()
        short = 0
        for _ in range(budget):
            self.multipliers = self.model.multipliers(self.current.point, self.y)
            iterate = self._iterate()
            space.progress.flags += "b"
            space.progress.record(iterate, self.length)
            if T("debug", 0):
                e, point = iterate.errors, iterate.point
                print(f"B{space.progress.majors:3} f {point.f:.10e} h {self.current.merit.violation:.1e} fe {e.feasibility:.1e} op {e.optimality:.1e} a {self.length:.1e} mu {self.mu:.1e} x {largest(point.x):.1e} y {largest(self.y):.1e} lvl {space.shift.level:.0e} nf {space.kkt.factorizations} ns {space.kkt.solves} c {space.kkt.caution:.0e} e {space.kkt.error:.0e}")
            if self._has_converged(iterate) or not self._lower_mu():
                return iterate, True
            space.progress.check_limits()
            if space.runs_away(iterate.point) or not self._step():
                break
            short = short + 1 if self.length < JAM_LENGTH else 0
            if short >= JAM_STEPS:
                if self.raises >= T("raises", 2) or self.mu >= T("raisemax", 0.1):
                    break
                self.raises, short = self.raises + 1, 0
                self._set_mu(100 * self.mu)
        return self._iterate(), False

    def _iterate(self) -> Iterate:
        states = np.where(self.fixed, -1, 0).astype(np.int8)
        self.sides.mark(states, self.prices > T("hold", 1.0) * self.current.gaps)
        return self.space.iterate(self.current.point, self.y, states)

    def _trial(self, point: Point, slacks: Vector, gaps: Vector, outside=0.0) -> _Trial:
        f, c = point.f, point.c
        if np.any(outside):
            last = self.current.point
            f, c = f + float(last.gradient.dot(outside)), c + self.model.times(last.jacobian, outside)
        slacks = np.where(self.free_rows, c, slacks)
        objective = f + self.mu * float(self.tether.dot(gaps) - np.log(gaps).sum())
        return _Trial(point, slacks, gaps, Merit(objective, float(np.abs(c - slacks).sum())), outside, c - slacks)

    def _leeway(self) -> float:
        return max(T("lee", 1e-5) * self.mu, T("leemin", 1e-3) * self.space.settings.minor_feasibility_tolerance)

    def _set_mu(self, mu: float) -> None:
        current, self.mu, self.at_mu = self.current, mu, 0
        gaps = np.maximum(current.gaps + self._leeway() - self.leeway, 0.01 * current.gaps)
        self.leeway = self.leeway + (gaps - current.gaps)
        self.filter.clear()
        self.current = self._trial(current.point, current.slacks, gaps, current.outside)

    def _estimate_multipliers(self) -> None:
        """Least squares, unless they come out too large to trust."""
        space, point, n = self.space, self.current.point, self.n
        if not self.model.nonlinear_rows or not T("bls", 1):
            return
        space.kkt.load(space.flat, point.jacobian, 1.0)
        diagonal = np.where(self.fixed, np.inf, 1.0)
        diagonal[n:] = np.where(self.free_rows, -np.inf, -1.0 / diagonal[n:])
        if space.kkt.factor(diagonal):
            rhs = self.sides.scatter(self.prices) - self.model.multipliers(point, self.y)
            y = -space.kkt.solve(rhs * ~self.fixed, 1e-3)[n:]
            if largest(y) < 1e3 * max(1.0, abs(self.model.weight)):
                self.y = y

    def _has_converged(self, iterate: Iterate) -> bool:
        space, errors = self.space, iterate.errors
        return (
            errors.optimality <= T("bopt", 0.3) * space.settings.major_optimality_tolerance
            and errors.violation <= 0.1 * space.settings.major_feasibility_tolerance
            and float(self.current.gaps.dot(self.prices)) <= T("bgap", 10) * space.negligible_gain(iterate.point)
        )

    def _lower_mu(self) -> bool:
        """Lower mu if its subproblem is solved; return False when it can go no lower."""
        current = self.current
        self.at_mu += 1
        if self.space.shift.level and self.at_mu < T("hold_mu", 10) or self.length == 0 and T("first_mu", 1):
            return True
        residual = self.multipliers - self.sides.scatter(self.prices - self.mu * self.tether)
        error = max(largest(residual * ~self.fixed), largest(current.residual))
        # Rounding in the residuals must not keep mu from falling.
        error -= T("bround", 1e-2) * self.space.settings.major_optimality_tolerance * max(1.0, 1e-2 * largest(self.y))
        products = current.gaps * self.prices
        while max(error, largest(products - self.mu)) <= SUBPROBLEM_ERROR * self.mu:
            if self.mu <= SMALLEST_MU:
                return False
            self._set_mu(max(min(T("kmu", 0.2) * self.mu, self.mu**1.5), T("mudrop", 0.01) * self.mu))
        return True

    def _step(self) -> bool:
        current = self.current
        direction = self._newton_direction()
        found = None if direction is None else self._search(direction)
        if found is None:
            return False
        trial, direction, self.length = found
        change = (self.mu - self.prices * direction.gaps) / current.gaps - self.prices
        prices = self.prices + step_to_boundary(self.prices, change, self._fraction()) * change
        central = self.mu / trial.gaps
        self.prices = clip(prices, 1e-10 * central, 1e10 * central)
        self.y = self.y + self.length * direction.y
        self.space.hessian.update(current.point, trial.point, self.y)
        self.current = trial
        return True

    def _fraction(self) -> float:
        return min(max(0.99, 1 - self.mu), 1 - 1e-6)

    def _newton_direction(self) -> _Direction | None:
        space, current, n = self.space, self.current, self.n
        point, shift = current.point, space.shift
        ratio = self.prices / current.gaps
        diagonal = self.sides.total(ratio)
        diagonal[self.fixed] = np.inf
        diagonal[n:] = -1.0 / diagonal[n:]
        self._give = np.where(self.free_rows, 0.0, -diagonal[n:])
        self._central = self.mu * (1.0 / current.gaps - self.tether)
        self._pull = (self.sides.scatter(self._central) - self.multipliers) * ~self.fixed
        slope = max(space.slope(point), self.mu)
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

    def _solve(self, infeasibility: Vector) -> _Direction:
        n, pull = self.n, self._pull
        rhs = np.concatenate((pull[:n], self._give * pull[n:] - infeasibility))
        v = self.space.kkt.solve(rhs, T("bsolve", 1e-7))
        y = -v[n:]
        v[n:] = self._give * (pull[n:] - y)
        return _Direction(v, y, self.sides.gather(v))

    def _longest(self, direction: _Direction) -> float:
        space, current = self.space, self.current
        limit = STEP_ROOM * space.step_limit(current.point.x) / max(space.reach(direction.v), 1e-300)
        return min(limit, step_to_boundary(current.gaps, direction.gaps, self._fraction()))

    def _try(self, direction: _Direction, length: float) -> _Trial | None:
        current, step = self.current, length * direction.v
        x = current.point.x + current.outside + step[: self.n]
        point = self.model.evaluate(x)
        if point is None:
            return None
        return self._trial(point, current.slacks + step[self.n :], current.gaps + length * direction.gaps, x - point.x)

    def _search(self, direction: _Direction) -> tuple[_Trial, _Direction, float] | None:
        current, point = self.current, self.current.point
        slope = float(point.gradient.dot(direction.v[: self.n]) - self._central.dot(direction.gaps))
        noise = self.space.noise(point)
        noise = Merit(noise.objective + 10 * EPSILON * abs(current.merit.objective), noise.violation)
        first = length = self._longest(direction)
        self.filter.begin_search(current.merit.violation)

        def passes(trial: _Trial) -> bool:
            accepted = self.filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and self.model.differentiate(trial.point)

        while length > 1e-5 * first:
            trial = self._try(direction, length)
            if trial is not None and passes(trial):
                return trial, direction, length
            if trial is not None and length == first and trial.merit.violation > current.merit.violation:
                infeasibility, reached = current.residual, length
                for _ in range(CORRECTIONS):
                    infeasibility = reached * infeasibility + trial.residual
                    corrected, last = self._solve(infeasibility), trial.merit.violation
                    reached = self._longest(corrected)
                    trial = self._try(corrected, reached)
                    if trial is not None and passes(trial):
                        return trial, corrected, reached
                    if trial is None or trial.merit.violation > 0.9 * last:
                        break
            length *= 0.5
        return None
