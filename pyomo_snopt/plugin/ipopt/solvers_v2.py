"""Our solver as the callers of Ipopt in Pyomo's newer interface expect it."""

from __future__ import annotations

import sys
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.fileutils import Executable
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options

from pyomo_snopt.plugin.arguments.request import Request
from pyomo_snopt.plugin.ipopt.solvers import IPOPT_VERSION
from pyomo_snopt.plugin.v2 import LegacyWrapper, SnoptSolverV2


def _configuration() -> Any:
    config = SnoptSolverV2.CONFIG()
    python = ConfigValue(
        sys.executable,
        domain=lambda path: Executable(sys.executable),
        description="The program in which the solve runs, whichever is named.",
    )
    config.declare("executable", python)
    return config


class AsIpoptV2(SnoptSolverV2):
    """pyomo_snopt, standing in for Ipopt."""

    CONFIG = _configuration()
    name = "ipopt"

    @classmethod
    def standing_in_for(cls, solver: Any) -> AsIpoptV2:
        ours = cls()
        for key in solver.config:
            if key in ours.config and key not in ("writer_config", "solver_options"):
                ours.config[key] = solver.config[key]
        ours.config.solver_options.set_value(solver.config.solver_options.value())
        return ours

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Any value of the option is accepted, and our own factorizations run."""
        return True

    def _deliver(self, model: Any, outcome: Any, config: Any, **fields: Any) -> Any:
        return super()._deliver(model, outcome, config, **{**fields, "lenient": True})

    def _request(self, keywords: dict[str, Any], options: Any = None) -> Request:
        request = super()._request(keywords, options)
        request.leave_to_option_file(ipopt_command_line_options)
        request.stand_in_for_ipopt({})
        return request


class WrappedAsIpoptV2(LegacyWrapper, AsIpoptV2):
    """pyomo_snopt, standing in for Ipopt."""

    def executable(self) -> str:
        return sys.executable
