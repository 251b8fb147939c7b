"""`simulate --flows`, and the answers that it gives. tshark's counts and nfdump judge the real exports."""

import gzip
import json
import os
import re
import shutil
import signal
import socket
import subprocess

import pytest

import exports
from support import DATA, cfca, cfca_json, eventually, needs_data

# Records with a destination, and their packets times their sampling rates.
REAL = {
    "netflow5_juniper_mx80": (29, 31_000),
    "netflow5_microtik": (30, 160),
    "netflow9_cisco_asr9k": (21, 531),
    "netflow9_huawei_netstream": (1, 4),
    "netflow9_iptnetflow": (12, 74),
    "ipfix_mikrotik": (46, 253),
    "ipfix_netscaler": (3, 5),
    "ipfix_nokia_bras": (1, 1),
    "ipfix_juniper_mx240": (0, 0),
    "ipfix_cesnet": (3979, 56_695),
    "sflow_issue_15918": (6, 1200),
    "sflow_cistern_flow_samples_2": (2, 1024),
    "sflow_cistern_counter_sample": (0, 0),
    "sflow_expanded": (1, 1000),
    "sflow-print-v6": (13, 13),
}
HITS = ("packets", "l1_hits", "l2_hits", "dram_hits", "unrouted")


@pytest.fixture
def everything(tmp_path):
    (tmp_path / "rib").write_text("0.0.0.0/1 a\n128.0.0.0/1 b\n::/0 c\n")
    return ["simulate", "--rib", tmp_path / "rib"]


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_a_real_export_gives_its_counts(everything, name):
    path = DATA / f"flows/{name}.pcap"
    run = cfca_json(*everything, "--flows", path)
    assert (run["flow_records"], run["packets"], run["bad_datagrams"]) == (*REAL[name], 0)
    assert "Use --flows" in cfca(*everything, "--trace", path, status=2).stderr


@needs_data
@pytest.mark.parametrize("name", ["netflow5_juniper_mx80", "netflow9_cisco_asr9k", "ipfix_cesnet"])
def test_nfdump_sees_the_same_in_it(everything, tmp_path, name):
    if not shutil.which("nfcapd"):
        pytest.skip("nfdump is not on PATH")
    path, store = DATA / f"flows/{name}.pcap", tmp_path / "store"
    store.mkdir()
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def waiting():
        """The bytes in nfcapd's socket, once it has one."""
        with open(f"/proc/{os.getpid()}/net/udp") as sockets:
            return [line.split()[4] for line in sockets if f"0100007F:{port:04X}" in line.split()[1]]

    collector = subprocess.Popen(["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-w", store])
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in [*exports.datagrams(path), None]:
                eventually(lambda: waiting() == ["00000000:00000000"])
                if datagram:
                    sender.sendto(datagram, ("127.0.0.1", port))
    finally:
        collector.send_signal(signal.SIGTERM)
        collector.wait()
    for weight in ("packets", "bytes"):
        ours = cfca_json(*everything, "--flows", path, "--weight", weight)
        for form in (["csv"], ["csv", "-q"], ["json"]):
            text = subprocess.run(["nfdump", "-R", store, "-o", *form], capture_output=True, text=True).stdout
            theirs = cfca_json(*everything, "--flows", "-", "--weight", weight, "--exporter", "127.0.0.1", stdin=text)
            assert [theirs[key] for key in ("flow_records", "packets")] == [ours["flow_records"], ours["packets"]]
            assert abs(theirs["seconds"] - ours["seconds"]) <= (0.002 if form == ["json"] else 1)


@pytest.mark.parametrize("policy", ["adaptive", "hot-set"])
def test_every_protocol_and_any_sampling_rate_give_what_the_packets_give(table, tmp_path, policy):
    trace = cfca("gen", "trace", "--rib", table, "--packets", 9000).stdout.split()[1::2]
    trace = [address for address in trace if ":" not in address]
    seconds = [trace[start : start + 30] for start in range(0, len(trace), 30)]
    command = ["simulate", "--rib", table, "--l1", 30, "--l2", 0, "--policy", policy]
    lines = "".join(f"{second} {to}\n" for second, hosts in enumerate(seconds) for to in hosts)
    packets = cfca_json(*command, "--trace", "-", stdin=lines)
    assert packets["l1_evictions"] > 0
    for build, flags, factor in (
        (lambda hosts, second: exports.sflow([(to, 4096) for to in hosts], second), [], 4096),
        (lambda hosts, second: exports.netflow5([(to, 2) for to in hosts], 1000, second), ["--sampling", 7], 2000),
        (lambda hosts, second: exports.netflow5([(to, 1) for to in hosts], 0, second), ["--weight", "bytes"], 100),
        (lambda hosts, second: exports.netflow9([(to, 1) for to in hosts], second), ["--sampling", 7], 7),
        (lambda hosts, second: exports.ipfix([(to, 10**12) for to in hosts], second), [], 10**12),
    ):
        capture = exports.capture(build(hosts, second) for second, hosts in enumerate(seconds))
        (tmp_path / "flows").write_bytes(gzip.compress(capture))
        run = cfca_json(*command, "--flows", tmp_path / "flows", *flags)
        assert [run[key] for key in HITS] == [factor * packets[key] for key in HITS]
        assert run["flow_records"] == len(trace)


