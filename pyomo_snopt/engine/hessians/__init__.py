"""Models of the Hessian of the Lagrangian f - y'c."""

from __future__ import annotations

from pyomo_snopt.engine.hessians.bfgs import FullMemory, LimitedMemory
from pyomo_snopt.engine.hessians.exact import ExactHessian
from pyomo_snopt.engine.hessians.hybrid import Hybrid
from pyomo_snopt.engine.hessians.partitioned import Partitioned
from pyomo_snopt.engine.hessians.protocol import HessianModel
from pyomo_snopt.nlp.model import Model

__all__ = ["HessianModel", "LimitedMemory", "choose_hessian"]

#: Up to this many nonlinear variables a full matrix is cheap, and SNOPT keeps one too.
FULL_MEMORY_LIMIT = 75


def choose_hessian(model: Model) -> HessianModel:
    kind = model.settings.hessian
    if model.evaluator.has_exact_hessian:
        return ExactHessian(model)
    if kind == "partitioned":
        partitioned = Partitioned(model, model.settings.keeps_exact_part)
        is_small = model.nonlinear_columns <= FULL_MEMORY_LIMIT
        return Hybrid(partitioned, FullMemory(model)) if is_small else partitioned
    return FullMemory(model) if kind == "full memory" else LimitedMemory(model)
