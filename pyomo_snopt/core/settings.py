"""What a caller can choose about the engine's behaviour."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

HessianKind = Literal["exact", "partitioned", "full memory", "limited memory"]


@dataclass(frozen=True)
class Settings:
    """Each field carries the SNOPT option of the same name."""

    major_feasibility_tolerance: float = 1e-6
    major_optimality_tolerance: float = 1e-6
    minor_feasibility_tolerance: float = 1e-6
    major_iterations_limit: int = 5000
    minor_iterations_limit: int = 500
    iterations_limit: int = 1_000_000
    #: Seconds; 0 stops at the first check.
    time_limit: float = math.inf
    hessian: HessianKind = "exact"
    #: Whether a partitioned Hessian learns only what lacks second derivatives.
    keeps_exact_part: bool = True
    factorization: str = "automatic"
    hessian_updates: int = 10
    hessian_frequency: int = 99_999_999
    major_step_limit: float = 2.0
    elastic_weight: float = 1e5
    violation_limit: float = 10.0
    unbounded_objective: float = 1e15
    unbounded_step_size: float = 1e18
    function_precision: float = 3e-13
    #: False for Scale option 0: only the Problem's own scale factors apply.
    scale: bool = True
    #: Nonderivative linesearch: ask for gradients at accepted points only.
    spares_gradients: bool = False
    #: Ignore the objective and end with INFO 2 at a feasible point.
    feasible_point: bool = False
