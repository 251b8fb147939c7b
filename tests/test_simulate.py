import csv
import gzip
import random
import re
import struct

import pytest

from support import cfca, cfca_json

KEYS = ("packets", "l1_hits", "l2_hits", "dram_hits", "unrouted", "l1_installs", "l1_evictions", "l1_route_writes")


def pcap(frames):
    records = (struct.pack("<IIII", 1700000000 + n, 0, len(frame), 1500) + frame for n, frame in enumerate(frames))
    return struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 34, 1) + b"".join(records)


def ipv4_header(destination):
    return bytes(12) + b"\x08\x00\x45" + bytes(15) + bytes(destination)


def test_a_trace_file_gives_what_the_same_traffic_gives_with_no_file(table):
    traffic, sizes = ["--packets", 30000, "--rate", 10000], ["--rib", table, "--l1", 50, "--l2", 100]
    trace = cfca("gen", "trace", "--rib", table, *traffic).stdout
    piped, _ = cfca_json("simulate", *sizes, "--trace", "-", "--policy", "adaptive,best-fixed", stdin=trace)
    direct = cfca_json("simulate", *sizes, "--synthetic", *traffic)
    assert [piped[key] for key in KEYS] == [direct[key] for key in KEYS]
    assert direct["synthetic"] and direct["l1_hits"] > 15000


