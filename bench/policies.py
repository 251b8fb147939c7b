"""The policies on synthetic traffic and on the backbone sample. The counts do not depend on the machine."""

import json
import subprocess
from typing import Any

from common import CFCA, DATA, WORK, Skipped, Word, made, output, real, table_2015, table_2026
from lab import feeds
from tuning import GRID, Tuning, best_run, tuning_of


def _simulate(options: dict[str, Word], *flags: str) -> Any:
    return json.loads(output(CFCA, "simulate", "--json", *flags, *(word for pair in options.items() for word in pair)))


def _show(name: str, runs: Any) -> None:
    results = (f"{run['policy']} {run['l1_miss_ratio']:.3%} ({run['l1_installs']:,})" for run in runs)
    print(f"L1 misses (installs), {name}: {', '.join(results)}", flush=True)


def _tune(options: dict[str, Word], start: Tuning) -> Tuning:
    run = best_run(["--synthetic", *(word for pair in options.items() for word in pair)], start)
    _show(f"tuned to {' '.join(f'{flag} {value}' for flag, value in tuning_of(run).items())}", [run])
    return tuning_of(run)


def policies() -> None:
    base: dict[str, Word] = {"--rib": table_2015(), "--seconds": 200, "--l1": 5000, "--l2": 10_000}
    variations: dict[str, dict[str, Word]] = {
        "10,000 packets/s": {"--rate": 10_000},
        "1,000,000 packets/s": {"--rate": 1_000_000},
        "Zipf 1.1": {"--zipf": 1.1},
        "Zipf 1.6": {"--zipf": 1.6},
        "the 2010 table": {"--rib": real("tables/ris-2010.bgpdump.gz")},
        "the 2026 table": {"--rib": table_2026()},
        "a 10% scan": {"--scan": 0.1},
    }
    drifting = base | {"--drift": 1000}
    for name, options in (("steady", base), ("drift", drifting)):
        everything = "adaptive,lthd,random,heap,lru,lfu,best-fixed"
        _show(f"the base workload, {name}", _simulate(options | {"--policy": everything}, "--synthetic"))
        tuning = _tune(options, GRID)
        _show("with that tuning", _simulate(options | tuning | {"--policy": "random,heap"}, "--synthetic"))
    for name, variation in variations.items():
        _show(f"{name}, drift", _simulate(drifting | variation | {"--policy": "adaptive,lthd,lru"}, "--synthetic"))
        _tune(drifting | variation, tuning)


def on_off() -> None:
    """A day of destinations that are busy for minutes at a time."""
    base: dict[str, Word] = {"--rib": table_2015(), "--seconds": 86_400, "--on-off": 300, "--hosts": 2000, "--zipf": 1}
    base |= {"--on-packets": 50, "--rate": 30, "--l2": 0, "--policy": "adaptive,lru"}
    for name, variation in (("spells", 0), ("spells and 5% of one-off packets", 0.05)):
        for size in (50, 100, 200, 400):
            _show(f"{name}, L1 {size}", _simulate(base | {"--scan": variation, "--l1": size}, "--synthetic"))


def backbone() -> None:
    trace = DATA / "traces/backbone-2019.txt.gz"
    if not trace.exists():
        raise Skipped(f"{trace} is absent")
    base: dict[str, Word] = {"--rib": table_2026(), "--trace": trace, "--warm-up": 30, "--l2": 0}
    for size in (1000, 2000, 5000, 10_000):
        _show(f"backbone, L1 {size}", _simulate(base | {"--l1": size, "--policy": "adaptive,top-n,lru,best-fixed"}))
    # With the aggregated entries as its routes, top-n differs from the default only in its policy.
    entries = made("entries.txt", "aggregate", table_2026())
    methods: dict[str, dict[str, Word]] = {
        "adaptive": {},
        "adaptive on pfca's entries": {"--scheme": "pfca"},
        "top-n": {"--policy": "top-n"},
        "top-n, interval 30 s": {"--policy": "top-n", "--interval": 30},
        "top-n, interval 30 s, on cfca's entries": {"--policy": "top-n", "--interval": 30, "--rib": entries},
    }
    for share in (50, 60, 70, 80, 90):
        for name, method in methods.items():
            try:
                run = _simulate(base | method | {"--target-hit": share})
                answer = f"{run['l1_size']:,}{' (thin)' if run['thin'] else ''}"
            except subprocess.CalledProcessError as error:
                answer = error.stderr.splitlines()[-1]
            print(f"L1 for {share}% of the backbone sample, {name}: {answer}", flush=True)


