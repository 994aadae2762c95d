"""Small models with known answers."""

import pyomo.environ as pyo
import pytest

HS71_X = [1.0, 4.7429996, 3.8211500, 1.3794083]
HS71_OBJECTIVE = 17.0140173
HS71_DUALS = [0.5522937, -0.1614686]


def close(expected, tolerance=2e-5):
    return pytest.approx(expected, abs=tolerance, rel=tolerance)


def values(variable):
    return [member.value for member in variable.values()]


def importing(model, *names):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def hs71():
    """Problem 71 of Hock and Schittkowski."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.volume = pyo.Param(mutable=True, initialize=25)
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= m.volume)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return m


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1.2)
    m.y = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return m


def linear_conflict():
    """`demand` needs more than the bound on x and `capacity` allow; z is a bystander."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2), initialize=1)
    m.y = pyo.Var(initialize=1)
    m.z = pyo.Var(bounds=(0, 9), initialize=1)
    m.demand = pyo.Constraint(expr=m.x + m.y >= 10)
    m.capacity = pyo.Constraint(expr=m.y <= 3)
    m.bystander = pyo.Constraint(expr=m.z <= 5)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2 + (m.z - 1) ** 2)
    return m


def nonlinear_conflict():
    """The bound on x keeps the point outside the disc."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(3, None), initialize=4)
    m.y = pyo.Var(initialize=1)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 + 1 <= 5)
    m.cost = pyo.Objective(expr=m.x + m.y**2)
    return m


def unbounded():
    m = pyo.ConcreteModel()
    m.sales = pyo.Var(bounds=(0, None), initialize=1)
    m.debt = pyo.Var(initialize=0)
    m.price = pyo.Var(bounds=(0, 4), initialize=1)
    m.funding = pyo.Constraint(expr=m.sales + m.debt == 1)
    m.profit = pyo.Objective(expr=m.sales - (m.price - 2) ** 2, sense=pyo.maximize)
    return m


def undefined():
    """No point within the bounds gives the square root a value."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, -1), initialize=-1)
    m.root = pyo.Expression(expr=m.x**0.5)
    m.balance = pyo.Constraint(expr=m.root + m.x >= 1)
    m.cost = pyo.Objective(expr=m.x)
    return m


def raising(exception, calls):
    """Rosenbrock's problem, through a function that raises on one of its calls."""
    count = iter(range(10**9))

    def square(value):
        if next(count) == calls:
            raise exception
        return value**2

    m = rosenbrock()
    m.square = pyo.ExternalFunction(function=square, gradient=lambda args, fixed: [2 * args[0]])
    m.cost.expr = 100 * (m.y - m.x**2) ** 2 + m.square(1 - m.x)
    return m


def heater(hottest=400):
    """The duties need 380, 390, ..., 420 degrees, and nothing else can give way."""
    m = pyo.ConcreteModel()
    m.temperature = pyo.Var(range(5), bounds=(280, hottest), initialize=300)
    m.duty = pyo.Constraint(
        range(5), rule=lambda m, i: (m.temperature[i] / 100) ** 4 == (3.8 + 0.1 * i) ** 4
    )
    m.cost = pyo.Objective(expr=sum(pyo.log(t) for t in m.temperature.values()))
    return m
