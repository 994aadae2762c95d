"""The Vars that a model declares, and the node of each one that has been met.

A large model names each Var many times, and a dict of their ids misses the processor's cache at
every turn. A sorted array of the ids serves a whole batch with one search.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import compress
from typing import Any

import numpy as np

from pyomo_snopt.autodiff.ragged import Ints
from pyomo_snopt.compiler import slots
from pyomo_snopt.compiler.graph import Leaves
from pyomo_snopt.core.problem import Mask

#: The place of a Var that belongs to some other block.
UNDECLARED = -1


def _ids(objects: list[Any]) -> Any:
    return np.fromiter(map(id, objects), np.uintp, len(objects))


class Declared:
    def __init__(self, variables: list[Any]) -> None:
        self._variables = variables
        ids = _ids(variables)
        order = ids.argsort(kind="stable")
        # The last entry is where a search for a larger id than any ends.
        self._ids = np.concatenate((ids[order], np.zeros(1, np.uintp)))
        self._places = np.concatenate((order, [UNDECLARED]))
        self.is_fixed: Mask = np.fromiter(slots.read(variables, "fixed"), bool, len(variables))
        #: By place; 0 until the Var is met.
        self.references: Ints = np.zeros(len(variables), np.intp)

    def place(self, variable: Any) -> int:
        ids = self._ids.data
        k = bisect_left(ids, id(variable), 0, len(ids) - 1)
        return self._places.data[k] if ids[k] == id(variable) else UNDECLARED

    def places(self, variables: list[Any]) -> Ints:
        ids = _ids(variables)
        k = self._ids[:-1].searchsorted(ids)
        return np.where(self._ids[k] == ids, self._places[k], UNDECLARED)

    def met(self, fixed: bool, others: Leaves) -> Leaves:
        """The free or the fixed Vars that were met, as declared, so that no walk's order shows."""
        chosen = self.references < 0 if fixed else self.references > 0
        references = self.references[chosen]
        objects = [*compress(self._variables, chosen.tobytes()), *others.objects]
        return Leaves(objects, np.concatenate((~references if fixed else references, others.nodes)))
