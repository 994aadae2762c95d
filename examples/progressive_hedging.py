"""Size a power system before the weather is known, by progressive hedging with mpi-sppy.

Usage: python progressive_hedging.py
   or: mpiexec -n 3 python -m mpi4py progressive_hedging.py
Needs the package mpi-sppy, and for mpiexec also mpi4py and this package on every machine.
"""

import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.opt.ph import PH
from mpisppy.utils import sputils

BUILDING_COST = {"wind": 1.0, "solar": 0.8, "gas": 0.5}
#: Each scenario's demand, and the shares of its capacity that wind and solar deliver.
WEATHER = {
    "calm": (9, 0.1, 0.7),
    "breezy": (10, 0.6, 0.5),
    "stormy": (11, 0.9, 0.1),
    "hot": (13, 0.3, 0.9),
    "cold": (14, 0.5, 0.2),
    "mild": (8, 0.4, 0.6),
}


def scenario(name):
    """Capacities are chosen once for all scenarios; what runs is chosen in each."""
    demand, wind, sun = WEATHER[name]
    available = {"wind": wind, "solar": sun, "gas": 1}
    m = pyo.ConcreteModel(name)
    m.capacity = pyo.Var(list(BUILDING_COST), bounds=(0, 30), initialize=5)
    m.output = pyo.Var(list(BUILDING_COST), bounds=(0, None), initialize=1)
    m.shortfall = pyo.Var(bounds=(0, None), initialize=0)
    m.limit = pyo.Constraint(
        list(BUILDING_COST), rule=lambda m, p: m.output[p] <= available[p] * m.capacity[p]
    )
    delivered = sum(power - 0.01 * power**2 for power in m.output.values())
    m.balance = pyo.Constraint(expr=delivered + m.shortfall >= demand)
    m.building = pyo.Expression(expr=sum(BUILDING_COST[p] * m.capacity[p] for p in BUILDING_COST))
    fuel = 5 * (pyo.exp(0.2 * m.output["gas"]) - 1)
    m.cost = pyo.Objective(expr=m.building + fuel + 4 * m.shortfall + m.shortfall**2)
    sputils.attach_root_node(m, m.building, [m.capacity])
    m._mpisppy_probability = 1 / len(WEATHER)
    return m


def hedge():
    """Each scenario keeps a solver of its own, which compiles it once and then starts warm."""
    options = {
        "solver_name": "snopt",
        "iter0_solver_options": {},
        "iterk_solver_options": {"warmstart": True},
        "defaultPHrho": 0.5,
        "PHIterLimit": 500,
        "convthresh": 1e-5,
        "verbose": False,
        "display_progress": False,
    }
    hedging = PH(options, list(WEATHER), scenario)
    hedging.ph_main()
    hedging.disable_W_and_prox()
    return hedging.Eobjective(), next(iter(hedging.local_scenarios.values())).capacity


def extensive_form():
    """Solve all the scenarios as one model, which a problem of this size allows."""
    whole = sputils.create_EF(list(WEATHER), scenario)
    pyo.assert_optimal_termination(pyo.SolverFactory("snopt").solve(whole))
    return pyo.value(whole.EF_Obj), whole.component("calm").capacity


def show(method, cost, capacity):
    sizes = ", ".join(f"{plant} {size.value:.2f}" for plant, size in capacity.items())
    print(f"{method}: expected cost {cost:.3f} with {sizes}")


if __name__ == "__main__":
    answer = hedge()
    if MPI.COMM_WORLD.Get_rank() == 0:
        show("progressive hedging", *answer)
        show("extensive form", *extensive_form())
