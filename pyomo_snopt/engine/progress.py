"""The record of a solve across all its phases: counts, the log, and the limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

import numpy as np

from pyomo_snopt.engine.model.scaled import Errors, Model, Point
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Indices, Iteration, Monitor, Vector
from pyomo_snopt.settings import Settings


@dataclass(eq=False)
class Iterate:
    """A point with its multipliers and the states of its variables and rows."""

    model: Model
    point: Point
    y: Vector
    states: Indices
    errors: Errors

    @property
    def cost(self) -> float:
        """The objective to minimize in the user's units, less what it owes to violations."""
        owed = 2 * float(np.abs(self.y).dot(np.abs(self.point.shortfall)))
        return (self.point.f + owed) / abs(self.model.weight)


@dataclass(eq=False)
class Outcome:
    """Where one attempt ended, and why."""

    info: Info
    iterate: Iterate
    ray: Vector | None = None


class Halt(Exception):
    """A limit or the monitor ends the solve, whatever phase it is in."""

    def __init__(self, info: Info) -> None:
        self.info = info


class Progress:
    def __init__(self, settings: Settings, monitor: Monitor | None) -> None:
        self.settings, self._monitor = settings, monitor
        self._deadline = perf_counter() + settings.time_limit
        self.history: list[Iteration] = []
        self.minors = 0
        self.latest: Iterate | None = None
        self._best: Iterate | None = None
        #: Letters for the next line of the log.
        self.flags = ""

    @property
    def majors(self) -> int:
        return max(len(self.history) - 1, 0)

    def record(self, iterate: Iterate, step: float) -> None:
        self.latest = iterate
        model, errors = iterate.model, iterate.errors
        is_feasible = errors.feasibility <= self.settings.major_feasibility_tolerance
        if is_feasible and (self._best is None or iterate.cost < self._best.cost):
            self._best = iterate
        line = Iteration(
            major=len(self.history),
            minors=self.minors - (self.history[-1].total_minors if self.history else 0),
            total_minors=self.minors,
            step=step,
            evaluations=model.tally.evaluations,
            feasibility=errors.feasibility,
            optimality=errors.optimality,
            objective=model.user_objective(iterate.point),
            superbasics=max(int(np.count_nonzero(iterate.states == 0)) - model.m, 0),
            flags="".join(dict.fromkeys(self.flags)),
        )
        self.flags = ""
        self.history.append(line)
        if self._monitor is not None:
            from pyomo_snopt.engine.report import report

            estimate = partial(report, Outcome(Info.STOPPED_BY_MONITOR, iterate), self)
            if self._monitor(replace(line, estimate=estimate), model.user_x(iterate.point.x)):
                raise Halt(Info.STOPPED_BY_MONITOR)

    def point_to_return(self) -> Iterate | None:
        """At a limit: the latest iterate, unless an earlier feasible one had a lower objective."""
        latest, best = self.latest, self._best
        if latest is None or best is None:
            return latest
        return best if best.cost < latest.point.f / abs(latest.model.weight) else latest

    def is_at_limit(self) -> bool:
        return self.majors >= self.settings.major_iterations_limit

    def check_limits(self) -> None:
        """Call before each step."""
        if self.is_at_limit():
            raise Halt(Info.MAJOR_ITERATIONS_LIMIT)
        if self.minors >= self.settings.iterations_limit:
            raise Halt(Info.ITERATIONS_LIMIT)
        self.check_time()

    def check_time(self) -> None:
        if perf_counter() >= self._deadline:
            raise Halt(Info.TIME_LIMIT)


def unevaluated(model: Model, x: Vector, y: Vector | None = None) -> Iterate:
    """An iterate with only the linear parts, for a solve that ends before any evaluation."""
    c = model.times(model.linear_entries, x)
    point = Point(x, math.nan, c, model.shortfall(c), math.inf)
    point.gradient, point.jacobian = np.zeros(model.n), model.linear_entries
    return unmeasured(model, point, np.zeros(model.m) if y is None else y)


def unmeasured(model: Model, point: Point, y: Vector) -> Iterate:
    values = point.values
    states = np.where(values <= model.lower + 1e-9, -1, values >= model.upper - 1e-9)
    errors = Errors(math.inf, math.inf, math.inf, math.inf)
    return Iterate(model, point, y, states.astype(np.int8), errors)
