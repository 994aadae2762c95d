"""When a local minimum of the violation is the global one.

At the minimum, with multipliers y, every feasible point has y'c(x) above its value here. If -y'c
is a convex quadratic, no point does, and other starts are a waste of time. This is evidence and not
proof: the function counts as quadratic if its Hessian is the same at three points.
"""

from __future__ import annotations

import numpy as np

from pyomo_snopt.engine.context import Context
from pyomo_snopt.engine.outcome import Iterate
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.scaling.sizes import unequal

#: Curvature of this share of the largest is rounding.
NEGLIGIBLE = 1e-10


def seems_global_minimum(context: Context, iterate: Iterate) -> bool:
    model, point, kkt = context.model, iterate.point, context.kkt
    if not context.hessian.is_exact or model.problem.functions.needs_linear_rows:
        return False
    here = model.hessian(point.x, iterate.y, objective=0.0)
    for side in (1.0, -1.0):
        x = model.inside_bounds(point.x + side * (1.0 + np.abs(point.x)) * unequal(model.n))
        if not np.allclose(model.hessian(x, iterate.y, objective=0.0), here, NEGLIGIBLE, 0.0):
            return False
    kkt.load(Curvature(here), point.jacobian, 0.0)
    shift = NEGLIGIBLE * kkt.stiffness
    no_rows = np.concatenate((np.full(model.n, shift), np.full(model.m, -np.inf)))
    return bool(here.any()) and kkt.factor(no_rows, shift)
