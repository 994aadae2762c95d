"""The solver for Pyomo's newer interface, pyomo.contrib.solver, from Pyomo 6.10.1 on."""

from __future__ import annotations

import datetime
import io
import os
from typing import TYPE_CHECKING, Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_snopt.plugin.arguments.request import (
    DESCRIPTION,
    OWN_KEYWORDS,
    Request,
    checked_callback,
    checked_executor,
    checked_log_file,
)
from pyomo_snopt.plugin.questions import SensitivityMethods

if TYPE_CHECKING:
    from pyomo_snopt.plugin.solving.outcome import Outcome
    from pyomo_snopt.plugin.solving.session import Session


def _configuration() -> SolverConfig:
    config = SolverConfig()
    for name, domain, description in (
        ("backend", str, "'python' for our engine, or 'native' for libsnopt7."),
        ("library", os.fspath, "The path of libsnopt7; naming it selects the native backend."),
        ("specs", os.fspath, "A SPECS file, which solver_options override."),
        ("print_file", os.fspath, "Where to write SNOPT's print file."),
        ("warmstart", Bool, "Start from the last solve's multipliers and active set."),
        ("relax_integrality", Bool, "Treat integer variables as continuous."),
        ("callback", checked_callback, "Called at each major iteration; True stops the solve."),
        ("executor", checked_executor, "Runs the starts of the option Multistart."),
    ):
        config.declare(name, ConfigValue(domain=domain, description=description))
    writer = ConfigDict(implicit=True, description="Accepted and unused: no file is written.")
    config.declare("writer_config", writer)
    return config


class SnoptSolverV2(SensitivityMethods, SolverBase):
    """Solves a model in this process, and remembers it to make the next solve cheaper."""

    CONFIG = _configuration()
    #: The older interface's `logfile`, during a call through the wrapper.
    _log_file: str | os.PathLike[str] | None = None

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._session: Session | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Pyomo cannot pickle an entry of a configuration until it has been read once.
        self.config.value()
        return {**self.__dict__, "_session": None}

    def available(self) -> Availability:
        from pyomo_snopt.backends import LibraryError

        try:
            self._request({}).select_backend()
        except LibraryError:
            return Availability.NotFound
        return Availability.FullLicense

    def version(self) -> tuple[int, ...] | None:
        return self._request({}).backend_version() if self.available() else None

    def solve(self, model: Any, **keywords: Any) -> Any:
        from pyomo.common.timing import HierarchicalTimer
        from pyomo.core.staleflag import StaleFlagManager

        from pyomo_snopt.plugin.solving.session import Session

        began = datetime.datetime.now(datetime.timezone.utc)
        config = self.config(value=keywords, preserve_implicit=True)
        request, log = self._request(keywords, config.solver_options), io.StringIO()
        request.time_limit, request.time_limit_keyword = config.time_limit, "time_limit"
        request.callback, request.executor = config.callback, config.executor
        request.streams, request.log_file = [*config.tee, log], self._log_file
        request.tee = bool(config.tee)
        if config.working_dir is not None and request.print_file is None:
            folder = os.path.expanduser(config.working_dir)
            os.makedirs(folder, exist_ok=True)
            request.print_file = os.path.join(folder, "snopt.out")
        if self._session is None:
            self._session = Session()
        timer = HierarchicalTimer() if config.timer is None else config.timer
        timer.start("snopt")
        try:
            outcome = self._session.solve(model, request)
        finally:
            timer.stop("snopt")
        StaleFlagManager.mark_all_as_stale()
        return self._deliver(
            model,
            outcome,
            config,
            solver_name="snopt",
            solver_version=request.backend_version(),
            solver_log=log.getvalue(),
            timing_info={"start_timestamp": began, "timer": timer},
        )

    def _deliver(self, model: Any, outcome: Outcome, config: Any, **fields: Any) -> Any:
        from pyomo_snopt.plugin.loading.v2_results import deliver

        return deliver(model, outcome, config, **fields)

    def _request(self, keywords: dict[str, Any], options: Any = None) -> Request:
        return Request.from_layers(
            [
                {name: self.config[name] for name in OWN_KEYWORDS},
                self.config.solver_options if options is None else options,
                {name: keywords.get(name) for name in OWN_KEYWORDS},
            ]
        )


class _Relay(SnoptSolverV2):
    """Stands behind Pyomo's wrapper, which passes on no keyword and drops most of the results."""

    _keywords: dict[str, Any]
    _outcome: Outcome | None = None

    def solve(self, model: Any, **keywords: Any) -> Any:
        return super().solve(model, **self._keywords)

    def _deliver(self, model: Any, outcome: Outcome, config: Any, **fields: Any) -> Any:
        self._outcome = outcome
        # The older interface returns the status of a failure, and loads what point there is.
        return super()._deliver(model, outcome, config, lenient=True, **fields)


class LegacyWrapper(LegacySolverWrapper, _Relay):
    """The newer interface, as it appears in the usual factory."""

    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        from pyomo_snopt.plugin.loading.legacy_results import complete_wrapped

        ours = keywords.keys() & {*OWN_KEYWORDS, "callback", "executor"}
        self._keywords = {name: keywords.pop(name) for name in ours}
        self._log_file = checked_log_file(keywords.pop("logfile", None))
        try:
            results = super().solve(model, *arguments, **keywords)
            assert self._outcome is not None
            complete_wrapped(results, model, self._outcome, self.config.load_solutions)
        finally:
            self._keywords, self._outcome = {}, None  # They refer to the model.
            self._log_file = None
        return results


SolverFactory.register("snopt", legacy_name="snopt_v2", doc=DESCRIPTION)(
    SnoptSolverV2, LegacyWrapper
)
