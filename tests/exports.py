"""Made-up flow exports. A record is (destination, packets), and `number` is the sequence number."""

import ipaddress
import struct
from io import BytesIO

import pytest

from support import DATA

NOW = 1_700_000_000
CASES = DATA.parent / "cases/flows"

needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason=f"no untidy exports in {CASES}")


def _packed(address):
    return ipaddress.ip_address(address).packed


def netflow5(records, sampling=0, second=0, number=0):
    header = struct.pack("!HHIIIIHH", 5, len(records), 9000, NOW + second, 0, number, 0, sampling)
    record = struct.Struct("!4x4s8xIIII16x")
    return header + b"".join(record.pack(_packed(to), packets, 100 * packets, 9000, 9000) for to, packets in records)


def _set(number, body):
    return struct.pack("!HH", number, 4 + len(body)) + body


def _sets(template_set, records):
    templates = struct.pack("!12H", 256, 2, 12, 4, 2, 8, 257, 2, 28, 16, 2, 8)
    data = (_set(257 if ":" in to else 256, _packed(to) + struct.pack("!Q", packets)) for to, packets in records)
    return _set(template_set, templates) + b"".join(data)


def netflow9(records, second=0, number=0):
    return struct.pack("!HHIIII", 9, len(records) + 2, 9000, NOW + second, number, 1) + _sets(0, records)


def ipfix(records, second=0, number=0):
    sets = _sets(2, records)
    return struct.pack("!HHIII", 10, 16 + len(sets), NOW + second, number, 1) + sets


def ipfix_with_exits(records, number=0):
    """A record is (IPv4 destination, packets, output interface, BGP next hop, forwarding status). It is new."""
    template = struct.pack("!16H", 258, 7, 12, 4, 2, 4, 1, 4, 14, 4, 18, 4, 89, 1, 150, 4)
    data = b"".join(
        struct.pack("!4sIII4sBI", _packed(to), packets, 1000 * packets, interface, _packed(hop), status, NOW)
        for to, packets, interface, hop, status in records
    )
    sets = _set(2, template) + _set(258, data)
    return struct.pack("!HHIII", 10, 16 + len(sets), NOW, number, 1) + sets


def sflow(records, number=0):
    """One sample for each record, with its packets as the sampling rate."""

    def sample(to, packets):
        size = len(_packed(to))
        packet = struct.pack("!II", 100, 17) + bytes(size) + _packed(to) + bytes(16)
        body = struct.pack("!10I", 0, 0, packets, 0, 0, 0, 0, 1, 3 if size == 4 else 4, len(packet)) + packet
        return struct.pack("!II", 1, len(body)) + body

    header = struct.pack("!II4sIIII", 5, 1, _packed("192.0.2.99"), 0, number, 0, len(records))
    return header + b"".join(sample(*record) for record in records)


def capture(datagrams, source="192.0.2.1"):
    """A raw-IP pcap, a datagram a second."""
    file = [struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)]
    for second, datagram in enumerate(datagrams):
        length = 28 + len(datagram)
        ip = struct.pack("!HHIHH4s4s", 0x4500, length, 0, 0x4011, 0, _packed(source), _packed("192.0.2.2"))
        file += [struct.pack("<IIII", NOW + second, 0, length, length), ip]
        file += [struct.pack("!HHHH", 5000, 4444, length - 20, 0), datagram]
    return b"".join(file)


def captured(path):
    """Each packet of a pcap, or of several that were joined: its source address and port, and its UDP payload."""
    from scapy.layers.inet import UDP
    from scapy.layers.inet6 import IPv6  # noqa: F401 (teaches scapy the protocol)
    from scapy.utils import rdpcap

    whole = path.read_bytes()
    joined = whole[:24] + whole.replace(whole[:24], b"")
    return [
        (packet[UDP].underlayer.src, packet.sport, bytes(packet[UDP].payload)) for packet in rdpcap(BytesIO(joined))
    ]


def datagrams(path):
    return [datagram for _, _, datagram in captured(path)]


def cases():
    """The lines of expected.tsv: each file, its flags, and its records and packets or a part of its warning."""
    warnings = {
        "sflow-both-directions.pcap": "in both directions",
        "both-directions.pcap": "in both directions",
        "rate-byte-swapped.pcap": "cannot be believed",
        "nfdump-scaled-twice.csv": "already scaled",
    }
    # Its first three records count once their own template has come, as they do for `tshark -2`.
    corrected = {"template-borrowed.pcap": (6, 42)}
    lines = (CASES / "expected.tsv").read_text().splitlines()[1:]
    return [
        (CASES / name, flags.split(), warnings.get(name) or corrected.get(name) or (int(records), int(packets)))
        for name, flags, records, packets, _ in (line.split("\t") for line in lines)
    ]
