"""Random expression graphs that are defined everywhere and of moderate size at any point."""

import random

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression


def squash(a):
    return a / (2 + a**2)


def positive(a):
    return 1.5 + pyo.sin(a)


SMOOTH = [
    lambda a, b: a + b,
    lambda a, b: a - 2.5 * b + 1,
    lambda a, b: -a,
    lambda a, b: (a - b) * 0.5,
    lambda a, b: a / 4,
    lambda a, b: a * squash(b),
    lambda a, b: squash(a) * squash(a),
    lambda a, b: 0.1 * a * a,
    lambda a, b: a / positive(b),
    lambda a, b: 3 / positive(a),
    lambda a, b: squash(a) ** 2,
    lambda a, b: squash(a) ** 3,
    lambda a, b: positive(a) ** -1.5,
    lambda a, b: positive(a) ** squash(b),
    lambda a, b: 2 ** squash(a),
    lambda a, b: pyo.acosh(1 + positive(a)),
    *(lambda a, b, f=f: f(a) for f in (pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh)),
    *(lambda a, b, f=f: f(positive(a)) for f in (pyo.log, pyo.log10, pyo.sqrt)),
    *(
        lambda a, b, f=f: f(squash(a))
        for f in (pyo.exp, pyo.tan, pyo.asin, pyo.acos, pyo.sinh, pyo.cosh, pyo.atanh)
    ),
]
NONSMOOTH = [
    lambda a, b: abs(a - 0.123),
    lambda a, b: MaxExpression([a, b + 0.123, -0.321]),
    lambda a, b: MinExpression([a, b + 0.123]),
    lambda a, b: pyo.Expr_if(a >= 0.123, pyo.log(positive(a)), b),
]


def base_model(rng, size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=lambda _, i: rng.uniform(-1, 1))
    m.p = pyo.Param(range(3), mutable=True, initialize=lambda _, i: rng.uniform(0.5, 2))
    m.e = pyo.Expression(pyo.Any)
    m.c = pyo.ConstraintList()
    return m


def grow(m, rng, pool, steps, rules=SMOOTH):
    """Add expressions to the pool. They reuse earlier ones, and some get a name."""
    for _ in range(steps):
        a, b = rng.choice(pool[-4:]), rng.choice(pool)
        kind = rng.random()
        if kind < 0.15:
            p = m.p[rng.randrange(3)]
            new = rng.choice([p * a + b, a / (1 + p**2), a * pyo.sin(p) - p, (a + b) * p / 3])
        elif kind < 0.35:
            new = rng.choice(SMOOTH[:5])(a, b)
        else:
            new = rng.choice(rules)(a, b)
        if rng.random() < 0.2:
            m.e[len(m.e)] = new
            new = m.e[len(m.e) - 1]
        pool.append(new)
    return pool


def relation(m, rng, pool):
    a, b = rng.choice(pool), rng.choice(pool)
    forms = [
        lambda: a + 1 == b * 2,
        lambda: a <= m.p[0],
        lambda: a + 0.5 * b >= -1,
        lambda: pyo.inequality(-(m.p[1] ** 2), a - 3, 4),
        lambda: a * 3 >= b - 1,
    ]
    return rng.choice(forms)()


def random_model(seed, copies=1, rules=SMOOTH):
    """Return a model with `copies` of one random shape, each on its own choice of variables."""
    rng = random.Random(seed)
    m = base_model(rng, 4 + copies)
    terms = []
    for _ in range(copies):
        variables = rng.sample(list(m.x.values()), 4)
        shape = random.Random(seed)
        pool = grow(m, shape, variables, shape.randint(3, 14), rules)
        for _ in range(shape.randint(1, 3)):
            m.c.add(relation(m, shape, pool))
        terms += [pool[-1], shape.choice(pool)]
        del pool
    m.objective = pyo.Objective(expr=sum(terms), sense=rng.choice([pyo.minimize, pyo.maximize]))
    for variable in rng.sample(list(m.x.values()), rng.randrange(2 + copies // 4)):
        variable.fix()
    return m
