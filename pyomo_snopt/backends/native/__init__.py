"""The native backend: a user's libsnopt7, called through cffi with nothing to compile."""

from __future__ import annotations

import os
import warnings

from pyomo_snopt.backends.native import loader
from pyomo_snopt.backends.native.locate import locate
from pyomo_snopt.backends.native.solve import NativeSolve
from pyomo_snopt.core.problem import Monitor, Problem, Solution, Start
from pyomo_snopt.options import OptionError, Options
from pyomo_snopt.reports.output import Output

__all__ = ["NativeBackend"]


class NativeBackend:
    """Raises LibraryError if the library cannot be found or used. It holds only a path."""

    name = "native"

    def __init__(self, library: str | os.PathLike[str] | None = None) -> None:
        self.path = locate(library)
        loader.load(self.path)

    @property
    def reports_iterations(self) -> bool:
        return loader.load(self.path).reports_iterations

    def title(self) -> str:
        return loader.load(self.path).title

    def solve(
        self,
        problem: Problem,
        start: Start,
        options: Options,
        output: Output,
        monitor: Monitor | None = None,
    ) -> Solution:
        library = loader.load(self.path)
        if options.get("Hessian") == "exact":
            raise OptionError(
                "option 'Hessian' is 'exact', but SNOPT's interface takes no second derivatives; "
                "leave it out, choose 'quasi-Newton', or use backend='python'"
            )
        if monitor is not None and not library.reports_iterations:
            warnings.warn(
                f"{library.title} does not report its iterations as SNOPT 7.7 does, so no "
                "monitor is called and a New basis file is written only at the end",
                RuntimeWarning,
                stacklevel=2,
            )
        with loader.lock():
            return NativeSolve(library, problem, start, options, output, monitor).run()