def test_the_heavy_record_wins_over_many_light_ones(everything, tmp_path):
    records = [("1.0.0.1", 1)] * 20 + [("200.0.0.1", 1000)]
    (tmp_path / "flows").write_bytes(b"".join(exports.ipfix(records, second) for second in range(200)))
    command = [*everything, "--flows", tmp_path / "flows", "--l1", 1, "--l2", 0, "--warm-up", 100]
    for run in cfca_json(*command, "--policy", "hot-set,adaptive,lfu,best-fixed,top-n"):
        assert (run["packets"], run["l1_hits"], run["l1_installs"]) == (102_000, 100_000, 0), run["policy"]
    for policy in ([], ["--policy", "adaptive"]):
        run = cfca_json(*command, *policy, "--fallback", "b")
        assert (run["l1_hits"], run["fallback_hits"]) == (102_000, 100_000)
        assert cfca_json(*command, *policy, "--pin", "0.0.0.0/1")["l1_hits"] == 2000


@pytest.mark.parametrize(
    "flags, policy",
    [
        ("", "adaptive"),
        ("--l2 0", "hot-set"),
        ("--fallback a", "hot-set"),
        ("--halve", "hot-set"),
        ("--pin 0.0.0.0/1", "hot-set"),
        ("--l1-ipv6 5", "hot-set"),
        ("--fallback a --l2 10", "adaptive"),
        ("--fallback a --policy lru", "lru"),
        ("--l1 0 --l2 0", "none"),
    ],
)
def test_the_default_policy_is_the_one_that_would_run(everything, tmp_path, flags, policy):
    (tmp_path / "flows").write_bytes(exports.ipfix([("1.0.0.1", 1)]))
    run = cfca_json(*everything, "--flows", tmp_path / "flows", *flags.split())
    assert run["policy"] == policy and (run["l2_size"] == 0 or policy != "hot-set")


def test_one_exporter_is_picked_by_its_address_or_its_agents(everything, tmp_path):
    first = exports.capture([exports.netflow9([("1.0.0.1", 5)])], "192.0.2.1")
    (tmp_path / "flows").write_bytes(first + exports.capture([exports.sflow([("1.0.0.1", 70)])], "192.0.2.3")[24:])
    for exporter, packets in (("192.0.2.1", 5), ("192.0.2.3", 70), ("192.0.2.99", 70), ("192.0.2.0/24", 75)):
        assert cfca_json(*everything, "--flows", tmp_path / "flows", "--exporter", exporter)["packets"] == packets


def test_no_answer_comes_from_no_routed_packets_and_a_thin_sample_is_called_so(table):
    command = ["simulate", "--rib", table, "--target-hit", 80]
    assert "none of the traffic" in cfca(*command, "--trace", "-", stdin="0.0.0.1\n", status=2).stderr
    assert "nothing to count" in cfca(*command, "--synthetic", "--packets", 10, "--warm-up", 1, status=2).stderr
    traffic = ["--synthetic", "--seconds", 20, "--warm-up", 10, "--zipf", 1.1, "--hosts", 3000, "--rate"]
    assert "too thin" in cfca(*command, *traffic, 200).stdout
    assert not cfca_json(*command, *traffic, 10_000)["thin"]


@pytest.mark.parametrize("flags", [("--warm-up", 5), ("--target-hit", 80)])
def test_an_empty_capture_is_not_blamed_on_a_flag(everything, tmp_path, flags):
    (tmp_path / "flows").write_bytes(exports.capture([]))
    assert "no flow record" in cfca(*everything, "--flows", tmp_path / "flows", *flags, status=2).stderr


@exports.needs_cases
def test_each_untidy_export_gives_its_counts_or_a_warning(everything):
    for path, flags, expected in exports.cases():
        result = cfca(*everything, "--flows", path, *flags, "--json")
        run = json.loads(result.stdout)
        if isinstance(expected, str):
            assert expected in result.stderr, path.name
        else:
            assert (run["flow_records"], run["packets"]) == expected, path.name


def test_each_exporter_gets_a_line(everything, tmp_path):
    first = [exports.netflow5([("1.0.0.1", 5), ("0.0.0.0", 1)], 1000, 0, number) for number in (0, 0, 2, 10)]
    second = [exports.sflow([("1.0.0.1", 64), ("1.0.0.1", 64), ("1.0.0.1", 64), ("1.0.0.1", 128)], 7)]
    third = [exports.netflow9([("1.0.0.1", 5)], 0, number) for number in (1, 3)]
    file = exports.capture(first) + exports.capture(second + third, "192.0.2.3")
    (tmp_path / "flows").write_bytes(file)
    command = [*everything, "--flows", tmp_path / "flows"]
    lines = [re.split("  +", line) for line in cfca(*command).stdout.splitlines()[2:6]]
    assert lines == [
        ["EXPORTER", "PROTOCOL", "RECORDS", "SAMPLING RATE (FROM)", "LOST", "REPEATED", "SKIPPED"],
        [
            "192.0.2.1",
            "NetFlow v5",
            "3",
            "1:1,000 (header)",
            "6 records",
            "1 datagram",
            "3 records with no IP destination",
        ],
        ["192.0.2.3:5000", "NetFlow v9", "2", "1:1 (not stated)", "1 datagram", "-", "-"],
        ["192.0.2.99", "sFlow v5", "4", "1:64 (record, 75.00%); 1:128 (record, 25.00%)", "-", "-", "-"],
    ]
    run = cfca_json(*command, "--sampling", 10, "--force-sampling", "192.0.2.1=2")
    assert [exporter["rates"][0]["source"] for exporter in run["exporters"]] == [
        "--force-sampling",
        "--sampling",
        "record",
    ]
    assert run["packets"] == 3 * 5 * 2 + 2 * 5 * 10 + 3 * 64 + 128
