"""Programs that run on every release. Each takes options, and returns the point that it ends at.

To store a release's files, run this with that release importable: python programs.py FOLDER
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_snopt import Snopt

#: The option that writes each kind of file, and the one that reads it.
KINDS = {
    "basis": ("New basis file", "Old basis file"),
    "punch": ("Punch file", "Insert file"),
    "dump": ("Dump file", "Load file"),
}


def pyomo_model(options, **backend):
    """Names too long for a file, and linear, objective-only and nonlinear Vars in mixed order."""
    m = pyo.ConcreteModel()
    m.amount_made = x = pyo.Var(range(7), bounds=(0, 9), initialize=1)
    x[5].fix(2)
    m.supply = pyo.Constraint(expr=(1, x[0] + x[1] + x[2] + x[6], 6))
    m.curve = pyo.Constraint(expr=x[4] ** 2 + x[3] * x[5] + x[2] ** 2 <= 7)
    m.link = pyo.Constraint(expr=x[6] == 0.3 * x[4] + 0.2)
    m.cost = pyo.Objective(expr=x[0] + sum((x[j] - j) ** 2 for j in (1, 2, 3, 4)))
    pyo.SolverFactory("snopt", **backend).solve(m, options=options)
    return [v.value for v in x.values()]


def F(x):
    """With x[0] fixed, the first row is linear, and x[3] is linear throughout."""
    cost = (x[1] - 2) ** 2 + (x[2] - 5) ** 2 + x[0] ** 2 * x[1] + (x[4] - 3) ** 2 + x[3]
    return [cost, x[0] * x[3] + x[1] + x[2], x[4] ** 2 + x[2]]


def solver(options, backend):
    sn = Snopt(**backend)
    for keyword, value in options.items():
        sn.set(keyword, value)
    return sn


def snopta(options, survey=False, fixed=1.0, xnames=None, **backend):
    sn, x = solver(options, backend), [fixed, 0, 0, 0, 0]
    given = {"xlow": [fixed, -10, -10, 0, -10], "xupp": [fixed, 10, 10, 10, 10]}
    if survey:
        given["jacobian"] = sn.snjac(F, x, **given)
    return sn.snopta(F, x, Fupp=[np.inf, 4, 6], xnames=xnames, **given).x.tolist()


def snoptb(options, **backend):
    def funcon(x):
        return [x @ x], 2 * x

    def funobj(x):
        return ((x - [1, 2, 3]) ** 2).sum(), 2 * (x - [1, 2, 3])

    bounds = {"bl": [0.9, 0, 0, 0], "bu": [9, 9, 9, 4]}
    return (
        solver(options, backend).snoptb(funcon, funobj, [1, 1, 1], nnCon=1, **bounds).x[:3].tolist()
    )


PROGRAMS = {
    "pyomo": pyomo_model,
    "snopta": snopta,
    "snjac": partial(snopta, survey=True),
    "snjac_long_names": partial(snopta, survey=True, xnames=[f"quantity {j}" for j in range(5)]),
    "snoptb": snoptb,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    points = {
        name: program({write: str(folder / f"{name}.{kind}") for kind, (write, _) in KINDS.items()})
        for name, program in PROGRAMS.items()
    }
    (folder / "points.json").write_text(json.dumps(points) + "\n")
