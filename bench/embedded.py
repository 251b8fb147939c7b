"""The embedded switch beside Linux, each with the 2015 table between two veth links."""

import json
import statistics
import time

from common import CFCA, INSIDE, output, table_2015
from lab.network import Lab
from lab.router import Router

MAC = "02:00:00:00:00:01"


def _forward(is_linux: bool) -> tuple[float, float]:
    """The share of the frames that arrives, and how many a second were sent."""
    with Lab() as lab:
        router, sender, sink = Router(lab, "r1", "embedded"), lab.node("sender"), lab.node("sink")
        for port, host in enumerate((sender, sink), 1):
            lab.link(router.port(port), (host, "eth0"))
            host.sysctl("net.ipv6.conf.eth0.disable_ipv6=1")
        sink.own("0.0.0.0/0")
        words = output(CFCA, "aggregate", table_2015(), "--scheme", "none").split()
        if is_linux:
            router.node.sysctl("net.ipv4.ip_forward=1")
            commands = [f"link set port1 address {MAC}", "address add 10.0.2.1/24 dev port2"]
            commands += ["neighbour add 10.0.2.2 lladdr 02:00:00:01:00:02 dev port2"]
            commands += [f"route replace {prefix} via 10.0.2.2" for prefix in words[::2] if ":" not in prefix]
            router.node.run("ip -batch -", stdin="\n".join(commands))
        else:
            hops = "".join(f'[[next_hop]]\nname = "{hop}"\nport = 2\n' for hop in set(words[1::2]))
            router.start_switch()
            router.start_controller("--rib", table_2015(), "--config", lab.write("r1.toml", hops)).wait()
        sent = json.loads(sender.run(str(INSIDE), "flood", table_2015()))
        time.sleep(0.5)
        (link,) = json.loads(sink.run("ip -json -statistics link show eth0"))
    return link["stats64"]["rx"]["packets"] / sent["count"], sent["count"] / sent["seconds"]


def small_packets() -> None:
    rounds = [[_forward(is_linux) for is_linux in (False, True)] for _ in range(3)]
    for name, runs in zip(("The embedded switch", "Linux"), zip(*rounds, strict=True), strict=True):
        share, rate = map(statistics.median, zip(*runs, strict=True))
        print(f"{name} forwards {share:.1%} of small packets, sent at {rate:,.0f} a second", flush=True)
