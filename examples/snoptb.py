"""snOptB: a chain hangs between two posts, and a warm start follows it as the floor rises.

The variables are the heights y of n joints, a fixed distance h apart. The chain's weight is the
nonlinear objective, its length is a nonlinear row, and the floor is a bound.
"""

import numpy as np

from pyomo_snopt import Snopt

n, length = 41, 1.3
h = 1 / (n - 1)


def links(y):
    """Return each link's length, and its derivative with respect to the link's right end."""
    lengths = np.hypot(h, np.diff(y))
    return lengths, np.diff(y) / lengths


def at_joints(left, right):
    """Add up what each link gives to its two ends."""
    return np.append(left, 0) + np.append(0, right)


def funcon(y):
    lengths, slopes = links(y)
    return [lengths.sum()], at_joints(-slopes, slopes)


def funobj(y):
    lengths, slopes = links(y)
    middles = (y[:-1] + y[1:]) / 2
    gObj = at_joints(lengths / 2 - middles * slopes, lengths / 2 + middles * slopes)
    return middles @ lengths, gObj


def bounds(floor):
    """Bounds on the joints and then on the row. The two ends are fixed at height 1."""
    bl, bu = np.append(np.full(n, floor), length), np.append(np.ones(n), length)
    bl[[0, n - 1]] = 1
    return {"bl": bl, "bu": bu}


with Snopt() as sn:
    sag = 1 - np.linspace(0, 1, n) * np.linspace(1, 0, n)
    free = sn.snoptb(funcon, funobj, sag, nnCon=1, **bounds(floor=0.0))
    resting = sn.snoptb(
        funcon, funobj, free.x, nnCon=1, **bounds(floor=0.68), Start="Warm", hs=free.hs, pi=free.pi
    )

for label, result in (("free", free), ("resting", resting)):
    on_floor = np.count_nonzero(result.hs[1 : n - 1] == 0)
    print(
        f"{label}: INFO {result.INFO}, objective {result.objective:.4f}, "
        f"lowest joint {result.x[:n].min():.3f}, {on_floor} joints on the floor"
    )
