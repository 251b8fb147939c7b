"""Linux is the oracle: the same frames go through a plain Linux router and through cfca."""

import random
import select
import time
from collections import Counter

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from lab.network import Lab
from lab.router import Router
from lab.traffic import packet_socket

pytestmark = pytest.mark.long

PORTS = (1, 2, 3)
MACS = {port: f"02:00:00:00:00:0{port}" for port in PORTS}
SET_UP = [
    *(f"link set cfca{port} address {MACS[port]} up" for port in PORTS),
    "link set cfca3 mtu 1400",
    *(f"address add {net.format(port)} dev cfca{port}" for port in PORTS for net in ("10.0.{}.1/24", "fd00:{}::1/64")),
    *(
        f"neighbour replace {host.format(port)} lladdr 02:00:00:00:01:0{port} dev cfca{port}"
        for port in PORTS
        for host in ("10.0.{}.2", "fd00:{}::2")
    ),
    *(f"neighbour replace {host} lladdr 02:00:00:00:01:01 dev cfca1" for host in ("fe80::2", "fe80::9")),
    *(
        f"route add {route}"
        for v4, v6, gateway in (("0.0.0.0/0", "::/0", 2), ("198.19.0.0/16", "2001:db8:ff::/48", 1))
        for route in (f"{v4} via 10.0.{gateway}.2", f"{v6} via fd00:{gateway}::2")
    ),
    *("route add 198.18.1.0/24 via 10.0.3.2", "route add 2001:db8:1::/48 via fd00:3::2"),
    *("route add 198.18.2.0/24 via 10.0.2.2 mtu 1300", "route add 2001:db8:2::/48 via fd00:2::2 mtu lock 1300"),
    *("route add blackhole 198.18.3.0/24", "route add blackhole 2001:db8:3::/48"),
    *("route add local 198.18.4.0/24 dev lo table main", "route add local 2001:db8:4::/48 dev lo table main"),
    *("route add local 198.18.5.0/24 dev lo", "route add local 2001:db8:5::/48 dev lo"),
    *("route add 198.18.6.0/24 via inet6 fd00:2::2", "route add prohibit 2001:db8:6::/48"),
]
OPTIONS = [
    *(b"\x01" * 4, b"\x01" * 40, b"\x01\x00\x00\x00", b"\x94\x04\x00\x00", b"\x1e\x04\x83\x07"),
    # Source routes, alone and behind other options.
    *(b"\x83\x07\x04\xc6\x12\x00\x01\x00", b"\x01\x89\x07\x04\xc6\x12\x00\x01"),
    b"\x1e\x20" + bytes(30) + b"\x01\x83\x07\x04\xc6\x12\x00\x01",
    # Broken ones.
    *(b"\x1e\x00\x00\x00", b"\x1e\x09\x00\x00", b"\x01\x01\x01\x1e"),
]


def any_frame(chance, number):
    def mostly(usual, *odd):
        return chance.choice(odd) if chance.random() < 0.15 else usual

    size, target = chance.choice((8, 8, 200, 1252, 1253, 1272, 1273, 1352, 1353, 1372, 1373)), chance.randrange(8)
    body, ttl = UDP(sport=number, dport=9) / (b"%8d" % number * 200)[:size], mostly(64, 0, 1, 2, 255)
    if chance.random() < 0.5:
        source = mostly(f"198.19.{number >> 8}.{number & 255}", "0.0.0.0", "127.0.0.1", "224.0.0.9", "255.255.255.255")
        to = mostly(
            f"198.18.{target}.1", "0.0.0.0", "127.9.9.9", "224.0.0.5", "239.1.1.1", "255.255.255.255", "10.0.1.255"
        )
        odd = mostly(
            {}, {"len": 19}, {"len": 20}, {"len": 1500}, {"len": 30}, {"chksum": 7}, {"ihl": 4}, {"version": 5}
        )
        flags, options = chance.choice(("", "DF", "DF", "MF")), mostly(b"", *OPTIONS)
        header = IP(src=source, dst=to, ttl=ttl, id=number + 1, flags=flags, options=options or [], **odd)
    else:
        source = mostly(f"2001:db8:ff::{number + 1:x}", "::", "::1", "ff02::1", "fe80::2")
        to = mostly(f"2001:db8:{target}::1", "::", "::1", "ff02::1", "ff0e::1", "fe80::9")
        header = IPv6(
            src=source, dst=to, hlim=ttl, **mostly({}, {"plen": 0}, {"plen": 9}, {"plen": 1460}, {"version": 4})
        )
    mac = mostly(MACS[1], "02:00:00:00:00:77", "ff:ff:ff:ff:ff:ff", "01:00:5e:00:00:05")
    return bytes(Ether(src="02:00:00:00:01:01", dst=mac) / header / body) + mostly(b"", bytes(7))


def essence(frame):
    """A frame without what Linux picks at random. None if it is only talk among neighbours."""
    if frame[12:14] == b"\x08\x00" and frame[23] == 1:
        return frame[:18] + frame[20:24] + frame[26:]
    if frame[12:14] == b"\x86\xdd" and frame[20] == 58:
        return frame[:14] + frame[18:] if frame[54] < 128 else None
    return frame if frame[0] & 1 == 0 and frame[12:14] != b"\x08\x06" else None


def observe(kind):
    with Lab() as lab:
        router = Router(lab, "r1", kind)
        node, wires = router.node, {}
        for port in PORTS:
            host = lab.node(f"h{port}")
            lab.link((node, f"cfca{port}") if kind == "linux" else router.port(port), (host, "eth0"))
            host.own("198.18.0.0/15", "2001:db8::/32")
            wires[packet_socket(host)] = port
        node.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        node.sysctl("net.ipv4.icmp_ratemask=0", "net.ipv6.icmp.ratemask=200", "net.ipv6.icmp.ratelimit=0")
        controller = kind != "linux" and router.start_with_linux()
        node.run("ip -batch -", stdin="\n".join(SET_UP))
        if controller:
            assert controller.ask("audit")["clean"]
        chance, seen = random.Random(1), Counter()
        before = controller and Counter(controller.summary()["drops"])

        def collect(seconds):
            until = time.monotonic() + seconds
            while ready := select.select(list(wires), [], [], max(0, until - time.monotonic()))[0]:
                frame = ready[0].recv(4096)
                if frame[6:12].hex(":") in MACS.values() and (kept := essence(frame)):
                    seen[wires[ready[0]], kept] += 1

        for number in range(2000):
            next(iter(wires)).send(any_frame(chance, number))
            collect(0.004)
        collect(1)
        return seen, controller and Counter(controller.summary()["drops"]) - before


@pytest.fixture(scope="module")
def linux():
    return observe("linux")[0]


def is_deliberate(frame):
    """What docs/routing-daemon.md says that only Linux sends: two ICMP errors, and packets for `::`."""
    if frame[12:14] == b"\x08\x00":
        return frame[21] == 1 and frame[10 + 4 * (frame[14] & 15)] == 12
    return (frame[16] == 58 and frame[34:36] == b"\xfe\x80") or frame[38:54] == bytes(16)


def test_what_comes_out_is_what_linux_sends(linux, kind):
    ours, drops = observe(kind)
    assert all(sum(port == wanted for port, _ in linux) > 50 for wanted in PORTS)
    extra, missing = ours - linux, linux - ours
    assert [(port, frame[:90].hex()) for port, frame in extra] == []
    assert [(port, frame[:90].hex()) for port, frame in missing if not is_deliberate(frame)] == []
    assert set(drops) == {"null_route", "malformed", "other_mac", "martian", "source_route"}
