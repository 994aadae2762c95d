"""Pyomo's containers for a point that is not loaded, which do no work until someone looks inside.

Pyomo carries a solution as a dictionary per component, keyed by a symbol, and loading unpacks
them again. On a large model that is much of the whole solve, and few callers ever read them.
So each class here holds a point, and turns into its plain Pyomo form when it is read or pickled.
"""

from __future__ import annotations

from typing import Any

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt.results.solution import Solution, SolutionSet

from pyomo_snopt.compiler.compiled import collector_paused
from pyomo_snopt.plugin.loading.point import ModelPoint


class LazySymbolMap(SymbolMap):
    """Labels the components v0, c0 and o0 as the NL writer does, or else by name."""

    bySymbol: dict[str, Any]
    byObject: dict[int, str]

    def __init__(self, point: ModelPoint, by_name: bool) -> None:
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

    def __init__(self, point: ModelPoint, symbol_map: SymbolMap, status: Any, message: str) -> None:
        super().__init__()
        del self._list
        self._contents = point, symbol_map, status, message
        self._symbol_map = symbol_map

    def unread(self) -> tuple[ModelPoint, Any] | None:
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
