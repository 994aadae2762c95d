"""Primal-dual active-set steps: solve with a guessed active set, then mend the whole guess.

A right guess costs one factorization. The method can cycle, so it gives up soon.

Each solve corrects the previous p and y rather than starting from zero. Where the rows are
dependent or the objective is flat it therefore finds the solution nearest to the estimate, which
is what keeps the signs of an interior method's multipliers.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, one_norm
from pyomo_snopt.core.problem import Indices, Mask, Vector
from pyomo_snopt.engine.qp.problem import ABOVE, BELOW, FREE, LOWER, QP, UPPER, QPSolution

#: A solve may miss by this share of its step, and by this share of what a row must move.
SOLVE_ERROR, TARGET_ERROR = 1e-10, 1e-9
#: Users expect a vertex to the last digit, so it is refined further.
VERTEX_ERROR = 1e-14
#: A step that has failed to help leaves more than this share of the wrong states.
NO_HELP = 0.9


def solve_by_active_set(
    qp: QP, guess: QPSolution, patience: int, may_correct: bool = True
) -> QPSolution:
    """Improve `guess` until `patience` steps have failed to cut the number of wrong states."""
    n = qp.kkt.n
    equality = qp.lower == qp.upper
    states = _admissible(qp, guess.states, equality)
    step, y = guess.step, guess.y
    seen = set()
    fewest = len(states) + 1
    iteration = 0
    while iteration < qp.iterations_limit:
        qp.count()
        iteration += 1
        target = np.where(states < 0, qp.lower, qp.upper)
        solved = _solve_on(qp, states, target, step, y, may_correct)
        if solved is None:
            break
        values, multipliers = qp.respond(*solved)
        # A long step carries the error of its solve into every value.
        margin = qp.primal_tolerance + SOLVE_ERROR * largest(solved[0])
        mended = _mend(qp, states, values, multipliers, equality, margin)
        wrong = int(np.count_nonzero(mended != states))
        if not wrong:
            if not _meets_targets(states, values, target, margin):
                # Either the regularization is in the way, or the active rows contradict each other.
                solved = _solve_on(qp, states, target, *solved, may_correct) or solved
                values, multipliers = qp.respond(*solved)
                mended = _mend(qp, states, values, multipliers, equality, margin)
                if (mended != states).any() or not _meets_targets(states, values, target, margin):
                    break
            if not math.isfinite(one_norm(multipliers)):
                break
            return QPSolution(
                clip(solved[0], qp.lower[:n], qp.upper[:n]), solved[1], states, iteration
            )
        patience -= wrong > NO_HELP * fewest
        fewest = min(fewest, wrong)
        key = mended.tobytes()
        if patience < 0 or key in seen:
            break
        seen.add(key)
        states = mended
    return QPSolution(guess.step, guess.y, states, iteration, solved=False)


def _meets_targets(states: Indices, values: Vector, target: Vector, margin: Vector) -> bool:
    is_met = np.abs(values - target) <= margin + TARGET_ERROR * np.abs(target)
    return bool(is_met[np.abs(states) == 1].all())


def _admissible(qp: QP, states: Indices, equality: Mask) -> Indices:
    states = states.astype(np.int8)
    states[np.isinf(np.where(states < 0, qp.lower, qp.upper))] = FREE
    rows = states[qp.kkt.n :]
    rows[(np.abs(rows) == 2) & np.isinf(qp.elastic)] //= 2
    states[equality & (states == FREE)] = LOWER
    return states


def _solve_on(
    qp: QP, states: Indices, target: Vector, step: Vector, y: Vector, may_correct: bool
) -> tuple[Vector, Vector] | None:
    """Solve the equality-constrained QP that the states define."""
    n = qp.kkt.n
    held = np.abs(states) == 1
    diagonal = np.concatenate((np.where(held[:n], np.inf, 0.0), np.where(held[n:], 0.0, -np.inf)))
    if not qp.inertia.factor(diagonal, may_correct):
        return None
    step = np.where(held[:n], target[:n], step)
    y = np.where(held[n:], y, 0.0)
    violated = np.abs(states[n:]) == 2
    if violated.any():
        y[violated] = -np.sign(states[n:][violated]) * qp.elastic[violated]
    values, multipliers = qp.respond(step, y)
    rhs = np.concatenate(
        (
            np.where(held[:n], 0.0, -multipliers[:n]),
            np.where(held[n:], target[n:] - values[n:], 0.0),
        )
    )
    is_vertex = np.count_nonzero(held) >= n
    change = qp.kkt.solve(rhs, VERTEX_ERROR if is_vertex else SOLVE_ERROR)
    return step + change[:n], y - change[n:]


def _mend(
    qp: QP, states: Indices, values: Vector, multipliers: Vector, equality: Mask, margin: Vector
) -> Indices:
    """Hold what crossed a bound, and release what its multiplier pulls away."""
    n = qp.kkt.n
    mended = states.copy()
    below, above = qp.lower - values, values - qp.upper
    free = states == FREE
    mended[free & (below > margin)] = LOWER
    mended[free & (above > margin)] = UPPER
    mended[(states * multipliers > qp.dual_tolerance) & ~equality] = FREE
    if np.abs(states).max() == 2:
        mended[(states == BELOW) & (below < -margin)] = LOWER
        mended[(states == ABOVE) & (above < -margin)] = UPPER
    y = multipliers[n:]
    exceeds_price = (np.abs(y) > qp.elastic) & (mended[n:] != FREE)
    if exceeds_price.any():
        mended[n:][exceeds_price] = np.where(y[exceeds_price] > 0, BELOW, ABOVE)
    return mended


def with_least_multipliers(qp: QP, solution: QPSolution) -> QPSolution:
    """Prefer the smallest multipliers where dependent rows leave a choice.

    An interior method ends in the middle of that choice, with large ones that cancel.
    """
    guess = QPSolution(solution.step, np.zeros(len(solution.y)), solution.states)
    least = solve_by_active_set(
        replace(qp, iterations_limit=3), guess, patience=1, may_correct=False
    )
    least.iterations += solution.iterations
    if least.solved:
        return least
    return replace(solution, iterations=least.iterations)
