"""One solve by a library: call it, vet what it claims, and build the Solution.

SNOPT's own tests are relative to the sizes of x and pi, and releases have called unbounded and
infeasible problems optimal. So its INFO 1 must pass the check that the Python engine's does. If it
does not, the library goes on from that point with tighter tolerances; if that fails too, the INFO
says what is true instead. Likewise its INFO 11, 12 and 14 stand only with a certificate.
"""

from __future__ import annotations

import math
from dataclasses import replace
from time import perf_counter

import numpy as np

from pyomo_snopt.backends.native import rays, states
from pyomo_snopt.backends.native.callbacks import Callbacks
from pyomo_snopt.backends.native.driver import Driver, Exit
from pyomo_snopt.backends.native.form import Form
from pyomo_snopt.backends.native.library import Library
from pyomo_snopt.backends.native.logs import Logs
from pyomo_snopt.backends.native.vetting import Errors, errors_at, has_infeasible_linear_rows
from pyomo_snopt.core.info import Info, describe, exit_code
from pyomo_snopt.core.problem import Monitor, Problem, Solution, Start, Vector
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.derivatives.differences import with_differences
from pyomo_snopt.derivatives.verification import needs_verifying
from pyomo_snopt.options import Options
from pyomo_snopt.options.engine_settings import engine_settings
from pyomo_snopt.reports.output import Output

FEASIBILITY = ("Major feasibility tolerance", "Minor feasibility tolerance")
OPTIMALITY = "Major optimality tolerance"

#: What the library's tolerances are multiplied by at each further call. Its tests are absolute
#: for small rows, and the last factor is for those.
TIGHTENINGS = (1e-2, 1e-4, 1e-7)
#: A point within this factor of the tolerances gets INFO 3, as in SNOPT.
NEARLY = 100.0

_CLAIMS = (Info.OPTIMAL, Info.FEASIBLE_POINT)
_LINEAR_INFEASIBILITY = (11, 12, 14)
# EXIT groups.
_INFEASIBLE, _UNBOUNDED, _LIMIT, _NUMERICAL, _STOPPED = 10, 20, 30, 40, 70
_AT_A_GOOD_POINT = (0, _UNBOUNDED, _LIMIT, _NUMERICAL)


