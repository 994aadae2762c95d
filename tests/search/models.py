"""Small models with several optima, or with integers."""

import math

import numpy as np
import pyomo.environ as pyo

#: The minima of `wells`, best first.
WELLS = [(-1.0241203, -0.2024404), (0.9739944, 0.1974342)]


def wells():
    """Two wells; the start lies in the shallow one, and `twice` has the dual 3."""
    m = pyo.ConcreteModel()
    m.tilt = pyo.Param(mutable=True, initialize=0.2)
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.y = pyo.Var(initialize=0)
    m.twice = pyo.Constraint(expr=m.y - 2 * m.x == 0)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + m.tilt * m.x + 3 * (m.y - 2 * m.x))
    return m


def himmelblau(bounds=(-5, 5)):
    """Four minima, all at zero."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds, initialize=1), pyo.Var(bounds=bounds, initialize=1)
    m.cost = pyo.Objective(expr=(m.x**2 + m.y - 11) ** 2 + (m.x + m.y**2 - 7) ** 2)
    return m


def disc():
    """The best point has count = 4 and x = sqrt(10); the relaxation has count = 4.149."""
    m = pyo.ConcreteModel()
    m.area = pyo.Param(mutable=True, initialize=26)
    m.x = pyo.Var(bounds=(0, 9))
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=0.5)
    m.disc = pyo.Constraint(expr=m.x**2 + m.count**2 <= m.area)
    m.gain = pyo.Objective(expr=3 * m.x + 4.2 * m.count, sense=pyo.maximize)
    return m


DISC_GAIN = 3 * math.sqrt(10) + 16.8


def lattice(size=6):
    """The nearest lattice point in a skewed norm, which takes many nodes."""
    random = np.random.default_rng(0)
    basis, target = random.normal(size=(size, size)), random.uniform(-3, 3, size)
    m = pyo.ConcreteModel()
    m.k = pyo.Var(range(size), domain=pyo.Integers, bounds=(-9, 9), initialize=0.5)
    gaps = [sum(row[j] * (m.k[j] - target[j]) for j in m.k) for row in basis.tolist()]
    m.cost = pyo.Objective(expr=sum(gap**2 for gap in gaps))
    return m


def random_convex(seed):
    """Two binaries that switch flows on, an integer, and rows of each kind."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return round(float(random.uniform(low, high)), 2)

    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(2), domain=pyo.Binary)
    m.k = pyo.Var(domain=pyo.Integers, bounds=(-1, 2))
    m.x = pyo.Var(range(2), bounds=(0, 4))
    m.rows = pyo.ConstraintList()
    for j in m.x:
        m.rows.add(m.x[j] <= draw(2, 50) * m.on[j])
    m.rows.add(m.x[0] + m.x[1] + draw(0.2, 1) * m.k >= draw(0.5, 4))
    m.rows.add(m.x[0] ** 2 + pyo.exp(m.x[1] / 2) + (m.k - draw(-1, 1)) ** 2 <= draw(3, 9))
    everything = [*m.on.values(), m.k, *m.x.values()]
    cost = sum(draw(-1, 3) * v for v in everything) + draw(-9, 9)
    if seed % 3:
        cost += sum(draw(0.1, 2) * (v - draw(0, 2)) ** 2 for v in everything)
    sense = pyo.maximize if seed % 2 else pyo.minimize
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m


def state(m):
    return [(v.bounds, v.domain, v.fixed) for v in m.component_data_objects(pyo.Var)]


def cube(x):
    return x**3
