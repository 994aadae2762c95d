"""How one call of either Pyomo interface ended."""

from __future__ import annotations

from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from pyomo_snopt.backends import Backend
from pyomo_snopt.compiler import CompiledModel
from pyomo_snopt.core.exits import Exit, classify
from pyomo_snopt.core.info import describe
from pyomo_snopt.core.problem import Problem, Solution, Vector
from pyomo_snopt.plugin.diagnosis.findings import Diagnosis
from pyomo_snopt.plugin.solving.searching import search_facts
from pyomo_snopt.search import Result

_IPOPTS_VERDICTS = {
    Exit.SOLVED: "Optimal Solution Found.",
    Exit.LINEAR_INFEASIBLE: "Converged to a point of local infeasibility.",
    Exit.LOCALLY_INFEASIBLE: "Converged to a point of local infeasibility.",
    Exit.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Exit.TIME_LIMIT: "Maximum CPU time exceeded.",
}


@dataclass(eq=False)
class Outcome:
    """How one call ended. A model whose bounds contradict each other gets no solve."""

    info: int
    backend: Backend
    #: perf_counter() at the start of the call.
    started: float
    compile_seconds: float
    compiled: CompiledModel | None = None
    #: The model's own problem, before any option restated it.
    stated: Problem | None = None
    start: Vector | None = None
    solution: Solution | None = None
    feasible: bool = False
    search: Result | None = None
    #: The caller asked for Ipopt, and may look for its words.
    as_ipopt: bool = False
    diagnosis: Diagnosis = field(default_factory=Diagnosis)

    @property
    def exit(self) -> Exit:
        return classify(self.info)

    @property
    def interrupted(self) -> bool:
        ending = self.search or self.solution
        return ending is not None and ending.interrupted

    @property
    def acceptable(self) -> bool:
        return self.exit is Exit.SOLVED and self.solution is not None and self.solution.acceptable

    @property
    def bound(self) -> float | None:
        """Branch and bound's limit on the objective, if there is an objective."""
        has_objective = self.compiled is not None and self.compiled.objective is not None
        return self.search.bound if self.search and has_objective else None

    def message(self) -> str:
        reason = "interrupted by Ctrl-C" if self.interrupted else describe(self.info)
        if self.acceptable:
            reason += ", to the acceptable level only"
        verdict = f"{self.backend.title()}, INFO {self.info} -- {reason}."
        if self.as_ipopt and (theirs := self.ipopts_verdict()):
            verdict += f" {theirs}"
        if self.search:
            verdict += f" {self.search.summary}"
        return f"{verdict} {self.diagnosis.summary()}".rstrip()

    def ipopts_verdict(self) -> str:
        """Return the phrase that scripts search Ipopt's output for, if one means the same."""
        if self.acceptable:
            return "Solved To Acceptable Level."
        return _IPOPTS_VERDICTS.get(self.exit, "")

    def facts(self) -> dict[str, Any]:
        """Return what the results of both interfaces carry."""
        solution = self.solution
        return {
            "id": self.info,
            "message": self.message(),
            "backend": self.backend.name,
            "title": self.backend.title(),
            "major_iterations": solution.major_iterations if solution else 0,
            "minor_iterations": solution.minor_iterations if solution else 0,
            "function_evaluations": solution.evaluations if solution else 0,
            "history": solution.history if solution else [],
            "diagnosis": self.diagnosis,
        } | search_facts(self.search, self.compiled)

    def seconds(self) -> dict[str, float]:
        """Split the time from the start of the call until now."""
        work = self.search.effort if self.search else self.solution
        measured = work.seconds if work else {}
        parts = {
            "compile": self.compile_seconds,
            "derivatives": measured.get("derivatives", 0.0),
            "linear algebra": measured.get("linear algebra", 0.0),
        }
        return parts | {"rest": max(perf_counter() - self.started - sum(parts.values()), 0.0)}
