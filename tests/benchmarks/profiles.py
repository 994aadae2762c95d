"""Draws the performance profiles of Dolan and More (2002) from records."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.judging import SHIFT, solvers_in, verdict

#: A label, a colour and a line style that stay apart for colour-blind readers and in print.
STYLES = {
    "product": ("pyomo_snopt", "#0072b2", "-"),
    "ipopt": ("Ipopt", "#d55e00", "--"),
    "pounce": ("POUNCE", "#009e73", "-."),
    "snopt": ("SNOPT (Drake)", "#555555", ":"),
}


def time_ratios(records, solvers):
    """Return each solver's time over the best time, by problem; infinite where it failed."""
    costs = np.array(
        [
            [row[s]["seconds"] + SHIFT if verdict(row, s) == "solved" else np.inf for s in solvers]
            for row in records.values()
        ]
    )
    best = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(best), best, 1)


def _panel(axes, title, records, chosen):
    solvers = [s for s in solvers_in(records) if not chosen or s in chosen]
    ratios = time_ratios(records, solvers)
    right = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    for solver, column in zip(solvers, ratios.T):
        solved = np.sort(column[np.isfinite(column)])
        shares = 100 * np.append(np.arange(len(solved) + 1), len(solved)) / len(column)
        label, color, style = STYLES.get(solver, (solver, None, "-"))
        label = f"{label}: {len(solved)} solved"
        axes.step([1, *solved, right], shares, style, where="post", color=color, label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, right), ylim=(0, 102), title=f"{title}, {len(records)} problems")
    axes.set_xlabel(f"time relative to the fastest solver ({SHIFT:g} s added to each)")
    axes.set_ylabel("problems solved within that time (%)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", frameon=False)


def draw(panels, path, chosen=()):
    """Write one picture with a panel for each {title: records}; the suffix sets its format."""
    figure = Figure(figsize=(5.6 * len(panels), 4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, records) in zip(row, panels.items()):
        _panel(axes, title, records, chosen)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "profiles"}):
        figure.savefig(path, dpi=130)
