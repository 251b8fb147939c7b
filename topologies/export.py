"""A small switch that has only a default route and the hot set, with a full-table router behind it.

    sender ── switch ═══╦═══ up1       The switch runs FRR, and pmacct as its sFlow agent.
              ╱ │    ═══║═╦═ up2       The router runs BIRD. Both reach both upstreams.
       server ─ router ═╩═╝            cfca runs on the server as `nobody`.

cfca takes the routes from the router over BGP, and announces the hot set to the switch, whose side is
packaging/switch/frr.conf as it is.

With --export-table there is no server. cfca runs on the router, follows its main table, and keeps the hot
set in table 100, from where BIRD sends it on. Both daemons then use the examples in packaging/export.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from lab import main
from lab.daemons import BIRD_FOLDERS, FRR_FOLDERS, gateways, start_bird, start_frr, start_sflow_agent
from lab.network import Lab, wait_for
from lab.router import REPOSITORY, Controller, UnprivilegedController
from lab.table import Table
from lab.traffic import Arrival, Traffic

EXAMPLES = REPOSITORY / "packaging/export"
SENDER = ("198.18.0.2", "fd18::2")
# The switch's own prefixes, which it does announce to up1.
OWN = ("198.18.0.0/24", "fd18::/64")
L1 = 200
HINTS = """\
  traffic 20000
  {0} cfca show summary
  switch ip route
  switch vtysh -c 'show bgp summary'
  up1 birdc show route"""

_BIRD = "router id 10.255.0.{};\nlog stderr {{ warning, error, fatal, remote }};\nprotocol device {{}}\n"
# No filter holds anything back from up1. Only the tag does.
_SWITCH_UPLINK = f"""router bgp 65000
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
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
# A static route would get the router as its next hop, where one from an upstream keeps its own.
_ROUTER_FEED = """filter with_gateway { if dest = RTD_UNICAST then bgp_next_hop = gw; accept; }
protocol bgp cfca { local as 65000; neighbor 10.0.4.2 as 65000; passive;
  ipv4 { import none; export filter with_gateway; }; ipv6 { import none; export filter with_gateway; }; }
"""


def gateway(upstream: str, prefix: str) -> str:
    return f"fd00:{upstream[-1]}::3" if ":" in prefix else f"10.0.{upstream[-1]}.3"


