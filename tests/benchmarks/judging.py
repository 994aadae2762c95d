"""Verdicts and summaries from records, which are laid out as {problem: {solver: record}}.

A record holds the solver's status, seconds and iterations, and the objective, violation and
first-order error that CasADi found at its answer.
"""

import math
import statistics
from collections import Counter

#: Seconds added to both sides of a time ratio, so that noise does not rule it.
SHIFT = 0.1


def verdict(row, solver):
    """Return "solved", "wrong" (a claim that is plainly false) or "failed"."""
    record = row[solver]
    if record["status"] != "optimal":
        return "failed"
    rivals = [r for s, r in row.items() if s != solver and r["status"] == "optimal"]
    best = min((r["objective"] for r in rivals if r["violation"] <= 1e-6), default=-math.inf)
    as_good = record["objective"] - best <= 1e-5 * max(1, abs(best)) < math.inf
    if record["violation"] <= 1e-5 and (record["error"] <= 1e-4 or as_good):
        return "solved"
    if record["violation"] > 1e-3 or (record["error"] > 1e-2 and not as_good):
        return "wrong"
    return "failed"


def solvers_in(records):
    """Return the solvers that have a record for every problem, ours first."""
    common = set.intersection(*map(set, records.values()))
    return sorted(common, key=lambda solver: (solver != "product", solver))


def summarize(records, solver, limit):
    """Count one solver's verdicts, and compare it with each other solver."""
    rows = list(records.values())
    counts = Counter(verdict(row, solver) for row in rows)
    summary = {
        "solver": solver,
        "problems": len(rows),
        "solved": counts["solved"],
        "wrong": counts["wrong"],
        "raised": sum(row[solver]["status"].startswith(("raised", "crashed")) for row in rows),
        "false_infeasible": sum(
            row[solver]["status"] == "infeasible" and any(verdict(row, s) == "solved" for s in row)
            for row in rows
        ),
        "versus": {
            peer: _compare(records, solver, peer, limit)
            for peer in solvers_in(records)
            if peer != solver
        },
    }
    if peak := max(row[solver].get("megabytes", 0) for row in rows):
        summary["peak_megabytes"] = peak
    if shares := _time_shares([row[solver] for row in rows]):
        summary["time_shares"] = shares
    return summary


def _compare(records, solver, peer, limit):
    ratios, gaps, steps, peer_solved = {}, [], [], 0
    for name, row in records.items():
        ours, theirs = row[solver], row[peer]
        we_solve, they_solve = (verdict(row, s) == "solved" for s in (solver, peer))
        peer_solved += they_solve
        if we_solve or they_solve:
            our_cost = SHIFT + (ours["seconds"] if we_solve else limit)
            ratios[name] = our_cost / (SHIFT + (theirs["seconds"] if they_solve else limit))
        if we_solve and they_solve:
            gaps.append(
                (ours["objective"] - theirs["objective"]) / max(1, abs(theirs["objective"]))
            )
            if None not in (ours["iterations"], theirs["iterations"]):
                steps.append((1 + ours["iterations"]) / (1 + theirs["iterations"]))
    slowest = sorted((name for name in ratios if ratios[name] > 1), key=ratios.get, reverse=True)
    return {
        "peer_solved": peer_solved,
        "time_ratio": _mean(list(ratios.values())),
        "iteration_ratio": _mean(steps),
        "better_objective": sum(gap < -1e-4 for gap in gaps),
        "worse_objective": sum(gap > 1e-4 for gap in gaps),
        "largest_time_ratio": round(max(ratios.values()), 2) if ratios else None,
        "slower_on": len(slowest),
        "slowest": {name: round(ratios[name], 2) for name in slowest[:10]},
    }


def _time_shares(records):
    """Return the mean share of each part of a solve, with every problem counting the same."""
    splits = [record["split"] for record in records if record.get("split")]
    totals = Counter()
    for split in splits:
        totals.update({part: seconds / sum(split.values()) for part, seconds in split.items()})
    return {part: round(total / len(splits), 3) for part, total in totals.items()}


def _mean(ratios):
    return round(statistics.geometric_mean(ratios), 3) if ratios else None
