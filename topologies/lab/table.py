"""A routing table with a naive longest-prefix match: the labs' own idea of what is right."""

import ipaddress
import shlex
import socket
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path

from .network import Lab, Word
from .router import cfca

# The labs' own addresses, and those that no router forwards to.
_KEPT_OUT = [
    ipaddress.ip_network(network)
    for network in ("0.0.0.0/8", "10.0.0.0/8", "127.0.0.0/8", "198.18.0.0/15", "224.0.0.0/3", "::/8", "fc00::/6")
]


def _key(address: str, length: int) -> tuple[int, int, int]:
    packed = socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)
    return len(packed), length, int.from_bytes(packed) >> (8 * len(packed) - length)


class Table:
    def __init__(self, lab: Lab, rib: Path | None, routes: int = 50_000, reading: Sequence[str] = ()) -> None:
        """Reads `rib`, in any format that cfca knows and with the flags `reading`, or makes a synthetic table."""
        self.path = lab.path("rib.txt")
        if rib:
            cfca("aggregate", rib, "--scheme", "none", *reading, "-o", self.path)
        else:
            cfca("gen", "table", "--routes", routes, "-o", self.path)
        self._hops: dict[tuple[int, int, int], str] = {}
        for prefix, hop in self.routes():
            self.set(prefix, hop)

    def routes(self) -> Iterator[tuple[str, str]]:
        """The routes of the file. A bare list has the next hop ''."""
        for line in self.path.read_text().splitlines():
            prefix, _, hop = line.partition(" ")
            yield prefix, shlex.split(hop)[0] if hop.startswith('"') else hop

    def set(self, prefix: str, hop: str | None) -> str | None:
        """Returns the next hop that the prefix had."""
        address, _, length = prefix.partition("/")
        key = _key(address, int(length))
        before = self._hops.pop(key, None)
        if hop is not None:
            self._hops[key] = hop
        return before

    def lookup(self, address: str) -> str | None:
        size, width, bits = _key(address, 128 if ":" in address else 32)
        hops = (self._hops.get((size, length, bits >> (width - length))) for length in range(width, -1, -1))
        return next((hop for hop in hops if hop is not None), None)

    def forwarded(self, addresses: Iterable[str]) -> Container[str]:
        """Those of the addresses whose packets would reach a sink."""
        return {
            address
            for address in set(addresses)
            if self.lookup(address) not in (None, "drop")
            and not any(ipaddress.ip_address(address) in network for network in _KEPT_OUT)
        }

    def trace(self, *options: Word) -> list[str]:
        """Synthetic destinations from `cfca gen trace`, bar those that would not be forwarded."""
        addresses = cfca("gen", "trace", "--rib", self.path, *options).split()[1::2]
        usable = self.forwarded(addresses)
        return [address for address in addresses if address in usable]
