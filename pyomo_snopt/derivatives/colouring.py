"""Groups of columns that one function evaluation can difference together.

The method is that of Curtis, Powell and Reid, for a Jacobian of which only some entries are wanted:
two columns may share a group unless one has an entry in a row where the other's entry is wanted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_snopt.core.problem import Indices, Mask


@dataclass(frozen=True)
class Group:
    """Columns to move together, and the wanted entries that the move reveals."""

    columns: Indices
    entries: Indices


def colour(rows: Indices, columns: Indices, wanted: Mask) -> list[Group]:
    """Group the wanted entries of the pattern (rows, columns), greedily in column order."""
    if not wanted.any():
        return []
    relevant = np.flatnonzero(np.isin(rows, rows[wanted]) & np.isin(columns, columns[wanted]))
    relevant = relevant[np.argsort(columns[relevant], kind="stable")]
    moved, starts = np.unique(columns[relevant], return_index=True)
    colours = _greedy_colours(rows[relevant], wanted[relevant], starts)

    entries = np.flatnonzero(wanted)
    entry_colours = colours[np.searchsorted(moved, columns[entries])]
    return [
        Group(*members)
        for members in zip(_split(moved, colours), _split(entries, entry_colours), strict=True)
    ]


def _greedy_colours(rows: Indices, wanted: Mask, starts: Indices) -> Indices:
    """Give each column the first colour it may have. Sets of colours are the bits of integers."""
    present = [0] * (int(rows.max()) + 1)
    reserved = list(present)
    entries = list(zip(rows.tolist(), wanted.tolist(), strict=True))
    colours = []
    for start, end in zip(starts.tolist(), [*starts[1:].tolist(), len(entries)], strict=True):
        forbidden = 0
        for row, is_wanted in entries[start:end]:
            forbidden |= present[row] if is_wanted else reserved[row]
        bit = ~forbidden & (forbidden + 1)
        for row, is_wanted in entries[start:end]:
            present[row] |= bit
            if is_wanted:
                reserved[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours)


def _split(items: Indices, colours: Indices) -> list[Indices]:
    ends = np.cumsum(np.bincount(colours))
    return np.split(items[np.argsort(colours, kind="stable")], ends[:-1])
