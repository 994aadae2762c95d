"""Runs solvers side by side on a suite, and judges every answer independently."""

import json
import time
from functools import partial

import numpy as np

from tests.benchmarks import graphs, large
from tests.benchmarks.conditions import counts_cpu_time
from tests.benchmarks.judging import summarize, verdict
from tests.benchmarks.mirror import Mirror
from tests.benchmarks.solvers import SOLVERS
from tests.benchmarks.workers import Progress, run_tasks

BUILD_SECONDS = 300
#: Where CPU time is what counts, a task may wait this many times as long for its core.
CROWDING = 10


def _errors(model, run):
    """Judge an answer. One in other units is first taken back to the problem's own."""
    units = getattr(model, "units", None)
    if not isinstance(units, graphs.Units):
        return run.mirror.errors(run.x, run.y)
    values = {var.index(): value for var, value in zip(run.mirror.variables, run.x)}
    mirror = Mirror(graphs.load(units.path))
    x = [values[var.index()] * units.variables[var.index()] for var in mirror.variables]
    return mirror.errors(np.array(x), run.y * units.rows / units.objective)


def _attempt(build, solver, limit, options, allow):
    began = time.monotonic()
    model = build()
    # Mirroring the model in CasADi, and Drake's slow callbacks, run on this clock too.
    patience = 10 + 20 * (time.monotonic() - began) + limit * (3 if solver == "snopt" else 1.3)
    allow(patience * (CROWDING if counts_cpu_time() else 1))
    run = SOLVERS[solver](model, limit, options)
    objective, violation, error = _errors(model, run)
    record = {
        "status": run.status if run.seconds <= limit else "timeout",
        "seconds": round(run.seconds, 4),
        "iterations": run.iterations,
        "objective": objective,
        "violation": float(f"{violation:.2g}"),
        "error": float(f"{error:.2g}"),
        "size": [len(run.x), len(run.y)],
    }
    if run.megabytes:
        record["megabytes"] = round(run.megabytes)
    if run.split:
        record["split"] = {part: round(seconds, 5) for part, seconds in run.split.items()}
    return record


def run_contest(title, models, solvers, limit, options, jobs, out, verbose, peers):
    """Return the records, and keep them in `out`. The options go to the first solver only.

    `peers` holds the records of an earlier run, which stand for the solvers that do not run now.
    """
    for solver in solvers:  # Pay for lazy imports once, before any worker is forked.
        SOLVERS[solver](large.electrons(3), limit, {})
    tasks = {
        (name, solver): partial(_attempt, build, solver, limit, options if k == 0 else {})
        for name, build in models.items()
        for k, solver in enumerate(solvers)
    }
    records = {
        name: {s: r for s, r in peers.get(name, {}).items() if s not in solvers} for name in models
    }
    progress = Progress(title, len(tasks))
    try:
        for (name, solver), record in run_tasks(tasks, jobs, BUILD_SECONDS):
            row = records[name]
            row[solver] = record
            for ended in solvers if row.keys() >= set(solvers) else ():
                judged = verdict(row, ended)
                if verbose or (judged != "solved" and ended == solvers[0]):
                    details = " ".join(f"{key}={value}" for key, value in row[ended].items())
                    progress.say(f"{name:22} {ended:8} {judged:7} {details}")
            progress.step(name)
    finally:
        out.write_text(json.dumps(records, separators=(",", ":")))
    for solver in solvers:
        print(json.dumps(summarize(records, solver, limit)))
    return records
