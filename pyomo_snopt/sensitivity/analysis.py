"""What every question starts from: the last solve of an unchanged model, and its warnings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from pyomo_snopt.autodiff.operators import Call
from pyomo_snopt.compiler import CompiledModel
from pyomo_snopt.compiler.components import top_block
from pyomo_snopt.compiler.errors import quoted
from pyomo_snopt.compiler.parametric import Parametric
from pyomo_snopt.core.info import Info, describe
from pyomo_snopt.core.problem import Mask
from pyomo_snopt.sensitivity.changes import find_change
from pyomo_snopt.sensitivity.errors import SensitivityError
from pyomo_snopt.sensitivity.optimum import Optimum, listed, refine
from pyomo_snopt.sensitivity.solved import Session, Solved

_ANSWERABLE = (Info.OPTIMAL, Info.FEASIBLE_POINT, Info.ACCURACY_NOT_REACHED)


class Analysis:
    """One question's view of a solve. The caller silences floating-point warnings."""

    def __init__(self, session: Session | None, model: Any) -> None:
        if not isinstance(model, BlockData | IBlock):
            raise TypeError(f"The first argument must be the model that was solved, not {model!s}")
        solved = session.solved.of(model) if session else None
        if session is None or solved is None:
            raise SensitivityError(
                f"This solver has not solved '{model.name}': call its solve() on that model first"
            )
        outcome = solved.outcome
        if outcome.compiled is None or outcome.solution is None or outcome.info not in _ANSWERABLE:
            raise SensitivityError(
                f"The last solve of '{model.name}' found no optimum: INFO {outcome.info}, "
                f"{describe(outcome.info)}"
            )
        self._model, self._solved, self._solution = model, solved, outcome.solution
        self.compiled = _unchanged(session, model, solved)
        self.problem = outcome.compiled.problem
        has_objective = self.compiled.structure.source.objective is not None
        #: 1 for a minimum, -1 for a maximum, and 0 for a point that only had to be feasible.
        self.weight = -1.0 if self.problem.maximize else 1.0
        if not has_objective or outcome.info == Info.FEASIBLE_POINT:
            self.weight = 0.0
        #: What the caller must be warned of.
        self.warnings: list[str] = []

    @property
    def optimum(self) -> Optimum:
        if self._solved.optimum is None:
            self._solved.optimum = refine(self.problem, self._solution, self.weight)
        return self._solved.optimum

    @cached_property
    def columns(self) -> dict[int, int]:
        """The column of each free Var, by id."""
        return dict(zip(map(id, self.compiled.variables), self.compiled.columns.tolist()))

    @cached_property
    def rows(self) -> dict[int, int]:
        """The row of each constraint, by id."""
        return dict(zip(map(id, self.compiled.constraints), self.compiled.rows.tolist()))

    def parametric(self, parameters: Sequence[Any]) -> Parametric:
        x = self.optimum.conditions.point[: self.problem.n]
        return Parametric(self.compiled, self.columns, x, parameters)

    def names(self, marked: Mask, as_bounds: bool = False) -> str:
        return listed(self.problem, marked, as_bounds)

    def refuse_other_models(self, components: Sequence[Any]) -> None:
        """Of components that the solve did not use, refuse those that are another model's."""
        home = top_block(self._model)
        if foreign := [c for c in components if top_block(c) is not home]:
            raise SensitivityError(
                f"{quoted(foreign)} belongs to another model than the '{self._model.name}' that "
                "was solved; a clone has components of its own"
            )

    def require_hessian(self, even_if_square: bool = True) -> None:
        """Where the equations alone determine the variables, their slopes need no curvature."""
        problem = self.problem
        if problem.functions.hessian_pattern is not None or not self.weight:
            return
        if even_if_square or np.count_nonzero(problem.lower == problem.upper) < problem.n:
            calls: Sequence[Call] = self.compiled.structure.source.graph.calls
            lacking = {call.name: call for call in calls if call.hessian_pattern is None}
            raise SensitivityError(
                f"This needs second derivatives, and {quoted(list(lacking.values()))} has none: "
                "give an ExternalFunction its gradient, and a grey box its Hessians"
            )

    def warn_of_degeneracy(self, weak_matters: bool = True) -> None:
        optimum = self.optimum
        if optimum.unconverged.any():
            self.warnings.append(
                f"The solution is not sharp in {self.names(optimum.unconverged)}: Newton's method "
                "does not converge from it, so the result may be far off. The optimum is "
                "degenerate there, or needs a tighter tolerance."
            )
        if optimum.dependent.any():
            self.warnings.append(
                "These active constraints are linearly dependent, so their multipliers are not "
                f"unique: {self.names(optimum.dependent, as_bounds=True)}."
            )
        if weak_matters and optimum.weak.any():
            self.warn_of_weakly_active(optimum.weak)
        self._warn_of_kinks()

    def _warn_of_kinks(self) -> None:
        n, side = self.problem.n, self.optimum.side
        is_rough = np.zeros(len(side) + 1, bool)
        is_rough[n + self.parametric([]).rows_at_kinks()] = True
        names = [self.names(is_rough[:-1] & (side != 0))]
        if is_rough[-1] and self.weight:
            names.append("the objective")
        if any(names):
            self.warnings.append(
                f"The solution lies at a kink of {' and '.join(filter(None, names))}. The result "
                "ignores that, and may be far off: use a smooth form."
            )

    def warn_of_weakly_active(self, weak: Mask) -> None:
        self.warnings.append(
            "These are weakly active, so the result may hold for a change in one direction only: "
            f"{self.names(weak, as_bounds=True)}."
        )

    def flatness(self, flat: Mask) -> str:
        return (
            f"The solution does not determine {self.names(flat)}: neither the objective nor an "
            "active constraint identifies them"
        )


def _unchanged(session: Session, model: Any, solved: Solved) -> CompiledModel:
    old, stated, solution = solved.outcome.compiled, solved.outcome.stated, solved.outcome.solution
    assert old is not None and stated is not None and solution is not None
    try:
        new = session.recompiled(model)
    except (ValueError, InfeasibleConstraintException) as error:
        change = " ".join(str(error).split())
    else:
        if not (change := find_change(old, stated, new, solution)):
            return new
    raise SensitivityError(
        f"'{model.name}' has changed since its solve: {change}. Solve it again, or undo the change."
    )
