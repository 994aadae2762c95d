"""The methods that the solvers of both interfaces gain. This loads with Pyomo: no numpy here."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from pyomo_snopt.sensitivity.errors import SensitivityWarning

if TYPE_CHECKING:
    from pyomo_snopt.core.problem import Vector
    from pyomo_snopt.plugin.solving.session import Session
    from pyomo_snopt.sensitivity.estimate import Estimate

_Answer = TypeVar("_Answer")


class SensitivityMethods:
    """Questions about this solver's last solve of a model. See docs/sensitivity.md.

    An indexed component stands for its members, in index order.
    """

    _session: Session | None

    def sensitivities(self, model: Any, of: Any, wrt: Any) -> Vector:
        """Return the solution's derivatives: a row for each of `of`, a column for each of `wrt`.

        `of` holds Vars, expressions, the objective, and constraints, which stand for their duals.
        `wrt` holds mutable Params and fixed Vars.
        """
        from pyomo_snopt.sensitivity.derivatives import sensitivities

        return self._ask(sensitivities, model, of, wrt)

    def estimate(self, model: Any, changes: Any) -> Estimate:
        """Estimate the solution for `changes`, pairs of a Param or fixed Var and its new value."""
        from pyomo_snopt.sensitivity.estimate import estimate

        return self._ask(estimate, model, changes)

    def reduced_hessian(self, model: Any, variables: Any) -> Vector:
        """Return the objective's curvature in `variables`, while the others follow."""
        from pyomo_snopt.sensitivity.curvature import reduced_hessian

        return self._ask(reduced_hessian, model, variables)

    def covariance(
        self,
        model: Any,
        variables: Any,
        *,
        residuals: Any = None,
        variance: float | None = None,
        hessian: str = "gauss-newton",
    ) -> Vector:
        """Return the covariance of `variables` in a least-squares fit.

        The `residuals` are read from the objective, and their `variance` is estimated from the
        fit, unless given. `hessian` is "gauss-newton" or "exact".
        """
        from pyomo_snopt.sensitivity.covariance import covariance

        return self._ask(covariance, model, variables, residuals, variance, hessian)

    def standard_errors(
        self,
        model: Any,
        variables: Any,
        *,
        residuals: Any = None,
        variance: float | None = None,
        hessian: str = "gauss-newton",
    ) -> Vector:
        """Return the square roots of the diagonal of `covariance`."""
        from pyomo_snopt.sensitivity.covariance import standard_errors

        return self._ask(standard_errors, model, variables, residuals, variance, hessian)

    def _ask(self, question: Callable[..., _Answer], model: Any, *arguments: Any) -> _Answer:
        import numpy as np

        from pyomo_snopt.compiler.compiled import collector_paused
        from pyomo_snopt.sensitivity.analysis import Analysis

        with np.errstate(all="ignore"), collector_paused():
            analysis = Analysis(self._session, model)
            answer = question(analysis, *arguments)
        for text in analysis.warnings:
            warnings.warn(text, SensitivityWarning, stacklevel=3)
        return answer
