"""Models of the Hessian of the Lagrangian f - y'c: exact, or BFGS on the nonlinear variables."""

from __future__ import annotations

import numpy as np

from pyomo_snopt.core.problem import Indices
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine.hessians.bfgs import FullMemory, Learned, LimitedMemory, QuasiNewton
from pyomo_snopt.engine.hessians.exact import ExactHessian
from pyomo_snopt.nlp.model import Model

__all__ = ["Hessian", "Learned", "choose_hessian", "hessian_pattern"]

Hessian = ExactHessian | QuasiNewton


def choose_hessian(model: Model, settings: Settings) -> Hessian:
    if settings.hessian == "exact" or not model.nonlinear_columns:
        return ExactHessian(model)
    kind = FullMemory if settings.hessian == "full memory" else LimitedMemory
    return kind(model, settings)


def hessian_pattern(model: Model) -> tuple[Indices, Indices]:
    """The coordinates of the lower triangle that `choose_hessian` will fill."""
    kind, size = model.source.settings.hessian, model.nonlinear_columns
    if kind == "exact" or not size:
        none = np.zeros(0, dtype=np.intp)
        return model.problem.functions.hessian_pattern or (none, none)
    return np.tril_indices(size) if kind == "full memory" else (np.arange(size), np.arange(size))
