"""What stands in for sIPOPT and for parmest's reduced Hessian under replace_ipopt().

This may load along with Pyomo, so numpy waits until a solve.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from pyomo.opt import check_optimal_termination

from pyomo_snopt.plugin.arguments.request import Request, as_switch
from pyomo_snopt.plugin.ipopt.solvers import AsIpopt
from pyomo_snopt.sensitivity.errors import SensitivityWarning

#: These ask sIPOPT for something that is not done here, with what to use instead.
_NOT_DONE = {
    "compute_dsdp": "solver.sensitivities()",
    "compute_red_hessian": "solver.reduced_hessian()",
    "rh_eigendecomp": "solver.reduced_hessian()",
    "sens_boundcheck": "the reach of solver.estimate()",
}


class AsIpoptSens(AsIpopt):
    """pyomo_snopt, standing in for sIPOPT."""

    _NAME = "ipopt_sens"

    def solve(self, model: Any, **keywords: Any) -> Any:
        from pyomo_snopt.plugin.ipopt.sipopt_suffixes import fill_estimates

        self._own: dict[str, Any] = {}
        results = super().solve(model, **keywords)
        for name, instead in _NOT_DONE.items():
            if as_switch(name, self._own.get(name, False)):
                message = f"sIPOPT's option {name} has no effect here: use {instead}."
                warnings.warn(message, SensitivityWarning, stacklevel=2)
        if as_switch("run_sens", self._own.get("run_sens", False)):
            self._ask(fill_estimates, model, model, int(self._own.get("n_sens_steps", 1)))
        return results

    def _request(self, *layers: Mapping[str, Any]) -> Request:
        request = super()._request(*layers)
        self._own = request.sipopt = {}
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
