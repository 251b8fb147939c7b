"""The collector beside nfcapd and sfcapd. Each gets the same synthetic exports on loopback, in a namespace."""

import re
import shutil
import signal
import socket
import struct
import time
from dataclasses import dataclass
from functools import partial

from common import CFCA, Cost, Skipped, compare, cpu_seconds, in_turn, output, table_2026
from lab.bgp import packed
from lab.network import Lab, Node, stop, wait_for
from lab.router import Controller
from lab.table import Table

PORT = 2055
RECORDS = 1_500_000
DATAGRAMS_A_SECOND = 10_000
SAMPLES_A_DATAGRAM = 6
# NetFlow v5's record, which is also a usual template of v9's: each element and its length.
_FIELDS = (8, 4, 12, 4, 15, 4, 10, 2, 14, 2, 2, 4, 1, 4, 22, 4, 21, 4, 7, 2, 11, 2)
_FIELDS_END = (210, 1, 6, 1, 4, 1, 5, 1, 16, 2, 17, 2, 9, 1, 13, 1, 210, 2)


# It is no route's best exit, so all traffic competes for entries.
_DEFAULT = "198.18.255.2"


@dataclass(frozen=True)
class Flow:
    destination: bytes
    next_hop: bytes = bytes(4)
    interface: int = 0


def flows() -> list[Flow]:
    """Each has left by its best exit, and each exit has an interface of its own."""
    with Lab() as lab:
        table = Table(lab, table_2026())
    trace = output(CFCA, "gen", "trace", "--rib", table_2026(), "--packets", 3 * RECORDS).split()[1::2]
    hosts = [host for host in trace if ":" not in host][:RECORDS]
    interfaces: dict[str, int] = {}

    def flow(host: str) -> Flow:
        hop = table.lookup(host) or _DEFAULT
        if not hop[0].isdigit():
            raise Skipped("the table's next hops are no addresses")
        return Flow(packed(host), packed(hop), interfaces.setdefault(hop, 2 + len(interfaces)))

    by_host = {host: flow(host) for host in dict.fromkeys(hosts)}
    return [by_host[host] for host in hosts]


