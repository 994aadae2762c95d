"""The Hessian that the problem's own functions give."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.hessians.protocol import HessianModel
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point


class ExactHessian(HessianModel):
    is_exact = True

    def __init__(self, model: Model) -> None:
        none = np.zeros(0, dtype=np.intp)
        self.pattern = model.problem.functions.hessian_pattern or (none, none)

    def at(self, model: Model, point: Point, y: Vector, objective: float = 1.0) -> Curvature:
        if not len(self.pattern[0]):
            return Curvature(np.zeros(0), is_convex=True)
        return Curvature(model.hessian(point.x, y, objective))
