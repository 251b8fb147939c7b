"""The edge router loses an upstream under traffic, once for each order of writes.

up1's link goes dead, and the router's BIRD learns of it at once, as it would from BFD. Until BIRD, Linux and
the switch have moved a route to up2, its packets are lost.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Thread

from edge import Edge
from lab import main
from lab.network import Lab
from lab.router import Kind

RATE, WARM_UP, SECONDS = 1500, 4, 12


@dataclass
class Losses:
    before: int
    after: int
    # From the failure to the last packet that was lost.
    seconds: float
    # Afterwards the audit is clean, and every packet arrives.
    is_clean: bool


def lose_upstream(lab: Lab, kind: Kind, rib: Path | None, routes: int, order: str, rate: int = RATE) -> Losses:
    edge = Edge(lab, kind, rib, routes, order=order)
    edge.start()
    trace = edge.table.trace("--packets", rate * (WARM_UP + SECONDS), "--hosts", 20_000)
    edge.traffic.prepare(trace)
    edge.converge(600)
    edge.traffic.send(trace[:rate], rate)

    def fail() -> None:
        edge.up1.run("ip link set eth0 down")
        edge.birds["r1"].command("disable '\"up1*\"'")

    failure, start = Thread(target=fail), rate * WARM_UP

    def watch(index: int, arrival: object) -> None:
        if (index, arrival) == (start, None):
            failure.start()

    arrivals = edge.traffic.send(trace, rate, watch=watch, window=len(trace))
    failure.join()
    lost = [index for index, arrival in enumerate(arrivals[start:]) if not arrival]
    edge.controller.wait()
    is_clean = edge.controller.ask("audit")["clean"] and all(edge.traffic.send(trace[-2 * rate :]))
    return Losses(arrivals[:start].count(None), len(lost), max(lost, default=0) / rate, is_clean)


def report(kind: Kind, rib: Path | None, routes: int, order: str, lab: Lab) -> bool:
    losses = lose_upstream(lab, kind, rib, routes, order)
    print(
        f"In {order} order, on {kind}: {losses.after:,} synthetic packets lost of {RATE:,} a second, the last after "
        f"{losses.seconds:.1f} s; {losses.before} lost before the failure",
        flush=True,
    )
    return losses.is_clean


if __name__ == "__main__":
    parser = main.parser(__doc__)
    parser.add_argument("--routes", type=int, default=300_000, help="the size of the synthetic table")
    arguments = parser.parse_args()
    orders = ("traffic", "prefix")
    main.run(
        arguments, *(partial(report, arguments.switch, arguments.rib, arguments.routes, order) for order in orders)
    )
