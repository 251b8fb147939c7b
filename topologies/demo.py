"""Routes a table through the FIB cache, changes routes under traffic, and checks every packet."""

import argparse
import ipaddress
import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from lab import main
from lab.network import Lab
from lab.router import Controller
from lab.star import SINK, Star
from lab.table import Table
from lab.tcp import transfer
from lab.traffic import Arrival

HINTS = """\
  traffic 20000                 send that many skewed synthetic packets
  r1 cfca show summary          also: show cache, show hitters, lookup ADDRESS, route add, audit
  sender ping -c 3 10.0.2.2"""
STEPS = 10


class Referee:
    """Knows where each packet may arrive: by any table that was in force while it travelled."""

    def __init__(self, star: Star, trace: list[str]) -> None:
        self.star, self.hosts = star, [host for host, _ in Counter(trace).most_common()]
        self.tables = [star.expected(self.hosts)]
        # The first of those that the switch may still be using.
        self.oldest = 0
        self.sent = self.lost = self.wrong = 0

    def send(self, destinations: list[str]) -> None:
        oldest_at_departure: dict[int, int] = {}

        def watch(index: int, arrival: Arrival | None) -> None:
            if arrival is None:
                oldest_at_departure[index] = self.oldest
            elif all(arrival != table[destinations[index]] for table in self.tables[oldest_at_departure[index] :]):
                self.wrong += 1

        arrivals = self.star.traffic.send(destinations, seconds=60, watch=watch)
        self.sent += len(destinations)
        self.lost += len(destinations) - sum(arrival is not None for arrival in arrivals)

    def change(self, controller: Controller, prefix: str, hop: str | None, *command: str) -> str | None:
        before = self.star.table.set(prefix, hop)
        network, latest = ipaddress.ip_network(prefix), self.tables[-1]
        self.tables.append(
            latest | self.star.expected(host for host in self.hosts if ipaddress.ip_address(host) in network)
        )
        if controller.ask("route", *command)["written"]:
            self.oldest = len(self.tables) - 1
        return before

    def churn(self, controller: Controller, stop: threading.Event) -> None:
        """Splits, changes and restores the routes of the busiest hosts."""
        chance, hops = random.Random(1), [hop for hop in self.star.arrivals if hop] + ["lab-sink1"]
        self.star.arrivals["lab-sink1"] = Arrival("sink1", self.star.sinks[0].mac())
        for host in itertools.cycle(self.hosts[:50]):
            length = chance.choice([32, 48, 64, 128] if ":" in host else [16, 22, 24, 27, 32])
            prefix, hop = str(ipaddress.ip_network((host, length), strict=False)), chance.choice(hops)
            before = self.change(controller, prefix, hop, "add", prefix, hop)
            stop.wait(0.03)
            self.change(controller, prefix, before, "del", prefix)
            if stop.wait(0.03):
                return


def send_in_steps(referee: Referee, controller: Controller, trace: list[str]) -> None:
    print(f"\n{'packets':>9} {'L1 hits':>8} {'L2 hits':>8} {'DRAM':>7} {'evictions':>10} {'route changes':>14}")
    # The first steps are short, since the caches warm up quickly.
    ends = [round(len(trace) * (step / STEPS) ** 2.5) for step in range(STEPS + 1)]
    before, stop = controller.summary(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            for step, (start, end) in enumerate(itertools.pairwise(ends)):
                if step == STEPS - 3:
                    churn = pool.submit(referee.churn, controller, stop)
                referee.send(trace[start:end])
                now = controller.summary()
                l1, l2, dram = (
                    (now[key] - before[key]) / max(1, end - start) for key in ("l1_hits", "l2_hits", "dram_hits")
                )
                evictions, changes = now["l1_evictions"] + now["l2_evictions"], len(referee.tables) - 1
                print(
                    f"{end:9,} {l1:8.1%} {l2:8.1%} {dram:7.1%} {evictions:10,} {changes:14,}",
                    "#" * round(20 * l1),
                    flush=True,
                )
                before = now
        finally:
            stop.set()
        churn.result()


def demo(lab: Lab, options: argparse.Namespace) -> bool:
    print(f"Table:  {options.rib or 'synthetic'}", flush=True)
    star = Star(lab, options.switch, Table(lab, options.rib))
    started = time.monotonic()
    controller = star.start_controller("--l1", options.l1, "--l2", options.l2, "--policy", options.policy)
    summary = controller.wait()
    seconds = time.monotonic() - started
    print(f"Loaded {summary['routes']:,} routes as {summary['dram_entries']:,} entries in {seconds:.1f} s.")
    star.route_hosts(controller)

    def trace(packets: int) -> list[str]:
        addresses = star.table.trace("--packets", 2 * packets, "--hosts", 5000, "--zipf", 1.1)[:packets]
        star.traffic.prepare(addresses)
        return addresses

    def traffic(line: str) -> None:
        """traffic [PACKETS]: sends skewed synthetic packets, and says where they arrived."""
        if not (packets := main.packet_count(line)):
            return
        arrivals = star.traffic.send(trace(packets))
        for host, count in sorted(Counter(arrival.host if arrival else "lost" for arrival in arrivals).items()):
            print(f"{host}: {count:,}")

    if options.prompt:
        return main.prompt(lab, {"r1": controller.socket}, HINTS, {"traffic": traffic})

    print(
        f"Sending synthetic Zipf traffic through an L1 of {options.l1:,} entries and an L2 of {options.l2:,}.",
        flush=True,
    )
    destinations = trace(options.packets)
    referee = Referee(star, destinations)
    send_in_steps(referee, controller, destinations)
    tcp = all(transfer(star.sender, star.sinks[0], address) for address in SINK)
    audit = controller.ask("audit")
    print(f"\n{controller.text('show', 'summary')}")
    print(f"Packets: {referee.sent:,} sent, {referee.lost:,} lost, {referee.wrong:,} at a wrong next hop")
    print(f"TCP:     {'1 MiB crossed intact in IPv4 and in IPv6' if tcp else 'the data was damaged'}")
    print(f"Audit:   {'clean' if audit['clean'] else audit['findings']}")
    passed = referee.sent > 0 and referee.lost == referee.wrong == 0 and tcp and audit["clean"]
    print("PASSED" if passed else "FAILED")
    return bool(passed)


if __name__ == "__main__":
    parser = main.parser(__doc__)
    parser.add_argument("--packets", type=int, default=100_000)
    parser.add_argument("--l1", type=int, default=200)
    parser.add_argument("--l2", type=int, default=400)
    parser.add_argument("--policy", default="adaptive")
    parser.add_argument("--prompt", action="store_true", help="stop at the Mininet prompt instead")
    arguments = parser.parse_args()
    main.run(arguments, lambda lab: demo(lab, arguments))
