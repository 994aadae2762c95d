"""Whether the diagnosis leads with the one limit that was tightened until nothing was feasible.

A limit is drawn by seed: a component, then a member and a side. A solve finds how far that member
can go within all the other limits, and the limit is put a little beyond.
"""

import random
import re
import statistics
import time
from functools import partial

import pyomo.environ as pyo

import pyomo_snopt  # noqa: F401
from tests.benchmarks import large

SEEDS = {f"seed-{seed}": seed for seed in range(3)}
MODELS_PER_SEED = 60
LINES = 3


def alkylation():
    """Bracken and McCormick's process, as in problem 114 of Hock and Schittkowski."""
    m = pyo.ConcreteModel()
    table = {
        "olefin": (1, 1745, 2000),
        "recycle": (1, 12000, 16000),
        "acid": (1, 110, 120),
        "alkylate": (1, 3048, 5000),
        "makeup": (1, 1974, 2000),
        "strength": (85, 89.2, 93),
        "octane": (90, 92.8, 95),
        "ratio": (3, 8, 12),
        "dilution": (1.2, 3.6, 4),
        "performance": (145, 145, 162),
    }
    for name, (lower, start, upper) in table.items():
        m.add_component(name, pyo.Var(bounds=(lower, upper), initialize=start))
    fits = {
        "alkylate": (m.olefin * (1.12 + 0.13167 * m.ratio - 0.00667 * m.ratio**2), 0.99),
        "octane": (57.425 + 1.098 * m.ratio - 0.038 * m.ratio**2 + 0.325 * m.strength, 0.99),
        "dilution": (35.82 - 0.222 * m.performance, 0.9),
        "performance": (3 * m.octane - 133, 0.99),
    }
    for name, (fit, share) in fits.items():
        m.add_component(f"most_{name}", pyo.Constraint(expr=share * m.component(name) <= fit))
        m.add_component(f"least_{name}", pyo.Constraint(expr=fit <= m.component(name) / share))
    m.volume = pyo.Constraint(expr=1.22 * m.alkylate == m.olefin + m.makeup)
    m.spent = pyo.Constraint(
        expr=98000 * m.acid / (m.alkylate * m.dilution + 1000 * m.acid) == m.strength
    )
    m.isobutane = pyo.Constraint(expr=(m.recycle + m.makeup) / m.olefin == m.ratio)
    costs = 5.04 * m.olefin + 0.035 * m.recycle + 10 * m.acid + 3.36 * m.makeup
    m.objective = pyo.Objective(expr=costs - 0.063 * m.alkylate * m.octane)
    return m


def reservoirs(periods):
    """Two dams on one river and a thermal plant meet a load."""
    m, T = pyo.ConcreteModel(), range(periods)
    m.dam = pyo.Block(range(2))
    for k, dam in m.dam.items():
        dam.level = pyo.Var(T, bounds=(20, 100 + 40 * k), initialize=60)
        dam.turbine = pyo.Var(T, bounds=(2, 25), initialize=10)
        dam.spill = pyo.Var(T, bounds=(0, 6), initialize=0)
        dam.power = pyo.Var(T, bounds=(0, 30), initialize=10)
        dam.water, dam.head, dam.fish = (pyo.ConstraintList() for _ in range(3))
        for t in T:
            inflow = m.dam[0].turbine[t] + m.dam[0].spill[t] + 2 if k else 9 + t % 5
            before = dam.level[t - 1] if t else 60
            dam.water.add(dam.level[t] == before + inflow - dam.turbine[t] - dam.spill[t])
            dam.head.add(dam.power[t] == 0.13 * dam.turbine[t] * pyo.sqrt(dam.level[t]))
            dam.fish.add(dam.turbine[t] + dam.spill[t] >= 5)
        dam.reserve = pyo.Constraint(expr=dam.level[periods - 1] >= 50)
    m.thermal = pyo.Var(T, bounds=(10, 60), initialize=30)
    m.demand = pyo.Constraint(
        T, rule=lambda m, t: m.thermal[t] + sum(m.dam[:].power[t]) == 55 + 4 * (t % 6)
    )
    m.ramp = pyo.Constraint(T[1:], rule=lambda m, t: (-8, m.thermal[t] - m.thermal[t - 1], 8))
    m.smoke = pyo.Constraint(expr=sum(m.thermal[t] ** 2 for t in T) <= 2200 * periods)
    m.objective = pyo.Objective(expr=sum(m.thermal[t] + 0.02 * m.thermal[t] ** 2 for t in T))
    return m


MODELS = {
    "alkylation": alkylation,
    "reservoirs": partial(reservoirs, 12),
    "rocket": partial(large.rocket, 30),
    "reactor": partial(large.reactor, 10),
    "supply_chain": partial(large.supply_chain, 2),
}


def _tighten(model, rng, solver):
    """Put one limit out of reach, and return its member; None if this draw has no such place."""
    components = [*model.component_objects((pyo.Var, pyo.Constraint), active=True)]
    member = rng.choice(list(rng.choice(components).values()))
    is_variable = member.ctype is pyo.Var
    if member.fixed if is_variable else member.equality:
        return None
    body, lower, upper = member if is_variable else member.body, member.lb, member.ub
    outward = rng.choice([-1, 1])
    own, opposite = (upper, lower) if outward > 0 else (lower, upper)
    if own is None:
        return None
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    objective.deactivate()
    model.reach = pyo.Objective(expr=outward * body)
    results = solver.solve(model, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    starts = [(var, var.value) for var in model.component_data_objects(pyo.Var)]
    model.solutions.load_from(results)
    extreme = pyo.value(body)
    for var, value in starts:
        var.set_value(value, skip_validation=True)
    model.del_component("reach")
    objective.activate()
    room = max(abs(extreme), abs(own - extreme))
    if opposite is not None:
        room = min(room, abs(opposite - extreme))
    if room < 1e-3 * max(1, abs(extreme)):
        return None
    bound = extreme - outward * rng.uniform(0.05, 0.5) * room
    lower, upper = (lower, bound) if outward > 0 else (bound, upper)
    if is_variable:
        member.bounds = lower, upper
    else:
        member.set_value((lower, body, upper))
    return member


def trials(seed, count):
    """Yield the model's name, the culprit, the first lines of its diagnosis, and their cost."""
    rng, solver = random.Random(seed), pyo.SolverFactory("snopt")
    for _ in range(count):
        while True:
            name = rng.choice(list(MODELS))
            model = MODELS[name]()
            if (member := _tighten(model, rng, solver)) is not None:
                began = time.process_time()
                results = pyo.SolverFactory("snopt").solve(model, load_solutions=False)
                if not pyo.check_optimal_termination(results):  # or the extreme was only local
                    break
        solved = time.process_time()
        lines = str(results.solver.diagnosis).splitlines()[:LINES]
        yield name, member.name, lines, (time.process_time() - solved) / (solved - began)


def is_named(culprit, line):
    def without_indices(text):
        return re.sub(r"\[.*?\]", "", text)

    return without_indices(culprit) in without_indices(line).split()


def culprits(seed_name):
    found = list(trials(SEEDS[seed_name], MODELS_PER_SEED))
    missed = [
        f"{name}: {culprit}"
        for name, culprit, lines, _ in found
        if not any(is_named(culprit, line) for line in lines)
    ]
    return {
        "models": len(found),
        "in_first_lines": len(found) - len(missed),
        "in_first_line": sum(is_named(culprit, lines[0]) for _, culprit, lines, _ in found),
        "median_time_over_solve": statistics.median(ratio for *_, ratio in found),
        "missed": missed,
    }
