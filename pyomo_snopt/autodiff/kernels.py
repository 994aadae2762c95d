"""The one operation behind every sweep: gather, multiply and scatter-add.

scipy has it as a single loop, three times as fast as numpy's three passes and with no temporary.
Its public form needs a matrix object for each step and cannot add in place, so the loop is called
directly if it is there and gives the right answer on a sample.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import numpy as np

from pyomo_snopt.autodiff.ragged import COMPACT, Ints
from pyomo_snopt.core.problem import Vector

_Kernel = Callable[[int, Ints, Ints, Vector, Vector, Vector], object]


def _with_numpy(
    count: int, targets: Ints, sources: Ints, factors: Vector, x: Vector, out: Vector
) -> None:
    np.add.at(out, targets, factors * x[sources])


def _choose_kernel() -> _Kernel:
    indices, out = np.array([[1, 1], [0, 1]], COMPACT), np.ones(2)
    try:
        kernel: _Kernel = import_module("scipy.sparse._sparsetools").coo_matvec
        kernel(2, indices[0], indices[1], np.array([2.0, 3.0]), np.array([5.0, 7.0]), out)
    except (ImportError, AttributeError, TypeError, ValueError):
        return _with_numpy
    return kernel if out.tolist() == [1, 32] else _with_numpy


_kernel = _choose_kernel()


class Products:
    """Adds factors[k] * x[sources[k]] to out[targets[k]], for every k.

    `x` and `out` may be one array, as long as no target is also a source.
    """

    __slots__ = ("sources", "targets")

    def __init__(self, targets: Ints, sources: Ints) -> None:
        self.targets = np.ascontiguousarray(targets, COMPACT)
        self.sources = np.ascontiguousarray(sources, COMPACT)

    def add(self, factors: Vector, x: Vector, out: Vector) -> None:
        _kernel(len(factors), self.targets, self.sources, factors, x, out)

    def add_where(self, kept: Ints, factors: Vector, x: Vector, out: Vector) -> None:
        """Add only the products that `kept` lists, so that 0 * inf among the rest does no harm."""
        _kernel(len(kept), self.targets[kept], self.sources[kept], factors[kept], x, out)
