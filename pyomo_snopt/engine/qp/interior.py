"""Mehrotra's predictor-corrector method for the elastic QP, finished by active-set steps.

With v = (p, s), the rows read Jp + penalty * y + sum(sign * e) = s. Every inequality is a
complementary pair of a gap t >= 0 and a price z >= 0:

    a finite bound b of v[i]     t = sign * (v[i] - b)      z is its multiplier
    a side of elastic row i      t = e, its violation       z = elastic[i] - sign * y[i]

The pairs are eliminated, so each iteration factors the KKT matrix with a new diagonal. The
equations above need not hold at the start; all residuals shrink by 1 - alpha in a step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.arrays import clip, largest, step_to_boundary
from pyomo_snopt.engine.kkt.sides import Sides
from pyomo_snopt.engine.qp.active_set import solve_by_active_set, with_lean_multipliers
from pyomo_snopt.engine.qp.problem import ABOVE, FREE, LOWER, QP, QPSolution
from pyomo_snopt.problem import Vector

#: Active-set steps are tried once the error has fallen by the first factor, and again after each
#: further fall by the second.
FIRST_POLISH, NEXT_POLISH = 1e-5, 1e-3
FINAL_ERROR = 1e-17
#: A step this many times longer than expected means that the QP is unbounded.
RUNAWAY = 1e9
STALLS = 8
RESTARTS = 3


@dataclass
class _Direction:
    v: Vector
    y: Vector
    slacks: Vector
    z: Vector


def solve_by_interior_point(qp: QP, guess: QPSolution) -> QPSolution:
    method = _InteriorPoint(qp, guess.y)
    if not len(method.slacks):
        return solve_by_active_set(qp, guess, patience=0)
    checkpoint = FIRST_POLISH
    iterations = stalls = 0
    while iterations < qp.iterations_limit and stalls < STALLS:
        iterations += 1
        length = method.advance()
        if not length or largest(method.v[: qp.kkt.n]) > RUNAWAY * qp.length:
            break
        stalls = stalls + 1 if length < 1e-3 else 0
        if method.error() <= checkpoint:
            polished = solve_by_active_set(qp, method.estimate(), patience=1, may_shift=False)
            iterations += polished.iterations
            if polished.solved:
                polished.iterations = iterations
                return with_lean_multipliers(qp, polished)
            if method.error() < FINAL_ERROR or method.is_accurate():
                break
            checkpoint = NEXT_POLISH * method.error()
    solution = method.estimate()
    solution.iterations, solution.solved = iterations, method.error() <= FIRST_POLISH
    return solution


class _InteriorPoint:
    def __init__(self, qp: QP, y: Vector) -> None:
        self.qp = qp
        n = self.n = qp.kkt.n
        self.fixed = qp.lower == qp.upper
        self.bounds = Sides(qp.lower, qp.upper, ~self.fixed)
        self.elastic = Sides(qp.lower[n:], qp.upper[n:], np.isfinite(qp.elastic))
        #: Gaps and z list the bounds up to here, and then the elastic sides.
        self.split = len(self.bounds)
        self.weight = qp.elastic[self.elastic.index]
        self.free_rows = np.isinf(qp.lower[n:]) & np.isinf(qp.upper[n:])
        self.first_y = np.where(self.free_rows, 0.0, clip(y, -0.9 * qp.elastic, 0.9 * qp.elastic))
        self.restarts = 0
        self._start(qp.length, 0.0)

    def _start(self, reach: float, force: float) -> None:
        """Begin near p = 0 and the given y, as far inside as their residuals suggest."""
        qp, bounds = self.qp, self.bounds
        self.v, self.y = clip(np.zeros(len(qp.lower)), qp.lower, qp.upper), self.first_y
        values, multipliers = qp.respond(self.v[: self.n], self.y)
        reach = self.reach = max(reach, largest(values - self.v))
        slacks = bounds.slacks(self.v)
        z = np.maximum(bounds.gather(multipliers), 0.0) * (slacks <= reach)
        unexplained = largest((multipliers - bounds.scatter(z))[~self.fixed])
        stiffness = qp.kkt.stiffness + largest(qp.inertia.diagonal)
        force = self.force = max(force, unexplained, 1e-2 * reach * stiffness)
        mu = reach * force
        slacks = np.maximum(slacks, mu / np.maximum(z, force))
        headroom = self.weight - self.elastic.gather(self.y)
        self.slacks: Vector = np.concatenate((slacks, mu / headroom))
        self.z: Vector = np.concatenate((np.maximum(z, mu / slacks), headroom))
        self.first_gap = float(self.slacks.dot(self.z))
        self.infeasibility = 1.0
        self.closing = np.zeros(len(self.slacks), dtype=bool)
        self.lengths: list[float] = []

    def error(self) -> float:
        """Complementarity and residuals, relative to those at the start."""
        return max(float(self.slacks.dot(self.z) / np.float64(self.first_gap)), self.infeasibility)

    def is_accurate(self) -> bool:
        """Whether the estimate is as good a search direction as the exact solution."""
        change = abs(float(self.qp.gradient.dot(self.v[: self.n])))
        return self.infeasibility < 1e-9 and float(self.slacks.dot(self.z)) < 1e-6 * change

    def estimate(self) -> QPSolution:
        qp, n, split = self.qp, self.n, self.split
        states = np.where(self.fixed, LOWER, FREE).astype(np.int8)
        self.bounds.mark(states, self.closing[:split])
        violated = ~self.closing[split:] & (self.z[split:] < 0.5 * self.weight)
        self.elastic.mark(states[n:], violated, ABOVE)
        return QPSolution(clip(self.v[:n], qp.lower[:n], qp.upper[:n]), self.y, states)

    def advance(self) -> float:
        """Take one step and return its length, or zero if there is none."""
        level = self.qp.inertia.delta
        if not self._factor():
            return 0.0
        if self.qp.inertia.delta != level:
            self.infeasibility = max(self.infeasibility, 1e-2)  # the QP itself has changed
        self._compute_residuals()
        slacks, z = self.slacks, self.z
        products = slacks * z
        affine = self._direction(-products, accuracy=1e-3)
        length = self._longest(affine, 1.0)
        total = products.sum()
        predicted = (slacks + length * affine.slacks).dot(z + length * affine.z)
        centre = min(1.0, predicted / total) ** 3 * total / len(slacks)
        # The second-order term misleads when the predictor is blocked almost at once.
        second_order = affine.slacks * affine.z * (1.0 if length > 0.1 else length)
        direction = self._direction(centre - products - second_order, accuracy=1e-7)
        length = self._longest(direction, 0.995)
        if not np.isfinite(direction.v.sum() + direction.z.sum()):
            return 0.0
        self.lengths.append(length)
        if self.restarts < RESTARTS and self._is_cramped():
            self.restarts += 1
            reach = min(max(largest(affine.v[: self.n]), self.reach), 1e4 * self.reach)
            force = min(max(largest(affine.z), 10 * self.force), 1e4 * self.force)
            self._start(reach, max(force, 100 * largest(self.y - self.first_y)))
            return 1.0
        self.closing = direction.slacks * z < direction.z * slacks  # Tapia's indicator
        self.v = self.v + length * direction.v
        self.y = self.y + length * direction.y
        self.slacks = slacks + length * direction.slacks
        self.z = z + length * direction.z
        self.infeasibility *= 1.0 - length
        return length

    def _is_cramped(self) -> bool:
        """Whether the steps show that the start was too near the bounds for this QP."""
        if len(self.lengths) <= 3:
            return self.lengths[-1] < 0.02
        return self.infeasibility > 1e-6 and len(self.lengths) >= 6 and sum(self.lengths[-6:]) < 0.5

    def _longest(self, direction: _Direction, fraction: float) -> float:
        return min(
            step_to_boundary(self.slacks, direction.slacks, fraction),
            step_to_boundary(self.z, direction.z, fraction),
        )

    def _factor(self) -> bool:
        qp, n, split = self.qp, self.n, self.split
        self.ratio = self.z[:split] / self.slacks[:split]
        self.give = self.slacks[split:] / self.z[split:]
        diagonal = self.bounds.total(self.ratio)
        diagonal[self.fixed] = np.inf
        slack_give = 1.0 / diagonal[n:]
        diagonal[n:] = -(slack_give + self.elastic.total(self.give) + qp.penalty)
        self.slack_give = np.where(self.free_rows, 0.0, slack_give)
        return qp.inertia.factor(diagonal)

    def _compute_residuals(self) -> None:
        n, split = self.n, self.split
        values, multipliers = self.qp.respond(self.v[:n], self.y)
        self.dual_residual = multipliers - self.bounds.scatter(self.z[:split])
        self.row_residual = values[n:] + self.elastic.scatter(self.slacks[split:]) - self.v[n:]
        self.gap_residual = self.bounds.slacks(self.v) - self.slacks[:split]
        self.price_residual = self.weight - self.elastic.gather(self.y) - self.z[split:]

    def _direction(self, target: Vector, accuracy: float) -> _Direction:
        """Newton's direction for changing each product of gap and price by `target`."""
        n, split = self.n, self.split
        price_offset = target[:split] / self.slacks[:split] - self.ratio * self.gap_residual
        gap_offset = target[split:] / self.z[split:] - self.give * self.price_residual
        pull = self.bounds.scatter(price_offset) - self.dual_residual
        rows = self.slack_give * pull[n:] - self.row_residual - self.elastic.scatter(gap_offset)
        v = self.qp.kkt.solve(np.concatenate((pull[:n], rows)), accuracy)
        y = -v[n:]
        v[n:] = self.slack_give * (pull[n:] - y)
        moved, dearer = self.bounds.gather(v), self.elastic.gather(y)
        slacks = np.concatenate((moved + self.gap_residual, gap_offset + self.give * dearer))
        z = np.concatenate((price_offset - self.ratio * moved, self.price_residual - dearer))
        return _Direction(v, y, slacks, z)
