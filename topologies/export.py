"""A small switch that has only a default route and the hot set, with a full-table router behind it.

    sender ── switch ═══╦═══ up1       The switch runs FRR, and pmacct as its sFlow agent.
                │    ═══║═╦═ up2       The router runs BIRD and cfca. Both reach both upstreams.
              router ═══╩═╝

BIRD fills the router's main table. cfca follows that, and keeps the hot set in table 100, from
where BIRD sends it to the switch. Both daemons use the examples in packaging/export as they are.
"""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from lab import main
from lab.daemons import BIRD_FOLDERS, FRR_FOLDERS, start_bird, start_frr
from lab.network import Lab, Node, wait_for
from lab.router import REPOSITORY, Controller
from lab.table import Table
from lab.traffic import Arrival, Traffic

EXAMPLES = REPOSITORY / "packaging/export"
SENDER = ("198.18.0.2", "fd18::2")
# The switch's own prefixes, which it does announce to up1.
OWN = ("198.18.0.0/24", "fd18::/64")
L1, SAMPLING = 200, 2
HINTS = """\
  traffic 20000
  router cfca show summary
  router ip route show table 100
  switch vtysh -c 'show bgp summary'
  up1 birdc show route"""

_BIRD = "router id 10.255.0.{};\nlog stderr {{ warning, error, fatal, remote }};\nprotocol device {{}}\n"
# No filter holds anything back from up1. Only the tag does.
_SWITCH_UPLINK = f"""router bgp 65000
 no bgp ebgp-requires-policy
 neighbor 10.0.1.3 remote-as 65001
 neighbor fd00:1::3 remote-as 65001
 address-family ipv4 unicast
  network {OWN[0]}
  neighbor 10.0.1.3 activate
 exit-address-family
 address-family ipv6 unicast
  network {OWN[1]}
  neighbor fd00:1::3 activate
 exit-address-family
"""
_PMACCT = f"""pcap_interface: eth0
pcap_direction: in
pcap_filter: udp
plugins: sfprobe
sampling_rate: {SAMPLING}
sfprobe_agentip: 10.0.0.2
sfprobe_receiver: 10.0.0.1:6343
"""


def gateway(upstream: str, prefix: str) -> str:
    return f"fd00:{upstream[-1]}::3" if ":" in prefix else f"10.0.{upstream[-1]}.3"