class NativeSolve:
    def __init__(
        self,
        library: Library,
        problem: Problem,
        start: Start,
        options: Options,
        output: Output,
        monitor: Monitor | None,
    ) -> None:
        if not (problem.nnL or problem.nnCon):
            problem = replace(problem, functions=rays.NoFunctions())
        self._library, self._problem, self._start, self._options = library, problem, start, options
        self._routine, self._with_names = output.routine, output.print_stream is not None
        bounds = np.abs(np.concatenate((problem.lower, problem.upper)))
        beyond_all = 2 * float(bounds[np.isfinite(bounds)].max(initial=0.0))
        self._infinite = min(max(options.get("Infinite bound"), beyond_all), np.finfo(float).max)
        self._form = Form(problem, self._infinite)
        self._logs = Logs(library, output)
        deadline = perf_counter() + (options.get("Time limit") or math.inf)
        self._callbacks = Callbacks(self._form, start.x, self._logs, monitor, deadline)
        #: Those of the last point vetted.
        self._errors = Errors()

    def run(self) -> Solution:
        with self._callbacks.ctrl_c_deferred(), self._logs.initialized_workspace() as workspace:
            driver = Driver(self._library, workspace, self._form, self._callbacks)
            driver.set_options(self._library_options())
            point, warm = states.starting_point(self._form, self._start)
            result = driver.solve(point, warm, self._with_names)
            info, detail = result.info, ""
            if result.info in _CLAIMS:
                result, info, detail = self._vetted(driver, result)
            elif result.info in _LINEAR_INFEASIBILITY:
                info, detail = self._vetted_infeasibility(result)
        solution = self._solution(result, info, detail)
        if self._callbacks.error is not None:
            raise self._callbacks.error
        if solution.info != result.info:
            self._logs.note(
                f"pyomo_snopt reports {self._routine} INFO {solution.info:3d} -- "
                f"{describe(solution.info)}" + (f": {solution.detail}" if solution.detail else "")
            )
        return solution

    def _library_options(self) -> list[tuple[str, int | float | None]]:
        options = self._options
        # The vetting uses our default tolerances, so the library must aim at them too.
        calls = [(key, options.get(key)) for key in (*FEASIBILITY, OPTIMALITY)]
        if not needs_verifying(self._problem, options):
            calls.append(("Verify level", -1))
        calls += options.for_library()
        if self._infinite > options.get("Infinite bound"):
            calls.append(("Infinite bound", self._infinite))
        return calls

    def _vetted(self, driver: Driver, result: Exit) -> tuple[Exit, int, str]:
        claim, tightenings = result.info, list(TIGHTENINGS)
        while (error := self._error(result, claim)) > 1.0 and not self._callbacks.halt:
            if self._errors.feasibility <= 1.0 and rays.linear_ray(self._problem) is not None:
                return result, Info.UNBOUNDED, "the library called this unbounded problem optimal"
            if not tightenings or result.info != claim or math.isinf(error):
                return result, *self._demotion(claim, error)
            result = self._go_on(driver, result, tightenings.pop(0))
            is_near = result.info in (claim, Info.ACCURACY_NOT_REACHED)
            if not is_near and exit_code(result.info) != _NUMERICAL:
                return result, result.info, ""
        return result, claim, ""

    def _error(self, result: Exit, claim: int) -> float:
        """How far a point is from what the library claims, as a multiple of the tolerances."""
        x, pi, _, _ = self._form.restore(result.point)
        self._errors = Errors()

        def check() -> None:
            problem = with_differences(self._problem, self._options)
            problem.functions.sharpen()
            settings = replace(self._settings(), feasible_point=claim == Info.FEASIBLE_POINT)
            self._errors = errors_at(problem, self._start.x, x, pi, settings)

        self._callbacks.guarded(check)
        return self._errors.worst

    def _settings(self) -> Settings:
        """A library is never given second derivatives, but the test may use them."""
        options = self._options.copy()
        options.unset("Hessian")
        return engine_settings(self._problem, options)

    def _vetted_infeasibility(self, result: Exit) -> tuple[int, str]:
        x = self._form.restore(result.point)[0]
        if has_infeasible_linear_rows(self._problem, x, self._settings()):
            return result.info, ""
        said = f"the library ended with INFO {result.info}"
        return Info.CANNOT_IMPROVE, f"{said}, but no proof bears out that the linear rows conflict"

    def _go_on(self, driver: Driver, result: Exit, factor: float) -> Exit:
        """Call the library again from its last point, with tighter tolerances."""
        options = self._options
        missed = [*FEASIBILITY] if self._errors.feasibility > 1.0 else []
        missed += [OPTIMALITY] if self._errors.optimality > 1.0 else []
        self._logs.note("pyomo_snopt: that point fails our own check, so the solve goes on.")
        driver.set_options([("Verify level", -1), *((k, options.get(k) * factor) for k in missed)])
        spent = {"Major iterations limit": result.majors, "Iterations limit": result.minors}
        driver.set_options(
            (key, max(options.get(key) - count, 0))
            for key, count in spent.items()
            if options.is_set(key)
        )
        self._callbacks.earlier = (result.majors, result.minors)
        further = driver.solve(result.point, True, self._with_names)
        return replace(
            further, majors=result.majors + further.majors, minors=result.minors + further.minors
        )

    def _demotion(self, claim: int, error: float) -> tuple[Info, str]:
        said = f"the library ended with INFO {claim}, but"
        if math.isinf(error):
            return Info.CANNOT_IMPROVE, f"{said} the functions are undefined at its point"
        kind = "feasibility" if self._errors.feasibility == error else "optimality"
        detail = f"{said} its point misses the {kind} tolerance by a factor of {error:.3g}"
        if self._errors.feasibility > NEARLY:
            return Info.CANNOT_SATISFY, detail
        return Info.ACCURACY_NOT_REACHED if error <= NEARLY else Info.CANNOT_IMPROVE, detail

    def _within_bounds(self, x: Vector) -> Vector:
        """SNOPT lets a basic variable pass its bound by the feasibility tolerance."""
        problem, n = self._problem, self._problem.n
        return np.concatenate((np.clip(x[:n], problem.lower[:n], problem.upper[:n]), x[n:]))

    def _solution(self, result: Exit, info: int, detail: str) -> Solution:
        problem, callbacks, n = self._problem, self._callbacks, self._problem.n
        x, pi, rc, hs = self._form.restore(result.point)
        if exit_code(info) != _INFEASIBLE:
            x = self._within_bounds(x)
        # No function may be called where the linear rows fail, or once the user has said stop.
        is_evaluable = exit_code(info) in _AT_A_GOOD_POINT or info == Info.INFEASIBLE_NONLINEAR
        objective = callbacks.objective(x[:n], is_evaluable and not callbacks.halt)
        ray = None
        if info == Info.UNBOUNDED:
            ray = rays.runaway_direction(problem, self._start.x[:n], x[:n])
        # A stop that came too late to reach the library still counts, unless it was the time limit.
        if callbacks.halt and (callbacks.halt != Info.TIME_LIMIT or exit_code(info) == _STOPPED):
            info = callbacks.halt
        return Solution(
            info=int(info),
            x=x,
            pi=pi,
            rc=rc,
            objective=math.nan if self._options.get("Sense") == "Feasible point" else objective,
            active=states.active_bounds(problem, x, hs),
            partition=hs.copy,
            nInf=result.nInf,
            sInf=result.sInf,
            major_iterations=result.majors,
            minor_iterations=result.minors,
            evaluations=callbacks.evaluations,
            history=callbacks.history,
            detail=detail,
            ray=ray,
            undefined_points=callbacks.undefined_points,
            last_undefined=callbacks.last_undefined,
            unmet_rows=self._errors.unmet_rows if result.info in _CLAIMS else None,
            interrupted=callbacks.interrupted,
            seconds={"derivatives": callbacks.seconds},
        )
