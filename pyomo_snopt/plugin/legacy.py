"""The solver that pyomo.environ.SolverFactory("snopt") returns."""

from __future__ import annotations

import numbers
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.opt.base.solvers import OptSolver, SolverFactory

from pyomo_snopt.plugin.arguments.option_text import options_from_text
from pyomo_snopt.plugin.arguments.request import (
    DESCRIPTION,
    OWN_KEYWORDS,
    Request,
    checked_callback,
    checked_executor,
    checked_log_file,
)
from pyomo_snopt.plugin.questions import SensitivityMethods
from pyomo_snopt.reports.guarded import guarded

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pyomo_snopt.plugin.loading.legacy_results import SnoptResults
    from pyomo_snopt.plugin.solving.session import Session

#: Keywords about the files that an executable solver reads and writes. We have no such files.
_FILE_KEYWORDS = frozenset(
    """
    available column_order export_defined_variables export_nonlinear_variables file_determinism
    include_all_variable_bounds linear_presolve output_fixed_variable_bounds row_order scale_model
    select show_section_timing skip_trivial_constraints solnfile solver_io use_signal_handling
    validate writer_config
    """.split()  # noqa: SIM905
)


@SolverFactory.register("snopt", doc=DESCRIPTION)
class SnoptSolver(SensitivityMethods, OptSolver):
    """Solves a model in this process, and remembers it to make the next solve cheaper.

    The constructor takes `options`, and defaults for the keywords of `solve` that are named in
    `request.OWN_KEYWORDS`. Given `executable`, it returns Pyomo's interface to AMPL's solver.
    """

    def __new__(cls, **keywords: Any) -> Any:
        executable = keywords.pop("executable", None)
        if executable is None and keywords.get("solver_io") == "nl":
            executable = shutil.which("snopt")
        if executable is None:
            return super().__new__(cls)
        if clash := [name for name in OWN_KEYWORDS if keywords.get(name) is not None]:
            raise ValueError(f"{clash[0]}= has no meaning for the executable {executable}")
        solver = SolverFactory.get_class("asl")(executable=os.fspath(executable), **keywords)
        solver.set_options({"solver": "snopt"})
        return solver

    def __init__(self, **keywords: Any) -> None:
        options = {
            **self._as_options("options", keywords.pop("options", None)),
            **self._as_options("solver_options", keywords.pop("solver_options", None)),
        }
        super().__init__(type="snopt", name=keywords.pop("name", "snopt"), options=options)
        keywords.pop("executable", None)
        # Pyomo's factory swallows a constructor's exception, so solve() checks the keywords.
        self._keywords = keywords
        self._session: Session | None = None
        self._capabilities = Bunch(
            linear=True, integer=True, quadratic_objective=True, quadratic_constraint=True
        )
        #: IDAES sets options of the NL writer here, whatever the solver.
        self.config = Bunch(writer_config=Bunch())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_session": None}

    def reset(self) -> None:
        """Forget the compiled model and the last solution."""
        self._session = None

    def available(self, exception_flag: bool = True) -> bool:
        from pyomo_snopt.backends import LibraryError

        try:
            self._request().select_backend()
        except LibraryError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from error
            return False
        return True

    def license_is_valid(self) -> bool:
        return self.available(exception_flag=False)

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...] | None:
        if not self.available(exception_flag=False):
            return None
        return (*self._request().backend_version(), 0, 0, 0)[:4]

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        solver_options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        logfile: str | os.PathLike[str] | None = None,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
        suffixes: Iterable[str] | None = None,
        report_timing: bool = False,
        callback: Callable[[Any], object] | None = None,
        executor: Executor | None = None,
        **keywords: Any,
    ) -> SnoptResults:
        """Solve `model`, or one of its blocks. docs/getting-started.md lists the keywords."""
        from pyomo_snopt.plugin.loading.legacy_results import deliver
        from pyomo_snopt.plugin.solving.session import Session

        request = self._request(
            self._as_options("options", options),
            self._as_options("solver_options", solver_options),
            self._as_options("options_string", options_string),
            _own_keywords(keywords, "solve()"),
        )
        request.time_limit = _checked_time_limit(timelimit)
        request.callback = checked_callback(callback)
        request.executor = checked_executor(executor)
        request.streams, request.tee = [sys.stdout] if tee else [], bool(tee)
        request.log_file = checked_log_file(logfile)
        if keepfiles:
            _keep_files(request)
        self._log_file = request.log_file
        if self._session is None:
            self._session = Session()
        outcome = self._session.solve(model, request)
        results = deliver(
            model,
            outcome,
            should_load=load_solutions,
            suffixes=[suffixes] if isinstance(suffixes, str) else list(suffixes or ()),
            symbolic_labels=symbolic_solver_labels,
        )
        if report_timing:
            for part, seconds in results.solver.seconds.items():
                _show(f"      {seconds:6.2f} seconds required for {part}")
        return results

    @classmethod
    def _as_options(cls, keyword: str, given: Any) -> Mapping[str, Any]:
        if given and isinstance(given, str):
            return cls._options_string_to_dict(given)
        if given and not isinstance(given, Mapping):
            raise TypeError(f"{keyword} must be a dict, or text like 'tol=1e-8', not {given!r}")
        return given or {}

    @staticmethod
    def _options_string_to_dict(istr: str) -> dict[str, Any]:
        return options_from_text(istr)

    def _request(self, *layers: Mapping[str, Any]) -> Request:
        own = _own_keywords(self._keywords, "SolverFactory('snopt')")
        return Request.from_layers([own, self.options, *layers])


def _own_keywords(keywords: dict[str, Any], where: str) -> dict[str, Any]:
    own = {key: value for key, value in keywords.items() if key not in _FILE_KEYWORDS}
    if unknown := [key for key in own if key not in OWN_KEYWORDS]:
        raise ValueError(
            f"{where} got unrecognized keywords: {', '.join(unknown)}. "
            "Solver options go in options={...}."
        )
    return own


def _checked_time_limit(seconds: Any) -> float | None:
    if seconds is None:
        return None
    if not isinstance(seconds, numbers.Real) or not float(seconds) >= 0:
        raise ValueError(f"timelimit must be a number of seconds, 0 or more, not {seconds!r}")
    return float(seconds)


def _show(line: str) -> None:
    if screen := guarded([sys.stdout]):
        screen.write(f"{line}\n")


def _keep_files(request: Request) -> None:
    """Write the log and the print file even if the caller named neither, and say where."""
    from pyomo.common.tempfiles import TempfileManager

    with TempfileManager.new_context() as files:
        request.log_file = request.log_file or files.create_tempfile(suffix=".snopt.log")
        request.print_file = request.print_file or files.create_tempfile(suffix=".snopt.out")
        files.release(remove=False)
    _show(f"Solver log file: '{request.log_file}'")
    _show(f"Solver print file: '{request.print_file}'")