class Export:
    """On LAN N the router is 10.0.N.1 and fd00:N::1, the switch ends in 2, and upN in 3."""

    def __init__(self, lab: Lab, rib: Path | None = None) -> None:
        self.table = Table(lab, rib, 20_000)
        sides: dict[str, str] = {"drop": "drop"}
        self.routes = {prefix: sides.setdefault(hop, f"up{len(sides) % 2 + 1}") for prefix, hop in self.table.routes()}
        for prefix, upstream in self.routes.items():
            self.table.set(prefix, upstream)
        self.sender, self.switch = lab.node("sender"), lab.node("switch", FRR_FOLDERS)
        self.router, *self.upstreams = (lab.node(name, BIRD_FOLDERS) for name in ("router", "up1", "up2"))
        self._wire(lab)
        self._start_daemons(lab)
        self.traffic = Traffic(self.sender, SENDER, self.switch.mac(), self.upstreams)
        self._switch_macs = {self.switch.mac("lan1"), self.switch.mac("lan2")}

    def _wire(self, lab: Lab) -> None:
        lab.link((self.sender, "eth0"), (self.switch, "eth0"))
        self.switch.add_addresses("eth0", "198.18.0.1/24", "fd18::1/64")
        lab.link((self.switch, "lan0"), (self.router, "lan0"))
        for lan, upstream in enumerate(self.upstreams, 1):
            upstream.run("ip link add eth0 up type bridge mcast_snooping 0")
            for node in (self.router, self.switch):
                lab.link((node, f"lan{lan}"), (upstream, f"to-{node.name}"))
                upstream.run(f"ip link set to-{node.name} master eth0")
            upstream.add_addresses("eth0", f"10.0.{lan}.3/24", f"fd00:{lan}::3/64")
            upstream.own("0.0.0.0/0", "::/0")
        for end, node in enumerate((self.router, self.switch), 1):
            node.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
            for lan in range(3):
                node.add_addresses(f"lan{lan}", f"10.0.{lan}.{end}/24", f"fd00:{lan}::{end}/64")
        for address in ("10.0.0.1", "fd00::1"):
            self.switch.run(f"ip route add default via {address}")

    def _start_daemons(self, lab: Lab) -> None:
        start_bird(self.router, self._router_config())
        start_frr(self.switch, (EXAMPLES / "switch.conf").read_text() + _SWITCH_UPLINK)
        policy = "import all; export none;"
        sessions = (
            f"protocol bgp {{ local as 65001; neighbor {address} as 65000; ipv{family} {{ {policy} }}; }}\n"
            for family, address in ((4, "10.0.1.2"), (6, "fd00:1::2"))
        )
        start_bird(self.upstreams[0], _BIRD.format(3) + "".join(sessions))
        self.switch.start("pmacct", "pmacctd", "-f", lab.write("pmacctd.conf", _PMACCT))
        flags = ("--collect", "10.0.0.1:6343", "--exporter", "10.0.0.2", "--export-table", 100, "--l1", L1)
        self.controller = Controller(self.router, "cfca", flags)

    def _router_config(self) -> str:
        config = _BIRD.format(1)
        for family in (4, 6):
            routes = (
                f"route {prefix} {'blackhole' if upstream == 'drop' else f'via {gateway(upstream, prefix)}'};\n"
                for prefix, upstream in self.routes.items()
                if (":" in prefix) == (family == 6)
            )
            config += f"protocol static full{family} {{ ipv{family};\n{''.join(routes)}}}\n"
            config += f"protocol kernel main{family} {{ ipv{family} {{ export all; }}; }}\n"
        return config + (EXAMPLES / "bird.conf").read_text()

    def converge(self, seconds: float = 120) -> None:
        def has_sessions() -> bool:
            summary = self.switch.attempt("vtysh -c 'show bgp summary json'").stdout
            return summary.count('"Established"') == 4

        wait_for("BGP", has_sessions, seconds)
        wait_for("the full table", lambda: self.controller.summary()["routes"] >= len(self.routes), seconds)
        self.controller.wait()

    def change(self, routes: dict[str, str]) -> None:
        """Gives these prefixes these upstreams, in the router's BIRD."""
        self.routes |= routes
        for prefix, upstream in routes.items():
            self.table.set(prefix, upstream)
        self.router.lab.write("router-bird.conf", self._router_config())
        self.router.run("birdc configure")

    def bypassed(self, arrivals: Sequence[Arrival | None]) -> float:
        """The share of these packets that never saw the router."""
        return sum(bool(arrival and arrival.source_mac in self._switch_macs) for arrival in arrivals) / len(arrivals)

    def in_switch(self) -> dict[str, str]:
        return gateways(self.switch, "protocol bgp")

    def exported(self) -> dict[str, str]:
        return gateways(self.router, "table 100")


def gateways(node: Node, which: str) -> dict[str, str]:
    """Each of these routes of Linux, with its gateway."""
    listings = (node.attempt(f"ip -json -{family} route show {which}").stdout for family in (4, 6))
    return {route["dst"]: route.get("gateway", "") for text in listings if "]" in text for route in json.loads(text)}


def export(lab: Lab, rib: Path | None) -> bool:
    network = Export(lab, rib)
    print("Waiting for BGP.", flush=True)
    network.converge(600)

    def traffic(line: str) -> None:
        """traffic [PACKETS]: sends synthetic packets, and says where they went."""
        if line and not (line.isdecimal() and 0 < int(line) <= 200_000):
            return print("Give a number of packets up to 200000.")
        trace = network.table.trace("--packets", int(line or 20_000), "--hosts", 3000)
        arrivals = network.traffic.send(trace, rate=4000)
        hosts = [arrival.host if arrival else "lost" for arrival in arrivals]
        wrong = sum(host not in ("lost", network.table.lookup(to)) for to, host in zip(trace, hosts, strict=False))
        print(
            f"{dict(Counter(hosts))}, {wrong} at a wrong upstream; {network.bypassed(arrivals):.1%} bypassed the router"
        )

    return main.prompt(lab, {"router": network.controller}, HINTS, {"traffic": traffic})


if __name__ == "__main__":
    arguments = main.parser(__doc__, has_p4=False).parse_args()
    main.run(arguments, lambda lab: export(lab, arguments.rib))
