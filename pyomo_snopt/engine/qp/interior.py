"""Mehrotra's predictor-corrector method for the elastic QP, finished by active-set steps.

With v = (p, s), the rows read Jp + softness * y + sum(sign * e) = s. Every inequality is a
complementary pair of a gap t >= 0 and a price z >= 0:

    a finite bound b of v[i]     t = sign * (v[i] - b)      z is its multiplier
    a side of elastic row i      t = e, its violation       z = elastic[i] - sign * y[i]

The pairs are eliminated, so each iteration factors the KKT matrix with a new diagonal. The
equations above need not hold at the start; all residuals shrink by 1 - alpha in a step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.engine.arrays import clip, largest, step_to_boundary, sum_at
from pyomo_snopt.engine.qp.active_set import solve_by_active_set
from pyomo_snopt.engine.qp.problem import FREE, LOWER, QP, QPSolution
from pyomo_snopt.engine.tune import T
from pyomo_snopt.problem import Vector

#: Active-set steps are tried once the error has fallen by this factor, and again after each
#: further fall by the next one.
FIRST_POLISH, NEXT_POLISH = T("pol1", 1e-5), T("pol2", 1e-3)
FINAL_ERROR = 1e-17
RUNAWAY = 1e9


@dataclass
class _Direction:
    v: Vector
    y: Vector
    gaps: Vector
    prices: Vector


def solve_by_interior_point(qp: QP, guess: QPSolution) -> QPSolution:
    method = _InteriorPoint(qp, guess.y)
    if not len(method.gaps):
        return solve_by_active_set(qp, guess, patience=0)
    checkpoint = FIRST_POLISH
    iterations = stalls = 0
    while iterations < qp.iterations_limit and stalls < 8:
        iterations += 1
        qp.check_time()
        length = method.advance()
        if not length or largest(method.v[: qp.kkt.n]) > RUNAWAY * qp.length:
            break
        stalls = stalls + 1 if length < 1e-3 else 0
        if method.error() <= checkpoint:
            polished = solve_by_active_set(qp, method.estimate(), T("polpat", 1), may_shift=False)
            iterations += polished.iterations
            if polished.solved:
                polished.iterations = iterations
                return polished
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
        has_lower, has_upper = np.isfinite(qp.lower), np.isfinite(qp.upper)
        soft = np.isfinite(qp.elastic)
        groups = [
            np.flatnonzero(has_lower & ~self.fixed),
            np.flatnonzero(has_upper & ~self.fixed),
            np.flatnonzero(has_lower[n:] & soft),
            np.flatnonzero(has_upper[n:] & soft),
        ]
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], [len(group) for group in groups])
        self.split = len(groups[0]) + len(groups[1])
        self.index, self.sign = np.concatenate(groups[:2]), signs[: self.split]
        self.row, self.row_sign = np.concatenate(groups[2:]), signs[self.split :]
        self.bound = np.concatenate((qp.lower[groups[0]], qp.upper[groups[1]]))
        self.weight = qp.elastic[self.row]
        self.unbounded_rows = ~(has_lower | has_upper)[n:]
        self.y0, self.restarts = y, 0
        self._start(y)

    def _start(self, y: Vector, reach: float = 0.0, force: float = 0.0) -> None:
        """Begin near p = 0 and y, as far inside as their residuals suggest."""
        qp, n = self.qp, self.n
        self.v = clip(np.zeros(len(qp.lower)), qp.lower, qp.upper)
        self.y = np.where(self.unbounded_rows, 0.0, clip(y, -0.9 * qp.elastic, 0.9 * qp.elastic))
        values, multipliers = qp.respond(self.v[:n], self.y)
        reach = self.reach = max(reach, qp.length, largest(values - self.v))
        gaps = self.sign * (self.v[self.index] - self.bound)
        prices = np.maximum(self.sign * multipliers[self.index], 0.0) * (gaps <= reach)
        unexplained = multipliers - sum_at(self.index, self.sign * prices, len(self.v))
        force = self.force = max(force,
            largest(unexplained[~self.fixed]),
            T("ipf", 1e-2) * reach * (qp.kkt.stiffness + qp.shift.size),
        )
        mu = reach * force
        gaps = np.maximum(gaps, mu / np.maximum(prices, force))
        prices = np.maximum(prices, mu / gaps)
        headroom = self.weight - self.row_sign * self.y[self.row]
        self.gaps = np.concatenate((gaps, mu / headroom))
        self.prices = np.concatenate((prices, headroom))
        self.first_gap = float(self.gaps.dot(self.prices))
        self.infeasibility = 1.0
        self.closing = np.zeros(len(self.gaps), dtype=bool)
        self.iteration = 0

    def error(self) -> float:
        """Complementarity and residuals, relative to those at the start."""
        return max(float(self.gaps.dot(self.prices)) / self.first_gap, self.infeasibility)

    def is_accurate(self) -> bool:
        """Whether the estimate is as good a search direction as the exact solution."""
        change = abs(self.qp.gradient.dot(self.v[: self.n]))
        return self.infeasibility < 1e-9 and float(self.gaps.dot(self.prices)) < T("ipacc", 1e-6) * change

    def estimate(self) -> QPSolution:
        qp, n = self.qp, self.n
        states = np.where(self.fixed, LOWER, FREE).astype(np.int8)
        held = self.closing[: self.split]
        states[self.index[held]] = -self.sign[held]
        violated = ~self.closing[self.split :] & (self.prices[self.split :] < 0.5 * self.weight)
        states[n + self.row[violated]] = -2 * self.row_sign[violated]
        return QPSolution(clip(self.v[:n], qp.lower[:n], qp.upper[:n]), self.y, states)

    def advance(self) -> float:
        """Take one step and return its length, or zero if there is none."""
        level = self.qp.shift.level
        if not self._factor():
            return 0.0
        if self.qp.shift.level != level:
            self.infeasibility = max(self.infeasibility, 1e-2)  # the QP itself has changed
        self._compute_residuals()
        gaps, prices = self.gaps, self.prices
        products = gaps * prices
        affine = self._direction(-products)
        length = self._longest(affine, 1.0)
        total = products.sum()
        predicted = (gaps + length * affine.gaps).dot(prices + length * affine.prices)
        centre = min(1.0, predicted / total) ** 3 * total / len(gaps)
        # The second-order term misleads when the predictor is blocked almost at once.
        second_order = affine.gaps * affine.prices * (1.0 if length > 0.1 else length)
        direction = self._direction(centre - products - second_order)
        length = self._longest(direction, T("iptau", 0.995))
        if not np.isfinite(direction.v.sum() + direction.prices.sum()):
            return 0.0
        self.iteration += 1
        if length < T("iprs", 0.02) and self.iteration <= T("iprit", 3) and self.restarts < 2:
            self.restarts += 1
            reach = min(max(largest(affine.v[: self.n]), self.reach), 1e4 * self.reach)
            force = min(max(largest(affine.prices), 10 * self.force), 1e4 * self.force)
            self._start(self.y0, reach, force)
            return 1.0
        self.closing = direction.gaps * prices < direction.prices * gaps  # Tapia's indicator
        self.v = self.v + length * direction.v
        self.y = self.y + length * direction.y
        self.gaps = gaps + length * direction.gaps
        self.prices = prices + length * direction.prices
        self.infeasibility *= 1.0 - length
        if T("ipdebug", 0):
            print(f"      ip mu {total / len(gaps):.2e} a {length:.3f} inf {self.infeasibility:.1e} lvl {self.qp.shift.level:.1e} p {largest(self.v[:self.n]):.1e} y {largest(self.y):.1e}")
        return length

    def _longest(self, direction: _Direction, fraction: float) -> float:
        return min(
            step_to_boundary(self.gaps, direction.gaps, fraction),
            step_to_boundary(self.prices, direction.prices, fraction),
        )

    def _factor(self) -> bool:
        qp, n, split = self.qp, self.n, self.split
        self.ratio = self.prices[:split] / self.gaps[:split]
        self.give = self.gaps[split:] / self.prices[split:]
        diagonal = sum_at(self.index, self.ratio, len(self.v))
        diagonal[self.fixed] = np.inf
        slack_give = 1.0 / diagonal[n:]
        diagonal[n:] = -(slack_give + sum_at(self.row, self.give, len(self.y)) + qp.softness)
        self.slack_give = np.where(self.unbounded_rows, 0.0, slack_give)
        return qp.shift.factor(diagonal)

    def _compute_residuals(self) -> None:
        n, split = self.n, self.split
        values, multipliers = self.qp.respond(self.v[:n], self.y)
        self.dual_residual = multipliers - sum_at(
            self.index, self.sign * self.prices[:split], len(self.v)
        )
        violations = sum_at(self.row, self.row_sign * self.gaps[split:], len(self.y))
        self.row_residual = values[n:] + violations - self.v[n:]
        self.gap_residual = self.sign * (self.v[self.index] - self.bound) - self.gaps[:split]
        self.price_residual = self.weight - self.row_sign * self.y[self.row] - self.prices[split:]

    def _direction(self, target: Vector) -> _Direction:
        """Newton's direction for changing each product of gap and price by `target`."""
        n, split = self.n, self.split
        price_offset = target[:split] / self.gaps[:split] - self.ratio * self.gap_residual
        gap_offset = target[split:] / self.prices[split:] - self.give * self.price_residual
        pull = sum_at(self.index, self.sign * price_offset, len(self.v)) - self.dual_residual
        rhs = pull.copy()
        rhs[n:] = (
            self.slack_give * pull[n:]
            - self.row_residual
            - sum_at(self.row, self.row_sign * gap_offset, len(self.y))
        )
        v = self.qp.kkt.solve(rhs, T("ipsolve", 1e-7))
        y = -v[n:]
        v[n:] = self.slack_give * (pull[n:] - y)
        moved, dearer = self.sign * v[self.index], self.row_sign * y[self.row]
        gaps = np.concatenate((moved + self.gap_residual, gap_offset + self.give * dearer))
        prices = np.concatenate((price_offset - self.ratio * moved, self.price_residual - dearer))
        return _Direction(v, y, gaps, prices)
