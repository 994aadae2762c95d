"""Conjugate gradients that carry a convexified QP's step on towards the true model's minimizer.

An inertia correction that cancels negative curvature also shortens the step in every other
direction, and SQP then crawls. Its factors make a good preconditioner for the true problem on the
same active set. As in Steihaug's method, negative curvature is followed to the edge of a trust
region; the step also ends at the first bound or row that it meets.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.arrays import largest, longest_within
from pyomo_snopt.engine.qp.problem import FREE, QP, QPSolution

CG_STEPS = 5
#: An extension needs a radius this many times the step, and must add the second share to it.
LEAST_ROOM, LEAST_ADDED = 1.5, 0.1
#: The relative accuracy of each solve, and of the iteration.
ACCURACY = 1e-6


def extend(qp: QP, solution: QPSolution, radius: float) -> QPSolution | None:
    """The KKT factors must be those of the solution's active set. None means no longer step."""
    kkt, n = qp.kkt, qp.kkt.n
    step, y, free = solution.step, solution.y, solution.states == FREE
    if radius < LEAST_ROOM * largest(step):
        return None
    values, _ = qp.respond(step, y)
    no_rows = np.zeros(kkt.m)
    residual = qp.inertia.diagonal * step * free[:n]
    direction, last = np.zeros(n + kkt.m), np.inf
    for _ in range(CG_STEPS):
        solved = kkt.solve(np.concatenate((residual, no_rows)), ACCURACY)
        descent = float(residual.dot(solved[:n]))
        if not descent > ACCURACY * (last if last < np.inf else 0.0):
            break
        direction = solved + descent / last * direction
        last = descent
        move = direction[:n]
        product = kkt.along(move)
        change = np.concatenate((move, product[n:])) * free
        room = min(
            longest_within(values, change, qp.lower, qp.upper),
            longest_within(values[:n], move, -radius, radius),
        )
        second_order = float(move.dot(product[:n]))
        length = min(room, descent / second_order if second_order > 0 else np.inf)
        if not 0 < length < np.inf:
            break
        step, values = step + length * move, values + length * change
        residual = residual - length * kkt.product(direction)[:n] * free[:n]
        if length == room:
            break
    if largest(step - solution.step) <= LEAST_ADDED * largest(solution.step):
        return None
    extra = step - solution.step
    pull = kkt.along(extra)[:n] + qp.inertia.diagonal * extra
    return QPSolution(step, y, solution.states, gradient=qp.gradient - pull)
