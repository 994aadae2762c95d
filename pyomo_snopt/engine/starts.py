"""Points to start from: defined, and on the linear rows or off the bounds if a method asks."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_snopt.core.arrays import clip
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.projection import Projection, project
from pyomo_snopt.engine.shared.context import QP_SHARE, Context
from pyomo_snopt.engine.shared.outcome import Outcome, Status, unmeasured
from pyomo_snopt.engine.shared.workspace import Workspace
from pyomo_snopt.linalg.sides import inner_bounds
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling.first_sizes import first_sizes

#: How far inside its bounds the barrier method starts (Ipopt's bound_push), and how far if the
#: linear rows must hold and do not allow that.
PUSHES = (1e-2, 1e-5)
#: An undefined start is moved at random by these shares of each variable's size. User code is
#: spared the last two.
NUDGES = (1e-4, 1e-2, 0.1, 0.5, 0.5, 2.0, 20.0)
#: Bounds that are more sizes apart than this were written for none.
WIDEST_BOX = 100.0


class CannotStart(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Starts:
    """Its points are those of the workspace."""

    def __init__(self, workspace: Workspace, x: Vector) -> None:
        self._workspace, self._model, self.x = workspace, workspace.model, x
        self._keeps_linear_rows = self._model.evaluator.keeps_linear_rows
        self._linear_rows_have_held = False

    def prepare(self, known_sizes: Vector | None) -> None:
        """Find the first point where all is defined, and the sizes if they are unknown."""
        workspace, model = self._workspace, self._model
        point = model.evaluate_fully(self.x)
        if point is None:
            linear = model.linear_part(self.x)
            workspace.set_sizes(linear, first_sizes(model, linear, self.x))
            point = self._defined_near(self.x)
            vars(self).pop("_linear_context", None)
        self.first = point
        workspace.progress.latest = unmeasured(model, point)
        sizes = first_sizes(model, point, self.x) if known_sizes is None else known_sizes
        workspace.set_sizes(point, sizes)

    def on_linear_rows(self, point: Point) -> Point:
        linear, conditions = slice(self._model.nonlinear_rows, None), self._model.conditions
        if (
            not point.shortfall[linear].any()
            or (conditions.violations(point) <= QP_SHARE * conditions.tolerances)[linear].all()
        ):
            self._linear_rows_have_held = True
            return point
        x = self._projected(point.x)
        if (x == point.x).all():
            return point
        return self._model.evaluate_fully(x) or self._defined_near(x)

    def require_linear_rows(self, point: Point) -> None:
        """Raise CannotStart if the bounds and linear rows have no common point."""
        if point.shortfall[self._model.nonlinear_rows :].any() and not self._linear_rows_have_held:
            self._projected(point.x)

    def sizes_for_barrier(self, point: Point) -> Vector:
        """A zero says nothing of its variable, and too small a size starts it near its bounds."""
        model = self._model
        width = (model.upper - model.lower)[: model.n]
        least = np.where(np.isfinite(width) & (point.x == 0), np.minimum(0.1 * width, 1.0), 0.0)
        return np.maximum(np.maximum(self._workspace.sizes, least), np.abs(point.x))

    def moved(self, share: float) -> Point:
        """The first point, moved at random by this share of the sizes, or less if it must be."""
        tries = (self._at(self._nudged(self.first.x, share / 2**k)) for k in range(len(NUDGES)))
        return next(filter(None, tries), self.first)

    def interior(self, point: Point, sizes: Vector) -> Point:
        """A point off the bounds. If the functions allow it, the linear rows are left for later."""
        for push in PUSHES:
            x = self._inside(point.x, push, sizes)
            if self._keeps_linear_rows:
                x = self._project(x, push)[0]
            if (x == point.x).all():
                return point
            if inside := self._model.evaluate_fully(x):
                return inside
        return point

    def _at(self, x: Vector) -> Point | None:
        """Evaluate at x, or as near to it as the functions may be called."""
        return self._model.evaluate_fully(self._projected(x) if self._keeps_linear_rows else x)

    def _nudged(self, x: Vector, share: float) -> Vector:
        """A random point nearby and off the bounds; the same ones come in every run."""
        sizes = np.maximum(self._workspace.sizes, np.abs(x))
        if share >= 1:  # in the middle half of bounds that are near enough to mean something
            lower, upper = self._model.lower[: len(x)], self._model.upper[: len(x)]
            is_boxed = upper - lower <= WIDEST_BOX * sizes
            x = np.where(is_boxed, 0.5 * (lower + upper), x)
            sizes = np.where(is_boxed, 0.25 * (upper - lower), sizes)
        moves = share * sizes * self._random.uniform(-1, 1, len(x))
        return self._inside(x + moves, min(share, 0.1))

    def _projected(self, x: Vector) -> Vector:
        """The nearest point on the bounds and linear rows."""
        x, projection = self._project(x, 0.0)
        if projection.is_feasible:
            self._linear_rows_have_held = True
            return x
        model, y = self._linear_context.model, projection.certificate
        have_held = self._linear_rows_have_held or self._workspace.incumbent.is_feasible
        status = Status.STALLED if y is None or have_held else Status.INFEASIBLE_LINEAR
        raise CannotStart(Outcome(status, unmeasured(model, model.linear_part(projection.x), y)))

    def _defined_near(self, x: Vector) -> Point:
        """Try the linear rows, then a step inside the bounds along them, then random moves.

        The linear rows often keep the functions defined, and a bound is often the edge of a
        logarithm's domain.
        """
        model, first = self._model, self._projected(x)
        point = model.evaluate_fully(first)
        for push in PUSHES:
            # Where the rows allow no such push, the nearest miss is projected onto them again.
            point = point or model.evaluate_fully(self._projected(self._project(first, push)[0]))
        for share in NUDGES[: -2 if model.evaluator.calls_user_code else None]:
            point = point or self._at(self._nudged(first, share))
        if point is None:
            iterate = unmeasured(model, model.linear_part(first))
            raise CannotStart(Outcome(Status.UNDEFINED_AT_START, iterate))
        return point

    def _project(self, x: Vector, push: float) -> tuple[Vector, Projection]:
        model, progress = self._model, self._workspace.progress
        if model.m == model.nonlinear_rows:
            x = self._inside(x, push)
            return x, Projection(x, True)
        context, phase = self._linear_context, progress.phase
        ratio = (context.model.scale / model.scale)[: model.n]
        progress.begin("Linear rows")
        projection = project(context, x * ratio, push)
        progress.resume(phase)
        return projection.x / ratio, projection

    @cached_property
    def _linear_context(self) -> Context:
        x = self.first.x if hasattr(self, "first") else self.x
        return self._workspace.scaled_at(self._model.linear_part(x))[0]

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _inside(self, x: Vector, push: float, sizes: Vector | None = None) -> Vector:
        model, n = self._model, self._model.n
        sizes = self._workspace.sizes if sizes is None else sizes
        sizes = sizes if model.settings.scale else np.ones(n)
        return clip(x, *inner_bounds(model.lower[:n], model.upper[:n], push, sizes))
