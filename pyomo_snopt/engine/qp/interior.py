"""Mehrotra's predictor-corrector method for the elastic QP, finished by active-set steps.

With v = (p, s), the rows read Jp + sum(sign * e) = s. Every inequality is a
complementary pair of a slack t >= 0 and a multiplier z >= 0:

    a finite bound b of v[i]     t = sign * (v[i] - b)      z is its multiplier
    a side of elastic row i      t = e, its violation       z = elastic[i] - sign * y[i]

The pairs are eliminated, so each iteration factors the KKT matrix with a new diagonal. The
equations above need not hold at the start; all residuals shrink by 1 - alpha in a step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, one_norm, step_to_boundary
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.qp.active_set import solve_by_active_set, with_least_multipliers
from pyomo_snopt.engine.qp.problem import ABOVE, FREE, LOWER, QP, QPSolution
from pyomo_snopt.linalg.sides import Sides

#: Active-set steps are tried once the error has fallen by the first factor, and again after each
#: further fall by the second.
FIRST_POLISH, NEXT_POLISH = 1e-5, 1e-3
FINAL_ERROR = 1e-17
#: A step this many times longer than expected means that the QP is unbounded.
RUNAWAY = 1e9
#: The method gives up after so many steps in a row that are shorter than the second figure.
STALLS, STALLED_STEP = 8, 1e-3
#: How often a cramped start is replaced by one further inside.
RESTARTS = 3
#: A start is cramped if one of the first few steps is shorter than the second figure...
FIRST_STEPS, CRAMPED_STEP = 3, 0.02
#: ...or if so many later ones together are below one half, with this share of the residuals left.
LATER_STEPS, RESIDUAL_LEFT = 6, 1e-6
#: A restart raises the multipliers by a factor in this range, and to this many times y's change.
LEAST_RAISE, MOST_RAISE, RAISE_PER_CHANGE = 10.0, 1e4, 100.0
#: The first y stays within this share of the elastic weights, and the first z is at least the
#: second share of what the curvature would give.
INSIDE_WEIGHTS, LEAST_FORCE = 0.9, 1e-2
#: The fraction-to-boundary rule, and the predictor's step below which its second order is damped.
TO_BOUNDARY, BLOCKED_PREDICTOR = 0.995, 0.1
#: The relative residuals of the predictor's and the corrector's solves.
PREDICTOR_ACCURACY, CORRECTOR_ACCURACY = 1e-3, 1e-7
#: An estimate is accurate with these shares: of the residuals left, and of the gain as its gap.
ACCURATE_RESIDUAL, ACCURATE_GAP = 1e-9, 1e-6
#: The share of the residuals that counts as left when an inertia correction has changed the QP.
RESIDUAL_AFTER_CHANGE = 1e-2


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
        qp.count()
        iterations += 1
        length = method.advance()
        if not length or largest(method.v[: qp.kkt.n]) > RUNAWAY * qp.length:
            break
        stalls = stalls + 1 if length < STALLED_STEP else 0
        if method.error() <= checkpoint:
            polished = solve_by_active_set(qp, method.estimate(), patience=1, may_correct=False)
            iterations += polished.iterations
            if polished.solved:
                polished.iterations = iterations
                return with_least_multipliers(qp, polished)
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
        #: t and z list the bounds up to here, and then the elastic sides.
        self.split = len(self.bounds)
        self.weight = qp.elastic[self.elastic.index]
        self.free_rows = np.isinf(qp.lower[n:]) & np.isinf(qp.upper[n:])
        most = INSIDE_WEIGHTS * qp.elastic
        self.first_y = np.where(self.free_rows, 0.0, clip(y, -most, most))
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
        force = self.force = max(force, unexplained, LEAST_FORCE * reach * stiffness)
        mu = reach * force
        slacks = np.maximum(slacks, mu / np.maximum(z, force))
        headroom = self.weight - self.elastic.gather(self.y)
        self.slacks: Vector = np.concatenate((slacks, mu / headroom))
        self.z: Vector = np.concatenate((np.maximum(z, mu / slacks), headroom))
        self.first_duality_gap = float(self.slacks.dot(self.z))
        self.infeasibility = 1.0
        self.closing = np.zeros(len(self.slacks), dtype=bool)
        self.lengths: list[float] = []

    def error(self) -> float:
        """Complementarity and residuals, relative to those at the start."""
        return max(
            float(self.slacks.dot(self.z) / np.float64(self.first_duality_gap)), self.infeasibility
        )

    def is_accurate(self) -> bool:
        """Whether the estimate is as good a search direction as the exact solution."""
        change = abs(float(self.qp.gradient.dot(self.v[: self.n])))
        duality_gap = float(self.slacks.dot(self.z))
        return self.infeasibility < ACCURATE_RESIDUAL and duality_gap < ACCURATE_GAP * change

    def estimate(self) -> QPSolution:
        qp, n, split = self.qp, self.n, self.split
        states = np.where(self.fixed, LOWER, FREE).astype(np.int8)
        self.bounds.mark(states, self.closing[:split])
        violated = ~self.closing[split:] & (self.z[split:] < 0.5 * self.weight)
        self.elastic.mark(states[n:], violated, ABOVE)
        return QPSolution(clip(self.v[:n], qp.lower[:n], qp.upper[:n]), self.y, states)

    def advance(self) -> float:
        """Take one step and return its length, or zero if there is none."""
        delta = self.qp.inertia.delta
        if not self._factor():
            return 0.0
        if self.qp.inertia.delta != delta:
            self.infeasibility = max(self.infeasibility, RESIDUAL_AFTER_CHANGE)
        self._compute_residuals()
        slacks, z = self.slacks, self.z
        products = slacks * z
        affine = self._direction(-products, PREDICTOR_ACCURACY)
        length = self._longest(affine, 1.0)
        total = products.sum()
        predicted = (slacks + length * affine.slacks).dot(z + length * affine.z)
        centre = min(1.0, predicted / total) ** 3 * total / len(slacks)
        # The second-order term misleads when the predictor is blocked almost at once.
        second_order = affine.slacks * affine.z * (1.0 if length > BLOCKED_PREDICTOR else length)
        direction = self._direction(centre - products - second_order, CORRECTOR_ACCURACY)
        length = self._longest(direction, TO_BOUNDARY)
        if not math.isfinite(one_norm(direction.v) + one_norm(direction.z)):
            return 0.0
        self.lengths.append(length)
        if self.restarts < RESTARTS and self._is_cramped():
            self.restarts += 1
            reach = min(max(largest(affine.v[: self.n]), self.reach), MOST_RAISE * self.reach)
            force = min(max(largest(affine.z), LEAST_RAISE * self.force), MOST_RAISE * self.force)
            self._start(reach, max(force, RAISE_PER_CHANGE * largest(self.y - self.first_y)))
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
        if len(self.lengths) <= FIRST_STEPS:
            return self.lengths[-1] < CRAMPED_STEP
        are_short = len(self.lengths) >= LATER_STEPS and sum(self.lengths[-LATER_STEPS:]) < 0.5
        return are_short and self.infeasibility > RESIDUAL_LEFT

    def _longest(self, direction: _Direction, fraction: float) -> float:
        return min(
            step_to_boundary(self.slacks, direction.slacks, fraction),
            step_to_boundary(self.z, direction.z, fraction),
        )

    def _factor(self) -> bool:
        qp, n, split = self.qp, self.n, self.split
        self.ratio = self.z[:split] / self.slacks[:split]
        self.elastic_compliance = self.slacks[split:] / self.z[split:]
        diagonal = self.bounds.total(self.ratio)
        diagonal[self.fixed] = np.inf
        row_compliance = 1.0 / diagonal[n:]
        diagonal[n:] = -(row_compliance + self.elastic.total(self.elastic_compliance))
        self.row_compliance = np.where(self.free_rows, 0.0, row_compliance)
        return qp.inertia.factor(diagonal)

    def _compute_residuals(self) -> None:
        n, split = self.n, self.split
        values, multipliers = self.qp.respond(self.v[:n], self.y)
        self.dual_residual = multipliers - self.bounds.scatter(self.z[:split])
        self.row_residual = values[n:] + self.elastic.scatter(self.slacks[split:]) - self.v[n:]
        self.slack_residual = self.bounds.slacks(self.v) - self.slacks[:split]
        self.weight_residual = self.weight - self.elastic.gather(self.y) - self.z[split:]

    def _direction(self, target: Vector, accuracy: float) -> _Direction:
        """Newton's direction for changing each product t z by `target`."""
        n, split = self.n, self.split
        z_offset = target[:split] / self.slacks[:split] - self.ratio * self.slack_residual
        slack_offset = (
            target[split:] / self.z[split:] - self.elastic_compliance * self.weight_residual
        )
        dual_rhs = self.bounds.scatter(z_offset) - self.dual_residual
        rows = (
            self.row_compliance * dual_rhs[n:]
            - self.row_residual
            - self.elastic.scatter(slack_offset)
        )
        v = self.qp.kkt.solve(np.concatenate((dual_rhs[:n], rows)), accuracy)
        y = -v[n:]
        v[n:] = self.row_compliance * (dual_rhs[n:] - y)
        moved, y_change = self.bounds.gather(v), self.elastic.gather(y)
        slacks = np.concatenate(
            (moved + self.slack_residual, slack_offset + self.elastic_compliance * y_change)
        )
        z = np.concatenate((z_offset - self.ratio * moved, self.weight_residual - y_change))
        return _Direction(v, y, slacks, z)
