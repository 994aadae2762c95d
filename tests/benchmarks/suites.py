"""The sets of problems, and the altered forms that show whether a result is general."""

import fnmatch
import random
import zlib
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

from tests.benchmarks import graphs, huge, large, tracing
from tests.benchmarks.workers import Progress, run_tasks

TRACING_SECONDS = 120


def matching(names, only):
    """Keep the names that fit one of the comma-separated patterns, or of those in an @file."""
    patterns = Path(only[1:]).read_text().split() if only.startswith("@") else only.split(",")
    return [name for name in names if any(fnmatch.fnmatchcase(name, p) for p in patterns)]


def built_models(suite, only):
    models = {"large": large, "huge": huge}[suite].MODELS
    return {name: models[name] for name in matching(models, only)}


def cutest_models(only, folder, jobs, trace=True, units=False, seed=0):
    """Return a builder for each problem that has a graph in the folder, tracing those it lacks."""
    if trace:
        _trace_missing(matching(tracing.candidates(), only), folder, jobs)
    paths = {path.name.split(".")[0]: path for path in sorted(folder.glob("*.json.xz"))}
    return {name: partial(graphs.load, paths[name], units, seed) for name in matching(paths, only)}


def _trace_missing(names, folder, jobs):
    def trace(name, _):
        tracing.write(name, folder / f"{name}.json.xz")
        return {}

    folder.mkdir(parents=True, exist_ok=True)
    tasks = {name: partial(trace, name) for name in names if not any(folder.glob(f"{name}.*[zd]"))}
    progress = Progress("tracing CUTEst, once", len(tasks))
    for name, record in run_tasks(tasks, jobs, TRACING_SECONDS):
        if record:
            (folder / f"{name}.skipped").write_text(record["status"])
            progress.say(f"{name} is left out: {' '.join(record['status'].split())}")
        progress.step(name)


def altered(build, name, perturb, rescale, blank, seed):
    """Build the model and alter it, in the same way for every solver."""
    model = build()
    rng = random.Random(zlib.crc32(f"{name} {seed}".encode()))
    free = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
    if blank:
        for var in free:
            var.set_value(None)
    if perturb:
        for var in free:
            start = var.value or 0.0
            move = 0.01 * rng.uniform(-1, 1) * (abs(start) or 1)
            var.set_value(start + move, skip_validation=True)
    if rescale:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for item in [*free, *model.component_data_objects(pyo.Constraint, active=True)]:
            model.scaling_factor[item] = 10 ** rng.uniform(-2, 2)
        pyo.TransformationFactory("core.scale_model").apply_to(model, rename=False)
        model.del_component("scaling_factor")  # or a solver could read the factors back
    return model
