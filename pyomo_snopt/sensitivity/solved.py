"""Keeps each model's last solve for the questions that may follow it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from pyomo_snopt.plugin.outcome import Outcome
    from pyomo_snopt.sensitivity.optimum import Optimum

_ATTRIBUTE = "_pyomo_snopt_solved"


@dataclass(eq=False)
class Solved:
    outcome: Outcome
    #: Made by the first question, so that the others share its factorization.
    optimum: Optimum | None = None


class SolvedModels:
    """A solve hangs on its model, since held here it would keep the model alive."""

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
