"""The sweeps that the page is made from. To vary an experiment, change it here."""

import json
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .command import CommandError, Word, cfca
from .inputs import USUAL, Inputs
from .run import Run

CHAPTER_4: list[Word] = ["--scheme", "pfca", "--l1", 20_000, "--l2", 40_000]
LTHD: list[Word] = ["--policy", "lthd"]
VICTIMS: list[Word] = ["--policy", "lthd,random,heap"]
BOTH_SCHEMES: list[Word] = ["--scheme", "cfca,pfca"]
TUNINGS: dict[str, list[Word]] = {
    "thresholds": ["--l1-threshold", "30,3000"],
    "one-stage": ["--lthd-stages", 1, "--lthd-columns", 40],
    "eight-stages": ["--lthd-stages", 8, "--lthd-columns", 5],
}
# The control: so few destinations that nearly every entry of L1 reaches the threshold.
CONTROL_HOSTS, CONTROL_L1, CONTROL_DRIFT = 8000, 5000, 80


class Victims(NamedTuple):
    """The three ways to choose a victim, under the same thresholds."""

    lthd: Run
    random: Run
    heap: Run


class Tunings(NamedTuple):
    """LTHD as published, with L1 thresholds of 30 and 3,000, and with 1 × 40 and 8 × 5 cells."""

    published: Run
    low: Run
    high: Run
    flat: Run
    deep: Run


class Pair(NamedTuple):
    cfca: Run
    pfca: Run


@dataclass
class Results:
    has_trace: bool
    victims: Victims
    steady_control: Victims
    drifting_control: Victims
    tunings: Tunings
    control_tunings: Tunings
    # The three sizes of Table 5.2.
    sizes: list[Pair]
    # The best unchanging caches in hindsight: 15,000 entries in L1, and 20,000 with L2.
    best_fixed: Pair
    faqs: Run
    fifa_s: Run
    heavy: Pair
    # The statistics of `cfca aggregate`, by scheme.
    update_times: dict[str, Any]
    warnings: list[str]
    commands: list[str]


def _sweeps(inputs: Inputs) -> dict[str, list[Word]]:
    usual = inputs.flags(inputs.usual)
    control: list[Word] = [
        "--rib",
        inputs.usual.rib,
        *inputs.reading,
        "--synthetic",
        "--rate",
        USUAL.packets_per_second,
    ]
    control += ["--seconds", inputs.seconds, "--hosts", CONTROL_HOSTS, "--zipf", 1]
    control += ["--scheme", "pfca", "--l1", CONTROL_L1, "--l2", CONTROL_L1 // 2]
    return {
        "victims": [*usual, *CHAPTER_4, *VICTIMS],
        "sizes": [*usual, *BOTH_SCHEMES, *LTHD, "--l1", "5000,10000,15000", "--l2", "10000,15000,20000"],
        "heavy": [*inputs.flags(inputs.heavy), *BOTH_SCHEMES, *LTHD, "--l1", 20_000, "--l2", 30_000],
        "best-fixed": [*usual, *BOTH_SCHEMES, "--policy", "best-fixed", "--l1", 15_000, "--l2", 5000],
        "uncached": [*usual, "--scheme", "faqs,fifa-s"],
        **{name: [*usual, *CHAPTER_4, *LTHD, *flags] for name, flags in TUNINGS.items()},
        **{f"control-{name}": [*control, *LTHD, *flags] for name, flags in TUNINGS.items()},
        "steady-control": [*control, *VICTIMS],
        "drifting-control": [*control, *VICTIMS, "--drift", CONTROL_DRIFT],
    }


def run_experiments(inputs: Inputs, folder: Path) -> Results:
    sweeps, warnings, commands = _sweeps(inputs), list[str](), list[str]()

    def record(name: str, *words: Word) -> Any:
        printed = cfca(*words)
        (folder / f"{name}.json").write_text(printed.output)
        for warning in printed.warnings:
            if "--write-budget" in warning:
                raise CommandError(
                    f"{warning}.\nThe experiments would be void. Give fewer UPDATES=, or ones with times."
                )
        warnings.extend(f"{name}: {warning}" for warning in printed.warnings)
        commands.append(f"# {name}\n{shlex.join(['cfca', *map(str, words)])}")
        print(f"{len(commands)} of {len(sweeps) + 1}: {name}", file=sys.stderr)
        return json.loads(printed.output)

    def sweep(name: str) -> list[Run]:
        found = record(name, "simulate", *sweeps[name], "--json")
        runs = [Run(run) for run in (found if isinstance(found, list) else [found])]
        if runs[0]["unrouted"] == runs[0]["packets"]:
            raise CommandError("none of the traffic has a route in this table")
        return runs

    # A sweep uses all cores. Two at a time keep them busy while the last run of one ends.
    with ThreadPoolExecutor(2) as pool:
        runs = dict(zip(sweeps, pool.map(sweep, sweeps), strict=True))

    # This one is timed, so it has the machine to itself.
    timing: list[Word] = ["aggregate", inputs.heavy.rib, "--updates", inputs.timed_updates, *inputs.reading]
    timing += ["--scheme", "cfca,pfca,faqs,fifa-s"]
    times = record("update-times", *timing, "--compare", "--stats", "-", "-o", folder / "update-times.txt")

    return Results(
        has_trace=inputs.has_trace,
        victims=Victims(*runs["victims"]),
        steady_control=Victims(*runs["steady-control"]),
        drifting_control=Victims(*runs["drifting-control"]),
        tunings=Tunings(runs["victims"][0], *(run for name in TUNINGS for run in runs[name])),
        control_tunings=Tunings(
            runs["steady-control"][0], *(run for name in TUNINGS for run in runs[f"control-{name}"])
        ),
        sizes=list(map(Pair, runs["sizes"][:3], runs["sizes"][3:])),
        best_fixed=Pair(*runs["best-fixed"]),
        faqs=runs["uncached"][0],
        fifa_s=runs["uncached"][1],
        heavy=Pair(*runs["heavy"]),
        update_times={stats["scheme"]: stats for stats in times},
        warnings=sorted(warnings),
        commands=commands,
    )
