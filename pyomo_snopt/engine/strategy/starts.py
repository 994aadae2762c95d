"""The first point of an attempt, and the scaling that it works in."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_snopt.core.arrays import clip
from pyomo_snopt.core.problem import Mask, Vector
from pyomo_snopt.engine.context import QP_SHARE, Context
from pyomo_snopt.engine.methods.projection import Projection, project
from pyomo_snopt.engine.outcome import Iterate, Outcome, Status, unmeasured
from pyomo_snopt.engine.progress import Progress
from pyomo_snopt.linalg import KKT
from pyomo_snopt.linalg.sides import inner_bounds
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Point
from pyomo_snopt.nlp.scaling import factors
from pyomo_snopt.nlp.scaling.first_sizes import first_sizes
from pyomo_snopt.nlp.scaling.sizes import unequal

#: How far to move an undefined start, relative to each variable's size, on each further try.
NUDGES = (1e-4, 1e-2, 0.1, 1.0, 1.0, 1.0, 10.0, 10.0)
#: How far inside its bounds the barrier method starts (Ipopt's bound_push), and how far if the
#: linear rows must hold and do not allow that.
PUSHES = (1e-2, 1e-5)
#: A random point stays as far inside as it was moved, up to this share.
MOST_PUSH = 0.1
#: A variable is small below this share of its typical size.
SMALL = 1e-2
#: A plateau ends where the objective has changed by this share, within so many powers of ten.
PLATEAU_EDGE, PLATEAU_DECADES = 1e-3, 12


class CannotStart(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Starts:
    """Its points are those of `model`, which is in the user's units."""

    def __init__(self, model: Model, x: Vector, kkt: KKT, progress: Progress) -> None:
        self.model, self.x, self._kkt, self._progress = model, x, kkt, progress
        has_both = model.nonlinear_columns > 0 and model.m > model.nonlinear_rows
        self.needs_linear_rows = has_both and model.problem.functions.needs_linear_rows
        self._linear_rows_have_held = False
        #: The variables' typical sizes: those in use, and those found at the first point.
        self.sizes = self.first_sizes = np.ones(model.n)

    def prepare(self, known_sizes: Vector | None) -> None:
        """Find a first point where all is defined, and the variables' sizes if they are unknown."""
        model = self.model
        point = None if self.needs_linear_rows else model.evaluate_fully(self.x)
        if point is None:
            self._reference = model.linear_part(self.x)
            self._set_sizes(self._reference, first_sizes(model, self._reference, self.x))
            point = self._defined_near(self.x)
        self.first = self._reference = point
        self.first_sizes = first_sizes(model, point, self.x) if known_sizes is None else known_sizes
        self._set_sizes(point, self.first_sizes)
        self._progress.latest = unmeasured(model, point)

    def doubt_known_sizes(self) -> None:
        """The model may have changed much since the solve that they came from."""
        self.first_sizes = first_sizes(self.model, self.first, self.x)
        self.restore_sizes()

    def lower_sizes(self, point: Point, sizes: Vector) -> None:
        """Scale and judge by these sizes for now, where they are the smaller."""
        self._set_sizes(point, np.minimum(self.sizes, sizes))

    def restore_sizes(self) -> None:
        if self.sizes is not self.first_sizes:
            self._set_sizes(self.first, self.first_sizes)

    def _set_sizes(self, point: Point, sizes: Vector) -> None:
        self.sizes = sizes
        factors.calibrate(self.model, point, sizes)
        self.__dict__.pop("_linear_context", None)

    def scaled_at(
        self, point: Point, sizes: Vector | None = None, barriers: int = 0
    ) -> tuple[Context, Point]:
        """A context for an attempt from `point`, and the point in its scaling."""
        model = self.model
        if self._progress.settings.scale:
            sizes = np.maximum(self.sizes, np.abs(point.x)) if sizes is None else sizes
            scaled = factors.scaled(model, point, sizes, barriers)
        else:
            scaled = Model(model.source, model.scale, abs(model.weight))
        return self.context_for(scaled), scaled.adopt(point, model)

    def context_for(self, model: Model) -> Context:
        return Context(model, self._kkt, self._progress)

    def point_of(self, iterate: Iterate) -> Point:
        return self.model.adopt(iterate.point, iterate.model)

    def on_linear_rows(self, point: Point) -> Point:
        if self._meets_linear_rows(point):
            self._linear_rows_have_held = True
            return point
        x = self._projected(point.x)
        if (x == point.x).all():
            return point
        return self.model.evaluate_fully(x) or self._defined_near(x, must_project=True)

    def interior(self, point: Point) -> Point:
        """A point off the bounds. If the functions allow it, the linear rows are left for later."""
        for push in PUSHES:
            x, is_usable = self._inside(point.x, push), True
            if (x == point.x).all() and not self.needs_linear_rows:
                return point
            if self.needs_linear_rows:
                x, projection = self._project(point.x, push)
                is_usable = projection.is_feasible
            if is_usable and (inside := self.model.evaluate_fully(x)):
                return inside
        return point

    def violation(self, point: Point) -> float:
        """The sum of the violations in one scaling for all attempts, so that they compare."""
        return float(np.abs(point.shortfall).dot(self._row_weights))

    def nudged(self, point: Point, size: float) -> Point:
        """A random point nearby and off the bounds; the same ones come in every run."""
        x = self._nudged(point.x, size)
        x = self._projected(x) if self.needs_linear_rows else x
        return self.model.evaluate_fully(x) or point

    def with_swapped_magnitudes(self, point: Point, chosen: Mask) -> Point:
        """Give each chosen variable its typical size if it has vanished, and else make it small."""
        model, n = self.model, self.model.n
        origin, room = model.inside_bounds(np.zeros(n)), model.upper[:n] - model.lower[:n]
        sizes = np.minimum(self.sizes, room) * unequal(n)
        is_small = np.abs(point.x - origin) < SMALL * sizes
        inwards = np.where(origin + sizes <= model.upper[:n], 1.0, -1.0)
        moved = origin + inwards * sizes * np.where(is_small, 1.0, SMALL)
        x = model.inside_bounds(np.where(chosen, moved, point.x))
        return model.evaluate_fully(self._projected(x) if self.needs_linear_rows else x) or point

    def off_plateau(self, point: Point, chosen: Mask) -> Point | None:
        """Shrink the chosen variables tenfold until the objective responds, if no row does."""
        model = self.model
        origin = model.inside_bounds(np.zeros(model.n))
        noticed = PLATEAU_EDGE * model.conditions.objective_size(point)
        for power in range(1, 1 + PLATEAU_DECADES):
            x = np.where(chosen, origin + 0.1**power * (point.x - origin), point.x)
            trial = model.evaluate(self._projected(x) if self.needs_linear_rows else x)
            if trial is None or self.violation(trial) > self.violation(point) + PLATEAU_EDGE:
                return None
            if abs(trial.f - point.f) > noticed:
                return trial if model.differentiate(trial) else None
        return None

    def _meets_linear_rows(self, point: Point) -> bool:
        linear = slice(self.model.nonlinear_rows, None)
        if not point.shortfall[linear].any():
            return True
        conditions = self.model.conditions
        return bool(
            (conditions.violations(point) <= QP_SHARE * conditions.tolerances)[linear].all()
        )

    def _defined_near(self, x: Vector, must_project: bool = False) -> Point:
        """The linear rows often keep the functions defined, so they are tried first."""
        first = self._projected(x)
        point = None if must_project else self.model.evaluate_fully(first)
        for size in NUDGES:
            point = point or self.model.evaluate_fully(self._projected(self._nudged(x, size)))
        if point is None:
            iterate = unmeasured(self.model, self.model.linear_part(first))
            raise CannotStart(Outcome(Status.UNDEFINED_AT_START, iterate))
        return point

    def _projected(self, x: Vector) -> Vector:
        x, projection = self._project(x, 0.0)
        if projection.is_feasible:
            self._linear_rows_have_held = True
            return x
        model, y = self._linear_context.model, projection.certificate
        is_proved = (
            y is not None and not self._linear_rows_have_held and self._progress.best is None
        )
        status = Status.INFEASIBLE_LINEAR if is_proved else Status.STALLED
        raise CannotStart(Outcome(status, unmeasured(model, model.linear_part(projection.x), y)))

    def _project(self, x: Vector, push: float) -> tuple[Vector, Projection]:
        if self.model.m == self.model.nonlinear_rows:
            x = self._inside(x, push)
            return x, Projection(x, True)
        context = self._linear_context
        ratio = (context.model.scale / self.model.scale)[: self.model.n]
        projection = project(context, x * ratio, push)
        return projection.x / ratio, projection

    @cached_property
    def _linear_context(self) -> Context:
        return self.scaled_at(self.model.linear_part(self._reference.x))[0]

    @cached_property
    def _row_weights(self) -> Vector:
        scale = self.scaled_at(self.first)[0].model.scale
        weights: Vector = (scale / self.model.scale)[self.model.n :]
        return weights

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _nudged(self, x: Vector, size: float) -> Vector:
        moves = size * (self.sizes + np.abs(x)) * self._random.uniform(-1, 1, len(x))
        return self._inside(x + moves, min(size, MOST_PUSH))

    def _inside(self, x: Vector, push: float) -> Vector:
        n, sizes = self.model.n, self.sizes if self._progress.settings.scale else 1.0
        return clip(x, *inner_bounds(self.model.lower[:n], self.model.upper[:n], push, sizes))