def netflow(version: int, flows: list[Flow]) -> list[bytes]:
    fields, now, made = _FIELDS + _FIELDS_END, int(time.time()), list[bytes]()
    template = struct.pack(f"!4H{len(fields)}H", 0, 8 + 2 * len(fields), 256, len(fields) // 2, *fields)

    def record(number: int, flow: Flow) -> bytes:
        way = struct.pack("!4s4s4sHH", flow.destination[::-1], flow.destination, flow.next_hop, 1, flow.interface)
        return way + struct.pack("!IIIIHH2xB9x", 1 + number % 7, 700 * (1 + number % 7), 1, 2, 80, 9, 6)

    for first in range(0, len(flows), 30):
        records = b"".join(record(*each) for each in enumerate(flows[first : first + 30], first))
        if version == 5:
            made.append(struct.pack("!HHIIIIHH", 5, 30, 9, now, 0, first, 0, 1000) + records)
        else:
            sets = (b"" if len(made) % 1000 else template) + struct.pack("!HH", 256, 4 + len(records)) + records
            made.append(struct.pack("!HHIIII", 9, 30, 9, now, len(made), 1) + sets)
    return made


def _sflow(flows: list[Flow]) -> list[bytes]:
    """As a switch sends it, in nearly full datagrams. A sample has 128 bytes of its frame, its VLANs and next hop."""

    def sample(number: int, flow: Flow) -> bytes:
        host = flow.destination
        ip = struct.pack("!HHIBBH4s4s", 0x4500, 700, 0, 64, 6, 0, host[::-1], host)
        frame = (bytes(12) + b"\x08\x00" + ip + struct.pack("!HH8xH", 80, 9, 0x5010)).ljust(128, b"\0")
        records = struct.pack("!6I", 1001, 16, 10, 0, 20, 0) + struct.pack("!6I", 1, 144, 1, 718, 4, 128) + frame
        records += struct.pack("!3I4s2I", 1002, 16, 1, flow.next_hop, 24, 24)
        return (
            struct.pack("!10I", 1, 32 + len(records), number, 1, 1000, 1000 * number, 0, 1, flow.interface, 3) + records
        )

    made = list[bytes]()
    for first in range(0, len(flows), SAMPLES_A_DATAGRAM):
        samples = [sample(*each) for each in enumerate(flows[first : first + SAMPLES_A_DATAGRAM], first)]
        made.append(struct.pack("!7I", 5, 1, 0x7F000001, 0, len(made), 9, len(samples)) + b"".join(samples))
    return made


def _seconds_to_take(node: Node, pid: int, datagrams: list[bytes]) -> float:
    with node.call(partial(socket.socket, type=socket.SOCK_DGRAM)) as sender:
        before, started = cpu_seconds(pid), time.monotonic()
        for number, datagram in enumerate(datagrams):
            if number % 10 == 0:
                time.sleep(max(0, started + number / DATAGRAMS_A_SECOND - time.monotonic()))
            sender.sendto(datagram, ("127.0.0.1", PORT))
    time.sleep(0.2)
    return cpu_seconds(pid) - before


def _ours(datagrams: list[bytes]) -> Cost:
    with Lab() as lab:
        node = lab.node("collector")
        node.run("ip link add eth0 up type veth peer name eth1")
        node.run("ip link set eth1 up")
        # The 2026 table's next hops are in these.
        node.add_addresses("eth0", "198.18.255.1/16", "2001:db8::ffff/64")
        flags = (
            "--export-table",
            100,
            "--rib",
            table_2026(),
            "--fallback",
            _DEFAULT,
            f"--exit-interface={_DEFAULT}=999",
        )
        controller = Controller(node, "cfca", ("--collect", PORT, *flags))
        controller.wait()
        seconds = _seconds_to_take(node, controller.process.pid, datagrams)
        summary = controller.summary()
        if summary["flow_records"] != RECORDS or not summary["l1_entries"] or not summary["verified_share"]:
            raise RuntimeError(f"the collector did not keep up, or compared no exits: {summary}")
    return Cost(seconds / RECORDS, 0)


def _peer(program: str, datagrams: list[bytes]) -> Cost:
    with Lab() as lab:
        node, store = lab.node("collector"), lab.path("store")
        store.mkdir()
        process = node.start(program, program, "-b", "127.0.0.1", "-p", PORT, "-B", 8 << 20, "-w", store, "-t", 86400)
        wait_for(program, lambda: f":{PORT}" in node.run("ss -Hlun"))
        seconds = _seconds_to_take(node, process.pid, datagrams)
        stop(process, signal.SIGTERM)
        taken = sum(map(int, re.findall(r"Flows: (\d+)", lab.logs())))
    # The system limits its buffer, so it may drop a few. Those count in its favour.
    if taken < 0.9 * RECORDS:
        raise RuntimeError(f"{program} took only {taken} records")
    return Cost(seconds / RECORDS, 0)


def collector() -> None:
    if not shutil.which("nfcapd") or not shutil.which("sfcapd"):
        raise Skipped("it needs nfdump and nfdump-sflow")
    reported = flows()
    for name, program, build in (
        ("a NetFlow v5 record", "nfcapd", partial(netflow, 5)),
        ("a NetFlow v9 record", "nfcapd", partial(netflow, 9)),
        ("an sFlow sample", "sfcapd", partial(_sflow)),
    ):
        datagrams = build(reported)
        ours, peer = in_turn(partial(_ours, datagrams), partial(_peer, program, datagrams), rounds=3)
        compare(f"CPU time for {name}, beside {program}", [ours.seconds], [peer.seconds], "ns", 1e9)
