"""Searches for the parameters with which `lthd` misses L1 least, so that it is as strong a baseline as it can be."""

import json
from typing import Any

from common import CFCA, Word, output

Tuning = dict[str, Word]

LADDERS: dict[str, list[int]] = {
    "--l1-threshold": [1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000],
    "--l2-threshold": [1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300],
    "--lthd-window": [1, 2, 5, 10, 20, 30, 60, 120, 300],
    "--lthd-stages": [1, 2, 4, 8],
    "--lthd-columns": [1, 3, 10, 30, 100, 300, 1024],
}
GRID: Tuning = {
    "--l1-threshold": "3,10,30,100",
    "--l2-threshold": "1,3,10,30",
    "--lthd-window": "5,20,60",
    "--lthd-columns": "10,300",
}
# A step must save this share of the misses.
WORTHWHILE = 0.002


def tuning_of(run: Any) -> Tuning:
    return {flag: int(run[flag[2:].replace("-", "_")]) for flag in LADDERS}


def _best(workload: list[Word], lists: Tuning) -> Any:
    flags = [word for pair in lists.items() for word in pair]
    runs = json.loads(output(CFCA, "simulate", "--json", "--policy", "lthd", *workload, *flags))
    return min(runs if isinstance(runs, list) else [runs], key=lambda run: run["l1_miss_ratio"])


def best_run(workload: list[Word], start: Tuning) -> Any:
    """From the best run of the sweep `start`, it moves one parameter at a time along its ladder while that helps."""
    best, settled = _best(workload, start), set[str]()
    while unsettled := [flag for flag in LADDERS if flag not in settled]:
        for flag in unsettled:
            tuning, ladder = tuning_of(best), LADDERS[flag]
            rung = ladder.index(int(str(tuning[flag])))
            neighbours = ladder[max(0, rung - 1) : rung] + ladder[rung + 1 : rung + 2]
            run = _best(workload, tuning | {flag: ",".join(map(str, neighbours))})
            settled.add(flag)
            if run["l1_miss_ratio"] < (1 - WORTHWHILE) * best["l1_miss_ratio"]:
                best, settled = run, set()
    return best
