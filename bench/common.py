"""The benchmarks' inputs, and how they measure and report."""

import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CFCA = ROOT / "target/release/cfca"
INSIDE = ROOT / "target/release/examples/bench"
DATA = Path(os.environ.get("CFCA_DATA", ROOT.parent / "shared/data"))
WORK = ROOT / "target/bench"

Word = str | int | float | Path


class Skipped(Exception):
    """A benchmark cannot run here."""


def output(*words: Word) -> str:
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def inside(*words: Word) -> Any:
    return json.loads(output(INSIDE, *words))


def made(name: str, *command: Word) -> Path:
    """A file of what a cfca command prints."""
    WORK.mkdir(exist_ok=True)
    output(CFCA, *command, "-o", WORK / name)
    return WORK / name


@cache
def real(name: str) -> Path:
    """A file of the data folder, or a synthetic one of about its size."""
    if (DATA / name).exists():
        return DATA / name
    print(f"({DATA / name} is absent, so a synthetic file stands in for it)")
    if name.startswith("updates"):
        return made("updates.txt", "gen", "updates", "--rib", table_2026(), "--count", 2_600_000)
    size: list[Word] = ["--routes", 580_000, "--ipv6", 0] if "2015" in name else ["--routes", 1_290_000]
    return made(Path(name).stem, "gen", "table", *size)


def table_2015() -> Path:
    return real("tables/pch-2015.mrt.gz")


def table_2026() -> Path:
    return real("tables/ris-2026.txt.gz")


def updates_2026() -> Path:
    return real("updates/ris-2026.txt.gz")


@dataclass
class Cost:
    seconds: float
    mib: float


def cost(*words: Word, status: int = 0) -> Cost:
    """Of a whole process. GNU time starts it, or its peak memory would count Python's."""
    started = time.perf_counter()
    command = ["/usr/bin/time", "--format", "%M", *map(str, words)]
    result = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=False)
    if result.returncode != status:
        raise RuntimeError(result.stderr)
    return Cost(time.perf_counter() - started, int(result.stderr.split()[-1]) / 1024)


def in_turn(*jobs: Callable[[], Cost], rounds: int) -> list[Cost]:
    """Each job's medians."""
    all_rounds = [[job() for job in jobs] for _ in range(rounds)]
    return [
        Cost(statistics.median(run.seconds for run in runs), statistics.median(run.mib for run in runs))
        for runs in zip(*all_rounds, strict=True)
    ]


def memory(pid: int, field: str) -> float:
    """VmRSS or VmHWM of a running process, in MB."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field))


def cpu_seconds(pid: int) -> float:
    """The processor time of all a running process's threads, in the kernel too."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def compare(job: str, ours: Sequence[float], peer: Sequence[float], unit: str, scale: float = 1) -> None:
    mine, theirs = statistics.median(ours) * scale, statistics.median(peer) * scale
    print(f"{job:58} {mine:9.2f} {theirs:9.2f} {unit:4} {mine / theirs:6.2f}", flush=True)
