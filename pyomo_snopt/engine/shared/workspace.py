"""What lasts for a whole solve, whichever method runs and however the model is scaled."""

from __future__ import annotations

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_snopt.core.arrays import clip
from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.hessians import HessianModel
from pyomo_snopt.engine.shared.context import Context
from pyomo_snopt.engine.shared.incumbent import Incumbent
from pyomo_snopt.engine.shared.outcome import Iterate
from pyomo_snopt.engine.shared.progress import Progress
from pyomo_snopt.engine.shared.tuning import Tuning
from pyomo_snopt.linalg import KKT
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point
from pyomo_snopt.nlp.scaling import factors

#: Derivatives at a poor point can mislead, so they change a size by this factor at most.
SIZE_CHANGE = 100.0


class Workspace:
    """Its points are those of `model`, which has no scaling but the user's."""

    def __init__(
        self,
        model: Model,
        kkt: KKT,
        hessian: HessianModel,
        tuning: Tuning,
        note: Callable[[str], None],
    ) -> None:
        self.model, self.kkt, self.hessian, self.tuning = model, kkt, hessian, tuning
        self.incumbent = Incumbent(tuning.nearly_feasible)
        self.progress = Progress(model.evaluator, self.incumbent, note)
        #: The variables' typical sizes.
        self.sizes = np.ones(model.n)
        #: Whether a method has ended at a minimum of the violation.
        self.has_met_minimum = False
        #: How much more a linear row's violation counts in the barrier method than another's.
        self.linear_weight = 1.0
        self._scaled_at: WeakKeyDictionary[Model, Point] = WeakKeyDictionary()
        is_bounded = np.isfinite(model.lower) | np.isfinite(model.upper)
        self.inequalities = int(np.count_nonzero(is_bounded & (model.lower < model.upper)))

    def set_sizes(self, point: Point, sizes: Vector) -> None:
        self.sizes = sizes
        factors.calibrate(self.model, point, sizes)

    def context_of(self, iterate: Iterate) -> Context:
        """A fresh one, for a method that goes on in the scaling of the last."""
        return Context(self, iterate.model, self._scaled_at.get(iterate.model, iterate.point))

    def point_of(self, iterate: Iterate) -> Point:
        return self.model.adopt(iterate.point, iterate.model)

    def scaled_at(
        self, point: Point, sizes: Vector | None = None, for_barrier: bool = False
    ) -> tuple[Context, Point]:
        """A context for a method that starts at `point`, and the point in its scaling."""
        model = self.model
        if model.settings.scale:
            sizes = np.maximum(self.sizes, np.abs(point.x)) if sizes is None else sizes
            weights = (self.inequalities, self.linear_weight) if for_barrier else ()
            scaled = factors.scaled(model, point, sizes, *weights)
        else:
            scaled = model.rescaled(np.ones(len(model.scale)), 1.0)
        first = self._scaled_at[scaled] = scaled.adopt(point, model)
        return Context(self, scaled, first), first

    def rescaled(self, old: Model, point: Point, for_barrier: bool) -> tuple[Context, Point]:
        """The same for a point of another scaling, with sizes estimated there."""
        model = self.model
        point, before = model.adopt(point, old), (model.scale / old.scale)[: model.n]
        sizes = clip(factors.sizes_at(model, point), before / SIZE_CHANGE, SIZE_CHANGE * before)
        self.progress.flags += "s"
        return self.scaled_at(point, np.maximum(sizes, np.abs(point.x)), for_barrier)
