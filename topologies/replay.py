"""Sends a trace's destinations through the switch to the lab's own sinks, and compares the run with the simulator's.

The packets are new ones that the lab makes: of the trace, only the destinations and the times are used.
"""

import argparse
import csv
import itertools
import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lab import main
from lab.arguments import add_reading_flags, matching, whole_number
from lab.network import Lab, LabError
from lab.router import CFCA, REPOSITORY, Controller, cfca
from lab.star import Star
from lab.table import Table

PARAMETERS = ("--l1-threshold", "--l2-threshold", "--lthd-window", "--lthd-stages", "--lthd-columns")
# The switch and the simulator should agree on each miss ratio to within this.
TOLERANCE = 0.02
Row = dict[str, Any]


@dataclass(frozen=True)
class Packet:
    seconds: float
    destination: str


def read_trace(files: list[Path], options: argparse.Namespace) -> list[Packet]:
    """Its first packets, as many as --packets allows."""
    command = [str(CFCA), "internal", "packets", "--rate", str(options.rate), *options.reading, "--", *map(str, files)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as reader:
        assert reader.stdout
        lines = [line.split() for line in itertools.islice(reader.stdout, options.packets + 1)]
        if len(lines) > options.packets:
            reader.kill()
            print(f"Only the first {options.packets:,} packets are used. --packets takes more.")
        elif reader.wait() != 0:
            raise LabError("the trace cannot be read")
    start = int(lines[0][0])
    return [Packet((int(nanos) - start) / 1e9, address) for nanos, address in lines[: options.packets]]


def table_for(lab: Lab, trace: list[Packet]) -> Table:
    """A route for each /24 and /48 that has a destination, over four synthetic next hops."""
    text = "".join(f"{packet.destination}/{48 if ':' in packet.destination else 24}\n" for packet in trace)
    prefixes = cfca("aggregate", lab.write("networks.txt", text), "--scheme", "none", "--clear-host-bits").split()
    return Table(lab, lab.write("made.txt", "".join(f"{it} hop{index % 4}\n" for index, it in enumerate(prefixes))))


def input_names(options: argparse.Namespace) -> list[tuple[str, str]]:
    made = "made of the trace's destinations, with synthetic next hops" if options.trace else "synthetic"
    return [("Table", str(options.rib or made)), ("Trace", ", ".join(map(str, options.trace or ["synthetic"])))]


def load(lab: Lab, options: argparse.Namespace) -> tuple[Table, list[Packet]]:
    if options.trace:
        trace = read_trace(options.trace, options)
        table = Table(lab, options.rib, reading=options.reading) if options.rib else table_for(lab, trace)
    else:
        table = Table(lab, options.rib, reading=options.reading)
        addresses = table.trace("--packets", min(options.packets, 30 * options.rate), "--hosts", 20_000, "--zipf", 1.1)
        trace = [Packet(index / options.rate, address) for index, address in enumerate(addresses)]
    forwarded = table.forwarded(packet.destination for packet in trace)
    usable = [packet for packet in trace if packet.destination in forwarded]
    if not usable:
        raise LabError("the table forwards none of the trace's destinations")
    if left_out := len(trace) - len(usable):
        print(
            f"{left_out:,} packets are left out, since they have no route or are for addresses that no lab forwards to."
        )
    return table, usable


def paced(trace: list[Packet], options: argparse.Namespace) -> list[Packet]:
    """Slows the trace down to what a software switch can take, and ends it at --seconds."""
    times = [packet.seconds - trace[0].seconds for packet in trace]
    if times[-1] == 0:
        times = [index / options.rate for index in range(len(trace))]
    elif (slowdown := (len(trace) - 1) / times[-1] / options.rate) > 1.001:
        print(f"The trace is sent {slowdown:,.2f} times slower, at {options.rate:,} packets a second.")
        times = [seconds * slowdown for seconds in times]
    if times[-1] > options.seconds:
        print(f"Only the first {options.seconds:,} s are sent. --seconds takes more.")
    timed = zip(times, trace, strict=True)
    return [Packet(seconds, packet.destination) for seconds, packet in timed if seconds <= options.seconds]


def send(star: Star, controller: Controller, trace: list[Packet], interval: int) -> tuple[list[Packet], list[Row], int]:
    """Returns the packets with the times at which they really left, the summary at the start and after each
    interval, and how many packets were lost or misrouted."""
    expected = star.expected(packet.destination for packet in trace)
    star.traffic.prepare(expected)
    summaries, departures, faults = [controller.summary()], list[float](), 0
    started = time.monotonic()

    def note_departure(_index: int, arrival: object) -> None:
        if arrival is None:
            departures.append(time.monotonic() - started)

    for start in range(0, len(trace), interval):
        part = trace[start : start + interval]
        destinations, due = [packet.destination for packet in part], [started + packet.seconds for packet in part]
        patience = max(0, due[-1] - time.monotonic()) + 60 + len(part) / 100
        arrivals = star.traffic.send(destinations, due=due, seconds=patience, watch=note_departure)
        if len(arrivals) < len(part):
            raise LabError("the switch takes fewer than 100 packets a second")
        faults += sum(arrival != expected[address] for arrival, address in zip(arrivals, destinations, strict=True))
        summaries.append(controller.summary())
    sent = [Packet(seconds, packet.destination) for seconds, packet in zip(departures, trace, strict=True)]
    return sent, summaries, faults


def miss_ratios(before: Row, after: Row) -> tuple[float, float]:
    l1, l2, dram = (after[key] - before[key] for key in ("l1_hits", "l2_hits", "dram_hits"))
    return (l2 + dram) / max(1, l1 + l2 + dram), dram / max(1, l1 + l2 + dram)


def measured_series(summaries: list[Row], simulated: list[Row]) -> list[Row]:
    """The simulator's rows, with each measurement replaced by the switch's. Both are of the same packets."""
    rows, start = [], summaries[0]
    for (before, now), row in zip(itertools.pairwise(summaries), simulated, strict=True):
        entries = {key: now[key] for key in row if key.endswith("_entries")}
        totals = {
            key: now[key] - start[key] for key in row if key.endswith(("packets", "installs", "evictions", "writes"))
        }
        l1, l2 = miss_ratios(before, now)
        updates = now["route_updates"] - start["route_updates"]
        rows.append(row | entries | totals | {"l1_miss_ratio": l1, "l2_miss_ratio": l2, "updates": updates})
    return rows


def write_page(path: Path, facts: list[tuple[str, str]], series: dict[str, list[Row]]) -> None:
    blocks: list[Row] = [{"facts": facts}]
    figures = [("Misses", "miss_ratio", 100, "% of packets"), ("Entries", "entries", 1, "entries")]
    for title, key, scale, y_label in [*figures, ("Installs", "installs", 1, "installs so far")]:
        lines = [
            (
                f"{cache.upper()}, {name}",
                [(float(row["seconds"]), scale * float(row[f"{cache}_{key}"])) for row in rows],
            )
            for cache in ("l1", "l2")
            for name, rows in series.items()
        ]
        blocks += [{"heading": title}, {"plot": {"x_label": "seconds", "y_label": y_label, "lines": lines}}]
    cfca("internal", "page", path, stdin=json.dumps({"title": "A trace through the switch", "blocks": blocks}))


def hand_to_user(*paths: Path) -> None:
    """Under sudo, the results are still the user's."""
    for path in paths if "SUDO_UID" in os.environ else ():
        os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]))


