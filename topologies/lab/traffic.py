"""Numbered UDP packets from one host, and where each of them arrives."""

import errno
import itertools
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from .network import Node

PORT = 4242
_MARK = b"cfca"
_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
# Packets on their way at a time. bmv2 queues 64 for a port, so a loss is never the sender's doing.
_WINDOW = 32
# Packets that have not arrived after this many seconds are lost.
_PATIENCE = 2.0


@dataclass(frozen=True)
class Arrival:
    host: str
    mac: str
    source_mac: str = field(default="", compare=False)


def packet_socket(node: Node, interface: str = "eth0", listens: bool = True) -> socket.socket:
    raw = node.call(partial(socket.socket, socket.AF_PACKET, socket.SOCK_RAW, 0))
    node.lab.cleanup.enter_context(raw)
    raw.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
    node.call(partial(raw.bind, (interface, _ETH_P_ALL if listens else 0)))
    return raw


def _tail(number: int) -> bytes:
    """A number and its complement, which leave a checksum as it is."""
    return _MARK + struct.pack("!II", number, number ^ 0xFFFFFFFF)


class Traffic:
    """scapy builds each flow's frame once. It would take too long over every packet."""

    def __init__(self, sender: Node, sources: tuple[str, str], gateway_mac: str, sinks: Sequence[Node]) -> None:
        self._out = packet_socket(sender, listens=False)
        self._sinks = {packet_socket(sink): sink.name for sink in sinks}
        for sink in sinks:
            # Something has to take the packets, or Linux would answer each with an error.
            taker = sink.lab.cleanup.enter_context(
                sink.call(partial(socket.socket, socket.AF_INET6, socket.SOCK_DGRAM))
            )
            taker.bind(("::", PORT))
        self._ethernet, self._sources = Ether(src=sender.mac(), dst=gateway_mac), sources
        self._head = cache(self._build)
        self._count = 0

    def _build(self, destination: str, source_port: int, ttl: int) -> bytes:
        v4, v6 = self._sources
        header = IPv6(src=v6, dst=destination, hlim=ttl) if ":" in destination else IP(src=v4, dst=destination, ttl=ttl)
        return bytes(self._ethernet / header / UDP(sport=source_port, dport=PORT) / _tail(0))[: -len(_tail(0))]

    def use_gateway(self, mac: str) -> None:
        self._ethernet.dst = mac
        self._head.cache_clear()

    def prepare(self, destinations: Iterable[str]) -> None:
        """Builds frames ahead of time."""
        for destination in set(destinations):
            self._head(destination, PORT, 64)

    def send(
        self,
        destinations: Iterable[str],
        rate: float = float("inf"),
        source_port: int = PORT,
        seconds: float = 60,
        watch: Callable[[int, Arrival | None], None] = lambda _index, _arrival: None,
        window: int = _WINDOW,
        due: Sequence[float] = (),
    ) -> list[Arrival | None]:
        """Sends a packet to each destination, for `seconds` at most. None is a packet that was lost.

        `watch` is called with a packet's index as it leaves, and again as it arrives. The sender pauses while
        `window` packets are on their way. `due` has each packet's `time.monotonic()`, in place of a rate.
        """
        arrivals: list[Arrival | None] = []
        first, started, waiting = self._count, time.monotonic(), set[int]()

        def collect(timeout: float) -> None:
            for sink in select.select(list(self._sinks), [], [], timeout)[0]:
                try:
                    frame, (_, _, kind, *_) = sink.recvfrom(2048)
                except OSError as error:
                    # A sink says so once when its link is taken down.
                    if error.errno == errno.ENETDOWN:
                        continue
                    raise
                index = int.from_bytes(frame[-8:-4]) - first
                if frame[-12:-8] == _MARK and kind != socket.PACKET_OUTGOING and index in waiting:
                    waiting.remove(index)
                    arrivals[index] = Arrival(self._sinks[sink], frame[:6].hex(":"), frame[6:12].hex(":"))
                    watch(index, arrivals[index])

        def wait_until(outstanding: int) -> None:
            deadline = time.monotonic() + _PATIENCE
            while len(waiting) > outstanding:
                if time.monotonic() > deadline:
                    waiting.clear()
                collect(0.1)

        for index, destination in enumerate(destinations):
            wait_until(window)
            departure = due[index] if due else started + index / rate
            while (early := departure - time.monotonic()) > 0:
                collect(early)
            if time.monotonic() > started + seconds:
                break
            arrivals.append(None)
            waiting.add(index)
            watch(index, None)
            self._out.send(self._head(destination, source_port, 64) + _tail(self._count))
            self._count += 1
        wait_until(0)
        return arrivals

    def flood(self, destinations: Iterable[str], rate: int, seconds: float, ttl: int = 64) -> None:
        """Sends at most `rate` times `seconds` packets, without waiting for anything to arrive."""
        started, tail = time.monotonic(), _tail(0xFFFFFFFF)
        for index, destination in zip(range(int(rate * seconds)), destinations, strict=False):
            if index % 20 == 0:
                time.sleep(max(0, started + index / rate - time.monotonic()))
            self._out.send(self._head(destination, PORT, ttl) + tail)

    @contextmanager
    def background(self, destinations: Sequence[str], rate: int, seconds: float) -> Iterator[None]:
        """Floods these destinations, over and over, while the block runs."""
        self.prepare(destinations)
        done = threading.Event()
        endless = itertools.takewhile(lambda _: not done.is_set(), itertools.cycle(destinations))
        with ThreadPoolExecutor(1) as pool:
            flooding = pool.submit(self.flood, endless, rate, seconds)
            try:
                yield
            finally:
                done.set()
            flooding.result()
