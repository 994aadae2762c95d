"""One attempt at a problem: a method from a start, through its hand-overs and rescalings."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_snopt.core.arrays import clip, largest, power_of_two
from pyomo_snopt.core.info import Info
from pyomo_snopt.core.problem import AT_LOWER, AT_UPPER, Mask, Start, Vector
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.methods.barrier.method import Barrier
from pyomo_snopt.engine.methods.newton.basis import basic_system
from pyomo_snopt.engine.methods.newton.method import Newton
from pyomo_snopt.engine.methods.newton.system import SquareSystem
from pyomo_snopt.engine.methods.restoration import Restoration
from pyomo_snopt.engine.methods.sqp.method import SQP
from pyomo_snopt.engine.methods.sqp.state import State
from pyomo_snopt.engine.outcome import VERDICTS, Iterate, Outcome, Status
from pyomo_snopt.engine.progress import Halt, Progress
from pyomo_snopt.engine.strategy.first_step import state_near_solution
from pyomo_snopt.engine.strategy.starts import CannotStart, Starts
from pyomo_snopt.engine.termination.pace import first_patience
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Point
from pyomo_snopt.nlp.scaling import factors
from pyomo_snopt.nlp.scaling.anchors import anchored_sizes

Method = SQP | Barrier | Newton | Restoration

#: How often one turn of an attempt may change its scaling.
RESCALINGS = 20
#: How often a solve may begin again because its sizes were overstated.
RESIZINGS = 4
#: Further from the rows than this scaled violation, small terms say only that the start was poor.
NEAR_ROWS = 1e-2
#: Derivatives at a poor point can mislead, so they change a size by this factor at most.
SIZE_CHANGE = 100.0
#: When the objective's weight changes by this factor, the barrier method needs a fresh mu.
NEW_OBJECTIVE = 1e4
#: Rows that are stuck within this scaled violation are weighted anew, so many times.
HAIR, REWEIGHTINGS = 1e-4, 3
#: A failing row is scaled up by this multiple of its excess, and by the second figure at most.
ROW_BOOST, MOST_ROW_BOOST = 3.0, 1e3
#: Linear rows that miss by this many times a QP's tolerance agree only to within the user's.
NOTICEABLE = 20.0


class Attempt:
    def __init__(self, attempts: Attempts, begin: Callable[[], Method]) -> None:
        self._attempts, self._begin = attempts, begin
        self.method: Method | None = None
        self.outcome: Outcome
        #: The work allowed without progress.
        self.patience = first_patience(attempts.inequalities, attempts.progress)
        self.turns = 0
        self.is_follower = self.skipped_barrier = self.was_elastic = False

    @property
    def is_paused(self) -> bool:
        return self.outcome.status is Status.CREEPING

    @property
    def has_point(self) -> bool:
        """Whether it has ended at a point that another attempt could go on from."""
        iterate = self.outcome.iterate
        has_run_off = self._attempts.progress.best is None and iterate.may_hide_violations
        return not (math.isnan(iterate.point.f) or has_run_off)

    def run(self, minors: float = math.inf) -> Outcome:
        """Take a turn, of at most so many factorizations. After CREEPING, another turn goes on."""
        progress = self._attempts.progress
        progress.flags += "r" * bool(progress.history)
        self.turns += 1
        progress.end_of_turn = progress.minors + minors
        try:
            self.outcome = self._turn(self.method or self._begin())
        except CannotStart as refusal:
            self.outcome = refusal.outcome
        if self.outcome.status is not Status.OPTIMAL:
            self._attempts.starts.restore_sizes()
        return self.outcome

    def _turn(self, method: Method) -> Outcome:
        rescalings = reweightings = 0
        while True:
            self.method, self._attempts.latest = method, method.context
            method.pace.allow(self.patience)
            outcome = method.run()
            self.was_elastic |= isinstance(method, Barrier) and method.was_elastic
            if outcome.status is Status.HANDS_OVER:
                method = _finishing(method, outcome.iterate)
            elif resized := self._attempts.resized(outcome):
                if outcome.status is Status.OPTIMAL:
                    return self._refined(outcome, resized)
                method = resized
            elif outcome.status is Status.OUTGROWN and rescalings < RESCALINGS:
                rescalings += 1
                method = self._attempts.rescaled(method, outcome.iterate)
            elif _misses_by_a_hair(outcome) and reweightings < REWEIGHTINGS:
                reweightings += 1
                method = self._attempts.reweighted(outcome.iterate)
            else:
                return outcome

    def _refined(self, optimum: Outcome, resized: Method) -> Outcome:
        """The optimum stands if the finer scale leads nowhere: it may be a modeler's epsilon."""
        attempts, method, best = self._attempts, self.method, self._attempts.progress.best
        latest = attempts.latest
        try:
            outcome = self._turn(resized)
            is_rougher = outcome.iterate.is_at_floor and optimum.iterate.is_optimal
            if outcome.status in (*VERDICTS, Status.INFEASIBLE) and not is_rougher:
                return outcome
        except Halt as halt:
            if halt.info == Info.STOPPED_BY_MONITOR:
                raise
        self.method, attempts.latest, attempts.progress.best = method, latest, best
        attempts.starts.restore_sizes()
        attempts.progress.return_to(optimum.iterate)
        return optimum


