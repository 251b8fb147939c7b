"""A sender, a switch with configured next hops, and hosts that stand for those next hops.

    sender ── port 1 ┌────┐ port 2 ── sink1
                     │ r1 │   ...
                     └────┘ port 5 ── sink4

Every next hop of the table has a MAC address of its own, so a packet shows exactly which it got.
"""

import json
from collections.abc import Iterable

from .network import Lab, Word
from .router import Controller, Kind, Router
from .table import Table
from .traffic import Arrival, Traffic

SENDER = ("10.0.1.2", "fd00:1::2")
SINK = ("10.0.2.2", "fd00:2::2")
_SWITCH_MAC = "02:00:00:00:00:01"


class Star:
    def __init__(self, lab: Lab, kind: Kind, table: Table) -> None:
        self.table, self.router = table, Router(lab, "r1", kind)
        self.sender = lab.node("sender")
        self.sinks = [lab.node(f"sink{number}") for number in range(1, 5)]
        config = []
        for port, host in enumerate([self.sender, *self.sinks], 1):
            lab.link(self.router.port(port), (host, "eth0"))
            host.add_addresses("eth0", f"10.0.{port}.2/24", f"fd00:{port}::2/64")
            for gateway, network in ((f"10.0.{port}.1", "10.0.0.0/16"), (f"fd00:{port}::1", "fd00::/16")):
                host.run(f"ip neighbour add {gateway} lladdr {_SWITCH_MAC} dev eth0")
                host.run(f"ip route add {network} via {gateway}")
            config.append((f"lab-{host.name}", port, host.mac()))
        for sink in self.sinks:
            sink.own("0.0.0.0/0", "::/0")

        self.arrivals: dict[str | None, Arrival] = {}
        for index, hop in enumerate(dict.fromkeys(hop for _, hop in table.routes() if hop != "drop")):
            sink, mac = self.sinks[index % len(self.sinks)], "02:aa:" + index.to_bytes(4).hex(":")
            self.arrivals[hop] = Arrival(sink.name, mac)
            config.append((hop, 2 + index % len(self.sinks), mac))
        text = "".join(
            f'[[next_hop]]\nname = {json.dumps(hop, ensure_ascii=False)}\nport = {port}\nmac = "{mac}"\n'
            for hop, port, mac in config
        )
        self.config = lab.write("r1.toml", text)
        self.router.start_switch()
        self.traffic = Traffic(self.sender, SENDER, _SWITCH_MAC, self.sinks)

    def start_controller(self, *arguments: Word, name: str = "cfca") -> Controller:
        return self.router.start_controller("--rib", self.table.path, "--config", self.config, *arguments, name=name)

    def route_hosts(self, controller: Controller) -> None:
        """Lets the lab's own hosts reach each other."""
        for port, host in enumerate([self.sender, *self.sinks], 1):
            for prefix in (f"10.0.{port}.0/24", f"fd00:{port}::/64"):
                controller.ask("route", "add", prefix, f"lab-{host.name}")

    def expected(self, destinations: Iterable[str]) -> dict[str, Arrival | None]:
        return {address: self.arrivals.get(self.table.lookup(address)) for address in set(destinations)}
