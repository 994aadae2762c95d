"""The state that SQP starts in: cold, warm, handed over by another method, or near a solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER, Indices, Start, Vector
from pyomo_snopt.engine.qp import QPSolution, solve_by_active_set
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.nlp.point import Point

#: Near a solution, the scaled violation and the step's share of each size are at most this.
NEAR = 0.1
#: Linear rows that miss by this many times a QP's tolerance agree only to within the user's.
NOTICEABLE = 20.0


@dataclass(eq=False)
class State:
    context: Context
    point: Point
    y: Vector
    #: The active set, in the states of `qp.problem`.
    states: Indices
    #: Whether y and the active set came from a nearby solution.
    is_warm: bool = False


def cold(context: Context, point: Point, y: Vector | None = None) -> State:
    _relax_linear_rows(context, point)
    y = np.zeros(context.model.m) if y is None else y
    return State(context, point, y, context.states_at(point))


def warm(context: Context, point: Point, start: Start) -> State:
    model, n, state = context.model, context.model.n, cold(context, point)
    if start.kind == "cold":
        return state
    kept = model.evaluator.structure.kept
    if start.pi is not None and model.has_objective:
        state.y = start.pi[kept[n:] - n] * model.weight / model.scale[n:]
    if start.hs is not None:
        hs = start.hs[kept]
        state.states = np.where(hs == AT_LOWER, -1, hs == AT_UPPER).astype(np.int8)
    state.is_warm = True
    return state


def handed_over(context: Context, iterate: Iterate) -> State:
    point = iterate.point
    if _relax_linear_rows(context, point) and not iterate.is_optimal:
        return cold(context, point)  # rows that disagree drive each other's multipliers up
    return State(context, point, iterate.y * context.model.has_objective, iterate.states, True)


def if_near(context: Context, point: Point) -> State | None:
    """Whether a cold start is near a solution already, as when a model is changed and solved again.

    SQP then needs a step or two, whereas the barrier method would first walk away from the bounds.
    The bounds that the point is on are taken as active, and the QP's step must be short.
    """
    model = context.model
    if largest(point.shortfall) > NEAR:
        return None
    y, reference = np.zeros(model.m), context.reference_curvature(point)
    context.load(point, y)
    # The damping stands in for the rows' curvature, which is unknown without multipliers.
    context.inertia.reset((reference or 1.0) * (1.0 if model.nonlinear_rows else NEAR**2))
    qp = context.subproblem(point, point.gradient)
    qp.iterations_limit = 2
    guess = QPSolution(np.zeros(model.n), y, context.states_at(point))
    solution = solve_by_active_set(qp, guess, patience=1, may_correct=False)
    if not solution.solved or largest(solution.step / (1.0 + np.abs(point.x))) > NEAR:
        return None
    return State(context, point, solution.y * model.has_objective, solution.states)


def _relax_linear_rows(context: Context, point: Point) -> bool:
    """Rows that agree only to within the tolerance would leave the QP without a solution."""
    model, first = context.model, context.model.nonlinear_rows
    missed, conditions = np.abs(point.shortfall[first:]), model.conditions
    if not missed.any() or (conditions.violations(point) > conditions.tolerances)[first:].any():
        return False
    if not (missed > NOTICEABLE * context.primal_tolerance(point)[model.n + first :]).any():
        return False
    model.relax_rows(point, first)
    return True
