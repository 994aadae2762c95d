"""The partitioned Hessian, with full-memory BFGS for the QPs that it would leave nonconvex.

SR1 matrices learn fast, but their negative curvature is often an error, and a shift that cancels it
shortens every step. So such a QP is solved again with BFGS (Janka, Kirches, Sager and Wächter,
Math. Prog. Comp. 8, 2016). That needs room for a full matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_snopt.core.problem import Vector
from pyomo_snopt.engine.hessians.bfgs import FullMemory
from pyomo_snopt.engine.hessians.partitioned import Partitioned
from pyomo_snopt.engine.hessians.protocol import HessianModel
from pyomo_snopt.linalg import Curvature
from pyomo_snopt.nlp.model import Model
from pyomo_snopt.nlp.point import Point


@dataclass(frozen=True, eq=False)
class _Learned:
    partitioned: object
    full: object


class Hybrid(HessianModel):
    def __init__(self, partitioned: Partitioned, full: FullMemory) -> None:
        self._partitioned, self._full, self.pattern = partitioned, full, full.pattern
        rows, columns = partitioned.pattern
        self._slots = rows * (rows + 1) // 2 + columns

    def at(self, model: Model, point: Point, y: Vector, objective: float = 1.0) -> Curvature:
        self._full.learn(model, y, objective)
        curvature = self._partitioned.at(model, point, y, objective)
        entries = np.zeros(len(self.pattern[0]))
        entries[self._slots] = curvature.entries
        return replace(curvature, entries=entries)

    def convex_at(self, model: Model, point: Point, y: Vector) -> Curvature:
        return self._full.at(model, point, y)

    def reset(self) -> bool:
        return self._partitioned.reset() | self._full.reset()

    def learned(self) -> _Learned:
        return _Learned(self._partitioned.learned(), self._full.learned())

    def recall(self, learned: object) -> None:
        if isinstance(learned, _Learned):
            self._partitioned.recall(learned.partitioned)
            self._full.recall(learned.full)

    def full_matrix(self) -> Callable[[], Vector]:
        return self._full.full_matrix()