def _misses_by_a_hair(outcome: Outcome) -> bool:
    iterate = outcome.iterate
    is_stuck = outcome.status in (Status.STALLED, Status.INFEASIBLE) and not iterate.is_feasible
    return (
        is_stuck and math.isfinite(iterate.feasibility) and largest(iterate.point.shortfall) <= HAIR
    )


def _finishing(method: Method, iterate: Iterate) -> SQP:
    """SQP finishes what another method cannot. Restoration's multipliers are no use to it."""
    context, is_warm = method.context, not isinstance(method, Restoration)
    point = iterate.point
    if iterate.is_feasible and _relax_linear_rows(context, point) and not iterate.is_optimal:
        # Rows that disagree drive each other's multipliers up without end.
        return SQP(context, State(point, np.zeros(len(iterate.y)), context.states_at(point)))
    states = iterate.states if is_warm else context.states_at(point)
    y = iterate.y * context.model.has_objective
    return SQP(context, State(point, y, states, is_warm, is_warm and iterate.is_optimal))


def _relax_linear_rows(context: Context, point: Point) -> bool:
    """Rows that agree only to within the tolerance would leave the QP without a solution."""
    model, first = context.model, context.model.nonlinear_rows
    missed = np.abs(point.shortfall[first:])
    if not missed.any():
        return False
    if not (missed > NOTICEABLE * context.primal_tolerance(point)[model.n + first :]).any():
        return False
    model.relax_rows(point, first)
    return True


