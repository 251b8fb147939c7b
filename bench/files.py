"""Aggregation, updates and the simulator, beside their peers and at growing sizes."""

import gzip
import json
import random
import shutil
import statistics
from functools import partial
from pathlib import Path

from common import (
    CFCA,
    DATA,
    ROOT,
    WORK,
    Skipped,
    Word,
    compare,
    cost,
    in_turn,
    inside,
    made,
    output,
    table_2015,
    table_2026,
    updates_2026,
)


def written(name: str, text: str) -> Path:
    WORK.mkdir(exist_ok=True)
    (WORK / name).write_text(text)
    return WORK / name


def ortc() -> None:
    times = inside("ortc", table_2015())
    compare("ORTC of the 2015 table, beside prefix-trie", times["ours"], times["peer"], "ms", 1e3)


def prefix_list() -> None:
    data = table_2026().read_bytes()
    lines = (gzip.decompress(data) if table_2026().suffix == ".gz" else data).decode().splitlines()
    prefixes = written("prefixes.txt", "".join(f"{line.split()[0]}\n" for line in lines))
    commands: list[list[Word]] = [[CFCA, "aggregate", prefixes], [ROOT / "target/peers/bin/rs-aggregate", prefixes]]
    if len({frozenset(output(*command).split()) for command in commands}) != 1:
        raise RuntimeError("cfca and rs-aggregate disagree")
    ours, peer = in_turn(*(partial(cost, *command) for command in commands), rounds=15)
    compare("The 2026 prefix list, beside rs-aggregate", [ours.seconds], [peer.seconds], "ms", 1e3)
    compare("  its peak memory", [ours.mib], [peer.mib], "MiB")


def mrt() -> None:
    if ".mrt" not in table_2015().suffixes or not shutil.which("bgpdump"):
        raise Skipped("it needs bgpdump and the real MRT file")
    text = written("bgpdump.txt", output("bgpdump", "-m", table_2015()))
    output(CFCA, "verify", text, made("aggregated.txt", "aggregate", table_2015()))
    ours, peer = in_turn(
        partial(cost, CFCA, "aggregate", table_2015()), partial(cost, "bgpdump", "-m", table_2015()), rounds=5
    )
    compare("The 2015 MRT file, beside bgpdump -m", [ours.seconds], [peer.seconds], "ms", 1e3)


def updates() -> None:
    times = inside("updates", table_2026(), updates_2026())
    for index, scheme in enumerate(("cfca", "faqs", "fifa-s")):
        for job, way in (
            (f"An update of 2026, {scheme}, beside prefix-trie", "replayed"),
            ("  with no look ahead", "singly"),
        ):
            compare(job, times[way][index], times["peer"], "ns", 1e9 / times["count"])


def simulate() -> None:
    times = inside("simulate", table_2015())
    compare(
        "A simulated packet, beside one prefix-trie match", times["ours"], times["peer"], "ns", 1e9 / times["count"]
    )


def target_hit() -> None:
    """The plain run has the L1 that the search finds."""
    trace = made("trace.txt", "gen", "trace", "--rib", table_2015(), "--packets", 5_000_000)
    jobs: list[tuple[str, int, list[Word]]] = [("5M synthetic packets", 95, ["--rib", table_2015(), "--trace", trace])]
    if (backbone := DATA / "traces/backbone-2019.txt.gz").exists():
        jobs.append(("the backbone sample", 80, ["--rib", table_2026(), "--trace", backbone, "--warm-up", 30]))
    for name, percent, inputs in jobs:
        plain: list[Word] = [CFCA, "simulate", "--json", *inputs]
        size = json.loads(output(*plain, "--target-hit", percent))["l1_size"]
        search, run = in_turn(
            partial(cost, *plain, "--target-hit", percent), partial(cost, *plain, "--l1", size), rounds=3
        )
        compare(f"--target-hit on {name}, beside one run", [search.seconds], [run.seconds], "s")


def replayed(table: Path, updates: Path, scheme: str) -> tuple[float, float, float, int]:
    """Seconds to build and to update, peak MiB, and changes: the medians of three runs."""
    runs = []
    for _ in range(3):
        peak = cost(
            CFCA, "aggregate", table, "--updates", updates, "--compare", "--scheme", scheme, "--stats", WORK / "stats"
        ).mib
        (stats,) = json.loads((WORK / "stats").read_text())
        runs.append((stats["build_seconds"], stats["update_seconds"], peak, stats["changes"]))
    build, update, peak, changes = map(statistics.median, zip(*runs, strict=True))
    return build, update, peak, changes


def growth() -> None:
    inputs = {}
    for size in (500_000, 5_000_000):
        table = made(f"table-{size}.txt", "gen", "table", "--routes", size, "--ipv6", 0.5)
        inputs[size] = table, made(f"updates-{size}.txt", "gen", "updates", "--rib", table, "--count", size)
    for scheme in ("cfca", "faqs", "fifa-s"):
        small, large = (replayed(*files, scheme) for files in inputs.values())
        compare(f"{scheme}: building 5M synthetic routes, beside 500K", [large[0]], [small[0]], "ms", 1e3)
        compare("  5M updates to those, beside 500K to these", [large[1]], [small[1]], "ms", 1e3)
        compare("  peak memory", [large[2]], [small[2]], "MiB")


def worst_cases() -> None:
    flaps = written("flaps.txt", "A 0.0.0.0/0 flap\nW 0.0.0.0/0\nA ::/0 flap\nW ::/0\n" * 10)
    for scheme in ("cfca", "faqs", "fifa-s"):
        _, seconds, peak, changes = replayed(table_2026(), flaps, scheme)
        print(
            f"Both defaults come and go over the 2026 table, {scheme}: "
            f"{seconds * 100:.0f} ms, {changes // 10:,} changes, {peak:.0f} MiB"
        )
    chance = random.Random(1)
    hosts = (":".join(f"{chance.getrandbits(16):x}" for _ in range(8)) for _ in range(1_000_000))
    scattered = written("scattered.txt", "::/0 a\n" + "".join(f"{host}/128 b\n" for host in hosts))
    for scheme, status in (("cfca", 2), ("faqs", 0), ("fifa-s", 0)):
        run = cost(CFCA, "aggregate", scattered, "--scheme", scheme, status=status)
        print(
            f"A million /128s under a default, {scheme}: "
            f"{'refused in' if status else 'done in'} {run.seconds:.2f} s, {run.mib:.0f} MiB"
        )
