"""The Hessian that the problem's own functions give."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.hessians.bfgs import Learned
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.optimality import Point


class ExactHessian:
    is_exact = True

    def __init__(self, model: Model) -> None:
        self._model = model
        none = np.zeros(0, dtype=np.intp)
        self.pattern = model.problem.functions.hessian_pattern or (none, none)

    def at(self, point: Point, y: Vector) -> Curvature:
        if not len(self.pattern[0]):
            return Curvature(np.zeros(0), is_convex=True)
        return Curvature(self._model.hessian(point.x, y))

    def update(self, old: Point, new: Point, y: Vector) -> None:
        """There is nothing to learn from a step."""

    def reset(self) -> bool:
        return False

    def learned(self) -> None:
        """Nor anything to keep for a hot start."""

    def recall(self, learned: Learned | None) -> None:
        """Nor anything to bring back."""
