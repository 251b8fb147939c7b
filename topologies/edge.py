"""An edge router with two upstreams and a customer, all speaking BGP with BIRD.

    up1 (AS 65001) ── port 1 ┌───────────────┐
                             │ r1 (AS 65000) │ port 3 ── customer (AS 65003)
    up2 (AS 65002) ── port 2 └───────────────┘

Both upstreams announce the whole table, and each has the shorter path to about half of it.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from lab import main
from lab.daemons import BIRD_FOLDERS, start_bird
from lab.network import Lab, Node, wait_for
from lab.router import Kind, Router
from lab.table import Table
from lab.traffic import Traffic

# Beside the table: prefixes that up1 is better for, prefixes that both are as good for, and the
# customer's. Each pair is IPv4, then IPv6.
PREFERRED = ("198.19.1.0/24", "fd19:1::/48")
SHARED = ("198.19.2.0/24", "fd19:2::/48")
CUSTOMER = ("198.18.0.0/24", "fd18::/48")
CUSTOMER_HOST = ("198.18.0.1", "fd18::1")
HINTS = """\
  r1 birdc show protocols
  r1 cfca lookup 198.19.2.1
  customer traceroute -n 198.19.1.1
  up1 birdc disable preferred4"""


def static(name: str, prefixes: Iterable[str], preference: int = 200) -> str:
    routes: dict[int, list[str]] = {4: [], 6: []}
    for prefix in prefixes:
        routes[6 if ":" in prefix else 4].append(f"route {prefix} blackhole;\n")
    return "".join(
        f"protocol static {name}{family} {{ ipv{family} {{ preference {preference}; }};\n{''.join(lines)}}}\n"
        for family, lines in routes.items()
    )


class Bird:
    """Link N has 10.0.N.1 and fd00:N::1 at r1, and 10.0.N.2 and fd00:N::2 at its other end."""

    def __init__(self, node: Node, number: int, hold: int) -> None:
        self.node, self.number, self.hold = node, number, hold
        self.config = (
            f"router id 10.255.0.{number + 1};\nlog stderr {{ warning, error, fatal, remote }};\nprotocol device {{}}\n"
        )
        for family in (4, 6):
            self.config += f"protocol kernel {{ merge paths on; ipv{family} {{ export where source = RTS_BGP; }}; }}\n"

    def peer(self, name: str, link: int, export: str) -> None:
        end, number = (2, link) if self.number == 0 else (1, 0)
        for family, address in ((4, f"10.0.{link}.{end}"), (6, f"fd00:{link}::{end}")):
            self.config += (
                f"protocol bgp {name}_{family} {{ local as {65000 + self.number};\n"
                f"  neighbor {address} as {65000 + number};\n"
                f"  hold time {self.hold}; connect delay time 1; connect retry time 1; error wait time 1, 2;\n"
                f"  ipv{family} {{ import all; export {export}; }}; }}\n"
            )

    def start(self) -> None:
        self.process = start_bird(self.node, self.config)

    def command(self, line: str) -> str:
        return self.node.attempt(f"birdc {line}").stdout


class Edge:
    def __init__(
        self,
        lab: Lab,
        kind: Kind,
        rib: Path | None = None,
        routes: int = 20_000,
        hold: int = 90,
        order: str = "traffic",
    ) -> None:
        self.table = Table(lab, rib, routes)
        self.router = Router(lab, "r1", kind, BIRD_FOLDERS)
        self.up1, self.up2, self.customer = peers = [
            lab.node(name, BIRD_FOLDERS) for name in ("up1", "up2", "customer")
        ]
        for link, peer in enumerate(peers, 1):
            lab.link(self.router.port(link), (peer, "eth0"))
            peer.add_addresses("eth0", f"10.0.{link}.2/24", f"fd00:{link}::2/64")
        self.controller = self.router.start_with_linux("--l1", 500, "--l2", 1000, "--order", order)
        self.birds = {node.name: Bird(node, number, hold) for number, node in enumerate([self.router.node, *peers])}

        own = self.birds["r1"]
        own.config += static("own", ("10.0.0.0/16", "fd00::/16", "0.0.0.0/0", "::/0"), preference=1)
        for link, peer in enumerate(peers, 1):
            self.router.node.add_addresses(f"cfca{link}", f"10.0.{link}.1/24", f"fd00:{link}::1/64")
            export = (
                "where net.len = 0"
                if peer is self.customer
                else 'where net.len > 0 && (proto ~ "own*" || proto ~ "customer*")'
            )
            own.peer(peer.name, link, export)
        self._configure_peers()
        self.traffic = Traffic(self.customer, CUSTOMER_HOST, self.router.node.mac("cfca3"), [self.up1, self.up2])

    def _configure_peers(self) -> None:
        routes = list(self.table.routes())
        sides = {hop: index % 2 for index, hop in enumerate(dict.fromkeys(hop for _, hop in routes))}
        self.announced = len(routes)
        for side, upstream in enumerate((self.up1, self.up2)):
            bird = self.birds[upstream.name]
            bird.config += static("near", (prefix for prefix, hop in routes if sides[hop] == side))
            bird.config += static("far", (prefix for prefix, hop in routes if sides[hop] != side))
            bird.config += static("far_spare" if side else "preferred", PREFERRED) + static("shared", SHARED)
            prepend = f'if proto ~ "far*" then bgp_path.prepend({65000 + bird.number});'
            bird.peer("r1", bird.number, f"filter {{ if source != RTS_STATIC then reject; {prepend} accept; }}")
            upstream.own("0.0.0.0/0", "::/0")
        self.birds["customer"].config += static("own", CUSTOMER)
        self.birds["customer"].peer("r1", 3, "where source = RTS_STATIC")
        self.customer.add_addresses("lo", *CUSTOMER_HOST)

    def start(self) -> None:
        for bird in self.birds.values():
            bird.start()

    def sessions(self) -> list[str]:
        """The names of r1's sessions that are up."""
        lines = self.birds["r1"].command("show protocols").splitlines()
        return [line.split()[0] for line in lines if "Established" in line]

    def connections(self) -> set[str]:
        """The inodes of r1's BGP sockets. A session that has been reset has a new one.

        BIRD's column "Since" cannot show a reset: BIRD works it out from two clocks each time, so it wavers.
        """
        sockets = self.router.node.run("ss --tcp --extended state established sport = :179 or dport = :179")
        return set(re.findall(r"ino:(\d+)", sockets))

    def converge(self, seconds: float = 120) -> None:
        """Waits until r1 has all routes from both upstreams, and the switch has them too."""

        def has_all(upstream: str) -> bool:
            lines = self.birds["r1"].command(f"show protocols all '\"{upstream}*\"'").splitlines()
            return sum(int(line.split()[1]) for line in lines if "Routes:" in line) == self.announced + 4

        wait_for("BGP", lambda: len(self.sessions()) == 6 and has_all("up1") and has_all("up2"), seconds)
        peers = (self.up1, self.up2, self.customer)
        wait_for(
            "the peers' routes",
            lambda: all(peer.run(f"ip -{family} route show proto bird") for peer in peers for family in (4, 6)),
        )
        self.controller.wait()


def edge(lab: Lab, kind: Kind, rib: Path | None) -> bool:
    network = Edge(lab, kind, rib)
    network.start()
    print("Waiting for BGP.", flush=True)
    network.converge(600)
    print(network.controller.text("show", "summary"))
    return main.prompt(lab, {"r1": network.controller.socket}, HINTS)


if __name__ == "__main__":
    arguments = main.parser(__doc__).parse_args()
    main.run(arguments, lambda lab: edge(lab, arguments.switch, arguments.rib))
