"""Untidy, hostile and real exporters at a live collector, which only measures."""

import re
import socket
import struct
from pathlib import Path

import pytest

import exports
from lab.router import Controller
from support import cfca_json

PORT = 6343
EVERYTHING = "0.0.0.0/1 10.0.0.2\n128.0.0.0/1 10.0.0.3\n::/0 fd00::2\n"


class Collector:
    def __init__(self, lab, *flags):
        self.node, self.rib, self.sent = lab.node("collector"), lab.write("rib", EVERYTHING), 0
        self.controller = Controller(self.node, "cfca", ("--collect", PORT, "--rib", self.rib, *flags))
        self.controller.wait()

    def send(self, datagrams):
        """Each is (source address, source port, bytes). Returns the summary once they are counted."""

        def in_namespace():
            for address, port, datagram in datagrams:
                with socket.socket(type=socket.SOCK_DGRAM) as sender:
                    sender.bind((address, port))
                    sender.sendto(datagram, ("127.0.0.1", PORT))

        self.node.call(in_namespace)
        self.sent += len(datagrams)
        return self.controller.wait("the datagrams", flow_datagrams=self.sent)

    def exporters(self):
        return self.controller.ask("show", "exporters")["exporters"]

    def peak_megabytes(self):
        return (
            int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{self.controller.process.pid}/status").read_text())[1]) / 1024
        )


@exports.needs_cases
def test_one_collector_outlasts_every_untidy_export_and_counts_it_as_the_simulator_does(lab):
    collector, before = Collector(lab), (0, 0)
    for index, (path, _, _) in enumerate(case for case in exports.cases() if case[0].suffix == ".pcap"):
        # Each file's exporters, sFlow's agents too, get addresses of their own.
        datagrams = []
        for address, port, datagram in exports.captured(path):
            own = f"127.1.{index}.{address.split('.')[-1]}"
            is_sflow = datagram.startswith(b"\0\0\0\5")
            datagrams.append(
                (own, port, datagram[:8] + socket.inet_aton(own) + datagram[12:] if is_sflow else datagram)
            )
        summary = collector.send(datagrams)
        run = cfca_json("simulate", "--rib", collector.rib, "--flows", path)
        # Only a file can be looked ahead in: live, the first six records have no rate yet.
        expected = (9, 42 + 21_000) if path.name == "rate-comes-late.pcap" else (run["flow_records"], run["packets"])
        assert (summary["flow_records"] - before[0], summary["packets"] - before[1]) == expected, path.name
        before = (summary["flow_records"], summary["packets"])
    assert [("both directions" in alarm, "be believed" in alarm) for alarm in summary["alarms"]] == [
        (True, False),
        (True, False),
        (False, True),
    ]


def test_show_exporters_follows_a_rate_that_changes_and_what_is_lost(lab):
    collector = Collector(lab, "--force-sampling", "127.0.0.3=5")
    assert "no exporters" in collector.controller.text("show", "exporters")
    sent = [(1000, 0), (1000, 0), (1000, 4), (2000, 5)]
    collector.send([("127.0.0.2", 5000, exports.netflow5([("1.0.0.1", 1)], rate, 0, number)) for rate, number in sent])
    summary = collector.send([("127.0.0.3", 5000, exports.ipfix([("1.0.0.1", 1)])), ("127.0.0.4", 5000, b"hello")])
    assert (summary["packets"], summary["lost_records"], summary["repeated_datagrams"]) == (4005, 3, 1)
    lines = [re.split("  +", line) for line in collector.controller.text("show", "exporters").splitlines()[1:]]
    assert [line[:6] for line in lines] == [
        [
            "127.0.0.2",
            "NetFlow v5",
            "3",
            "1:1,000 (header, 66.67%); 1:2,000 (header, 33.33%)",
            "3 records",
            "1 datagram",
        ],
        ["127.0.0.3:5000", "IPFIX", "1", "1:5 (--force-sampling)", "-", "-"],
        ["127.0.0.4", "unknown", "0", "-", "-", "-"],
    ]
    assert lines[2][6].startswith("1 bad datagram (it is not a complete datagram")


