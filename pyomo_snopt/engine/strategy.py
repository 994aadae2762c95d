"""The attempts of a solve, in order, until one reaches a verdict that another would not overturn.

A local method fails for local reasons: a start on a ridge of the violation, a scaling that hides
a valley, a bound hit too early. Each rung changes one of these. Only optimality, unboundedness
and infeasible linear rows end the strategy; "infeasible" otherwise stands only if all rungs agree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.hessians import choose_hessian
from pyomo_snopt.engine.methods.barrier import run_barrier
from pyomo_snopt.engine.methods.restoration import restore
from pyomo_snopt.engine.methods.sqp.method import SQP
from pyomo_snopt.engine.methods.starts import Starts
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.model.scaling import Columns, scaled
from pyomo_snopt.engine.progress import Halt, Outcome, unmeasured
from pyomo_snopt.info import Info
from pyomo_snopt.problem import AT_LOWER, AT_UPPER, Start, Vector

#: With more inequalities than this, cold QPs cost more than the barrier's extra iterations.
MANY_INEQUALITIES = 300
#: Up to this many variables and rows, a further attempt costs next to nothing.
SMALL = 200
BARRIER_BUDGET, SECOND_OPINION_BUDGET = 1000, 60
SOLVED = (Info.OPTIMAL, Info.UNBOUNDED)
CANNOT_START = (
    Info.INFEASIBLE_LINEAR,
    Info.UNDEFINED_AT_START,
    Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT,
)


class Strategy:
    def __init__(self, context: Context, start: Start, x: Vector) -> None:
        """`context` has the user's scaling, and so has the start point `x`."""
        self._context, self._model, self._start, self._x = context, context.model, start, x
        self._starts = Starts(context)
        lower, upper = context.model.lower, context.model.upper
        bounded = np.isfinite(lower) | np.isfinite(upper)
        self._inequalities = int(np.count_nonzero(bounded & (lower < upper)))
        self._is_small = context.model.n + context.model.m <= SMALL
        self._paused: dict[Outcome, SQP] = {}
        self._budget = context.budget
        #: The workspace of the latest attempt.
        self.latest = context

    def climb(self) -> Outcome:
        outcomes: list[Outcome] = []
        for attempt in self._rungs():
            self._context.progress.flags += "r" * bool(outcomes)
            outcome = attempt()
            if not outcomes and outcome.info == Info.OPTIMAL and self._may_be_trapped(outcome):
                return self._second_opinion(outcome)
            # Once an attempt has run, a later one's trouble in starting is no verdict.
            if outcome.info in SOLVED or (outcome.info in CANNOT_START and not outcomes):
                return outcome
            outcomes.append(outcome)
        best = min(outcomes, key=self._rank)
        if best in self._paused:
            best = self._paused[best].run()
        tolerance = self._context.settings.major_optimality_tolerance
        if best.info == Info.CANNOT_IMPROVE and best.iterate.errors.optimality <= tolerance**0.5:
            best.info = Info.ACCURACY_NOT_REACHED
        return best

    def _may_be_trapped(self, outcome: Outcome) -> bool:
        """Whether a small problem has settled on bounds that were chosen where it was nonconvex."""
        model, context = self._model, self.latest
        eligible = self._is_small and self._start.kind == "cold" and context.hessian.is_exact
        on_bounds = (outcome.iterate.states != 0) & (model.lower < model.upper)
        return eligible and context.inertia.was_needed and bool(on_bounds.any())

    def _second_opinion(self, first: Outcome) -> Outcome:
        """The barrier method keeps off the bounds until late, and may find a lower minimum."""
        progress, iterate = self._context.progress, first.iterate
        if progress.majors + SECOND_OPINION_BUDGET >= progress.settings.major_iterations_limit:
            return first
        margin = 100 * self.latest.negligible_gain(iterate.point) / abs(iterate.model.weight)
        progress.flags += "r"
        self._budget = SECOND_OPINION_BUDGET
        try:
            second = self._barrier(is_first=False)
        except Halt as halt:
            if halt.info == Info.STOPPED_BY_MONITOR:
                raise
            second = first
        if second.info == Info.OPTIMAL and second.iterate.cost < iterate.cost - margin:
            return second
        progress.flags = "r"
        progress.record(iterate, 0.0)  # the log ends at the point that is returned
        return first

    def _rank(self, outcome: Outcome) -> tuple[float, float]:
        """Feasible outcomes by objective, then the others by violation, mere failures last."""
        iterate = outcome.iterate
        if self._context.is_feasible(iterate.errors) and outcome.info != Info.CANNOT_SATISFY:
            return 0.0, iterate.cost
        return 2.0 if outcome.info == Info.CANNOT_SATISFY else 1.0, iterate.errors.violation

    def _rungs(self) -> Iterator[Callable[[], Outcome]]:
        x, nudged = self._x, self._starts.nudged
        small = self._is_small
        if self._start.kind != "cold":
            yield partial(self._sqp, x, Columns.BY_MAGNITUDE, warm=True)
        barrier_first = self._inequalities > MANY_INEQUALITIES and self._context.hessian.is_exact
        if barrier_first:
            yield partial(self._barrier, is_first=True)
        yield partial(self._sqp, x, Columns.EQUILIBRATED if small else Columns.TEMPERED)
        if not barrier_first:
            yield partial(self._barrier, is_first=False)
        yield self._feasibility_first
        yield lambda: self._sqp(nudged(x, 0.1), Columns.BY_MAGNITUDE)
        if small:
            yield lambda: self._sqp(nudged(x, 1.0), Columns.AS_GIVEN)

    def _new_context(
        self, point: Point, columns: Columns, warm: bool, barriers: int = 0
    ) -> tuple[Context, Point]:
        context = self._context
        model = scaled(
            self._model, point, columns if context.settings.scale else None, warm, barriers
        )
        hessian = choose_hessian(model, context.settings)
        self.latest = Context(model, hessian, context.kkt, context.settings, context.progress)
        point = model.adopt(point, self._model)
        if context.progress.latest is None:  # something to return if the first QP is cut short
            context.progress.latest = unmeasured(model, point, np.zeros(model.m))
        return self.latest, point

    def _run(self, sqp: SQP) -> Outcome:
        outcome = sqp.run(self._budget)
        if outcome.info == Info.MAJOR_ITERATIONS_LIMIT:
            self._paused[outcome] = sqp
        return outcome

    def _sqp(self, x: Vector, columns: Columns, warm: bool = False) -> Outcome:
        first = self._starts.nearest(x)
        if isinstance(first, Outcome):
            return first
        context, point = self._new_context(first, columns, warm)
        model, start, n = context.model, self._start, context.model.n
        noticeable = 10 * context.primal_tolerance[n:] + 1e-13 * np.abs(point.c)
        if (np.abs(point.shortfall) > noticeable)[model.nonlinear_rows :].any():
            model.relax_rows(point, model.nonlinear_rows)  # they agree only to within the tolerance
        y, states = np.zeros(model.m), context.states_at(point)
        if warm and start.pi is not None and model.has_objective:
            y = start.pi[model.kept[n:] - n] * model.weight / model.scale[n:]
        if warm and start.hs is not None:
            hs = start.hs[model.kept]
            states = np.where(hs == AT_LOWER, -1, hs == AT_UPPER).astype(np.int8)
        if warm and start.kind == "hot":
            context.hessian.recall(getattr(start.memory, "curvature", None))
        return self._run(SQP(context, point, y, states, warm))

    def _feasibility_first(self) -> Outcome:
        """Reach the constraints before looking at the objective, which may be what leads astray."""
        first = self._starts.nearest(self._x)
        if isinstance(first, Outcome):
            return first
        context, point = self._new_context(first, Columns.AS_GIVEN, warm=False)
        if not context.is_nearly_exact(point):
            outcome = restore(context, point, context.is_nearly_exact)
            if not context.is_feasible(outcome.iterate.errors):
                return outcome
            point = outcome.iterate.point
        y = np.zeros(context.model.m)
        return self._run(SQP(context, point, y, context.states_at(point), warm=False))

    def _barrier(self, is_first: bool) -> Outcome:
        """As the first rung it spares itself the linear phase, which costs as much as it does."""
        model = self._model
        mostly_linear = model.nonlinear_rows <= 0.1 * model.m
        begin = self._starts.pushed if is_first and not mostly_linear else self._starts.interior
        first = begin(self._x)
        if isinstance(first, Outcome):
            return first
        context, point = self._new_context(first, Columns.TEMPERED, False, self._inequalities)
        budget = min(self._budget, BARRIER_BUDGET)
        outcome = run_barrier(context, point, budget, keep_linear_rows=not is_first)
        iterate = outcome.iterate
        if outcome.info == Info.CANNOT_IMPROVE:
            if iterate.point.violation > 0.5 * max(point.violation, 1.0):
                return Outcome(Info.CANNOT_SATISFY, iterate)  # no better a start than the user's
            x = context.model.user_x(iterate.point.x) * model.scale[: model.n]
            return self._sqp(x, Columns.TEMPERED)
        if outcome.info == Info.ACCURACY_NOT_REACHED:
            y = iterate.y * model.has_objective
            return self._run(SQP(context, iterate.point, y, iterate.states, warm=True))
        return outcome
