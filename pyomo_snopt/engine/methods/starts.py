"""The first point of an attempt: within the bounds and linear rows, and where all is defined."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_snopt.arrays import clip
from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.kkt.sides import inner_bounds
from pyomo_snopt.engine.methods.projection import project
from pyomo_snopt.engine.model.scaled import Point
from pyomo_snopt.engine.progress import Outcome, unevaluated
from pyomo_snopt.info import Info
from pyomo_snopt.problem import Vector

#: How far to move an undefined start, relative to 1 + |x|, on each further try.
NUDGES = (1e-4, 1e-2, 0.1, 1.0, 1.0, 1.0, 10.0, 10.0)
#: How far inside its bounds a barrier phase starts, if the linear rows allow.
PUSHES = (1e-2, 1e-5)


class Starts:
    def __init__(self, context: Context) -> None:
        self._context, self._model = context, context.model

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def nudged(self, x: Vector, size: float) -> Vector:
        """A random point near x and off the bounds; the same ones come in every run."""
        moved = x + size * (1 + np.abs(x)) * self._random.uniform(-1, 1, len(x))
        return self.inside(moved, min(size, 0.1))

    def inside(self, x: Vector, push: float) -> Vector:
        model, n = self._model, self._model.n
        return clip(x, *inner_bounds(model.lower[:n], model.upper[:n], push))

    def nearest(self, x: Vector) -> Point | Outcome:
        model = self._model
        first = project(self._context, x)
        if not first.is_feasible:
            return Outcome(Info.INFEASIBLE_LINEAR, unevaluated(model, first.x, first.y))
        point = model.evaluate_fully(first.x)
        for size in NUDGES:
            if point is not None:
                break
            projection = project(self._context, self.nudged(x, size))
            point = model.evaluate_fully(projection.x) if projection.is_feasible else None
        if point is not None:
            return point
        moved = (first.x != x).any()
        info = Info.UNDEFINED_AT_FIRST_FEASIBLE_POINT if moved else Info.UNDEFINED_AT_START
        return Outcome(info, unevaluated(model, first.x))

    def interior(self, x: Vector) -> Point | Outcome:
        """A point off the bounds that satisfies the linear rows."""
        for push in PUSHES:
            projection = project(self._context, x, push)
            point = self._model.evaluate_fully(projection.x) if projection.is_feasible else None
            if point is not None:
                return point
        return self.nearest(x)

    def pushed(self, x: Vector) -> Point | Outcome:
        """A point off the bounds. Newton steps will reach the linear rows and then keep them."""
        return self._model.evaluate_fully(self.inside(x, PUSHES[0])) or self.interior(x)
