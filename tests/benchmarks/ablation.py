"""Turns each mechanism of the engine off in turn, and prints what is lost without it.

    python -m tests.benchmarks.ablation [FOLDER ...]

A folder holds graphs of models; the default is where `python -m tests.benchmarks cutest` traces
them. Nothing is timed, so every run prints the same table.
"""

import argparse
import math
import statistics
import sys
from dataclasses import fields, replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

from pyomo_snopt import engine
from pyomo_snopt.compiler import compile_model
from pyomo_snopt.core.problem import Start
from pyomo_snopt.core.settings import Settings
from pyomo_snopt.engine.shared import tuning
from tests.benchmarks import graphs

ALL_ON = tuning.Tuning()
SWITCHES = [field.name for field in fields(ALL_ON) if getattr(ALL_ON, field.name) is True]
#: Objectives within this share of each other are equal.
SAME = 1e-4


class Run(NamedTuple):
    is_solved: bool
    #: The objective to minimize.
    cost: float
    #: Factorizations and evaluations.
    work: int


def runs_of(path, largest, iterations):
    """One run with everything on, under the name None, and one without each switch."""
    compiled = compile_model(graphs.load(path, False, 0))
    problem, runs = compiled.problem, {}
    if problem.n + problem.m > largest:
        return None
    for switch in (None, *SWITCHES):
        tuning.DEFAULT = replace(ALL_ON, **{switch: False}) if switch else ALL_ON
        start, settings = Start(compiled.start_point()), Settings(iterations_limit=iterations)
        solution = engine.solve(problem, start, settings)
        cost = -solution.objective if problem.maximize else solution.objective
        runs[switch] = Run(
            solution.info == 1, cost, solution.minor_iterations + solution.evaluations
        )
    tuning.DEFAULT = ALL_ON
    return runs


def effect(results, switch):
    """Problems lost and gained, objectives worse and better, and the ratio of the work."""
    pairs = [(runs[None], runs[switch]) for runs in results]
    both = [(on, off) for on, off in pairs if on.is_solved and off.is_solved]
    changes = [(off.cost - on.cost) / max(1.0, abs(on.cost)) for on, off in both]
    work = statistics.fmean(math.log((1 + off.work) / (1 + on.work)) for on, off in both)
    return (
        sum(on.is_solved > off.is_solved for on, off in pairs),
        sum(on.is_solved < off.is_solved for on, off in pairs),
        sum(change > SAME for change in changes),
        sum(change < -SAME for change in changes),
        f"{math.exp(work):.3f}",
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="*", default=[Path("build/benchmarks/graphs")])
    parser.add_argument("--largest", type=int, default=150, help="variables and rows together")
    parser.add_argument("--iterations", type=int, default=600, help="the limit of each solve")
    parser.add_argument("--every", type=int, default=1, help="take one model in this many")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    paths = [path for folder in args.folders for path in sorted(folder.glob("*.json.xz"))]
    if not paths:
        sys.exit("no graphs found: run python -m tests.benchmarks cutest first")
    task = partial(runs_of, largest=args.largest, iterations=args.iterations)
    with Pool(args.jobs) as pool:
        results = list(filter(None, pool.imap_unordered(task, paths[:: args.every])))
    print(f"With everything on, {sum(runs[None].is_solved for runs in results)} of {len(results)}.")
    print("| Without | Lost | Gained | Worse | Better | Work |\n|---|--:|--:|--:|--:|--:|")
    for switch in SWITCHES:
        print("|", " | ".join(map(str, (f"`{switch}`", *effect(results, switch)))), "|")


if __name__ == "__main__":
    main()
