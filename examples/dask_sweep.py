"""Trace a portfolio's efficient frontier on a Dask cluster.

Usage: python dask_sweep.py [SCHEDULER_ADDRESS]
Needs the extra `dask`, and this package on every worker. With no address the cluster is local.
"""

import sys

import pyomo.environ as pyo
from dask.distributed import Client, LocalCluster

RETURNS = {"bonds": 0.03, "property": 0.06, "shares": 0.10}
VARIANCES = {"bonds": 0.001, "property": 0.01, "shares": 0.04}


def least_risks(solver, targets):
    """Solve a run of neighbouring targets on one worker, each warm from the one before."""
    m = pyo.ConcreteModel()
    m.target = pyo.Param(mutable=True, initialize=0)
    m.share = pyo.Var(list(RETURNS), bounds=(0, 1), initialize=1 / 3)
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.earns = pyo.Constraint(expr=sum(RETURNS[a] * m.share[a] for a in RETURNS) >= m.target)
    m.risk = pyo.Objective(expr=pyo.sqrt(sum(VARIANCES[a] * m.share[a] ** 2 for a in RETURNS)))
    risks = {}
    for target in targets:
        m.target = target
        pyo.assert_optimal_termination(solver.solve(m, warmstart=True))
        risks[target] = pyo.value(m.risk)
    return risks


def sweep(client):
    solver = pyo.SolverFactory("snopt", options={"Major optimality tolerance": 1e-8})
    runs = [[0.04, 0.05, 0.06], [0.07, 0.08, 0.09, 0.10]]
    for risks in client.gather([client.submit(least_risks, solver, run) for run in runs]):
        for target, risk in risks.items():
            print(f"return {target:.2f}: risk {risk:.4f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with Client(sys.argv[1]) as client:
            sweep(client)
    else:
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
        with cluster, Client(cluster) as client:
            sweep(client)
