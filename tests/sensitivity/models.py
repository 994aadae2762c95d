"""Models for the tests of sensitivities."""

import numpy as np
import pyomo.environ as pyo
import pytest

TIGHT = {"Major optimality tolerance": 1e-11, "Major feasibility tolerance": 1e-11}


def close(expected, tolerance=1e-7):
    return pytest.approx(np.array(expected, float), rel=tolerance, abs=1e-10, nan_ok=True)


def model(variables="x y", **parameters):
    """Scalar Vars that start at 1, and mutable Params."""
    m = pyo.ConcreteModel()
    for name in variables.split():
        m.add_component(name, pyo.Var(initialize=1.0))
    for name, number in parameters.items():
        m.add_component(name, pyo.Param(mutable=True, initialize=number))
    return m


def random_model(seed, decades=0):
    """A convex model with Params everywhere. `decades` only changes the units it is written in.

    `m.x` are the unknowns in their natural units, and `m.dual_units` brings the duals to theirs.
    """
    rng, n = np.random.default_rng(seed), 7
    units = (10 ** (decades * np.random.default_rng(seed + 1).uniform(-1, 1, n + 6))).tolist()

    def draw(low=-1.0, high=1.0):
        return float(rng.uniform(low, high))

    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(4), mutable=True, initialize=lambda m, k: draw(0.8, 1.2))
    m.held = pyo.Var(initialize=draw(0.8, 1.2))
    m.held.fix()
    p = [*m.p.values(), m.held]

    def some():
        return p[rng.integers(len(p))]

    m.v = pyo.Var(range(n), initialize=0.0)
    for j in range(n):
        m.v[j].setlb(-draw(0.3, 1) * m.p[j % 4] * units[j])
        m.v[j].setub(draw(0.3, 1) * m.p[(j + 1) % 4] ** 2 * units[j])
    m.x = x = pyo.Expression(range(n), rule=lambda m, j: m.v[j] / units[j])

    def mix():
        return sum(draw() * some() * x[int(j)] for j in rng.choice(n, 4, replace=False))

    m.rows = pyo.ConstraintList()
    row = units[n:]
    m.rows.add(row[0] * mix() == row[0] * 0.05 * m.p[0])
    m.rows.add(row[1] * (x[0] + 0.1 * pyo.sin(some() * x[1])) == row[1] * 0.3 * mix())
    m.rows.add(row[2] * sum(x[j] ** 2 for j in range(n)) <= row[2] * draw(0.5, 2) * m.held)
    m.rows.add((-0.2 * row[3] * m.p[1], row[3] * mix(), 0.2 * row[3] / m.p[2]))
    m.rows.add(row[4] * pyo.exp(mix()) <= row[4] * (1 + 0.2 * m.p[3]))
    cost = (
        sum((x[j] - draw(-2, 2) * some()) ** 2 for j in range(n)) + (3 + x[2]) ** (1 + some()) / 9
    )
    sense = pyo.maximize if seed % 2 else pyo.minimize
    m.goal = pyo.Objective(expr=int(sense) * row[5] * (cost + pyo.exp(mix() / 3)), sense=sense)
    m.report = pyo.Expression(expr=some() * x[3] * x[4] + pyo.cos(x[5] + some()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.goal_unit, m.dual_units = row[5], [unit / row[5] for unit in row[:5]]
    if decades or seed % 3 == 0:
        factors = [1 / unit if decades else draw(0.1, 10) for unit in units]
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update(zip([*m.v.values(), *m.rows.values(), m.goal], factors))
    return m


def saturation(b, x):
    return b[1] * (1 - pyo.exp(-b[2] * x))


# From NIST's Statistical Reference Datasets for nonlinear regression, with the certified estimates
# and standard deviations. The data are by D. Misra (Misra1a), Box, Hunter and Hunter (BoxBOD),
# and Kowalik and Osborne (MGH09).
NIST = {
    "Misra1a": {
        "x": "77.6 114.9 141.1 190.8 239.9 289.0 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760.0",
        "y": "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78",
        "law": saturation,
        "start": (250, 5e-4),
        "estimates": (2.3894212918e02, 5.5015643181e-04),
        "deviations": (2.7070075241e00, 7.2668688436e-06),
    },
    "BoxBOD": {
        "x": "1 2 3 5 7 10",
        "y": "109 149 149 191 213 224",
        "law": saturation,
        "start": (100, 0.75),
        "estimates": (2.1380940889e02, 5.4723748542e-01),
        "deviations": (1.2354515176e01, 1.0455993237e-01),
    },
    "MGH09": {
        "x": "4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625",
        "y": "0.1957 0.1947 0.1735 0.16 0.0844 0.0627 0.0456 0.0342 0.0323 0.0235 0.0246",
        "law": lambda b, x: b[1] * (x**2 + x * b[2]) / (x**2 + x * b[3] + b[4]),
        "start": (0.25, 0.39, 0.415, 0.39),
        "estimates": (1.9280693458e-01, 1.9128232873e-01, 1.2305650693e-01, 1.3606233068e-01),
        "deviations": (1.1435312227e-02, 1.9633220911e-01, 8.0842031232e-02, 9.0025542308e-02),
    },
}


def nist_model(name, with_states=False):
    """The predictions are in the objective, or are Vars of their own."""
    data = NIST[name]
    x, y = ([float(word) for word in data[key].split()] for key in "xy")
    m = pyo.ConcreteModel()
    start = dict(enumerate(data["start"], 1))
    m.b = pyo.Var(list(start), initialize=start)
    m.b[2].setub(2)  # Beyond lies a plateau of BoxBOD.
    points = range(len(x))
    predicted = [data["law"](m.b, x[k]) for k in points]
    if with_states:
        m.state = pyo.Var(points, initialize=lambda m, k: y[k])
        m.law = pyo.Constraint(points, rule=lambda m, k: m.state[k] == predicted[k])
    m.miss = pyo.Expression(
        points, rule=lambda m, k: y[k] - (m.state if with_states else predicted)[k]
    )
    m.squares = pyo.Objective(expr=sum(m.miss[k] ** 2 for k in points))
    return m
