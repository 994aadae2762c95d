"""The block triangular form of a square system (Duff, Erisman and Reid, Direct Methods, chapter 6).

Each row is matched with a variable. Rows that need each other's variables form a block, and a
block's depth is the length of the longest chain of blocks that it waits for. Blocks of one depth
are independent, and are solved together as one stage.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_snopt.core.problem import Indices
from pyomo_snopt.engine.newton.system import SquareSystem

#: Every stage evaluates the whole model, so neighbouring depths are merged beyond this many.
MOST_STAGES = 200


def stages(system: SquareSystem) -> Iterator[tuple[Indices, Indices]]:
    """Yield the model's rows and columns of each stage, in the order of solving."""
    column_of = system.matching()
    if column_of is None:
        return
    needs = system.pattern()[:, column_of].tocoo()
    count, block = connected_components(needs, connection="strong")
    depth = _depths(count, block[needs.col], block[needs.row])[block]
    if not depth.any():
        return
    stage = depth * min(MOST_STAGES, depth.max() + 1) // (depth.max() + 1)
    order = np.argsort(stage, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(stage[order])) + 1):
        yield system.rows[members], system.columns[np.sort(column_of[members])]


def _depths(count: int, earlier: Indices, later: Indices) -> Indices:
    """Kahn's topological sort, a whole depth at a time."""
    between = earlier != later
    edges = np.ones(np.count_nonzero(between)), (earlier[between], later[between])
    successors = sparse.csr_matrix(edges, shape=(count, count))
    waiting = np.bincount(successors.indices, minlength=count)
    depths, ready, depth = np.zeros(count, dtype=np.intp), np.flatnonzero(waiting == 0), 0
    while len(ready):
        depths[ready], depth = depth, depth + 1
        starts, lengths = (
            successors.indptr[ready],
            np.diff(successors.indptr[[ready, ready + 1]], axis=0)[0],
        )
        slots = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        reached, times = np.unique(successors.indices[slots], return_counts=True)
        waiting[reached] -= times
        ready = reached[waiting[reached] == 0]
    return depths
