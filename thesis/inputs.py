"""The table, the updates and the traffic: the user's, or synthetic ones of the thesis's size and rate."""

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

    def flags(self) -> list[Word]:
        return ["--rib", self.rib, "--updates", self.updates, *self.traffic]


@dataclass
class Inputs:
    usual: Workload
    heavy: Workload
    # The length of the synthetic traffic.
    seconds: int
    has_trace: bool
    table_name: str
    updates_name: str
    traffic_name: str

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


def _workload(
    size: Size, rib: Path | None, updates: Path | None, traffic: list[Word], seconds: int, stem: Path
) -> Workload:
    if not rib:
        rib = stem.with_suffix(".table.txt")
        cfca("gen", "table", "--routes", size.routes, "--ipv6", 0, "-o", rib)
    if not updates:
        updates, rate = stem.with_suffix(".updates.txt"), size.updates / HOUR
        cfca("gen", "updates", "--rib", rib, "--rate", rate, "--count", int(rate * seconds), "-o", updates)
    return Workload(rib, updates, traffic)


def prepare(rib: Path | None, updates: Path | None, trace: list[Path] | None, seconds: int, folder: Path) -> Inputs:
    def workload(size: Size, name: str) -> Workload:
        synthetic: list[Word] = ["--synthetic", "--rate", size.packets_per_second, "--seconds", seconds, *POPULARITY]
        return _workload(size, rib, updates, synthetic, seconds, folder / name)

    if trace:
        usual = heavy = _workload(USUAL, rib, updates, ["--trace", *trace], HOUR, folder / "usual")
        traffic_name = str(trace[0]) if len(trace) == 1 else f"{len(trace)} files, from {trace[0]} to {trace[-1]}"
    else:
        usual, heavy, traffic_name = workload(USUAL, "usual"), workload(HEAVY, "heavy"), "synthetic"
    table_name = str(rib or "synthetic, with 16 synthetic next hops")
    return Inputs(usual, heavy, seconds, bool(trace), table_name, str(updates or "synthetic"), traffic_name)
