"""Three routers in a triangle, each with its own switch and controller, speaking BGP with FRR.

h1 ── r1 ────── r2 ── h2        hN is 10.0.N.2 and fd00:N::2, on port 4 of rN.
        ╲      ╱                Port M of rN leads to rM.
          r3 ──────── h3        h2 and h3 both serve the anycast prefixes.
"""

import itertools

from lab import main
from lab.daemons import FRR_FOLDERS, start_frr
from lab.network import Lab, Node, wait_for
from lab.router import Controller, Kind, Router

NUMBERS = (1, 2, 3)
ANYCAST = ("198.18.0.0/24", "fd18::/48")
HINTS = """\
  h1 traceroute -n 10.0.3.2
  r1 cfca lookup 198.18.0.1
  r1 vtysh -c 'show ip route'
  r1 ip link set cfca3 down"""


def link_addresses(own: int, other: int) -> tuple[str, str]:
    """The addresses of router `own` on its link to `other`."""
    link = f"{min(own, other)}{max(own, other)}"
    return f"10.0.{link}.{own}", f"fd00:{link}::{own}"


def bgp_config(number: int) -> str:
    lines = [
        "log stdout warnings",
        f"router bgp {65000 + number}",
        f" bgp router-id 10.255.0.{number}",
        " no bgp ebgp-requires-policy",
        " no bgp default ipv4-unicast",
        " no bgp network import-check",
        " bgp bestpath as-path multipath-relax",
    ]
    peers = [(other, link_addresses(other, number)) for other in NUMBERS if other != number]
    for other, addresses in peers:
        for address in addresses:
            lines += [f" neighbor {address} remote-as {65000 + other}", f" neighbor {address} timers connect 1"]
    for family, name in enumerate(("ipv4", "ipv6")):
        lines += [f" address-family {name} unicast", "  redistribute connected"]
        lines += [f"  network {ANYCAST[family]}"] if number != 1 else []
        lines += [f"  neighbor {addresses[family]} activate" for _, addresses in peers]
        lines += [" exit-address-family"]
    return "\n".join(lines) + "\n"


class Multi:
    def __init__(self, lab: Lab, kind: Kind) -> None:
        self.routers = {number: Router(lab, f"r{number}", kind, FRR_FOLDERS) for number in NUMBERS}
        self.hosts = {number: lab.node(f"h{number}") for number in NUMBERS}
        for left, right in itertools.combinations(NUMBERS, 2):
            lab.link(self.routers[left].port(right), self.routers[right].port(left))
        self.controllers: dict[int, Controller] = {}
        for number, router in self.routers.items():
            lab.link(router.port(4), (self.hosts[number], "eth0"))
            self.controllers[number] = router.start_with_linux("--l1", 100, "--l2", 100)
            self._address(number, router.node, self.hosts[number])
        for number, router in self.routers.items():
            start_frr(router.node, bgp_config(number))

    def _address(self, number: int, router: Node, host: Node) -> None:
        for other in set(NUMBERS) - {number}:
            v4, v6 = link_addresses(number, other)
            router.add_addresses(f"cfca{other}", f"{v4}/24", f"{v6}/64")
        router.add_addresses("cfca4", f"10.0.{number}.1/24", f"fd00:{number}::1/64")
        host.add_addresses("eth0", f"10.0.{number}.2/24", f"fd00:{number}::2/64")
        for anycast, network in zip(ANYCAST, (f"10.0.{number}.", f"fd00:{number}::"), strict=True):
            host.run(f"ip route add default via {network}1")
            if number != 1:
                host.own(anycast)
                router.run(f"ip route add {anycast} via {network}2")

    def converge(self) -> None:
        """Waits until each router has a direct route to each host, and r1 two to the anycast."""

        def has_routes() -> bool:
            for own, other in itertools.permutations(NUMBERS, 2):
                for host in (f"10.0.{other}.2", f"fd00:{other}::2"):
                    if not any(
                        action.startswith(f"port {other}, ") and "once" not in action
                        for action in self.actions(own, host)
                    ):
                        return False
            return all(len(self.actions(1, prefix.partition("/")[0])) == 2 for prefix in ANYCAST)

        wait_for("BGP", has_routes)

    def actions(self, number: int, address: str) -> list[str]:
        return list(self.controllers[number].ask("lookup", address)["actions"])


def multi(lab: Lab, kind: Kind) -> bool:
    network = Multi(lab, kind)
    print("Waiting for BGP.", flush=True)
    network.converge()
    sockets = {f"r{number}": controller.socket for number, controller in network.controllers.items()}
    return main.prompt(lab, sockets, HINTS)


if __name__ == "__main__":
    parser = main.parser(__doc__)
    arguments = parser.parse_args()
    if arguments.rib:
        parser.error("this lab announces only its own networks; the edge lab takes a table")
    main.run(arguments, lambda lab: multi(lab, arguments.switch))
