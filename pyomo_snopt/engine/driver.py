"""One solve, from the user's start to a Solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.engine import scaling
from pyomo_snopt.engine.arrays import largest
from pyomo_snopt.engine.barrier import Barrier, pushed_inside
from pyomo_snopt.engine.crossover import cross_over
from pyomo_snopt.engine.hessians import choose_hessian
from pyomo_snopt.engine.kkt import KKT, Pattern
from pyomo_snopt.engine.linear_phase import project
from pyomo_snopt.engine.model import Errors, Model, Point, Tally
from pyomo_snopt.engine.progress import Halt, Iterate, Outcome, Progress
from pyomo_snopt.engine.report import report, unevaluated
from pyomo_snopt.engine.settings import Settings
from pyomo_snopt.engine.sqp import SQP
from pyomo_snopt.engine.tune import T
from pyomo_snopt.engine.workspace import Workspace
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.signals import Stop


@dataclass(eq=False)
class Memory:
    kkt: KKT


def solve(
    problem: Problem, start: Start, settings: Settings, monitor: Monitor | None = None
) -> Solution:
    """Solve a problem whose first derivatives are complete."""
    with np.errstate(all="ignore"):
        return _Solve(problem, start, settings, monitor).run()


class _Solve:
    def __init__(self, problem, start, settings, monitor):
        self.start, self.settings = start, settings
        self.progress = Progress(settings, monitor)
        self.model = scaling.user_scaled(Model(problem, Tally(), ignore_objective=settings.feasible_point))
        model = self.model
        hessian = choose_hessian(model, settings)
        pattern = Pattern(model.n, model.m, *hessian.pattern, model.rows, model.columns)
        memory = start.memory
        self.kkt = memory.kkt if isinstance(memory, Memory) and memory.kkt.pattern.matches(pattern) else KKT(pattern)
        self.kkt.seconds = 0.0
        self.space = Workspace(model, hessian, self.kkt, settings, self.progress)
        self.x0 = model.inside_bounds(start.x[: model.n] * model.scale[: model.n])
        self.rng = None

    def run(self) -> Solution:
        interrupted = False
        try:
            outcome = self._ladder()
        except Halt as halt:
            outcome = self._halted(halt.info)
        except Stop:
            outcome = self._halted(Info.STOPPED_IN_FUNCTION)
        except KeyboardInterrupt:
            outcome, interrupted = self._halted(Info.STOPPED_BY_MONITOR), True
        if outcome.info == Info.OPTIMAL and self.settings.feasible_point:
            outcome.info = Info.FEASIBLE_POINT
        solution = report(outcome, self.progress)
        solution.interrupted, solution.memory = interrupted, Memory(self.kkt)
        solution.seconds["linear algebra"] = self.kkt.seconds
        return solution

    def _halted(self, info):
        return Outcome(info, self.progress.latest or unevaluated(self.model, self.x0))

    def _scaled(self, point, by_magnitude=False, scale=True):
        model = self.model.rescaled(self.model.scale, abs(self.model.weight))
        if self.settings.scale and scale:
            model = scaling.gradient_scaled(self.model, point, by_magnitude)
        space = Workspace(model, choose_hessian(model, self.settings), self.kkt, self.settings, self.progress)
        return space, model.adopt(point, self.model)

    def _nudged(self, x, size):
        self.rng = self.rng or np.random.default_rng(0)
        model = self.model
        x = x + size * (1 + np.abs(x)) * self.rng.uniform(-1, 1, len(x))
        return pushed_inside(x, model.lower[: model.n], model.upper[: model.n], min(size, 0.1))

    def _first_point(self, x):
        model = self.model
        for size in (0, 1e-4, 1e-2, 1e-1, 1, 1, 1, 10, 10):
            projection = project(self.space, self._nudged(x, size) if size else x)
            if not projection.is_feasible:
                if size:
                    continue
                return Outcome(Info.INFEASIBLE_LINEAR, unevaluated(model, projection.x, projection.y))
            if not size:
                first = projection.x
            point = model.evaluate_fully(projection.x)
            if point is not None:
                return point
        moved = (first != x).any()
        return Outcome(Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT if moved else Info.UNDEFINED_AT_START, unevaluated(model, first))

    def _sqp(self, x, by_magnitude=False, scale=True, warm=False):
        point = self._first_point(x)
        if isinstance(point, Outcome):
            return point
        space, point = self._scaled(point, by_magnitude, scale)
        model = space.model
        y, states = np.zeros(model.m), space.states_at(point)
        if warm:
            start, n = self.start, model.n
            if start.pi is not None and model.has_objective:
                y = start.pi[model.kept[n:] - n] * model.weight / model.scale[n:]
            if start.hs is not None:
                hs = start.hs[model.kept]
                states = np.where(hs == 0, -1, hs == 1).astype(np.int8)
        return SQP(space, point, y, states, warm).run()

    def _barrier(self, x):
        model, n = self.model, self.model.n
        if not self.space.hessian.is_exact:
            x = project(self.space, x).x
        point = model.evaluate_fully(pushed_inside(x, model.lower[:n], model.upper[:n]))
        if point is None:
            return self._sqp(x)
        space, point = self._scaled(point)
        iterate, close = Barrier(space, point).run(T("bbudget", 1000))
        if close and space.is_optimal(iterate.errors) and not space.shift.level:
            return Outcome(Info.OPTIMAL, cross_over(space, iterate))
        if close:
            return SQP(space, iterate.point, iterate.y * space.model.has_objective, iterate.states, True).run()
        return self._sqp(space.model.user_x(iterate.point.x) * model.scale[:n])

    def _ladder(self):
        model, x0 = self.model, self.x0
        warm = self.start.kind != "cold"
        inequalities = np.count_nonzero((model.lower < model.upper) & (np.isfinite(model.lower) | np.isfinite(model.upper)))
        large = inequalities > T("large", 300) and not warm
        def last():
            it = outcomes[-1].iterate
            return it.model.user_x(it.point.x) * model.scale[: model.n]
        rungs = {
            "s": lambda: self._sqp(x0, warm=warm),
            "b": lambda: self._barrier(x0),
            "m": lambda: self._sqp(x0, by_magnitude=True),
            "u": lambda: self._sqp(x0, scale=False),
            "c": lambda: self._sqp(last(), by_magnitude=True),
            "p": lambda: self._sqp(self._nudged(x0, 0.1)),
            "P": lambda: self._sqp(self._nudged(x0, 1.0)),
        }
        outcomes = []
        for name in T("lladder", "bs") if large else T("ladder", "s"):
            outcome = rungs[name]()
            if T("debug", 0):
                print("rung", name, outcome.info.name, outcome.iterate.errors)
            self.progress.rung = name
            if outcome.info in (Info.OPTIMAL, Info.UNBOUNDED, Info.INFEASIBLE_LINEAR):
                return outcome
            outcomes.append(outcome)
        tol = self.settings.major_feasibility_tolerance
        return min(outcomes, key=lambda o: (max(o.iterate.errors.feasibility, tol), o.iterate.point.f / abs(o.iterate.model.weight)))