class Export:
    """On LAN N the router is 10.0.N.1 and fd00:N::1, the switch ends in 2, and upN in 3.

    LAN 0 joins cfca's machine to the switch, LAN 3 is the switch's way to the router, and LAN 4 the server's.
    """

    def __init__(self, lab: Lab, rib: Path | None = None, through_linux: bool = False) -> None:
        self.through_linux = through_linux
        self.table = Table(lab, rib, 20_000)
        sides: dict[str, str] = {"drop": "drop"}
        self.routes = {prefix: sides.setdefault(hop, f"up{len(sides) % 2 + 1}") for prefix, hop in self.table.routes()}
        for prefix, upstream in self.routes.items():
            self.table.set(prefix, upstream)
        self.sender, self.switch = lab.node("sender"), lab.node("switch", FRR_FOLDERS)
        self.router, *self.upstreams = (lab.node(name, BIRD_FOLDERS) for name in ("router", "up1", "up2"))
        self.server = self.router if through_linux else lab.node("server")
        self._wire(lab)
        self._start_daemons(lab)
        self.traffic = Traffic(self.sender, SENDER, self.switch.mac(), self.upstreams)
        self._switch_macs = {self.switch.mac("lan1"), self.switch.mac("lan2")}

    def _wire(self, lab: Lab) -> None:
        lab.link((self.sender, "eth0"), (self.switch, "eth0"))
        self.switch.add_addresses("eth0", "198.18.0.1/24", "fd18::1/64")
        pairs = {0: (self.server, self.switch), 3: (self.router, self.switch), 4: (self.router, self.server)}
        for lan, nodes in pairs.items():
            if nodes[0] is not nodes[1]:
                lab.link(*((node, f"lan{lan}") for node in nodes))
                for end, node in enumerate(nodes, 1):
                    node.add_addresses(f"lan{lan}", f"10.0.{lan}.{end}/24", f"fd00:{lan}::{end}/64")
        for lan, upstream in enumerate(self.upstreams, 1):
            upstream.run("ip link add eth0 up type bridge mcast_snooping 0")
            for node in (self.router, self.switch):
                lab.link((node, f"lan{lan}"), (upstream, f"to-{node.name}"))
                upstream.run(f"ip link set to-{node.name} master eth0")
            upstream.add_addresses("eth0", f"10.0.{lan}.3/24", f"fd00:{lan}::3/64")
            upstream.own("0.0.0.0/0", "::/0")
        for end, node in enumerate((self.router, self.switch), 1):
            node.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
            for lan in (1, 2):
                node.add_addresses(f"lan{lan}", f"10.0.{lan}.{end}/24", f"fd00:{lan}::{end}/64")
        for address in ("10.0.3.1", "fd00:3::1"):
            self.switch.run(f"ip route add default via {address}")

    def _start_daemons(self, lab: Lab) -> None:
        start_bird(self.router, self._router_config())
        example = EXAMPLES / "switch.conf" if self.through_linux else REPOSITORY / "packaging/switch/frr.conf"
        start_frr(self.switch, example.read_text() + _SWITCH_UPLINK)
        policy = "import all; export none;"
        sessions = (
            f"protocol bgp {{ local as 65001; neighbor {address} as 65000; ipv{family} {{ {policy} }}; }}\n"
            for family, address in ((4, "10.0.1.2"), (6, "fd00:1::2"))
        )
        start_bird(self.upstreams[0], _BIRD.format(3) + "".join(sessions))
        start_sflow_agent(self.switch, "eth0")
        flags = ("--collect", "10.0.0.1:6343", "--exporter", "10.0.0.2", "--l1", L1)
        if self.through_linux:
            self.controller = Controller(self.router, "cfca", (*flags, "--export-table", 100))
        else:
            peers = ("--asn", 65000, "--routes-from", "10.0.4.1", "--announce-to", "10.0.0.2")
            self.controller = UnprivilegedController(self.server, "cfca", (*flags, *peers))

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
        return config + ((EXAMPLES / "bird.conf").read_text() if self.through_linux else _ROUTER_FEED)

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
        return gateways(self.router, "table 100") if self.through_linux else self.controller.cached()


def export(lab: Lab, rib: Path | None, through_linux: bool) -> bool:
    network = Export(lab, rib, through_linux)
    print("Waiting for BGP.", flush=True)
    network.converge(600)

    def traffic(line: str) -> None:
        """traffic [PACKETS]: sends synthetic packets, and says where they went."""
        if not (packets := main.packet_count(line)):
            return
        trace = network.table.trace("--packets", packets, "--hosts", 3000)
        arrivals = network.traffic.send(trace, rate=4000)
        hosts = [arrival.host if arrival else "lost" for arrival in arrivals]
        wrong = sum(host not in ("lost", network.table.lookup(to)) for to, host in zip(trace, hosts, strict=False))
        print(
            f"{dict(Counter(hosts))}, {wrong} at a wrong upstream; {network.bypassed(arrivals):.1%} bypassed the router"
        )

    name = network.server.name
    return main.prompt(lab, {name: network.controller.socket}, HINTS.format(name), {"traffic": traffic})


if __name__ == "__main__":
    parser = main.parser(__doc__, has_p4=False)
    parser.add_argument("--export-table", action="store_true", help="go through a Linux table and BIRD")
    arguments = parser.parse_args()
    main.run(arguments, lambda lab: export(lab, arguments.rib, arguments.export_table))
