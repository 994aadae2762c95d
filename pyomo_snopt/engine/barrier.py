"""A primal-dual barrier method, which brings a large cold start close to a solution.

Far from a solution, an SQP step costs an interior QP solve of some twenty factorizations, and a
barrier step costs one. With v = (x, s), this phase follows the minimizers of

    f(x) - mu * sum(log(gap of each bound on v))    subject to    c(x) = s

as mu falls, using Newton steps and the filter line search of Wächter and Biegler (2006). It gives
no verdict of its own: SQP takes over where it ends, settles the active set and tests optimality.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.arrays import EPSILON, clip, largest, step_to_boundary, sum_at
from pyomo_snopt.engine.filter import Filter, Merit
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Iterate
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.problem import Vector

PUSH = T("push", 1e-2)
FIRST_MU = T("mu0", 0.1)
#: A one-sided barrier gets this slope, times mu, so that it has a minimizer.
TETHER = 1e-5


def pushed_inside(values: Vector, lower: Vector, upper: Vector, push: float = PUSH) -> Vector:
    width = upper - lower
    above = np.where(np.isfinite(lower), np.minimum(np.maximum(np.abs(lower), 1.0), width), 0.0)
    below = np.where(np.isfinite(upper), np.minimum(np.maximum(np.abs(upper), 1.0), width), 0.0)
    return clip(values, lower + push * above, upper - push * below)


@dataclass(eq=False)
class _Trial:
    point: Point
    v: Vector
    gaps: Vector
    merit: Merit


class Barrier:
    def __init__(self, space: Workspace, point: Point, mu: float = FIRST_MU) -> None:
        """`point` is strictly inside its bounds."""
        self.space, self.model = space, space.model
        model, n = space.model, space.model.n
        self.n = n
        self.fixed = model.upper - model.lower <= 100 * EPSILON * np.abs(model.lower)
        self.fixed &= np.isfinite(model.lower)
        has_lower, has_upper = (np.isfinite(b) & ~self.fixed for b in (model.lower, model.upper))
        self.index = np.concatenate((np.flatnonzero(has_lower), np.flatnonzero(has_upper)))
        self.sign = np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()])
        self.bound = np.concatenate((model.lower[has_lower], model.upper[has_upper]))
        self.tether = TETHER * (has_lower ^ has_upper)[self.index]
        self.free_rows = ~(has_lower | has_upper | self.fixed)[n:]
        self.mu = mu if len(self.index) else 0.0
        slacks = pushed_inside(point.c, model.lower[n:], model.upper[n:])
        self.current = self._trial(point, slacks)
        self.prices = np.ones(len(self.index)) if not T("zmu", 0) else mu / self.current.gaps
        self.y = np.zeros(model.m)
        self.filter = Filter(self.current.merit.violation, space.settings.violation_limit * T("bvl", 1e3))
        self.length = 0.0
        self.damping = 0.0

    def run(self, budget: int) -> tuple[Iterate, bool]:
        """Return the last iterate, and whether it is close to a solution."""
        space = self.space
        self._estimate_multipliers()
        short = 0
        for _ in range(budget):
            point = self.current.point
            iterate = self._iterate()
            if self._lower_mu(iterate):
                return iterate, True
            space.progress.flags += "b"
            space.progress.record(iterate, self.length)
            if T("debug", 0):
                e = iterate.errors
                print(f"B{space.progress.majors:3} f {point.f:.10e} h {self.current.merit.violation:.1e} fe {e.feasibility:.1e} op {e.optimality:.1e} a {self.length:.1e} mu {self.mu:.1e} x {largest(point.x):.1e} y {largest(self.y):.1e} lvl {space.shift.level:.0e} d {self.damping:.0e} nf {space.kkt.factorizations} ns {space.kkt.solves}")
            space.progress.check_limits()
            if abs(point.f) > 1e12 and largest(point.x) > 1e10 or not self._step():
                break
            short = short + 1 if self.length < T("bshort", 1e-3) else 0
            if short > T("bnshort", 10):
                break
        return self._iterate(), False

    def _iterate(self) -> Iterate:
        states = np.where(self.fixed, -1, 0).astype(np.int8)
        held = self.prices > self.current.gaps
        states[self.index[held]] = -self.sign[held]
        return self.space.iterate(self.current.point, self.y, states)

    def _trial(self, point: Point, slacks: Vector) -> _Trial:
        v = np.concatenate((point.x, np.where(self.free_rows, point.c, slacks)))
        gaps = np.maximum(self.sign * (v[self.index] - self.bound), 1e-300)
        objective = point.f + self.mu * float(self.tether.dot(gaps) - np.log(gaps).sum())
        return _Trial(point, v, gaps, Merit(objective, float(np.abs(point.c - v[self.n :]).sum())))

    def _spread(self, prices: Vector) -> Vector:
        return sum_at(self.index, self.sign * prices, len(self.fixed))

    def _multipliers(self) -> Vector:
        return np.concatenate((self.model.reduced_gradient(self.current.point, self.y), self.y))

    def _estimate_multipliers(self) -> None:
        """Least squares, unless they come out too large to trust."""
        space, point, n = self.space, self.current.point, self.n
        if not self.model.nonlinear_rows or not T("bls", 1):
            return
        space.kkt.load(space.flat, point.jacobian, 1.0)
        diagonal = np.where(self.fixed, np.inf, 1.0)
        diagonal[n:] = np.where(self.free_rows, -np.inf, -1.0 / diagonal[n:])
        if space.kkt.factor(diagonal):
            rhs = self._spread(self.prices) - self._multipliers()
            rhs[self.fixed] = 0.0
            y = -space.kkt.solve(rhs, 1e-4)[n:]
            self.y = y if largest(y) < 1e3 else self.y

    def _lower_mu(self, iterate: Iterate) -> bool:
        """Lower mu while its subproblem counts as solved; return True when the last one is."""
        current, n = self.current, self.n
        residual = self._multipliers() - self._spread(self.prices)
        size = max(1.0, 1e-2 * (np.abs(self.y).sum() + self.prices.sum()) / max(1, len(self.y) + len(self.prices)))
        error = max(largest(residual[~self.fixed]) / size, largest(current.point.c - current.v[n:]))
        tolerance = self.space.settings.major_optimality_tolerance
        scale = max(abs(current.point.f), min(1.0, abs(self.model.weight)))
        last = min(T("mulast", 1e-3) * tolerance, T("mugap", 0.1) * tolerance * scale / max(1, len(self.index)))
        last = max(last, 1e-13)
        products = current.gaps * self.prices
        while max(error, largest(products - self.mu) / size) <= T("keps", 10) * max(self.mu, 1e-2 * tolerance):
            if self.mu <= last:
                return True
            self.mu = max(last, min(T("kmu", 0.2) * self.mu, self.mu ** T("tmu", 1.5)))
            self.filter.clear()
            self.current = self._trial(current.point, current.v[n:])
            if largest(products) > 100 * self.mu and self.mu <= 1e-2 * tolerance:
                break
        return self.mu <= last and self.space.is_optimal(iterate.errors)

    def _step(self) -> bool:
        space, current, n = self.space, self.current, self.n
        point = current.point
        ratio = self.prices / current.gaps
        diagonal = sum_at(self.index, ratio, len(self.fixed))
        diagonal[self.fixed] = np.inf
        diagonal[n:] = -1.0 / diagonal[n:]
        give = np.where(self.free_rows, 0.0, -diagonal[n:])
        slope = max(largest(point.gradient) / (1 + largest(point.x)), self.mu)
        space.kkt.load(space.hessian.at(point, self.y), point.jacobian, slope)
        space.shift.reset(self.damping)
        space.progress.minors += 1
        if not space.shift.factor(diagonal):
            return False
        central = self.mu * (1.0 / current.gaps - self.tether)
        pull = self._spread(central) - self._multipliers()
        pull[self.fixed] = 0.0

        def direction(infeasibility: Vector) -> tuple[Vector, Vector]:
            rhs = np.concatenate((pull[:n], give * pull[n:] - infeasibility))
            dv = space.kkt.solve(rhs, T("bsolve", 1e-8))
            dy = -dv[n:]
            dv[n:] = give * (pull[n:] - dy)
            return dv, dy

        infeasibility = point.c - current.v[n:]
        dv, dy = direction(infeasibility)
        fraction = max(0.99, 1 - self.mu)
        fraction = min(fraction, 1 - 1e-8)
        slope = float(point.gradient.dot(dv[:n]) - central.dot(self.sign * dv[self.index]))
        noise = space.noise(point)
        noise = Merit(noise.objective + 10 * EPSILON * abs(current.merit.objective), noise.violation)

        def longest(dv: Vector) -> float:
            limit = T("blimit", 5) * space.step_limit(point.x) / max(space.reach(dv), 1e-300)
            return min(limit, step_to_boundary(current.gaps, self.sign * dv[self.index], fraction))

        def attempt(dv: Vector, length: float) -> _Trial | None:
            v = current.v + length * dv
            moved = self.model.evaluate(v[:n])
            return None if moved is None else self._trial(moved, v[n:])

        def passes(trial: _Trial) -> bool:
            accepted = self.filter.accepts(current.merit, trial.merit, slope, length, noise)
            return accepted and self.model.differentiate(trial.point)

        first = length = longest(dv)
        if not np.isfinite(slope):
            return False
        while True:
            trial = attempt(dv, length)
            if trial is not None:
                if passes(trial):
                    break
                if length == first and trial.merit.violation >= current.merit.violation > 0:
                    target, reached, found = infeasibility, length, False
                    for _ in range(4):
                        target = reached * target + trial.point.c - trial.v[n:]
                        dv2, dy2 = direction(target)
                        reached, last = longest(dv2), trial.merit.violation
                        trial = attempt(dv2, reached)
                        if trial is None:
                            break
                        found = passes(trial)
                        if found or trial.merit.violation > 0.99 * last:
                            break
                    if found and trial is not None:
                        dv, dy, length = dv2, dy2, reached
                        break
            length *= 0.5
            if length < 1e-6 * first:
                return False
        change = central - self.prices - ratio * self.sign * dv[self.index]
        dual_length = step_to_boundary(self.prices, change, fraction)
        self.prices = clip(self.prices + dual_length * change, 1e-10 * self.mu / trial.gaps, 1e10 * self.mu / trial.gaps)
        self.y = self.y + length * dy
        space.hessian.update(point, trial.point, self.y)
        self.current, self.length = trial, length
        return True
