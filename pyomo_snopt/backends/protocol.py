"""What the Python engine and libsnopt7 have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from pyomo_snopt.core.problem import Monitor, Problem, Solution, Start
    from pyomo_snopt.options import Options
    from pyomo_snopt.reports.output import Output


class Backend(Protocol):
    #: "python" or "native".
    name: str

    @property
    def reports_iterations(self) -> bool:
        """Whether a monitor is called."""

    def title(self) -> str:
        """Say what really runs, and its version."""

    def solve(
        self,
        problem: Problem,
        start: Start,
        options: Options,
        output: Output,
        monitor: Monitor | None = None,
    ) -> Solution:
        """Solve, leaving the arguments unchanged. A user function's exception propagates."""
