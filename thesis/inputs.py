"""The table, the updates and the traffic: the user's, or synthetic ones of the thesis's size and rate."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from .command import Word, cfca
from .page import Page
from .run import Run

HOUR = 3600
# How the synthetic destinations behave. This is the manual's base workload, and is not fitted to the thesis's results.
POPULARITY: list[Word] = ["--hosts", 200_000, "--zipf", 1.3, "--drift", 1000]


@dataclass(frozen=True)
class Size:
    """An hour of a router's life."""

    routes: int
    updates: int
    packets_per_second: int


# Sections 5.3.1 and 5.3.4.
USUAL = Size(routes=599_298, updates=45_600, packets_per_second=1_000_000)
HEAVY = Size(routes=725_344, updates=1_364_963, packets_per_second=2_140_000)


@dataclass
class Workload:
    rib: Path
    updates: Path
    traffic: list[Word]


@dataclass
class Inputs:
    usual: Workload
    heavy: Workload
    # The length of the synthetic traffic.
    seconds: int
    has_trace: bool
    # For the time that an update takes, with the heavy table.
    timed_updates: Path
    # The flags for reading the files.
    reading: list[str]
    table_name: str
    updates_name: str
    traffic_name: str

    def flags(self, workload: Workload) -> list[Word]:
        return ["--rib", workload.rib, "--updates", workload.updates, *self.reading, *workload.traffic]

    def describe(self, page: Page, run: Run) -> None:
        traffic = f"{run['packets']:,} packets in {run['seconds']:,.0f} s, {run['unrouted']:,} of them unrouted"
        page.table(
            ["", "Here", "In the thesis"],
            [
                ["Table", f"{self.table_name}: {run['routes']:,} routes", "RouteViews, 2016: 599,298 routes"],
                ["Updates", f"{self.updates_name}: {run['updates']:,} applied", "RouteViews: 45,600 in an hour"],
                ["Traffic", f"{self.traffic_name}: {traffic}", "CAIDA: 3.5 billion packets in an hour"],
            ],
        )
        if not self.has_trace:
            page.note(
                "The traffic is synthetic. It has the thesis's rate, but not its destinations: there are 200,000, with "
                "Zipf exponent 1.3, and 1,000 are replaced each second. So a claim that does not hold here is not "
                "refuted for the thesis's trace. Give RIB=, UPDATES= and TRACE= to try real inputs."
            )
        elif (rate := run["packets"] / max(run["seconds"], 1)) < USUAL.packets_per_second / 2:
            page.note(
                f"This trace has {rate:,.0f} packets a second, and the published thresholds are for about a million. "
                "Few of its entries reach them."
            )


def prepare(given: argparse.Namespace) -> Inputs:
    """Generates what the user has not given."""

    def updates(name: str, rib: Path, size: Size, seconds: int) -> Path:
        path: Path = given.updates or given.folder / f"{name}.updates.txt"
        if not given.updates:
            amount: list[Word] = ["--rate", size.updates / HOUR, "--count", size.updates * seconds // HOUR]
            cfca("gen", "updates", "--rib", rib, *given.reading, *amount, "-o", path)
        return path

    def workload(name: str, size: Size) -> Workload:
        rib: Path = given.rib or given.folder / f"{name}.table.txt"
        if not given.rib:
            cfca("gen", "table", "--routes", size.routes, "--ipv6", 0, "-o", rib)
        if given.trace:
            return Workload(rib, updates(name, rib, size, HOUR), ["--trace", *given.trace])
        synthetic = ["--synthetic", "--rate", size.packets_per_second, "--seconds", given.seconds, *POPULARITY]
        return Workload(rib, updates(name, rib, size, given.seconds), synthetic)

    usual = workload("usual", USUAL)
    heavy = usual if given.trace else workload("heavy", HEAVY)
    first, *others = given.trace or ["synthetic"]
    return Inputs(
        usual=usual,
        heavy=heavy,
        seconds=given.seconds,
        has_trace=bool(given.trace),
        timed_updates=updates("timed", heavy.rib, HEAVY, HOUR),
        reading=given.reading,
        table_name=str(given.rib or "synthetic, with 16 synthetic next hops"),
        updates_name=str(given.updates or "synthetic"),
        traffic_name=f"{len(given.trace)} files, from {first} to {others[-1]}" if others else str(first),
    )
