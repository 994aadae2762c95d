"""Damped Newton's method for F(x) = 0 within bounds, where F holds the equality rows.

    1. Factor J by LU, and solve J p = -F(x).
    2. Try x + a p, halving a from the longest step that the fraction-to-boundary rule allows. Where
       a bound all but blocks p, begin at a = 1 and stop each variable short of its own bounds.
    3. Accept it if the next Newton correction, J^-1 F(x + a p), is shorter than (1 - a/2) p. That
       is Deuflhard's restricted monotonicity test (Newton Methods for Nonlinear Problems, section
       3.3), which does not depend on the rows' units. Accept it also if it lowers the residual.

Both rules keep the iterates near the Newton path, which leads to the root that belongs to the
start. Flowsheets have others, with no physical meaning.

The KKT matrix would square J's condition number, and flowsheets cannot afford that. With an
objective, the multipliers solve J'y = g.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_snopt.core.arrays import clip, largest
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.newton.blocks import stages
from pyomo_snopt.engine.newton.simulation import basic_system
from pyomo_snopt.engine.newton.system import SquareSystem, square_system
from pyomo_snopt.engine.shared.context import AIM, Context
from pyomo_snopt.engine.shared.outcome import Iterate, Outcome, Status
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.nlp.point import Point

#: A variable that would cross a bound goes this share of the way there.
TO_BOUNDARY = 0.99
#: Bounds that allow less than this length block the step.
BLOCKED = 0.01
#: A step of length a lowers the residual if it does so by this share of a.
DECREASE = 0.01
SHORTEST = 1e-6
#: The method has stalled when this many steps together are shorter than the second figure.
SHORT_STEPS, COVERED = 6, 0.1
#: Once the rows hold, steps go on while they cut the correction by this factor.
FAST = 0.25
#: The steps allowed to one stage, and the multiple of the tolerance that it must reach.
STAGE_STEPS, STAGE_ERROR = 50, 1e4


def solve_square_system(workspace: Workspace, first: Point) -> Outcome | None:
    """None if the equations are not square, or Newton's method does not solve them."""
    tuning, model = workspace.tuning, workspace.model
    may_try = tuning.newton and not model.evaluator.keeps_linear_rows
    system = square_system(model) if may_try else None
    if system is None:
        return None
    context, point = workspace.scaled_at(first)
    outcome = _Newton(context, point, system).run()
    if outcome is None and tuning.newton_by_blocks:
        newton = _Newton(context, point, system)
        outcome = newton.run() if newton.solve_stages() else None
    return outcome


def simulated(workspace: Workspace, first: Point) -> Point | None:
    """A point where the equations hold, with the surplus variables at their start values."""
    context, point = workspace.scaled_at(first)
    system = basic_system(context.model, point)
    if system is None:
        return None
    newton = _Newton(context, point, system)
    return workspace.model.adopt(newton.point, context.model) if newton.solve_stages() else None


