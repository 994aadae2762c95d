"""The one path of a solve.

    1. A square system goes to Newton's method, and then to Newton's method block by block.
       So do equations with surplus variables and no objective, with those variables held.
    2. The main method is the barrier method for a cold start with inequalities, and otherwise SQP.
       Each restores feasibility when it finds no step, and goes on. The barrier method ends by
       crossing over to an active set, or by handing over to SQP.
    3. If that gave no verdict, the other method runs once; then the main one from a moved start.
       A minimum of the violation gets one second opinion.
    4. An optimum gets a second look if it is degenerate, or if an earlier point was better.

Steps 3 and 4 share one budget, a multiple of the main method's work. User code is costly, and may
fail far from its start, so it is spared the moved start and the look at a degenerate optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_snopt.core.problem import Start, Vector
from pyomo_snopt.engine.barrier.method import Barrier
from pyomo_snopt.engine.degeneracy import moved_off_degeneracy
from pyomo_snopt.engine.finer_sizes import with_finer_sizes
from pyomo_snopt.engine.newton.method import simulated, solve_square_system
from pyomo_snopt.engine.shared.outcome import VERDICTS, Iterate, Outcome, Status
from pyomo_snopt.engine.shared.progress import OverBudget
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.engine.sqp import starting
from pyomo_snopt.engine.sqp.method import SQP
from pyomo_snopt.engine.starts import CannotStart, Starts
from pyomo_snopt.nlp.optimality import VANISHED
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.first_sizes import first_sizes

#: Rows that cannot all hold exactly may use this share of their tolerance.
TOLERANCE_USED = 0.9


class Path:
    def __init__(self, workspace: Workspace, starts: Starts, start: Start) -> None:
        self._workspace, self._starts, self._start = workspace, starts, start
        self._progress, self._incumbent = workspace.progress, workspace.incumbent
        self._tuning, self._model = workspace.tuning, workspace.model
        self._is_cold = start.kind == "cold"
        self._is_user_code = self._model.evaluator.calls_user_code
        self._barrier_has_led = False

    def solve(self) -> Outcome:
        progress, tuning, incumbent = self._progress, self._tuning, self._incumbent
        outcome = self._guarded(self._main)
        work, size = progress.work, self._model.n + self._model.m
        least_work = tuning.least_work * tuning.small_model / max(size, tuning.small_model)
        progress.budget = work + tuning.budget * work + least_work
        for method in self._second_opinions(outcome):
            if not _is_settled(outcome):
                outcome = self._better(outcome, self._guarded(method))
        if outcome.status is Status.OPTIMAL:
            progress.budget = progress.work + tuning.second_look_share * (work + least_work)
            return self._second_look(outcome)
        if outcome.status in VERDICTS or not incumbent.beats(outcome.iterate):
            return outcome
        status = Status.INFEASIBLE if self._is_minimum(outcome) else Status.STALLED
        return Outcome(status, incumbent.better_of(outcome.iterate))

    def _second_opinions(self, first: Outcome) -> Iterator[Callable[[], Outcome]]:
        """What may follow the main method. A minimum of the violation gets one of the two."""
        is_minimum, iterate = self._is_minimum(first), first.iterate
        # After a warm start, the barrier method is itself a fresh opinion.
        wants_other = not (is_minimum and (self._is_cold or self._is_user_code))
        if self._is_user_code and iterate.is_feasible:
            wants_other = iterate.residual > self._tuning.nearly_feasible  # else it is noise
        if wants_other and self._tuning.other_method:
            yield self._other
        may_move = not self._is_user_code or self._is_trapped()
        if may_move and (self._is_cold or not is_minimum) and self._tuning.moved_start:
            yield self._moved

    def _main(self) -> Outcome:
        workspace, first = self._workspace, self._starts.first
        if self._progress.majors_left <= 0:  # judge the start where it is
            return SQP(starting.warm(*workspace.scaled_at(first), self._start)).run()
        if outcome := solve_square_system(workspace, first):
            return self._finished(outcome)
        if not self._is_cold:
            context, point = workspace.scaled_at(self._starts.on_linear_rows(first))
            return self._finished(SQP(starting.warm(context, point, self._start)).run())
        only_equations = not (self._model.has_objective or workspace.inequalities)
        if only_equations and (solved := self._simulated()):
            return self._sqp(solved)
        has_curvature = self._model.settings.hessian in ("exact", "partitioned")
        is_projection = not (self._model.has_objective or self._model.nonlinear_rows)
        if not (workspace.inequalities and has_curvature) or self._is_user_code or is_projection:
            return self._sqp(first)
        if self._tuning.sqp_if_near and (near := starting.if_near(*workspace.scaled_at(first))):
            return self._finished(SQP(near).run())
        self._barrier_has_led = True
        return self._barrier(first)

    def _barrier(self, point: Point, sizes: Vector | None = None) -> Outcome:
        workspace, incumbent = self._workspace, self._incumbent
        sizes = self._starts.sizes_for_barrier(point) if sizes is None else sizes
        context, inside = workspace.scaled_at(self._starts.interior(point, sizes), sizes, True)
        # After a minimum of the violation, the question is whether the rows can hold at all.
        restores_first = workspace.has_met_minimum and not incumbent.is_feasible
        return self._finished(Barrier(context, inside, restores_first).run())

    def _sqp(self, point: Point, sizes: Vector | None = None) -> Outcome:
        point = self._starts.on_linear_rows(point)
        return self._finished(SQP(starting.cold(*self._workspace.scaled_at(point, sizes))).run())

    def _finished(self, outcome: Outcome) -> Outcome:
        workspace = self._workspace
        if outcome.status is Status.HANDS_OVER:
            context = workspace.context_of(outcome.iterate)
            outcome = SQP(starting.handed_over(context, outcome.iterate)).run()
        if outcome.status is Status.INFEASIBLE and _is_within_tolerance(outcome.iterate):
            context, point = workspace.context_of(outcome.iterate), outcome.iterate.point
            context.model.widen_rows(point, TOLERANCE_USED)
            outcome = SQP(starting.cold(context, point)).run()
        if outcome.status is Status.INFEASIBLE:
            workspace.has_met_minimum = True
            # Restoration may have spread over all rows what the linear ones cannot meet.
            self._starts.require_linear_rows(workspace.point_of(outcome.iterate))
        if outcome.status is Status.INFEASIBLE and not self._model.nonlinear_rows:
            # Linear rows have no local minimum of the violation, so restoration fell short.
            point = self._starts.on_linear_rows(workspace.point_of(outcome.iterate))
            outcome = SQP(starting.cold(*workspace.scaled_at(point))).run()
        if self._tuning.finer_sizes and self._model.settings.scale:
            return with_finer_sizes(workspace, outcome, self._starts.first)
        return outcome

    def _other(self) -> Outcome:
        """The method that did not lead, from the best point so far."""
        workspace, best, first = self._workspace, self._incumbent.best, self._starts.first
        if not self._is_cold:  # the model may have changed much since the sizes were found
            workspace.set_sizes(first, first_sizes(self._model, first, self._starts.x))
        is_fresh = best is None or not (self._is_cold or self._incumbent.is_feasible)
        self._progress.announce("from the start" if is_fresh else "from the best point")
        point = first if best is None or is_fresh else workspace.point_of(best)
        return self._sqp(point) if self._barrier_has_led else self._barrier(point)

    def _moved(self) -> Outcome:
        """A run that does without the estimated sizes, and puts the linear rows first.

        Many minima of the violation exist only because the linear rows give way. As in SNOPT's
        elastic mode, here the nonlinear ones must.
        """
        self._workspace.linear_weight = self._tuning.linear_weight
        point = self._starts.moved(0.1 if self._is_user_code else 1.0)
        self._progress.announce("from a moved start")
        method = self._barrier if self._barrier_has_led else self._sqp
        return method(point, np.maximum(np.abs(point.x), 1.0))

    def _simulated(self) -> Point | None:
        may_try = self._tuning.simulation and self._model.nonlinear_rows and not self._is_user_code
        return simulated(self._workspace, self._starts.first) if may_try else None

    def _second_look(self, optimum: Outcome) -> Outcome:
        workspace, incumbent = self._workspace, self._incumbent
        incumbent.optimum, best = optimum, incumbent.best
        if best is not None and incumbent.beats(optimum.iterate):
            self._progress.budget = math.inf  # this is now the main line
            self._progress.announce("from a better point that was passed")
            return self._better(optimum, self._guarded(lambda: self._sqp(workspace.point_of(best))))
        may_look = self._tuning.second_look and self._is_cold and not self._is_user_code
        # On a large model it pays only where the objective is zero, as when nothing flows.
        point, model = optimum.iterate.point, optimum.iterate.model
        is_zero = abs(point.f) <= VANISHED * model.conditions.scales.objective_size
        is_worthwhile = is_zero or model.n <= self._tuning.few_variables
        if not (may_look and is_worthwhile) or self._progress.majors_left <= 1:
            return optimum
        moved = moved_off_degeneracy(workspace, optimum.iterate)
        if moved is None:
            return optimum
        self._progress.announce("for a second look at a degenerate optimum")
        return self._better(optimum, self._guarded(lambda: self._finished(SQP(moved).run())))

    def _guarded(self, method: Callable[[], Outcome]) -> Outcome:
        try:
            return method()
        except CannotStart as refusal:
            return refusal.outcome
        except OverBudget:
            assert self._progress.latest is not None
            return Outcome(Status.STALLED, self._progress.latest)

    def _better(self, first: Outcome, second: Outcome) -> Outcome:
        """A verdict stands above none, and the first outcome unless it has been clearly beaten."""
        is_beaten = self._incumbent.beats(first.iterate)
        if first.status is Status.OPTIMAL and second.status is not Status.UNBOUNDED:
            return second if second.status is Status.OPTIMAL and is_beaten else first
        if _is_settled(second):
            return second
        is_first_minimum = self._is_minimum(first) and not is_beaten
        return second if self._is_minimum(second) and not is_first_minimum else first

    def _is_minimum(self, outcome: Outcome) -> bool:
        return outcome.status is Status.INFEASIBLE and not self._incumbent.is_feasible

    def _is_trapped(self) -> bool:
        """Whether the methods never left the start, as at a maximum of the violation."""
        best, first = self._incumbent.best, self._starts.first
        moves = 0.0 if best is None else np.abs(self._workspace.point_of(best).x - first.x)
        return bool((moves <= self._tuning.nearly_feasible * self._workspace.sizes).all())


def _is_within_tolerance(minimum: Iterate) -> bool:
    """Whether the multipliers prove nothing once the rows may use their tolerance."""
    point, y = minimum.point, minimum.y
    allowed = TOLERANCE_USED * minimum.model.conditions.allowed_misses(point)
    return bool(y.dot(point.shortfall) < np.abs(y).dot(allowed))


def _is_settled(outcome: Outcome) -> bool:
    """Whether starting over could only come back to the same verdict."""
    return outcome.status in VERDICTS or outcome.iterate.is_nearly_optimal