def replay(lab: Lab, options: argparse.Namespace) -> bool:
    flags = ["--policy", options.policy, "--l1", options.l1, "--l2", options.l2]
    for flag in PARAMETERS:
        flags += [flag, value] if (value := getattr(options, flag[2:].replace("-", "_"))) else []
    cfca("run", "--check", "--socket", lab.path("check.sock"), *flags)
    folder: Path = options.folder
    if not folder.exists():
        folder.mkdir(parents=True)
        hand_to_user(folder)
    for name, text in input_names(options):
        print(f"{name}:  {text}", flush=True)
    table, trace = load(lab, options)
    trace = paced(trace, options)
    interval = options.series_interval or max(100, round(len(trace) / 60))

    star = Star(lab, options.switch, table)
    controller = star.start_controller(*flags)
    controller.wait(seconds=300)
    print(f"Sending {len(trace):,} packets in {trace[-1].seconds:.0f} s, with {' '.join(map(str, flags))}", flush=True)
    sent, summaries, faults = send(star, controller, trace, interval)

    files = [folder / name for name in ("switch.csv", "simulator.csv", "replay.html")]
    of_switch, of_simulator, page = files
    as_sent = lab.write("sent.txt", "".join(f"{packet.seconds:.6f} {packet.destination}\n" for packet in sent))
    series = ["--series", of_simulator, "--series-interval", interval]
    run = json.loads(cfca("simulate", "--rib", table.path, "--trace", as_sent, *flags, *series, "--json", warns=True))
    simulated = list(csv.DictReader(of_simulator.read_text().splitlines()))
    measured = measured_series(summaries, simulated)
    with of_switch.open("w") as file:
        writer = csv.DictWriter(file, simulated[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(measured)

    facts = [("Packets", f"{len(sent):,} in {sent[-1].seconds:.1f} s, {faults:,} lost or at a wrong next hop")]
    agrees = True
    for cache, ours in zip(("l1", "l2"), miss_ratios(summaries[0], summaries[-1]), strict=True):
        theirs = run[f"{cache}_miss_ratio"]
        facts.append((f"{cache.upper()} misses", f"{ours:.2%} on {options.switch}, {theirs:.2%} simulated"))
        agrees &= abs(ours - theirs) <= TOLERANCE
    inputs = [*input_names(options), ("Flags", " ".join(map(str, flags)))]
    write_page(page, inputs + facts, {options.switch: measured, "simulator": simulated})
    hand_to_user(*files)

    print("", *(f"{name + ':':11}{text}" for name, text in facts), sep="\n")
    print(f"The series are in {of_switch} and {of_simulator.name}, and both are plotted in {page.name}.")
    if not agrees:
        print(f"The two differ by more than {100 * TOLERANCE:.0f} points.")
    print("PASSED" if agrees and not faults else "FAILED")
    return agrees and not faults


if __name__ == "__main__":
    parser = main.parser(__doc__)
    parser.add_argument("--trace", type=matching, help="a file, or a pattern for many; default: synthetic traffic")
    parser.add_argument("--policy", choices=["adaptive", "lthd", "random"], default="adaptive")
    parser.add_argument("--l1", type=int, default=1000, help="default: 1000")
    parser.add_argument("--l2", type=int, default=2000, help="default: 2000")
    for parameter in PARAMETERS:
        parser.add_argument(parameter, metavar="N", help="as in `cfca run`")
    parser.add_argument(
        "--packets", type=whole_number(1, 2_000_000), default=200_000, help="the most to send; default: 200000"
    )
    parser.add_argument("--seconds", type=whole_number(1, 3600), default=300, help="the longest to send; default: 300")
    parser.add_argument(
        "--rate", type=whole_number(1, 50_000), default=3500, help="the highest mean rate; default: 3500"
    )
    parser.add_argument(
        "--series-interval", type=whole_number(1, 2_000_000), help="packets; default: a sixtieth of all"
    )
    parser.add_argument("--folder", type=Path, default=REPOSITORY / "target/replay", help="for the results")
    add_reading_flags(parser)
    arguments = parser.parse_args()
    main.run(arguments, lambda lab: replay(lab, arguments))
