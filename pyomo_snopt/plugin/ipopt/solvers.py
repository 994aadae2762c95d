"""Our solver as the callers of Pyomo's `ipopt` and WaterTAP's `ipopt-watertap` expect it."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from pyomo_snopt.plugin.arguments.request import OWN_KEYWORDS, Request
from pyomo_snopt.plugin.legacy import SnoptSolver

#: The Ipopt whose options we follow. Callers compare it to choose among them.
IPOPT_VERSION = (3, 14, 0)


class AsIpopt(SnoptSolver):
    """pyomo_snopt, standing in for Ipopt."""

    _NAME = "ipopt"
    _DEFAULTS: Mapping[str, Any] = {}

    def __new__(cls, **keywords: Any) -> Any:
        return super().__new__(cls)  # No executable is run, whichever is named.

    def __init__(self, **keywords: Any) -> None:
        # Pyomo's Ipopt overlooks any other keyword here, such as a `tee` that belongs in solve().
        known = keywords.keys() & {"name", "options", "solver_options", *OWN_KEYWORDS}
        super().__init__(**{"name": self._NAME, **{key: keywords[key] for key in known}})
        self._capabilities.integer = False

    @classmethod
    def standing_in_for(cls, solver: Any) -> AsIpopt:
        return cls(options=dict(solver.options.items()))

    def executable(self) -> str:
        """Return the program in which the solve runs."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Accept a path to Ipopt, which is not run."""

    def version(self) -> tuple[int, ...]:
        return (*IPOPT_VERSION, 0)

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Any value of the option is accepted, and our own factorizations run."""
        return True

    def _request(self, *layers: Mapping[str, Any]) -> Request:
        request = super()._request(*layers)
        request.stand_in_for_ipopt(self._DEFAULTS)
        return request


class AsWaterTapIpopt(AsIpopt):
    """pyomo_snopt, standing in for WaterTAP's Ipopt. Our scaling replaces its own."""

    _NAME = "ipopt-watertap"
    _DEFAULTS = {"constr_viol_tol": 1e-8, "acceptable_constr_viol_tol": 1e-8}
