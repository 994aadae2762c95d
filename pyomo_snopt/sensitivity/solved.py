"""Keeps each model's last solve for the questions that may follow it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from pyomo_snopt.compiler import CompiledModel
    from pyomo_snopt.core.problem import Problem, Solution
    from pyomo_snopt.sensitivity.optimum import Optimum

_ATTRIBUTE = "_pyomo_snopt_solved"


class Outcome(Protocol):
    """What a question needs to know of a solve."""

    info: int
    compiled: CompiledModel | None
    #: The model's own problem, before any option restated it.
    stated: Problem | None
    solution: Solution | None


class Session(Protocol):
    """What a question needs of the solver object."""

    solved: SolvedModels

    def recompiled(self, model: Any) -> CompiledModel: ...


@dataclass(eq=False)
class Solved:
    outcome: Outcome
    #: Made by the first question, so that the others share its factorization.
    optimum: Optimum | None = None


class SolvedModels:
    """Stores each solve on its model. Stored here, it would keep the model alive."""

    def keep(self, model: Any, outcome: Outcome) -> None:
        solves = vars(model).get(_ATTRIBUTE)
        if not isinstance(solves, _Solves):
            solves = vars(model)[_ATTRIBUTE] = _Solves()
        solves[self] = Solved(outcome)

    def forget(self, model: Any) -> None:
        vars(model).get(_ATTRIBUTE, {}).pop(self, None)

    def of(self, model: Any) -> Solved | None:
        solved: Solved | None = vars(model).get(_ATTRIBUTE, {}).get(self)
        return solved


class _Solves(WeakKeyDictionary[SolvedModels, Solved]):
    """A clone or a pickle of the model has not been solved."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()

    def __deepcopy__(self, memo: object) -> Any:
        return {}