class _Newton:
    def __init__(self, context: Context, point: Point, system: SquareSystem) -> None:
        self.context, self._system, self.point = context, system, point
        self._states = -(context.model.lower == context.model.upper).astype(np.int8)

    def run(self) -> Outcome | None:
        progress, stall = self.context.progress, self.context.stall_test()
        progress.begin("Newton's method")
        iterate = self._record(0.0)
        for length in self._steps(self._system):
            iterate = self._record(length)
            if stall.has_stalled(iterate.point.violation, iterate.feasibility):
                break
            if not iterate.is_feasible:
                progress.check_majors()
            elif progress.majors_left <= 0:
                break
        return self._outcome(iterate) if iterate.is_feasible else None

    def solve_stages(self) -> bool:
        """Solve stage after stage, so that no row is linearized far from its inputs' values."""
        context, first = self.context, self.point
        for rows, columns in stages(self._system):
            context.progress.begin("Newton's method by blocks")
            stage = SquareSystem(context.model, rows, columns)
            for _ in islice(self._steps(stage), STAGE_STEPS):
                pass
            if self._error(stage) > STAGE_ERROR:
                return False
        return self.point is not first

    def _steps(self, system: SquareSystem) -> Iterator[float]:
        """Move until the system holds or no step is found, and yield the length of each step."""
        context, lengths, last_size = self.context, [], np.inf
        while (error := self._error(system)) > AIM**3:
            point = self.point
            sizes = np.maximum(np.abs(point.x), 1.0)[system.columns]
            context.progress.check_time()
            context.progress.count_minor()
            if not system.factor(point.jacobian, sizes):
                return
            step = system.solve(point.shortfall[system.rows])
            size = float(np.linalg.norm(step / sizes))
            holds = error <= 1.0
            if not np.isfinite(size) or (holds and size > FAST * last_size):
                return
            length = self._search(system, step, sizes, 1.0 if holds else SHORTEST)
            if not length:
                return
            yield length
            last_size = size
            lengths.append(length)
            if len(lengths) >= SHORT_STEPS and sum(lengths[-SHORT_STEPS:]) < COVERED:
                return
            if self._error(system) <= AIM**2:
                return

    def _search(self, system: SquareSystem, step: Vector, sizes: Vector, shortest: float) -> float:
        model, point, columns = self.context.model, self.point, system.columns
        x = point.x[columns]
        lower, upper = model.lower[columns], model.upper[columns]
        near = x + TO_BOUNDARY * (lower - x), x + TO_BOUNDARY * (upper - x)
        correction = np.linalg.norm(step / sizes)
        residual = np.linalg.norm(point.shortfall[system.rows] / system.row_norms)
        length = _first_length(step, x, near) if shortest < 1 else 1.0
        while length >= shortest:
            moved, target = point.x.copy(), x + length * step
            # A variable that all but lands on its bound belongs there.
            inside = clip(target, lower, upper)
            lands = np.abs(target - inside) <= AIM**2 * np.abs(step)
            moved[columns] = np.where(lands & (length == 1.0), inside, clip(target, *near))
            trial = model.evaluate(moved)
            if trial is None:
                self.context.progress.flags += "D"
            else:
                left = trial.shortfall[system.rows]
                is_better = (
                    np.linalg.norm(left / system.row_norms) <= (1 - DECREASE * length) * residual
                    or np.linalg.norm(system.solve(left) / sizes) <= (1 - length / 2) * correction
                )
                if is_better and model.differentiate(trial):
                    self.point = trial
                    return length
            length *= 0.5
        return 0.0

    def _error(self, system: SquareSystem) -> float:
        """The worst violation, as a multiple of its tolerance."""
        conditions = self.context.model.conditions
        return largest((conditions.violations(self.point) / conditions.tolerances)[system.rows])

    def _record(self, length: float) -> Iterate:
        iterate = self.context.iterate(self.point, np.zeros(self.context.model.m), self._states)
        self.context.progress.flags += "N"
        self.context.progress.record(iterate, length)
        return iterate

    def _outcome(self, iterate: Iterate) -> Outcome:
        context, system, point = self.context, self._system, self.point
        if not context.model.has_objective:
            return Outcome(Status.OPTIMAL, iterate)
        sizes = np.maximum(np.abs(point.x), 1.0)[system.columns]
        if not system.factor(point.jacobian, sizes):
            return Outcome(Status.HANDS_OVER, iterate)
        y = np.zeros(context.model.m)
        y[system.rows] = system.solve_transposed(point.gradient[system.columns])
        if np.isfinite(y.sum()):
            iterate = context.iterate(point, y, self._states)
        # Redundant rows leave the variables some freedom, and the point may be a maximum.
        is_isolated = iterate.is_optimal and not system.is_nearly_singular()
        if is_isolated and context.progress.majors_left > 0:
            context.progress.record(iterate, 0.0)
        return Outcome(Status.OPTIMAL if is_isolated else Status.HANDS_OVER, iterate)


def _first_length(step: Vector, x: Vector, near: tuple[Vector, Vector]) -> float:
    """The fraction-to-boundary length; 1 if that is blocked, or the step ends about at a bound."""
    moves = step != 0
    room = (np.where(step < 0, *near) - x)[moves] / step[moves]
    length = float(room.min(initial=1.0))
    return length if BLOCKED <= length < TO_BOUNDARY**2 else 1.0