@pytest.mark.long
def test_memory_stays_bounded_under_ten_thousand_exporters_that_send_new_templates(lab):
    def flood(first_id):
        """Templates that are as large in memory as they can be, and a set that has none."""
        fields = struct.pack("!HH", 82, 0xFFFF) * 500
        templates = b"".join(struct.pack("!HH", number, 500) + fields for number in range(first_id, first_id + 4))
        sets = (
            struct.pack("!HH", 2, 4 + len(templates)) + templates + struct.pack("!HH", first_id + 9, 1004) + b"1" * 1000
        )
        return struct.pack("!HHIII", 10, 16 + len(sets), exports.NOW, 0, first_id) + sets

    collector = Collector(lab)
    collector.send([("127.0.0.2", 5000, exports.ipfix([("1.0.0.1", 1)]))])
    at_rest, peaks, records = collector.peak_megabytes(), [], 1
    for first_id in range(300, 900, 100):
        datagram = flood(first_id)
        for subnet in range(40):
            # This exporter sends no more templates, and must keep its own.
            data = struct.pack("!HHIIIHH4sQ", 10, 32, exports.NOW, records, 1, 256, 16, b"\1\0\0\1", 1)
            senders = [(f"127.2.{subnet}.{host}", 5000, datagram) for host in range(1, 251)]
            records += 1
            assert collector.send([*senders, ("127.0.0.2", 5000, data)])["flow_records"] == records
        peaks.append(collector.peak_megabytes() - at_rest)
    # The limits come to 80 MiB, and the allocator may waste as much again. The templates alone would take 1.4 GB.
    assert peaks[-1] < 160 and peaks[-1] < peaks[2] + 10, peaks
    assert collector.controller.ask("show", "exporters")["forgotten_exporters"] > 0


def conversations(lab):
    """A capture of 2,000 made-up packets: 100 clients that each send 5 to a server and get 15."""
    packets = []
    for client in range(1, 101):
        ends = [(socket.inet_aton(f"198.51.100.{client}"), 40_000), (socket.inet_aton("10.9.0.1"), 53)]
        for (source, source_port), (to, port) in [ends] * 5 + [ends[::-1]] * 15:
            ip = struct.pack("!HHIHH4s4sHHHH", 0x4500, 28, 0, 0x4011, 0, source, to, source_port, port, 8, 0)
            packets.append(struct.pack("<IIII", exports.NOW, len(packets), 42, 42) + bytes(12) + b"\x08\x00" + ip)
    path = lab.path("traffic.pcap")
    path.write_bytes(struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(packets))
    return path


@pytest.mark.parametrize("flags", ["-v 5", "-v 9", "-v 10", "-v 10 -b"])
def test_softflowd_is_counted_whole_with_nothing_lost_and_no_warning(lab, flags):
    collector = Collector(lab)
    collector.node.run(f"softflowd -d -n 127.0.0.1:{PORT} {flags} -c none -p {lab.path('pid')} -r {conversations(lab)}")
    collector.controller.wait("the packets", seconds=30, packets=2000)
    (exporter,) = collector.exporters()
    assert (exporter["records"], exporter["lost_datagrams"], exporter["lost_records"]) == (200, 0, 0), exporter
    assert exporter["warnings"] == []


@pytest.mark.parametrize("output", ["json", "csv"])
def test_what_pmacct_stores_gives_what_it_was_sent(lab, output):
    stored, sent = lab.path("stored"), lab.path("sent.pcap")
    sent.write_bytes(exports.capture([exports.netflow5([("1.0.0.1", 7), ("200.0.0.1", 2)], 1000)]))
    config = f"pcap_savefile: {sent}\nplugins: print\nprint_output: {output}\nprint_output_file: {stored}\n"
    config += "print_markers: true\naggregate: dst_host, peer_src_ip, sampling_rate, timestamp_end\n"
    config += "print_output_file_append: true\n"
    lab.node("pmacct").run("unshare --pid --fork --kill-child nfacctd -f", lab.write("conf", config))
    run = cfca_json("simulate", "--rib", lab.write("rib", EVERYTHING), "--flows", stored)
    assert (run["flow_records"], run["packets"], run["exporters"][0]["exporter"]) == (2, 9000, "192.0.2.1")
