"""The methods that the solvers of both interfaces gain. This loads with Pyomo: no numpy here."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo_snopt.plugin.session import Session


class SensitivityMethods:
    """Questions about this solver's last solve of a model."""

    _session: Session | None
