"""Real tables, updates and captures. The sizes come from an independent implementation."""

import ipaddress
import json
import subprocess

import pytest

from support import DATA, cfca, cfca_json, needs_data

pytestmark = [pytest.mark.long, needs_data]

SCHEMES = ("none", "pfca", "cfca", "level1", "ortc", "fifa-s")
TABLE_2015, TABLE_2026 = DATA / "tables/pch-2015.mrt.gz", DATA / "tables/ris-2026.txt.gz"
UPDATES_2026 = DATA / "updates/ris-2026.txt.gz"


def sizes(tmp_path, *arguments, schemes=SCHEMES):
    cfca("aggregate", *arguments, "--compare", "--scheme", ",".join(schemes), "--stats", tmp_path / "stats")
    return [stats["entries"] for stats in json.loads((tmp_path / "stats").read_text())]


def test_the_sizes_of_the_2015_and_2010_tables(tmp_path):
    assert sizes(tmp_path, TABLE_2015) == [577_703, 831_123, 452_340, 379_318, 204_033, 204_033]
    table = DATA / "tables/ris-2010.bgpdump.gz"
    assert sizes(tmp_path, table, "--peer", "202.249.2.20") == [323_485, 449_568, 221_411, 212_214, 99_576, 99_576]


def test_the_sizes_of_the_2026_table_before_and_after_its_updates(tmp_path):
    before = [1_042_325 + 246_175, 1_224_908 + 420_521, 364_506 + 234_274, 582_690 + 156_976, *[227_460 + 111_822] * 2]
    after = [1_043_392 + 246_309, 1_226_522 + 421_168, 443_472 + 253_533, 615_540 + 164_139, *[261_984 + 119_795] * 2]
    assert sizes(tmp_path, TABLE_2026) == before
    assert sizes(tmp_path, TABLE_2026, "--updates", UPDATES_2026) == after


def test_the_2026_prefixes_as_a_bare_list():
    prefixes = "\n".join(cfca("aggregate", TABLE_2026, "--scheme", "none").stdout.split()[::2])
    assert cfca("aggregate", "-", stdin=prefixes).stdout.count("\n") == 245_612


def test_every_scheme_verifies_after_real_updates(tmp_path):
    table = tmp_path / "table"
    cfca("aggregate", TABLE_2015, "--scheme", "none", "-o", table)
    updates = ["--updates", DATA / "updates/routeviews-2015.mrt.bz2"]
    strong = "none cfca pfca ortc fifa-s fifa-t fifa-h faqs level1 level2 block hims lfa basic-opt-size basic-min-time"
    strong, weak = strong.split(), ["none", "level3", "level4a", "level4b"]
    for scheme in {*strong, *weak}:
        cfca("aggregate", table, *updates, "--scheme", scheme, "-o", tmp_path / scheme)
    cfca("verify", *(tmp_path / scheme for scheme in strong))
    cfca("verify", "--weak", *(tmp_path / scheme for scheme in weak))
    cfca("verify", table, tmp_path / "none", status=1)


def tables_by_bgpdump(bgpdump, path):
    """Each peer's last table: for each prefix, the next hop of its lowest path identifier."""
    peers = {}
    for line in subprocess.run([bgpdump, "-m", path], capture_output=True, text=True).stdout.splitlines():
        kind, _, event, peer, _, *rest = line.split("|")
        paths = peers.setdefault(peer, {})
        if event == "STATE":
            if rest[0] == "6":
                paths.clear()
            continue
        key = (ipaddress.ip_network(rest[0], strict=False), int(rest.pop(1)) if kind.endswith("_AP") else 0)
        if event == "W":
            paths.pop(key, None)
        else:
            paths[key] = ipaddress.ip_address(rest[3])
    return {
        peer: {key[0]: paths[key] for key in sorted(paths, key=lambda key: -key[1])}
        for peer, paths in peers.items()
        if paths
    }


def table_by_cfca(path, *options):
    rows = map(str.split, cfca("aggregate", path, "--scheme", "none", *options).stdout.splitlines())
    return {ipaddress.ip_network(prefix): ipaddress.ip_address(hop) for prefix, hop in rows}


MRT_FILES = [path for path in sorted(DATA.glob("mrt/*")) if path.name != "bird_bgp"] + sorted(
    DATA.glob("updates/*.mrt.*")
)


@pytest.mark.parametrize("path", MRT_FILES, ids=lambda path: path.name)
def test_mrt_files_read_as_bgpdump_reads_them(bgpdump, path):
    options = ["--allow-truncated"] if "cut-short" in path.name else []
    if options:
        assert "cut short" in cfca("aggregate", path, status=2).stderr
    expected = tables_by_bgpdump(bgpdump, path)
    assert expected
    for peer in sorted(expected, key=lambda peer: -len(expected[peer]))[:3]:
        assert table_by_cfca(path, "--peer", peer, *options) == expected[peer], peer


def test_add_path_that_a_file_does_not_announce():
    """bgpdump misreads this file. Its twin says that it uses ADD-PATH, and has all but one of the routes."""
    extra = {ipaddress.ip_network("192.168.16.0/24"): ipaddress.ip_address("192.168.0.10")}
    assert table_by_cfca(DATA / "mrt/bird_bgp") == table_by_cfca(DATA / "mrt/bird-mrtdump_bgp") | extra


# All packets, and those that are IP, as tshark counts them.
CAPTURES = {
    "VlanPackets.pcap": (26, 20),
    "linktype_ipv4.pcap": (2, 2),
    "linktype_ipv6.pcap": (1, 1),
    "many_interfaces-1.pcapng": (64, 64),
    "nanosecs_big_endian.pcap": (10, 10),
    "null_loopback.pcap": (3, 3),
    "pcapng-example.pcapng": (159, 159),
    "raw_ip.pcap": (100, 100),
    "sll.pcap": (518, 511),
    "sll2.pcap": (3, 3),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_captures_of_every_link_type(name):
    run = cfca_json("simulate", "--rib", "-", "--trace", DATA / "captures" / name, stdin="0.0.0.0/0 a\n::/0 a\n")
    assert (run["packets"] + run["not_ip"], run["packets"]) == CAPTURES[name]


def test_top_n_is_a_strong_baseline_on_the_backbone_sample():
    flags = ["--trace", DATA / "traces/backbone-2019.txt.gz", "--warm-up", 30, "--l1", 4000, "--l2", 0]
    run = cfca_json("simulate", "--rib", TABLE_2026, *flags, "--policy", "top-n", "--interval", 30)
    assert run["l1_miss_ratio"] <= 0.31