def hot_set() -> None:
    """The planner beside `adaptive` and `lru`, all with no L2."""
    trace = DATA / "traces/backbone-2019.txt.gz"
    steady: dict[str, Word] = {"--rib": table_2015(), "--seconds": 200, "--l1": 5000}
    spells: dict[str, Word] = steady | {"--seconds": 86_400, "--on-off": 300, "--hosts": 2000, "--zipf": 1}
    spells |= {"--on-packets": 50, "--rate": 30, "--l1": "50,100,200,400"}
    workloads: dict[str, dict[str, Word]] = {
        "drift": steady | {"--drift": 1000},
        "drift at 10,000 packets/s": steady | {"--drift": 1000, "--rate": 10_000},
        "a 10% scan": steady | {"--scan": 0.1},
        "a 10% scan and drift": steady | {"--scan": 0.1, "--drift": 1000},
        "spells": spells,
        "spells and 5% of one-off packets": spells | {"--scan": 0.05},
    }
    if trace.exists():
        sizes = "1000,2000,5000,10000"
        workloads["backbone"] = {"--rib": table_2026(), "--trace": trace, "--warm-up": 30, "--l1": sizes}
    else:
        print(f"the backbone sample: skipped, since {trace} is absent")
    for name, options in workloads.items():
        flags = [] if "--trace" in options else ["--synthetic"]
        runs = _simulate(options | {"--l2": 0, "--policy": "hot-set,adaptive,lru"}, *flags)
        count = len(runs) // 3
        for ours, adaptive, lru in zip(runs[:count], runs[count:], runs[2 * count :], strict=False):
            print(
                f"{name}, L1 {ours['l1_size']:,}: misses {ours['l1_miss_ratio']:.2%}, or "
                f"{ours['l1_miss_ratio'] / adaptive['l1_miss_ratio']:.3f} times adaptive's; installs "
                f"{ours['l1_installs']:,}, or {ours['l1_installs'] / lru['l1_installs']:.3f} times lru's",
                flush=True,
            )


def real_feeds() -> None:
    """Two real upstreams and an exchange, under the backbone sample, which is from another network and year."""
    trace = DATA / "traces/backbone-2019.txt.gz"
    if not trace.exists() or not feeds.UPSTREAMS.exists():
        raise Skipped(f"{trace} or {feeds.UPSTREAMS} is absent")
    found, upstreams = feeds.real(), ("up1", "up2")
    exits = found.best_exits(upstreams)
    WORK.mkdir(exist_ok=True)
    (WORK / "feeds.txt").write_text("".join(f"{p} {found.exchange.get(p, way)}\n" for p, way in exits.items()))
    for default in upstreams:
        base: dict[str, Word] = {"--rib": WORK / "feeds.txt", "--trace": trace, "--warm-up": 30, "--fallback": default}
        runs = _simulate(base | {"--l1": "0,100,300,1000,3000"}, "--halve")
        shares = (f"{run['l1_size']:,}: {1 - run['l1_miss_ratio']:.1%}{' (thin)' * run['thin']}" for run in runs)
        print(f"default via AS{feeds.ASNS[default]}, served by {', '.join(shares)}", flush=True)
        for share in (90, 95):
            run = _simulate(base | {"--target-hit": share}, "--halve")
            print(f"  L1 for {share}%: {run['l1_size']:,}{' (thin)' * run['thin']}", flush=True)
    print(f"{run['routes']:,} routes; {run['unrouted'] / run['packets']:.1%} of the sample has none, and is left out")


def halving() -> None:
    trace = DATA / "traces/backbone-2019.txt.gz"
    if not trace.exists():
        raise Skipped(f"{trace} is absent")
    base: dict[str, Word] = {"--rib": table_2026(), "--trace": trace, "--warm-up": 30, "--policy": "hot-set"}
    for share in (50, 60, 70, 80):
        whole, halved = (_simulate(base | {"--target-hit": share}, *flags) for flags in ([], ["--halve"]))
        print(
            f"L1 for {share}% of the backbone sample: {whole['l1_size']:,}, and halved {halved['l1_size']:,}"
            f"{' (thin)' if halved['thin'] else ''}, or {halved['l1_size'] / whole['l1_size']:.2f} times as many",
            flush=True,
        )
    print(f"All the entries: {whole['entries']:,}, and halved {halved['entries']:,}")


def folding() -> None:
    """How many times as many packets miss L1 under PFCA as under CFCA."""
    backbone = DATA / "traces/backbone-2019.txt.gz"
    if not backbone.exists():
        raise Skipped(f"{backbone} is absent")
    traffic: dict[str, list[str]] = {
        "synthetic": ["--synthetic", "--seconds", "60"],
        "backbone": ["--trace", str(backbone)],
    }
    for table in (real("tables/ris-2010.bgpdump.gz"), table_2015(), table_2026()):
        for name, flags in traffic.items():
            runs = _simulate(
                {"--rib": table, "--warm-up": 30, "--l1": 5000, "--l2": 0, "--scheme": "cfca,pfca"}, *flags
            )
            ours, theirs = (run["l1_miss_ratio"] for run in runs)
            print(
                f"{table.name}, {name}: cfca misses {ours:.2%}, pfca {theirs:.2%}, {theirs / ours:.2f} times",
                flush=True,
            )
