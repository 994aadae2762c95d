"""From SNOPT's options to the settings of the engine and of the optimality test."""

from __future__ import annotations

import math
from typing import Any

from pyomo_snopt.core.problem import Problem
from pyomo_snopt.core.settings import HessianKind, Settings
from pyomo_snopt.options import OptionError, Options, table


def engine_settings(problem: Problem, options: Options) -> Settings:
    """Translate the options; what the user has not set keeps the engine's default."""
    given = options.explicit()
    fields: dict[str, Any] = {
        setting: value
        for keyword, value in given.items()
        if (setting := table.OPTIONS[keyword].setting)
    }
    if "Time limit" in given:
        fields["time_limit"] = given["Time limit"] or math.inf
    if "Scale option" in given:
        fields["scale"] = given["Scale option"] != 0
    if "Hessian flush" in given:
        fields["hessian_frequency"] = min(given["Hessian flush"], options.get("Hessian frequency"))
    return Settings(
        hessian=_hessian(problem, options.get("Hessian")),
        keeps_exact_part=options.get("Hessian") is None,
        feasible_point=given.get("Sense") == "Feasible point",
        spares_gradients=given.get("Linesearch") == "Nonderivative",
        **fields,
    )


def _hessian(problem: Problem, choice: str | None) -> HessianKind:
    if choice in (None, "exact"):
        if problem.nnL == 0 or problem.functions.hessian_pattern is not None:
            return "exact"
        if choice:
            raise OptionError(
                "option 'Hessian' is 'exact', but this problem has no second derivatives; "
                "leave it out or choose 'quasi-Newton'"
            )
    if choice == "full memory":
        return "full memory"
    return "limited memory" if choice == "limited memory" else "partitioned"
