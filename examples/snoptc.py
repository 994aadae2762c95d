"""snOptC: the best plan for two products, stopped early and resumed from a basis file.

maximize    8 log(x0) + 6 log(x1) - 0.5 x2
subject to  x0^2 + x1^2 - x2 <= 0     energy used, at most the energy bought
            x0 + x1 <= 3              hours
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from pyomo_snopt import Snopt, Undefined


def usrfun(x):
    """Gets the two nonlinear variables, and returns fObj, gObj, fCon and gCon."""
    if x.min() <= 0:
        raise Undefined
    return np.log(x) @ [8, 6], [8, 6] / x, [x @ x], 2 * x


problem = {
    # The first two entries of row 0 only mark where gCon goes. Row 2 is the linear objective.
    "Acol": sparse.csc_array([[1, 1, -1], [1, 1, 0], [0, 0, -0.5]]),
    "bl": [0, 0, 0, -np.inf, -np.inf, -np.inf],
    "bu": [np.inf, np.inf, np.inf, 0, 3, np.inf],
    "nnCon": 1,
    "nnJac": 2,
    "nnObj": 2,
    "iObj": 2,
    "Names": ["first", "second", "bought", "energy", "hours", "cost"],
    "Prob": "plan",
}

with tempfile.TemporaryDirectory() as folder, Snopt() as sn:
    basis = Path(folder) / "plan.bas"
    sn.set("Maximize")
    sn.set("New basis file", basis)
    sn.set("Major iterations limit", 2)
    stopped = sn.snoptc(usrfun, [0.1, 0.1, 0], **problem)
    print(f"stopped: INFO {stopped.INFO}, {stopped.message}")

    sn.set("Old basis file", basis)
    sn.set("Major iterations limit", 100)
    result = sn.snoptc(usrfun, [0.1, 0.1, 0], **problem)

print(f"resumed: INFO {result.INFO}, objective {result.objective:.4f}")
print("x =", result.x[:3].round(3))
print(f"one more hour is worth {result.pi[1]:.3f}")
