"""The one way to the user's functions. It counts the calls, and keeps the promises made to them.

Everything here is in the user's units. A point is within the bounds when it arrives. If the
functions are user code, one that violates the linear rows is refused without a call.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from pyomo_snopt.core.arrays import one_norm
from pyomo_snopt.core.problem import Problem, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.core.signals import Undefined
from pyomo_snopt.nlp.optimality import ROUNDING
from pyomo_snopt.nlp.structure import Structure

#: Without second derivatives, so many of the latest gradients are kept to measure curvature by.
SAMPLES = 4


class Sample(NamedTuple):
    """The first derivatives of the nonlinear functions, at the nonlinear variables `x`."""

    x: Vector
    gObj: Vector
    gCon: Vector


class Evaluator:
    def __init__(self, problem: Problem, structure: Structure, settings: Settings) -> None:
        self.problem, self.structure, self.settings = problem, structure, settings
        self.functions = problem.functions
        self.cost, self.linear_entries = structure.linear_parts(problem)
        self.lower, self.upper = problem.lower[structure.kept], problem.upper[structure.kept]
        self.has_exact_hessian = settings.hessian == "exact" or not problem.nnL
        #: User code may be slow, and may fail where a model's own equations do not hold.
        self.calls_user_code = problem.nnL > 0 and self.functions.needs_linear_rows
        self.keeps_linear_rows = (
            self.calls_user_code and len(self.lower) > problem.n + problem.nnCon
        )
        self.samples: deque[Sample] = deque(maxlen=SAMPLES)
        #: Each is shown every new sample.
        self.observers: list[Callable[[Sample], None]] = []
        self.seconds = 0.0
        self.undefined_points = 0
        self.last_undefined: Vector | None = None
        #: The points that the methods have asked about.
        self.points = 0
        self._earlier_calls = self.functions.extra_calls
        self._last: tuple[bytes, tuple[float, Vector] | None] = (b"", None)

    @property
    def evaluations(self) -> int:
        """All calls for values, those for differences too."""
        return self.points + self.functions.extra_calls - self._earlier_calls

    def admits(self, x: Vector) -> bool:
        """Whether the functions may be called at x."""
        if not self.keeps_linear_rows:
            return True
        first, times = self.problem.nnCon, self.structure.times
        c = times(self.linear_entries, x)[first:]
        linear = slice(self.problem.n + first, None)
        missed = np.maximum(self.lower[linear] - c, c - self.upper[linear])
        factors = self.problem.scale_factors
        units = 1.0 if factors is None else 1.0 / factors[self.structure.kept[linear]]
        rounding = ROUNDING * times(np.abs(self.linear_entries), np.abs(x))[first:]
        return bool((missed <= self.settings.minor_feasibility_tolerance * units + rounding).all())

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        """fObj and fCon, or None where they are undefined or may not be called."""
        if not self.admits(x):
            return None
        argument = x[: self.problem.nnL]
        key = argument.tobytes()
        if key != self._last[0]:
            began, found = perf_counter(), None
            self.points += 1
            try:
                objective, rows = self.functions.values(argument)
                if math.isfinite(objective + one_norm(rows)):
                    found = float(objective), rows
            except Undefined:
                pass
            finally:
                self.seconds += perf_counter() - began
            self._last = key, found
            if found is None:
                self._note_undefined(x)
        return self._last[1]

    def derivatives(self, x: Vector) -> Sample | None:
        began, argument, sample = perf_counter(), x[: self.problem.nnL], None
        try:
            gObj, gCon = self.functions.derivatives(argument)
            sample = Sample(argument, gObj, gCon)
            if not math.isfinite(one_norm(gObj) + one_norm(gCon)):
                sample = self._without_fixed_columns(sample)
        except Undefined:
            pass
        finally:
            self.seconds += perf_counter() - began
        if sample is None:
            self._note_undefined(x)
        elif not self.has_exact_hessian:
            self.samples.append(sample)
            for observer in self.observers:
                observer(sample)
        return sample

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        """The second derivatives that exist. One that is not finite reads zero."""
        began, functions = perf_counter(), self.functions
        is_whole = functions.hessian_pattern is not None
        pattern = functions.hessian_pattern or functions.partial_hessian_pattern
        assert pattern is not None
        try:
            call = functions.hessian if is_whole else functions.partial_hessian
            entries = call(x[: self.problem.nnL], objective_weight, row_weights)
        except Undefined:
            entries = np.zeros(len(pattern[0]))
        self.seconds += perf_counter() - began
        if not math.isfinite(one_norm(entries)):
            return np.where(np.isfinite(entries), entries, 0.0)
        return entries

    def _without_fixed_columns(self, sample: Sample) -> Sample | None:
        """A variable that cannot move needs no slope, as x does not in x log x when fixed at 0."""
        is_fixed, structure = self.lower == self.upper, self.structure
        parts = (
            (sample.gObj, slice(len(sample.gObj))),
            (sample.gCon, structure.columns[structure.slots]),
        )
        gObj, gCon = (np.where(is_fixed[at] & ~np.isfinite(g), 0.0, g) for g, at in parts)
        return (
            Sample(sample.x, gObj, gCon) if math.isfinite(one_norm(gObj) + one_norm(gCon)) else None
        )

    def _note_undefined(self, x: Vector) -> None:
        self.undefined_points += 1
        self.last_undefined = x
