"""What three upstreams and an exchange announce: real IPv4 feeds of about 2015, or synthetic ones."""

import gzip
import os
import random
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .router import REPOSITORY, cfca

DATA = Path(os.environ.get("CFCA_DATA", REPOSITORY.parent / "shared/data"))
UPSTREAMS, EXCHANGE = DATA / "tables/ixbr-2015.bgpdump.gz", DATA / "tables/ixbr-2015-exchange.txt.gz"
# The AS of each upstream.
ASNS = {"up1": 25933, "up2": 53237, "up3": 14868}
EXCHANGE_LAN = "187.16.216.0/21"


@dataclass
class Feeds:
    # By upstream, and then by prefix: the AS path, which starts with the upstream's own AS.
    paths: dict[str, dict[str, list[int]]]
    # The next hop of each of the exchange's routes.
    exchange: dict[str, str]
    is_real: bool

    def best_exits(self, upstreams: tuple[str, ...] = tuple(ASNS)) -> dict[str, str]:
        """The exchange is preferred. Among the upstreams the shortest path wins, and then the first upstream."""
        best: dict[str, str] = {}
        for name in upstreams:
            for prefix, path in self.paths[name].items():
                if prefix not in best or len(path) < len(self.paths[best[prefix]][prefix]):
                    best[prefix] = name
        return best | dict.fromkeys(self.exchange, "ix")


def _lines(path: Path) -> Iterator[str]:
    with gzip.open(path, "rt") as file:
        yield from file


def _is_sampled(prefix: str, one_in: int) -> bool:
    """Whole /16s are taken, so that the routes nest as they do in the full table."""
    first, second, _ = prefix.split(".", 2)
    return zlib.crc32(f"{first}.{second}".encode()) % one_in == 0


def real(one_in: int = 1) -> Feeds:
    names, paths = {str(asn): name for name, asn in ASNS.items()}, {name: dict[str, list[int]]() for name in ASNS}
    for line in _lines(UPSTREAMS):
        _, _, _, _, asn, prefix, path, _ = line.split("|", 7)
        if _is_sampled(prefix, one_in):
            # An AS_SET counts as one AS.
            paths[names[asn]][prefix] = [int(re.findall(r"\d+", word)[0]) for word in path.split()]
    routes = (line.split() for line in _lines(EXCHANGE))
    return Feeds(paths, {prefix: hop for prefix, hop in routes if _is_sampled(prefix, one_in)}, is_real=True)


def synthetic(routes: int) -> Feeds:
    chance, prefixes = random.Random(1), cfca("gen", "table", "--routes", routes, "--ipv6", 0).split()[::2]
    paths = {
        name: {prefix: [asn] * chance.choice((2, 3, 3, 3)) for prefix in prefixes if chance.random() < 0.995}
        for name, asn in ASNS.items()
    }
    members = [f"187.16.216.{number}" for number in range(1, 50)]
    return Feeds(paths, {prefix: chance.choice(members) for prefix in prefixes[::25]}, is_real=False)
