"""The attempts of a solve, in order, until one reaches a verdict that another would not overturn.

A local method fails for local reasons: a start on a ridge of the violation, a scaling that hides
a valley, a bound hit too early. Each rung changes one of these. Only optimality, unboundedness
and infeasible linear rows end the ladder; "infeasible" otherwise stands only if all rungs agree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_snopt.engine.barrier import Barrier
from pyomo_snopt.engine.crossover import cross_over
from pyomo_snopt.engine.hessians import choose_hessian
from pyomo_snopt.engine.model import Point
from pyomo_snopt.engine.progress import Outcome
from pyomo_snopt.engine.scaling import Columns, scaled
from pyomo_snopt.engine.sqp import SQP
from pyomo_snopt.engine.starts import Starts
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.problem import AT_LOWER, AT_UPPER, Start, Vector

#: With more inequalities than this, cold QPs cost more than the barrier's extra iterations.
MANY_INEQUALITIES = T("large", 300)
#: Up to this many variables and rows, a further attempt costs next to nothing.
SMALL = T("small", 200)
FINAL = (
    Info.OPTIMAL,
    Info.UNBOUNDED,
    Info.INFEASIBLE_LINEAR,
    Info.UNDEFINED_AT_START,
    Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT,
)


class Ladder:
    def __init__(self, space: Workspace, start: Start, x: Vector) -> None:
        """`space` has the user's scaling, and so has the start point `x`."""
        self._space, self._model, self._start, self._x = space, space.model, start, x
        self._starts = Starts(space)
        self._paused: dict[Outcome, SQP] = {}
        #: A slow attempt makes way for the others after this many iterations.
        self._budget = (T("budget", 500) + 3 * space.model.n) * (1 if space.hessian.is_exact else 2)
        #: The workspace of the latest attempt.
        self.latest = space

    def climb(self) -> Outcome:
        outcomes: list[Outcome] = []
        for attempt in self._rungs():
            self._space.progress.flags += "r" * bool(outcomes)
            outcome = attempt()
            if T("debug", 0):
                print("rung", outcome.info.name, outcome.iterate.errors)
            if outcome.info in FINAL[: 2 if outcomes else None]:
                if T("rungs", 0) and outcomes:
                    print(f"{len(outcomes)}:{self._model.problem.name}", end=" ", flush=True)
                return outcome
            outcomes.append(outcome)
        best = min(outcomes, key=self._rank)
        if best in self._paused:
            best = self._paused[best].run()
        tolerance = self._space.settings.major_optimality_tolerance
        if best.info == Info.CANNOT_IMPROVE and best.iterate.errors.optimality <= tolerance**0.5:
            best.info = Info.ACCURACY_NOT_REACHED
        return best

    def _rank(self, outcome: Outcome) -> tuple[float, float]:
        """Feasible outcomes by objective, then the others by violation."""
        iterate = outcome.iterate
        if self._space.is_feasible(iterate.errors):
            return 0.0, iterate.point.f / abs(iterate.model.weight)
        return 1.0, iterate.errors.violation

    def _rungs(self) -> Iterator[Callable[[], Outcome]]:
        model, x, nudged = self._model, self._x, self._starts.nudged
        bounded = np.isfinite(model.lower) | np.isfinite(model.upper)
        inequalities = np.count_nonzero(bounded & (model.lower < model.upper))
        small = model.n + model.m <= SMALL
        if self._start.kind != "cold":
            yield partial(self._sqp, x, Columns.AS_GIVEN, warm=True)
        barrier_first = inequalities > MANY_INEQUALITIES and self._space.hessian.is_exact and (model.has_objective or T("sqb", 1))
        if barrier_first:
            yield partial(self._barrier, keep_linear_rows=False)
        # On a fine grid, small Jacobian entries are mesh widths rather than a sign of bad units.
        yield partial(self._sqp, x, Columns.EQUILIBRATED if small and T("efirst", 1) else Columns(T("lcol", 0)))
        if not barrier_first:
            yield partial(self._barrier, keep_linear_rows=True)
        yield partial(self._sqp, x, Columns.AS_GIVEN if small and T("efirst", 1) else Columns.EQUILIBRATED)
        yield lambda: self._sqp(nudged(x, 0.1), Columns.BY_MAGNITUDE)
        if small:
            yield lambda: self._sqp(nudged(x, 1.0), Columns.AS_GIVEN)

    def _workspace(self, point: Point, columns: Columns, warm: bool) -> tuple[Workspace, Point]:
        space = self._space
        model = scaled(self._model, point, columns if space.settings.scale else None, warm)
        hessian = choose_hessian(model, space.settings)
        self.latest = Workspace(model, hessian, space.kkt, space.settings, space.progress)
        return self.latest, model.adopt(point, self._model)

    def _run(self, sqp: SQP) -> Outcome:
        outcome = sqp.run(self._budget)
        if outcome.info == Info.MAJOR_ITERATIONS_LIMIT:
            self._paused[outcome] = sqp
        return outcome

    def _sqp(self, x: Vector, columns: Columns, warm: bool = False) -> Outcome:
        first = self._starts.nearest(x)
        if isinstance(first, Outcome):
            return first
        space, point = self._workspace(first, columns, warm)
        model, start, n = space.model, self._start, space.model.n
        y, states = np.zeros(model.m), space.states_at(point)
        if warm and start.pi is not None and model.has_objective:
            y = start.pi[model.kept[n:] - n] * model.weight / model.scale[n:]
        if warm and start.hs is not None:
            hs = start.hs[model.kept]
            states = np.where(hs == AT_LOWER, -1, hs == AT_UPPER).astype(np.int8)
        if warm and start.kind == "hot":
            space.hessian.recall(getattr(start.memory, "curvature", None))
        return self._run(SQP(space, point, y, states, warm))

    def _barrier(self, keep_linear_rows: bool) -> Outcome:
        first = (self._starts.interior if keep_linear_rows else self._starts.pushed)(self._x)
        if isinstance(first, Outcome):
            return first
        space, point = self._workspace(first, Columns(T("bcol", 0)), warm=False)
        iterate, converged = Barrier(space, point, keep_linear_rows).run(min(self._budget, T("bbudget", 1000)))
        if not converged:
            x = space.model.user_x(iterate.point.x) * self._model.scale[: self._model.n]
            return self._sqp(x, Columns(T("bcol", 0)))
        if space.is_optimal(iterate.errors) and not space.shift.level and space.model.has_objective:
            return Outcome(Info.OPTIMAL, cross_over(space, iterate))
        y = iterate.y * space.model.has_objective
        return self._run(SQP(space, iterate.point, y, iterate.states, warm=True))