def test_a_snapped_compressed_capture_and_one_that_is_cut_short(tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 a\n")
    arp = bytes(12) + b"\x08\x06" + bytes(20)
    capture = pcap([ipv4_header([10, 0, 0, 1]), arp, ipv4_header([10, 9, 9, 9]), ipv4_header([11, 0, 0, 1])])
    (tmp_path / "whole").write_bytes(gzip.compress(capture))
    (tmp_path / "cut").write_bytes(capture[:-5])
    command = ["simulate", "--rib", tmp_path / "rib", "--trace"]
    run = cfca_json(*command, tmp_path / "whole")
    assert [run[key] for key in ("packets", "not_ip", "dram_hits", "l1_hits", "unrouted", "seconds")] == [
        3,
        1,
        1,
        1,
        1,
        3,
    ]
    assert "record 4 at byte 174: the file is cut short" in cfca(*command, tmp_path / "cut", status=2).stderr
    assert cfca_json(*command, tmp_path / "cut", "--allow-truncated")["packets"] == 2


def test_updates_are_merged_by_time_or_spread_over_the_trace(tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 a\n")
    trace = "".join(f"{second} 10.0.0.1\n" for second in range(10))
    for updates, unrouted in (("6.5 W 10.0.0.0/8\n", 3), ("A 11.0.0.0/8 a\nW 10.0.0.0/8\n", 5)):
        (tmp_path / "updates").write_text(updates)
        files = ["--rib", tmp_path / "rib", "--updates", tmp_path / "updates"]
        run = cfca_json("simulate", *files, "--trace", "-", "--check", stdin=trace)
        assert (run["unrouted"], run["l1_route_writes"], run["wrong"]) == (unrouted, 1, 0)


def test_a_sweep_pairs_its_sizes_and_runs_overlapping_schemes_uncached(table, tmp_path):
    command = ["simulate", "--rib", table, "--synthetic", "--packets", 1000, "--l1", "10,20", "--l2", "30,40"]
    cfca(*command, "--scheme", "cfca,faqs", "--csv", tmp_path / "runs.csv")
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    expected = [("cfca", "10", "30"), ("cfca", "20", "40"), ("faqs", "0", "0")]
    assert [(row["scheme"], row["l1_size"], row["l2_size"]) for row in rows] == expected
    assert "overlap" in cfca(*command, "--scheme", "faqs", status=2).stderr


def test_a_target_that_no_cache_reaches_is_an_error(table):
    command = ["simulate", "--rib", table, "--synthetic", "--packets", 20000, "--rate", 1000, "--target-hit"]
    assert 0.19 < cfca_json(*command, 80)["l1_miss_ratio"] <= 0.2
    assert "no L1 reaches 99.9%" in cfca(*command, 99.9, status=2).stderr


def test_sizing_says_what_a_separate_ipv6_table_adds_or_holds_back(table):
    command = ["simulate", "--rib", table, "--synthetic", "--packets", 20000, "--rate", 1000, "--l1-ipv6"]
    assert "IPv6 has up to 5,000 entries" in cfca(*command, 5000, "--target-hit", 50).stdout
    assert "the room of --l1-ipv6" in cfca(*command, 0, "--target-hit", 99.9, status=2).stderr
    hot_set, lru = cfca_json(*command, 50, "--l1", 100, "--policy", "hot-set,lru")
    assert [run["l1_ipv6_size"] for run in (hot_set, lru)] == [50, None]
    assert [round(run["tcam_ratio"] * run["routes"]) for run in (hot_set, lru)] == [150, 100]
    printed = cfca(*command, 50, "--l1", 100, "--policy", "hot-set,lru").stdout
    assert re.findall(r"(hot-set|lru) +100( \+ 50 IPv6)?", printed) == [("hot-set", " + 50 IPv6"), ("lru", "")] * 2
    assert [cfca_json(*command, 5000, "--l1", l1)["thin"] for l1 in (10, 5000)] == [False, True]
    assert "at most 524288" in cfca(*command, 524289, status=2).stderr


def test_times_that_go_back_and_sizes_with_commas_are_pointed_out(table):
    command, trace = ["simulate", "--rib", table, "--trace", "-"], "9 10.0.0.1\n1 10.0.0.1\n"
    assert "1 packets, from packet 2 on" in cfca(*command, stdin=trace).stderr
    assert "such as 15000" in cfca(*command, "--l1", "15,000", status=2).stderr


@pytest.mark.parametrize(
    "trace",
    [
        '"0.5","10.0.0.1"\r\n"2.5","11.0.0.1"\r\n',
        "sep=;\n0,5;10.0.0.1;\n;;\n2,5;11.0.0.1;\n",
        '"No.","Time","Source","Destination"\n"1","0.5","11.0.0.1","10.0.0.1"\n"2","2.5","11.0.0.1","11.0.0.1"\n',
    ],
)
def test_a_trace_from_a_spreadsheet(tmp_path, trace):
    (tmp_path / "rib").write_text("10.0.0.0/8 a\n")
    run = cfca_json("simulate", "--rib", tmp_path / "rib", "--trace", "-", stdin=trace)
    assert (run["dram_hits"], run["unrouted"], run["seconds"]) == (1, 1, 2)


def test_ip_under_mpls_and_pppoe_but_not_in_a_pseudowire(tmp_path):
    packet, mpls = ipv4_header([10, 0, 0, 1])[14:], bytes(12) + bytes.fromhex("8847 00064040 000c8140")
    pseudowire = mpls + b"\x45" + ipv4_header([10, 0, 0, 1])[1:]
    pppoe = bytes(12) + bytes.fromhex("8864 1100 0001 0016 0021")
    (tmp_path / "mixed").write_bytes(pcap([mpls + packet, pppoe + packet, pseudowire]))
    (tmp_path / "none").write_bytes(pcap([pseudowire]))
    command = ["simulate", "--rib", "-", "--trace"]
    run = cfca_json(*command, tmp_path / "mixed", stdin="10.0.0.0/8 a\n")
    assert (run["packets"], run["unrouted"], run["not_ip"]) == (2, 0, 1)
    assert "none of its" in cfca(*command, tmp_path / "none", stdin="10.0.0.0/8 a\n", status=2).stderr


@pytest.mark.parametrize(
    ("spacing", "hops"),
    [(2, [*"abcdefgh"]), (2, [*"abcdefgh", None, None, None]), (1, [*"ab"]), (1, [*"abc", None])],
    ids=["changed", "withdrawn too", "merged and split", "all of those"],
)
@pytest.mark.parametrize("change", ["W ::/0", "A ::/0 other"])
def test_a_default_changes_while_the_routes_under_it_outrun_the_switch(tmp_path, change, spacing, hops):
    chance, inner = random.Random(1), [f"2001:db8:{spacing * number:x}::/48" for number in range(4000)]
    (tmp_path / "rib").write_text("::/0 upstream\n" + "".join(f"{prefix} a\n" for prefix in inner))
    updates, routes = [], dict.fromkeys(inner, "a")
    for number in range(30 * 1200):
        prefix = chance.choice(inner)
        hop = routes[prefix] = chance.choice([hop for hop in hops if hop != routes[prefix]])
        updates.append(f"{number / 1200:.6f} " + (f"A {prefix} {hop}" if hop else f"W {prefix}"))
    updates.insert(5 * 1200, f"5 {change}")
    (tmp_path / "updates").write_text("\n".join(updates) + "\n")
    # Ten packets a second follow the default.
    trace = "".join(f"{tenth / 10} 3fff::1\n" for tenth in range(300))
    flags = ["--updates", tmp_path / "updates", "--write-budget", 1000, "--check"]
    run = cfca_json("simulate", "--rib", tmp_path / "rib", "--trace", "-", *flags, stdin=trace)
    print(f"the change took {run['late'] / 10} s")
    assert run["wrong"] == 0 and run["late"] <= 5 * 10


def test_loss_counts_from_the_failure_and_lateness_from_each_update(tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 dead\n20.0.0.0/8 dead\n")
    (tmp_path / "updates").write_text("1 A 10.0.0.0/8 backup\n4 A 20.0.0.0/8 backup\n")
    trace = "".join(f"{tenth / 10 + 0.05:.2f} 20.0.0.1\n" for tenth in range(60))
    flags = ["--rib", tmp_path / "rib", "--updates", tmp_path / "updates", "--trace", "-", "--check"]
    run = cfca_json("simulate", *flags, stdin=trace)
    assert (run["affected"], run["lost_since_failure"], run["late"]) == (50, 30, 0)


@pytest.mark.parametrize("policy", ["hot-set", "adaptive", "lru"])
def test_halving_and_keeping_out_change_what_a_cache_can_serve(tmp_path, policy):
    (tmp_path / "rib").write_text("1.0.0.0/8 a\n3.0.0.0/8 a\n5.0.0.1/32 a\n")
    addresses = ["1.0.0.1", "1.200.0.1", "3.0.0.1", "3.200.0.1", "5.0.0.1"]
    (tmp_path / "trace").write_text("".join(f"{index / 100} {addresses[index % 5]}\n" for index in range(2000)))

    def served(l1, *flags):
        files = ("--rib", tmp_path / "rib", "--trace", tmp_path / "trace", "--policy", policy)
        run = cfca_json("simulate", *files, "--l1", l1, "--l2", 0, "--warm-up", 10, "--check", *flags)
        return run["entries"], run["l1_hits"] / run["packets"]

    assert served(3) == (3, 1)
    assert served(4, "--halve") == (5, 0.8) and served(3, "--halve")[1] <= 0.6
    assert served(9, "--keep-out", "3.0.0.0/10") == (5, 0.8)


@pytest.mark.parametrize("policy", ["hot-set", "adaptive"])
def test_the_switchs_own_traffic_is_in_no_share_and_two_fallbacks_serve_only_a_route_by_both(tmp_path, policy):
    (tmp_path / "rib").write_text("1.0.0.0/8 a\n3.0.0.0/8 a+b\n5.0.0.0/8 switch\n")
    flags = ("--rib", tmp_path / "rib", "--trace", "-", "--policy", policy, "--l1", 0, "--fallback", "a,b")
    run = cfca_json("simulate", *flags, stdin="1.0.0.1\n" + "3.0.0.1\n" * 2 + "5.0.0.1\n" * 4)
    assert [run[key] for key in ("packets", "l1_hits", "fallback_hits", "own_traffic")] == [3, 2, 2, 4]


def test_a_flag_that_only_the_hot_set_follows_gets_a_warning(table):
    command = ("simulate", "--rib", table, "--synthetic", "--packets", 10, "--max-moves", 5)
    assert "--max-moves has no effect" in cfca(*command, "--policy", "adaptive").stderr
    assert "no effect" not in cfca(*command).stderr


@pytest.mark.parametrize(
    ("trace", "status", "message"),
    [
        ("time,destination\n46170.5417,192.0.2.1\n46170.5425,192.0.2.1\n", 0, "taken for seconds, not days"),
        ("Trace IP\n1 192.0.2.1\n60 192.0.2.2\n", 0, "no column is named as the time"),
        ("time,dst\n,192.0.2.1\n1779973201,192.0.2.1\n", 2, "line 2"),
        ("time,dst\n1,ip-10-0-0-5\n2,192.0.2.1\n", 2, "line 2"),
        ("time,dst\n1,192.0.2.1:53\ntime,dst\n4,192.0.2.1\n", 2, "line 2"),
        ("192.0.2.1\nhost1\n192.0.2.2\n", 2, "line 2"),
    ],
)
def test_a_trace_loses_no_time_or_packet_in_silence(table, trace, status, message):
    assert message in cfca("simulate", "--rib", table, "--trace", "-", stdin=trace, status=status).stderr
