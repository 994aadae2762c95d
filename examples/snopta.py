"""snOptA: Hock and Schittkowski's problem 71, first with no derivatives and then with them.

minimize    x0 x3 (x0 + x1 + x2) + x2
subject to  x0 x1 x2 x3 >= 25,  x . x = 40,  1 <= x <= 5
"""

import numpy as np

from pyomo_snopt import Snopt

start = [1, 5, 5, 1]
bounds = {"xlow": 1, "xupp": 5, "Flow": [-np.inf, 25, 40], "Fupp": [np.inf, np.inf, 40]}


def functions(x):
    """The whole of F. Row 0 is the objective."""
    return [x[0] * x[3] * x[:3].sum() + x[2], x.prod(), x @ x]


def usrfun(x, needG):
    """F without the linear term x2, which is in A, and the derivatives when they are wanted."""
    f = [x[0] * x[3] * x[:3].sum(), x.prod(), x @ x]
    if not needG:
        return f
    total = x[:3].sum()
    gradient = [x[3] * (total + x[0]), x[0] * x[3], x[0] * x[3], x[0] * total]
    return f, np.array([gradient, x.prod() / x, 2 * x])


with Snopt(summary_file="screen") as sn:
    jacobian = sn.snjac(functions, start, xlow=1, xupp=5)
    estimated = sn.snopta(functions, start, **bounds, jacobian=jacobian, Prob="hs71")

    sn.set("Verify level", 3)
    exact = sn.snopta(usrfun, start, **bounds, iAfun=[0], jAvar=[2], A=[1.0], Prob="hs71")

print()
for label, result in (("differences", estimated), ("derivatives", exact)):
    print(f"{label}: INFO {result.INFO}, objective {result.objective:.4f}")
print("x =", exact.x.round(4))
print("Fmul =", exact.Fmul.round(4))
