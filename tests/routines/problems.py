"""Problems with known answers, each posed for snOptA, snOptB, snOptC and Pyomo from one source.

Derivatives come from complex steps, which owe nothing to the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

INF = np.inf


@dataclass(frozen=True)
class Known:
    """A problem in snOptB order. Its functions take x and the module that has exp and log."""

    name: str
    start: list
    x: list
    objective: float
    pi: list = field(default_factory=list)
    #: Reduced costs of the variables; zeros by default.
    rc: list | None = None
    fObj: Callable | None = None
    nnObj: int = 0
    fCon: Callable | None = None
    nnCon: int = 0
    nnJac: int = 0
    #: The linear part of every row; it is zero in the nonlinear block.
    linear: list | None = None
    cost: list | None = None
    ObjAdd: float = 0.0
    xlow: list | float = -INF
    xupp: list | float = INF
    low: list = field(default_factory=list)
    upp: list = field(default_factory=list)
    maximize: bool = False

    @property
    def n(self):
        return len(self.start)

    @property
    def m(self):
        return len(self.low)

    @property
    def matrix(self):
        """The linear parts of the rows, and then of the objective."""
        rows = np.zeros((self.m, self.n)) if self.linear is None else self.linear
        return np.vstack([rows, self.cost or np.zeros(self.n)]).astype(float)

    @property
    def reduced_costs(self):
        return np.array(self.rc or np.zeros(self.n))

    def bounds(self):
        """Lower and upper bounds of the variables, the rows and the objective row."""
        ones = np.ones(self.n)
        return (
            np.concatenate([ones * self.xlow, self.low, [-INF]]),
            np.concatenate([ones * self.xupp, self.upp, [INF]]),
        )

    def nonlinear(self, x):
        """The nonlinear parts of the rows, and then of the objective."""
        rows = self.fCon(x, np) if self.fCon else []
        objective = self.fObj(x, np) if self.fObj else 0.0
        return np.array([*rows, *np.zeros(self.m - self.nnCon), objective])

    def jacobian(self, x):
        return (
            np.column_stack([self.nonlinear(x + 1e-30j * e).imag for e in np.eye(self.n)]) / 1e-30
        )

    def pattern(self):
        return self.jacobian(np.linspace(0.31, 0.77, self.n)) != 0

    def negated(self):
        """Maximizing the negated objective has the same x, and multipliers of the other sign."""
        return replace(
            self,
            maximize=True,
            fObj=self.fObj and (lambda x, lib: -self.fObj(x, lib)),
            cost=self.cost and [-c for c in self.cost],
            ObjAdd=-self.ObjAdd,
            objective=-self.objective,
            pi=[-pi for pi in self.pi],
            rc=list(-self.reduced_costs),
        )


def _squares(x, weights):
    return sum(weight * x[j] ** 2 for j, weight in enumerate(weights))


HS71 = Known(
    "hs71",
    start=[1, 5, 5, 1],
    fObj=lambda x, lib: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
    nnObj=4,
    fCon=lambda x, lib: [x[0] * x[1] * x[2] * x[3], _squares(x, [1, 1, 1, 1])],
    nnCon=2,
    nnJac=4,
    xlow=1,
    xupp=5,
    low=[25, 40],
    upp=[INF, 40],
    x=[1, 4.74299964, 3.82114998, 1.37940829],
    objective=17.01401729,
    pi=[0.55229366, -0.16146857],
    rc=[1.08787123, 0, 0, 0],
)

ROSENBROCK = Known(
    "rosen",
    start=[-1.2, 1],
    fObj=lambda x, lib: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
    nnObj=2,
    x=[1, 1],
    objective=0,
)

# Jacobian, objective and linear variables all differ, and a nonlinear row holds linear terms both
# inside and outside the nonlinear block.
MIXED = Known(
    "mixed",
    start=[0, 1, 0, 2],
    fObj=lambda x, lib: (x[2] - 3) ** 2,
    nnObj=3,
    fCon=lambda x, lib: [x[0] ** 2 + 2 * x[1], lib.exp(x[1])],
    nnCon=2,
    nnJac=2,
    linear=[[0, 0, 0, -1], [0, 0, 0, 0], [0, 0, 1, 1]],
    cost=[-6, 0, 0, 1],
    ObjAdd=2.5,
    low=[-INF, 1, -5],
    upp=[0, INF, 3],
    x=[1, 0, 2, 1],
    objective=-1.5,
    pi=[-3, 6, -2],
)

LP = Known(
    "lp",
    start=[0, 0],
    linear=[[1, 1], [1, 3]],
    cost=[-3, -2],
    ObjAdd=10,
    xlow=0,
    xupp=[3, INF],
    low=[-INF, -INF],
    upp=[4, 9],
    x=[3, 1],
    objective=-1,
    pi=[-2, 0],
    rc=[-1, 0],
)

TABLE = [
    HS71,
    ROSENBROCK,
    MIXED,
    LP,
    Known(
        "bounds",
        start=[3, -3],
        fObj=lambda x, lib: _squares(x, [1, 1]),
        nnObj=2,
        xlow=[1, -5],
        xupp=[5, -2],
        x=[1, -2],
        objective=5,
        rc=[2, -4],
    ),
    Known(
        "circle",
        start=[0.5, 0.2],
        cost=[1, 1],
        fCon=lambda x, lib: [_squares(x, [1, 1])],
        nnCon=1,
        nnJac=2,
        low=[-INF],
        upp=[2],
        x=[-1, -1],
        objective=-2,
        pi=[-0.5],
    ),
    Known(
        "entropy",
        start=[0.7, 0.2, 0.6],
        fObj=lambda x, lib: sum(x[j] * lib.log(x[j]) for j in range(3)),
        nnObj=3,
        linear=[[1, 1, 1]],
        xlow=1e-6,
        low=[1],
        upp=[1],
        x=[1 / 3] * 3,
        objective=-np.log(3),
        pi=[1 - np.log(3)],
    ),
    Known(
        "hs35",
        start=[0.5, 0.5, 0.5],
        fObj=lambda x, lib: _squares(x, [2, 2, 1]) + 2 * x[0] * (x[1] + x[2]),
        nnObj=3,
        linear=[[1, 1, 2]],
        cost=[-8, -6, -4],
        ObjAdd=9,
        xlow=0,
        low=[-INF],
        upp=[3],
        x=[4 / 3, 7 / 9, 4 / 9],
        objective=1 / 9,
        pi=[-2 / 9],
    ),
    Known(
        "hs43",
        start=[0, 0, 0, 0],
        fObj=lambda x, lib: _squares(x, [1, 1, 2, 1]),
        nnObj=4,
        cost=[-5, -5, -21, 7],
        fCon=lambda x, lib: [
            _squares(x, [1, 1, 1, 1]) + x[0] - x[1] + x[2] - x[3],
            _squares(x, [1, 2, 1, 2]) - x[0] - x[3],
            _squares(x, [2, 1, 1]) + 2 * x[0] - x[1] - x[3],
        ],
        nnCon=3,
        nnJac=4,
        low=[-INF] * 3,
        upp=[8, 10, 5],
        x=[0, 1, 2, -1],
        objective=-44,
        pi=[-1, 0, -2],
    ),
    Known(
        "scalar",
        start=[3],
        fObj=lambda x, lib: lib.exp(x[0]) - 2 * x[0],
        nnObj=1,
        x=[np.log(2)],
        objective=2 - 2 * np.log(2),
    ),
]


def withheld(entries, derivatives):
    """Return all of the derivatives, every second one, or none."""
    if derivatives == "none":
        return None
    entries = np.array(entries, dtype=float)
    if derivatives == "some":
        entries[::2] = np.nan
    return entries


def arguments_a(known, derivatives="all", reverse=False):
    """Keyword arguments for snopta. The objective row is last, or first if all is reversed."""
    order = slice(None, None, -1 if reverse else 1)
    iGfun, jGvar = np.nonzero(known.pattern()[order, order])
    lower, upper = known.bounds()

    def usrfun(x):
        G = known.jacobian(x[order])[order, order][iGfun, jGvar]
        return known.nonlinear(x[order])[order], withheld(G, derivatives)

    return {
        "usrfun": usrfun,
        "x": np.array(known.start, dtype=float)[order],
        "xlow": lower[: known.n][order],
        "xupp": upper[: known.n][order],
        "Flow": lower[known.n :][order],
        "Fupp": upper[known.n :][order],
        "ObjRow": 0 if reverse else known.m,
        "ObjAdd": known.ObjAdd,
        "A": known.matrix[order, order],
        "iGfun": iGfun,
        "jGvar": jGvar,
        "Prob": known.name,
    }


def arguments_b(known, derivatives="all"):
    """Keyword arguments for snoptb."""
    nnCon, nnJac, nnObj = known.nnCon, known.nnJac, known.nnObj
    block = known.pattern()[:nnCon, :nnJac]
    entries = known.matrix
    entries[:nnCon, :nnJac] = 77.0 * block  # Placeholders, which must not count.
    matrix = sparse.csc_array(entries)
    lower, upper = known.bounds()

    def padded(x):
        return np.append(x, np.ones(known.n - len(x)))

    def funcon(x):
        gCon = known.jacobian(padded(x))[:nnCon, :nnJac].T[block.T]
        return known.nonlinear(padded(x))[:nnCon], withheld(gCon, derivatives)

    def funobj(x):
        gObj = known.jacobian(padded(x))[-1, :nnObj]
        return known.nonlinear(padded(x))[-1], withheld(gObj, derivatives)

    return {
        "funcon": funcon if nnCon else None,
        "funobj": funobj if nnObj else None,
        "x": np.array(known.start, dtype=float),
        "bl": lower,
        "bu": upper,
        "Acol": matrix.data,
        "indA": matrix.indices,
        "locA": matrix.indptr,
        "nnCon": nnCon,
        "nnObj": nnObj,
        "nnJac": nnJac,
        "iObj": known.m,
        "ObjAdd": known.ObjAdd,
        "Prob": known.name,
    }


def arguments_c(known, derivatives="all"):
    """Keyword arguments for snoptc."""
    arguments = arguments_b(known, derivatives)
    funcon, funobj = arguments.pop("funcon"), arguments.pop("funobj")

    def usrfun(x):
        objective = funobj(x[: known.nnObj]) if funobj else (0.0, None)
        return (*objective, *(funcon(x[: known.nnJac]) if funcon else (None, None)))

    return {"usrfun": usrfun, **arguments}


ARGUMENTS = {"snopta": arguments_a, "snoptb": arguments_b, "snoptc": arguments_c}


def solve(sn, routine, known, derivatives="all", **changes):
    return getattr(sn, routine)(**{**ARGUMENTS[routine](known, derivatives), **changes})


def pyomo_model(known):
    lower, upper = ([None if np.isinf(b) else b for b in side] for side in known.bounds())
    model = pyo.ConcreteModel(name=known.name)
    model.x = pyo.Var(
        range(known.n),
        bounds=lambda _, j: (lower[j], upper[j]),
        initialize=dict(enumerate(known.start)),
    )
    x = list(model.x.values())
    bodies = [sum(float(a) * x[j] for j, a in enumerate(row) if a) for row in known.matrix]
    for i, term in enumerate(known.fCon(x, pyo) if known.fCon else []):
        bodies[i] += term
    model.rows = pyo.Constraint(
        range(known.m), rule=lambda _, i: (lower[known.n + i], bodies[i], upper[known.n + i])
    )
    model.objective = pyo.Objective(
        expr=bodies[-1] + (known.fObj(x, pyo) if known.fObj else 0) + known.ObjAdd,
        sense=pyo.maximize if known.maximize else pyo.minimize,
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def recording(function, points):
    """Return a callback that also notes each x in `points`."""

    def recorded(x):
        points.append(x.copy())
        return function(x)

    return recorded
