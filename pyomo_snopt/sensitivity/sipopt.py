"""What stands in for sIPOPT and for parmest's reduced Hessian under replace_ipopt().

This may load along with Pyomo, so numpy waits until a solve.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo.opt import check_optimal_termination

from pyomo_snopt.plugin.ipopt.solvers import AsIpopt
from pyomo_snopt.plugin.request import Request, as_switch

_OWN_OPTIONS = ("run_sens", "n_sens_steps")


class AsIpoptSens(AsIpopt):
    """pyomo_snopt, standing in for sIPOPT."""

    _NAME = "ipopt_sens"

    def solve(self, model: Any, **keywords: Any) -> Any:
        from pyomo_snopt.sensitivity.suffixes import fill_estimates

        self._own: dict[str, Any] = {}
        results = super().solve(model, **keywords)
        if as_switch("run_sens", self._own.get("run_sens", False)):
            self._ask(fill_estimates, model, model, int(self._own.get("n_sens_steps", 1)))
        return results

    def _request(self, *layers: Mapping[str, Any]) -> Request:
        request = super()._request(*layers)
        self._own = {key: value for key, value in request.options if key in _OWN_OPTIONS}
        request.options = [option for option in request.options if option[0] not in _OWN_OPTIONS]
        return request


def inv_reduced_hessian_barrier(
    model: Any,
    independent_variables: Any,
    bound_tolerance: float = 1e-6,
    solver_options: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> tuple[Any, Any]:
    """Solve, and return the results and the inverse reduced Hessian, or None without an optimum.

    The active set says which variables are on a bound, so `bound_tolerance` is not needed.
    """
    from pyomo_snopt.sensitivity.curvature import inverse_reduced_hessian

    solver = AsIpopt(options=solver_options)
    results = solver.solve(model, tee=tee)
    if not check_optimal_termination(results):
        return results, None
    return results, solver._ask(inverse_reduced_hessian, model, independent_variables)
