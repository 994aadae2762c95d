"""A search in place of a single solve: when one runs, and its result in the model's terms."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo_snopt.backends import Backend
from pyomo_snopt.basis.files import SolveFiles
from pyomo_snopt.compiler import CompiledModel, ModelError
from pyomo_snopt.core.problem import Monitor, Problem, Start, Vector
from pyomo_snopt.options import Options
from pyomo_snopt.plugin.solving.logs import Streams
from pyomo_snopt.reports.listing import listing
from pyomo_snopt.reports.log import write_exit
from pyomo_snopt.search import LocalSolver, NotSendable, Result, SearchLog, search


@dataclass(eq=False)
class LocalOptimum:
    """One of `results.solver.optima`. It is plain data, which pickles and keeps no model alive."""

    objective: float
    #: How many starts led to it.
    count: int
    _names: Sequence[str] = field(repr=False)
    _numbers: Vector = field(repr=False)

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of each Var that was solved for, by name."""
        return dict(zip(self._names, self._numbers.tolist()))


def is_search(compiled: CompiledModel, options: Options) -> bool:
    return bool(len(compiled.integers)) or options.is_set("Multistart")


def run_search(
    backend: Backend,
    compiled: CompiledModel,
    problem: Problem,
    start: Start,
    options: Options,
    streams: Streams,
    monitor: Monitor | None,
    executor: Executor | None,
) -> Result:
    """Search, and write the logs and files for the best point that a single solve would write."""
    files, output = SolveFiles(problem, options), streams.output
    streams.say("", f" {backend.title()}")
    is_shown = (output.summary_stream or output.print_stream) and options.get("Major print level")
    local = LocalSolver(
        backend, problem, options, SearchLog(streams.say if is_shown else None), monitor
    )
    try:
        result = search(local, start, compiled.integers, executor)
    except NotSendable as error:
        calls = dict.fromkeys(f"'{call.name}'" for call in compiled.structure.source.graph.calls)
        cause = f", since it calls {', '.join(calls)}" if calls else ""
        raise ModelError(
            f"The model cannot be sent to the executor's workers: {error}. All of it must "
            f"pickle{cause}. Define its functions and rules at the top level of a module, or "
            "leave out executor=."
        ) from error
    write_exit(output, result.info, result.summary)
    if result.solution is not None:
        streams.say("", f" {'Objective value':<28}{result.solution.objective:17.10E}")
        files.write_results(result.solution)
        wanted = {"Yes": True, "No": False, "If optimal": result.info == 1}[options.get("Solution")]
        if output.print_stream is not None and wanted:
            output.print_stream.write(listing(result.problem, result.solution, options))
    return result


def search_facts(result: Result | None, compiled: CompiledModel | None) -> dict[str, Any]:
    """Return the fields of the results that a search fills."""
    if result is None or compiled is None:
        return {"optima": [], "nodes": 0, "gap": None}
    names = [variable.name for variable in compiled.variables] if result.optima else []
    optima = [
        LocalOptimum(float(optimum.objective), optimum.count, names, optimum.x[compiled.columns])
        for optimum in result.optima
    ]
    return {
        "optima": optima,
        "nodes": result.nodes,
        "gap": result.gap,
        "major_iterations": result.effort.major_iterations,
        "minor_iterations": result.effort.minor_iterations,
        "function_evaluations": result.effort.evaluations,
    }
