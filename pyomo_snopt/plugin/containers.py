"""Pyomo's containers for a solution, in forms that do no work until someone looks inside.

Pyomo carries a solution as a dictionary per component, keyed by a symbol, and loading unpacks
them again. On a large model that is much of the whole solve, and few callers ever read them.
So each class here holds a Point, and turns into its plain Pyomo form when it is read or pickled.
"""

from __future__ import annotations

from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverStatus
from pyomo.opt.results.solution import Solution, SolutionSet

from pyomo_snopt.compiler.compiled import collector_paused
from pyomo_snopt.plugin.point import Point
from pyomo_snopt.plugin.suffixes import import_suffixes


class LazySymbolMap(SymbolMap):
    """Labels the components v0, c0 and o0 as the NL writer does, or else by name."""

    bySymbol: dict[str, Any]
    byObject: dict[int, str]

    def __init__(self, point: Point, by_name: bool) -> None:
        super().__init__()
        del self.byObject, self.bySymbol
        self._point, self._by_name = point, by_name

    def __getattr__(self, name: str) -> Any:
        if name not in ("byObject", "bySymbol"):
            raise AttributeError(name)
        by_symbol: dict[str, Any] = {}
        for section, components in self._point.components().items():
            for k, component in enumerate(components):
                symbol = str(component.name) if self._by_name else f"{section[0]}{k}"
                while symbol in by_symbol:  # Another model's variable can have the name of ours.
                    symbol += "'"
                by_symbol[symbol] = component
        self.bySymbol = by_symbol
        self.byObject = dict(zip(map(id, by_symbol.values()), by_symbol))
        return getattr(self, name)


class LazySolutionSet(SolutionSet):
    """The `results.solution` of a solve that did not load its point."""

    def __init__(self, point: Point, symbol_map: SymbolMap, status: Any, message: str) -> None:
        super().__init__()
        del self._list
        self._contents = point, symbol_map, status, message
        self._symbol_map = symbol_map

    def unread(self) -> tuple[Point, Any] | None:
        """Return the point and its status, unless a caller has had the chance to edit them."""
        return None if "_list" in self.__dict__ else (self._contents[0], self._contents[2])

    def __len__(self) -> int:
        return 1 if self.unread() else len(self._list)

    def __getattr__(self, name: str) -> Any:
        if name != "_list":
            return super().__getattr__(name)
        point, symbol_map, status, message = self.__dict__.pop("_contents")
        solution = Solution()
        solution.status, solution.message, solution._cuid = status, message, False
        # A kernel block's load_solution looks for the map here. It is no field to be printed.
        vars(solution)["symbol_map"] = symbol_map
        with collector_paused():
            for section, pairs in point.entries().items():
                solution[section] = {symbol_map.byObject[id(key)]: entry for key, entry in pairs}
        self._list: list[Any] = [solution]
        return self._list

    def __getstate__(self) -> dict[str, Any]:
        solutions = self._list
        return {**self.__dict__, "_list": solutions, "_contents": None, "_symbol_map": None}


class LazyModelSolution(ModelSolution):
    """The record in `model.solutions` that `store_to` and `select` read."""

    def __init__(self, point: Point, status: Any, message: str) -> None:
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


def load(block: Any, information: Any, point: Point | None, status: Any) -> None:
    """Leave the block as `load_from` would. `information` is `results.solver`."""
    if information.status != SolverStatus.aborted:
        # With no solution this only clears the old ones and gives Pyomo's own warning, which
        # tools that expect failures filter by its wording.
        ModelSolutions.load_from(block.solutions, SimpleNamespace(solver=information, solution=()))
    if point is not None:
        load_point(block, point, status, information.message)


def load_point(block: Any, point: Point, status: Any, message: str) -> None:
    with collector_paused():
        point.load(import_suffixes(block))
    record(block, point, status, message)


def record(block: Any, point: Point, status: Any, message: str) -> None:
    """Put a loaded point where `store_to` looks."""
    if can_hold_solutions(block):
        equip(block, for_deferred_loading=False)
        block.solutions.solutions = [LazyModelSolution(point, status, message)]
        block.solutions.index = 0