class Attempts:
    """Makes the attempts of one solve. Points are in the user's units, as those of `starts` are."""

    def __init__(self, starts: Starts, progress: Progress) -> None:
        self.starts, self.progress = starts, progress
        model = starts.model
        is_bounded = np.isfinite(model.lower) | np.isfinite(model.upper)
        self.inequalities = int(np.count_nonzero(is_bounded & (model.lower < model.upper)))
        #: The context of the method that ran last.
        self.latest: Context | None = None
        self._resizings = 0

    def newton(self, system: SquareSystem, by_blocks: bool) -> Attempt:
        starts = self.starts
        return Attempt(self, lambda: Newton(*starts.scaled_at(starts.first), system, by_blocks))

    def simulation(self) -> Attempt | None:
        """Newton's method on the equations, with the surplus variables held."""
        starts = self.starts
        if starts.needs_linear_rows:
            return None
        context, point = starts.scaled_at(starts.first)
        system = basic_system(context.model, point)
        if system is None:
            return None
        return Attempt(self, lambda: Newton(context, point, system, by_blocks=False))

    def barrier(self, point: Point, is_patient: bool = False) -> Attempt:
        return Attempt(self, lambda: self._cold_barrier(point, None, is_patient))

    def sqp(self, point: Point) -> Attempt:
        return Attempt(self, lambda: self._cold_sqp(point))

    def sqp_if_near_solution(self) -> Attempt | None:
        starts = self.starts
        context, point = starts.scaled_at(starts.first)
        state = state_near_solution(context, point)
        if state is None:
            return None
        if starts.needs_linear_rows and point.shortfall[context.model.nonlinear_rows :].any():
            return self.sqp(starts.first)
        return Attempt(self, lambda: SQP(context, state))

    def sqp_from_random_point(self, distance: float, trusts_sizes: bool) -> Attempt:
        """If the estimated sizes have misled the other attempts, this one can do without them."""
        first = self.starts.first
        sizes = None if trusts_sizes else np.maximum(np.abs(first.x), 1.0)
        return Attempt(self, lambda: self._cold_sqp(self.starts.nudged(first, distance), sizes))

    def sqp_from_moved(
        self, optimum: Iterate, moved: Point, chosen: Mask, is_edge: bool = False
    ) -> Attempt:
        """From an optimum with some variables moved, and all the others' states kept.

        At the edge of a plateau, their new values are their sizes too.
        """

        def begin() -> SQP:
            sizes = np.maximum(self.starts.sizes, np.abs(moved.x))
            sizes = np.where(chosen & is_edge & (moved.x != 0), np.abs(moved.x), sizes)
            context, point = self.starts.scaled_at(moved, sizes)
            states = optimum.states.copy()
            states[: len(chosen)][chosen] = 0
            return SQP(context, State(point, np.zeros(context.model.m), states))

        return Attempt(self, begin)

    def restoration(self, point: Point) -> Attempt:
        return Attempt(self, lambda: Restoration(*self._on_linear_rows(point)))

    def warm(self, start: Start) -> Attempt:
        return Attempt(self, lambda: self._warm_sqp(start))

    def rescaled(self, method: Method, iterate: Iterate) -> Method:
        """The same method at the same iterate, in a scaling made there."""
        starts, model = self.starts, self.starts.model
        point = starts.point_of(iterate)
        old_sizes = (model.scale / iterate.model.scale)[: model.n]
        sizes = clip(
            factors.sizes_at(model, point), old_sizes / SIZE_CHANGE, SIZE_CHANGE * old_sizes
        )
        sizes = np.maximum(sizes, np.abs(point.x))
        self.progress.flags += "s"
        if isinstance(method, Barrier):
            context, point = starts.scaled_at(point, sizes, self.inequalities)
            change = context.model.weight / iterate.model.weight
            if 1 / NEW_OBJECTIVE < change < NEW_OBJECTIVE:
                return Barrier(context, point, starts.needs_linear_rows, method, method.is_patient)
            return self._cold_barrier(starts.point_of(iterate), sizes, method.is_patient)
        context, point = starts.scaled_at(point, sizes)
        if isinstance(method, Restoration):
            return Restoration(context, point)
        context.hessian.recall(method.context.hessian.learned())
        y = context.model.adopt_multipliers(iterate.y, iterate.model)
        return SQP(context, State(point, y, iterate.states))

    def resized(self, outcome: Outcome) -> Method | None:
        """Begin again at this point if its sizes were overstated, unless it is optimal anyway."""
        starts, iterate = self.starts, outcome.iterate
        if outcome.status is Status.UNBOUNDED or self._resizings >= RESIZINGS:
            return None
        is_near = largest(iterate.point.shortfall) <= NEAR_ROWS and not math.isnan(iterate.point.f)
        if not (is_near and self.progress.settings.scale):
            return None
        sizes = anchored_sizes(iterate.model, iterate.point, iterate.y)
        if sizes is None:
            return None
        point = starts.point_of(iterate)
        starts.lower_sizes(point, sizes * (starts.model.scale / iterate.model.scale)[: len(sizes)])
        context, scaled = starts.scaled_at(point)
        y = context.model.adopt_multipliers(iterate.y, iterate.model)
        judged = context.iterate(scaled, y, iterate.states)
        if outcome.status is Status.OPTIMAL and (judged.is_optimal or judged.is_at_floor):
            return None
        self._resizings += 1
        self.progress.flags += "s"
        self.progress.best = None if not judged.is_feasible else self.progress.best
        return SQP(context, State(scaled, y, context.states_at(scaled), is_warm=False))

    def reweighted(self, iterate: Iterate) -> SQP:
        """Scale up the rows that fail the test, so that the others take what cannot be met."""
        model, conditions = iterate.model, iterate.model.conditions
        excess = conditions.violations(iterate.point) / conditions.tolerances
        weights = np.where(excess > 1.0, np.minimum(ROW_BOOST * excess, MOST_ROW_BOOST), 1.0)
        scale = model.scale * np.append(np.ones(model.n), power_of_two(weights))
        context = self.starts.context_for(Model(model.source, scale, abs(model.weight)))
        point = context.model.adopt(iterate.point, model)
        self.progress.flags += "s"
        return SQP(context, State(point, np.zeros(model.m), context.states_at(point)))

    def _cold_barrier(self, point: Point, sizes: Vector | None, is_patient: bool) -> Barrier:
        starts = self.starts
        context, inside = starts.scaled_at(starts.interior(point), sizes, self.inequalities)
        return Barrier(context, inside, starts.needs_linear_rows, None, is_patient)

    def _cold_sqp(self, point: Point, sizes: Vector | None = None) -> SQP:
        context, point = self._on_linear_rows(point, sizes)
        return SQP(context, State(point, np.zeros(context.model.m), context.states_at(point)))

    def _warm_sqp(self, start: Start) -> SQP:
        context, point = self._on_linear_rows(self.starts.first)
        model, n = context.model, context.model.n
        kept = model.source.structure.kept
        y = np.zeros(model.m)
        if start.pi is not None and model.has_objective:
            y = start.pi[kept[n:] - n] * model.weight / model.scale[n:]
        if start.hs is None:
            states = context.states_at(point)
        else:
            hs = start.hs[kept]
            states = np.where(hs == AT_LOWER, -1, hs == AT_UPPER).astype(np.int8)
        if start.kind == "hot":
            context.hessian.recall(getattr(start.memory, "curvature", None))
        return SQP(context, State(point, y, states, is_warm=True))

    def _on_linear_rows(self, point: Point, sizes: Vector | None = None) -> tuple[Context, Point]:
        context, point = self.starts.scaled_at(self.starts.on_linear_rows(point), sizes)
        _relax_linear_rows(context, point)
        return context, point
