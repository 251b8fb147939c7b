"""What a large route change costs under a full hot set, and whether entries are installed meanwhile."""

import ipaddress
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import pairwise
from typing import Any

from bgp_feed import FEEDER, fed, routes_by_next_hop, table_stream, updates
from common import CFCA, compare, cpu_seconds, memory, output, table_2026, updates_2026
from flows import Flow, netflow
from lab import bgp
from lab.network import Lab, Node, wait_for
from lab.router import Controller

ROUNDS, L1, PORT = 3, 30_000, 6343
MOVED = 662_880
# A port number with no host is on loopback.
COLLECT = ("--collect", PORT, "--l1", L1)


@cache
def _datagrams() -> list[bytes]:
    """Synthetic traffic to so many destinations that it fills the hot set."""
    flags = ("--packets", 600_000, "--hosts", 200_000, "--zipf", 0.8)
    trace = output(CFCA, "gen", "trace", "--rib", table_2026(), *flags).split()[1::2]
    return netflow(5, [Flow(ipaddress.ip_address(host).packed) for host in trace if ":" not in host])


def _send(node: Node, datagrams: list[bytes]) -> None:
    """About 100,000 records a second."""
    with node.call(partial(socket.socket, type=socket.SOCK_DGRAM)) as sender:
        for number, datagram in enumerate(datagrams):
            if number % 10 == 0:
                time.sleep(0.003)
            sender.sendto(datagram, ("127.0.0.1", PORT))


@cache
def _failure() -> bytes:
    """Next hop after next hop of each family fails over to that family's last, until `MOVED` routes have moved."""
    groups, moving = routes_by_next_hop(), list[tuple[str, list[str]]]()
    backups = {bgp.family_of(next_hop): next_hop for next_hop in groups}
    total, moved = sum(map(len, groups.values())), 0
    for family, backup in backups.items():
        of_family = [prefixes for next_hop, prefixes in groups.items() if bgp.family_of(next_hop) == family]
        left = MOVED * sum(map(len, of_family)) // total if moved == 0 else MOVED - moved
        moved += left
        for prefixes in of_family[:-1]:
            moving.append((backup, prefixes[:left]))
            left -= len(moving[-1][1])
        if left:
            raise RuntimeError("the table has too few routes")
    return updates(moving)


@contextmanager
def _read_and_ignored(session: socket.socket) -> Iterator[None]:
    def read() -> None:
        with suppress(OSError):
            while session.recv(1 << 16):
                pass

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield
    finally:
        session.shutdown(socket.SHUT_RDWR)
        reader.join()


def _load_and_fail() -> tuple[float, float, float]:
    """The CPU time of the first load and of the failure, and the peak memory."""
    (table, routes), failure, datagrams = table_stream(), _failure(), _datagrams()
    flags = ("--asn", 65000, "--routes-from", FEEDER, "--announce-to", FEEDER, "--hold-time", 90, "--max-moves", 1e6)
    with fed(lambda node: Controller(node, "cfca", (*flags, *COLLECT))) as (cfca, session), _read_and_ignored(session):

        def seconds_for(stream: bytes, **until: Any) -> float:
            before = cpu_seconds(cfca.process.pid)
            session.sendall(stream)
            cfca.wait(ready=True, **until)
            wait_for("the announcements", lambda: (it := cfca.summary())["l1_entries"] == _announced(it))
            return cpu_seconds(cfca.process.pid) - before

        load = seconds_for(table, routes=routes)
        _send(cfca.node, datagrams)
        before = cfca.wait("a full hot set", l1_entries=L1)
        moving = seconds_for(failure, route_updates=before["route_updates"] + MOVED)
        if cfca.summary()["l1_route_writes"] < L1 / 4 or not cfca.ask("audit")["clean"]:
            raise RuntimeError(f"the hot set has not followed the failure: {cfca.summary()}")
        return load, moving, memory(cfca.process.pid, "VmHWM")


def _announced(summary: dict[str, list[dict[str, int]]]) -> int:
    return summary["bgp_sessions"][0]["routes_announced"]


def _installs_during_replay() -> None:
    datagrams = _datagrams()
    with Lab() as lab:
        cfca = Controller(lab.node("server"), "cfca", (*COLLECT, "--rib", table_2026(), "--updates", updates_2026()))
        sending = threading.Thread(target=_send, args=(cfca.node, datagrams))
        sending.start()
        looks = []
        while not (summary := cfca.summary())["ready"]:
            looks.append((summary["uptime_seconds"], summary["l1_installs"]))
            time.sleep(0.1)
        sending.join()
    (start, first), (end, last) = looks[0], looks[-1]
    longest, since = 0.0, start
    for (_, before), (seconds, installs) in pairwise(looks):
        longest, since = max(longest, seconds - since), seconds if installs > before else since
    print(f"{summary['route_updates']:,} updates were replayed in {summary['uptime_seconds']:.1f} s")
    print(f"  in {end - start:.1f} s of that, {last - first:,} entries were installed, at --max-moves 1000")
    print(f"  the longest pause was under {longest:.2f} s")


def upstream_failure() -> None:
    loads, failures, peaks = zip(*(_load_and_fail() for _ in range(ROUNDS)), strict=True)
    compare(f"CPU time for {MOVED:,} routes that move; for the first load", failures, loads, "s")
    print(f"  the most memory, with the traffic's counts and an audit: {max(peaks):.0f} MB")
    _installs_during_replay()
