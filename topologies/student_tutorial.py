"""The lab of docs/tutorial-student.md: a switch with no program and no controller yet.

sender ── port 1 ┌────┐ port 2 ── sink1, the next hop `east`
                 │ r1 │
                 └────┘ port 3 ── sink2, the next hop `west`
"""

import os
import shutil
import socket
import struct
from collections import Counter
from collections.abc import Iterator

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from lab import main
from lab.network import Lab, Node
from lab.router import REPOSITORY, Kind, Router
from lab.traffic import packet_socket

SINKS = {"east": "sink1", "west": "sink2"}
HINTS = """\
  sh cat table.txt              docs/tutorial-student.md goes on from here
  received                      what has arrived at each next hop since the last time"""
# A packet that is still in the switch arrives within this many seconds.
PATIENCE = 0.5
SOL_PACKET, PACKET_STATISTICS = 263, 6


def arrivals(sink: socket.socket) -> Iterator[str]:
    """The destination and TTL of each UDP packet that is waiting."""
    sink.settimeout(PATIENCE)
    while True:
        try:
            frame = Ether(sink.recv(2048))
        except TimeoutError:
            return
        if UDP in frame and IP in frame:
            yield f"{frame[IP].dst}, TTL {frame[IP].ttl}"
        elif UDP in frame:
            yield f"{frame[IPv6].dst}, hop limit {frame[IPv6].hlim}"


def overflows(sink: socket.socket) -> int:
    """The packets that did not fit the socket's buffer since the last call."""
    _, dropped = struct.unpack("II", sink.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
    return int(dropped)


def quiet_host(lab: Lab, name: str) -> Node:
    """Its interface sends no neighbour discovery, which would show as drops on the switch."""
    host = lab.node(name)
    host.sysctl("net.ipv6.conf.default.disable_ipv6=1")
    return host


def tutorial(lab: Lab, kind: Kind) -> bool:
    # The reader works on copies, in a folder that goes with the lab.
    for file in ("send.py", "table.txt", "cfca.toml"):
        shutil.copy(REPOSITORY / "topologies/student" / file, lab.folder)
    shutil.copytree(REPOSITORY / "p4", lab.path("p4"))
    os.chdir(lab.folder)

    router = Router(lab, "r1", kind)
    lab.link(router.port(1), (quiet_host(lab, "sender"), "lab0"))
    sinks = {}
    for port, (next_hop, name) in enumerate(SINKS.items(), 2):
        sink = quiet_host(lab, name)
        lab.link(router.port(port), (sink, "eth0"))
        sink.own("0.0.0.0/0", "::/0")
        sinks[next_hop] = packet_socket(sink)
    router.start_switch()

    def received(_line: str) -> None:
        """received: says what has arrived at each next hop since the last time."""
        counts = Counter((next_hop, packet) for next_hop, sink in sinks.items() for packet in arrivals(sink))
        for (next_hop, packet), count in counts.items():
            print(f"{next_hop} got {count} for {packet}")
        if missed := sum(map(overflows, sinks.values())):
            print(f"{missed} more arrived, too many to remember. Ask more often.")
        if not counts:
            print("nothing has arrived")

    return main.prompt(lab, {"r1": lab.path("cfca.sock")}, HINTS, {"received": received})


if __name__ == "__main__":
    arguments = main.parser(__doc__, has_table=False).parse_args()
    main.run(arguments, lambda lab: tutorial(lab, arguments.switch))
