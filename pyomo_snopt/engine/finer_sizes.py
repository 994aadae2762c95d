"""Judges the end of a method again, if its point shows that the start overstated the sizes.

Concentrations that start at 1 and end at 1e-9 would pass a test that was sized for 1. So SQP goes
on with the sizes that `nlp.scaling.anchors` finds. If that leads nowhere, the first optimum stands:
a tiny constant may be a modeler's way to write zero.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_snopt.core.arrays import largest
from pyomo_snopt.engine.shared.outcome import VERDICTS, Outcome, Status
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.engine.sqp import starting
from pyomo_snopt.engine.sqp.method import SQP
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.anchors import anchored_sizes

#: How often the sizes may be lowered.
RESIZINGS = 4


def with_finer_sizes(workspace: Workspace, first: Outcome, start: Point) -> Outcome:
    outcome, sizes = first, workspace.sizes
    for _ in range(RESIZINGS):
        state = _in_finer_sizes(workspace, outcome)
        if state is None:
            break
        if first.status is Status.OPTIMAL:
            workspace.incumbent.optimum = first
        workspace.progress.flags += "s"
        outcome = SQP(state).run()
    if outcome.status is not Status.OPTIMAL and workspace.sizes is not sizes:
        workspace.set_sizes(start, sizes)
    is_rougher = outcome.iterate.is_at_floor and first.iterate.is_optimal
    has_verdict = outcome.status in (*VERDICTS, Status.INFEASIBLE) and not is_rougher
    workspace.incumbent.optimum = None
    if first.status is Status.OPTIMAL and not has_verdict:
        workspace.incumbent.forget()
        workspace.incumbent.offer(first.iterate)
        return first
    return outcome


def _in_finer_sizes(workspace: Workspace, outcome: Outcome) -> starting.State | None:
    """None if the sizes fit, or the point is optimal by the finer ones too."""
    iterate = outcome.iterate
    is_near = largest(iterate.point.shortfall) <= 10 * workspace.tuning.nearly_feasible
    if outcome.status is Status.UNBOUNDED or not is_near or math.isnan(iterate.point.f):
        return None
    sizes = anchored_sizes(iterate.model, iterate.point, iterate.y)
    if sizes is None:
        return None
    point, ratio = workspace.point_of(iterate), workspace.model.scale / iterate.model.scale
    workspace.set_sizes(point, np.minimum(workspace.sizes, sizes * ratio[: len(sizes)]))
    context, point = workspace.scaled_at(point)
    y = context.model.adopt_multipliers(iterate.y, iterate.model)
    judged = context.iterate(point, y, iterate.states)
    if outcome.status is Status.OPTIMAL and (judged.is_optimal or judged.is_at_floor):
        return None
    if not judged.is_feasible:
        workspace.incumbent.forget()
    return starting.cold(context, point, y)
