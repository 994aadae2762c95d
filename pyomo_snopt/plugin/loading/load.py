"""Writes a point to the model, as Pyomo's `load_from` would but with no dictionary per component.

A point has three destinations: the Vars, the import Suffixes, and the record in `model.solutions`.
"""

from __future__ import annotations

import logging
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolverStatus

from pyomo_snopt.compiler import slots
from pyomo_snopt.compiler.compiled import collector_paused
from pyomo_snopt.plugin.loading.deferred import LazySolutionSet
from pyomo_snopt.plugin.loading.point import ModelPoint
from pyomo_snopt.plugin.solving.suffixes import import_suffixes

logger = logging.getLogger("pyomo.solvers")


def load(block: Any, information: Any, point: ModelPoint | None, status: Any) -> None:
    """Load the point, if any, and warn of a failure. `information` is `results.solver`."""
    pyomo_warns = False
    if can_hold_solutions(block) and information.status != SolverStatus.aborted:
        # With no solution this only clears the old ones and gives Pyomo's own warning, which
        # tools that expect failures filter by its wording.
        ModelSolutions.load_from(block.solutions, SimpleNamespace(solver=information, solution=()))
        pyomo_warns = information.status == SolverStatus.warning
    if point is not None:
        load_point(block, point, status, information.message)
    if information.status != SolverStatus.ok and not pyomo_warns:
        logger.warning("%s", information.message)


def load_point(block: Any, point: ModelPoint, status: Any, message: str) -> None:
    with collector_paused():
        set_variables(point)
        set_suffixes(point, import_suffixes(block))
    record(block, point, status, message)


def set_variables(point: ModelPoint) -> None:
    StaleFlagManager.mark_all_as_stale()
    slots.set_values(point.variables, point.values)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def set_suffixes(point: ModelPoint, suffixes: dict[str, Any]) -> None:
    for name, suffix in suffixes.items():
        suffix.clear()
        suffix.update(zip(point.variables, point.of_variables.get(name, ())))
        suffix.update(zip(point.constraints, point.of_constraints.get(name, ())))


def record(block: Any, point: ModelPoint, status: Any, message: str) -> None:
    """Put a loaded point where `store_to` looks."""
    if can_hold_solutions(block):
        equip(block, for_deferred_loading=False)
        block.solutions.solutions = [LazyModelSolution(point, status, message)]
        block.solutions.index = 0


def can_hold_solutions(block: Any) -> bool:
    """Kernel blocks cannot, nor can one on which the user has given that name to something else."""
    if isinstance(block, IBlock):
        return False
    return not hasattr(block, "solutions") or isinstance(block.solutions, ModelSolutions)


def equip(block: Any, for_deferred_loading: bool) -> None:
    """Give a plain Block its `solutions`, as Pyomo's writers do, and make `load_from` quick."""
    if not hasattr(block, "solutions"):
        block.solutions = ModelSolutions(block)
    if for_deferred_loading and type(block.solutions) is ModelSolutions:
        block.solutions.__class__ = QuickModelSolutions


class LazyModelSolution(ModelSolution):
    """The record in `model.solutions` that `store_to` and `select` read."""

    def __init__(self, point: ModelPoint, status: Any, message: str) -> None:
        self._metadata = {"status": status, "message": message, "gap": None}
        self._point = point

    def __getattr__(self, name: str) -> Any:
        if name != "_entry":
            return super().__getattr__(name)
        self._entry: dict[str, dict[int, Any]] = {"problem": {}}
        for section, pairs in self.__dict__.pop("_point").entries().items():
            self._entry[section] = {id(pair[0]): pair for pair in pairs}
        return self._entry

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # A pickled model must load where this package is not installed.
        return ModelSolution, (), self.__getstate__()


class QuickModelSolutions(ModelSolutions):
    """A `model.solutions` whose plain `load_from(results)` loads an unread point directly."""

    def load_from(self, results: Any, *arguments: Any, **keywords: Any) -> None:
        solutions = results.solution
        unread = solutions.unread() if isinstance(solutions, LazySolutionSet) else None
        symbol_map = vars(solutions).get("_symbol_map")
        if symbol_map is not None and vars(results).get("_smap_id") == id(symbol_map):
            results._smap = symbol_map  # A quick load takes it away, but may be repeated.
        if (
            unread is None
            or arguments
            or keywords
            or results.solver.status not in (SolverStatus.ok, SolverStatus.warning)
            or any(map(attrgetter("fixed"), unread[0].variables))
        ):
            super().load_from(results, *arguments, **keywords)
        else:
            load(self._instance(), results.solver, *unread)
            # As Pyomo does. Left here, it would be applied to the names that store_to writes.
            results._smap = None

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return object.__new__, (ModelSolutions,), self.__getstate__()
