"""aggregate, verify and gen, as a user runs them."""

import json
import subprocess

import pytest

from support import CFCA, cfca

THESIS = "129.10.124.0/24 1\n129.10.124.0/27 1\n129.10.124.64/26 1\n129.10.124.192/26 2\n"


def test_aggregate_reads_standard_input_and_prints_a_sorted_table():
    result = cfca("aggregate", "-", stdin=THESIS)
    assert result.stdout == "129.10.124.0/25 1\n129.10.124.128/26 1\n129.10.124.192/26 2\n"
    assert cfca("aggregate", "-", stdin="10.0.1.0/24\n10.0.0.0/24\n").stdout == "10.0.0.0/23\n"


def test_updates_and_stats(tmp_path):
    (tmp_path / "updates").write_text("A 129.10.124.64/26 2\nW 129.10.124.64/26\n")
    cfca("aggregate", "-", "--updates", tmp_path / "updates", "--stats", tmp_path / "stats", stdin=THESIS)
    stats = json.loads((tmp_path / "stats").read_text())
    assert [stats[key] for key in ("routes", "entries", "updates", "changes", "max_burst")] == [3, 3, 2, 6, 3]


def test_a_pinned_route_stays_an_entry():
    pinned = cfca("aggregate", "-", "--scheme", "ortc", "--pin", "129.10.124.0/27", stdin=THESIS).stdout
    assert "129.10.124.0/27 1\n" in pinned


def test_compare_has_every_scheme_and_marks_the_weak_ones(table, tmp_path):
    cfca("gen", "updates", "--rib", table, "--count", 500, "-o", tmp_path / "updates")
    lines = cfca("aggregate", table, "--updates", tmp_path / "updates", "--compare").stdout.splitlines()
    assert len(lines) == 1 + 18 + 3
    assert [line.split()[1] for line in lines if "weakly correct" in line] == ["level3", "level4a", "level4b"]


def test_verify_prints_each_difference_and_weak_allows_extra_space(tmp_path):
    (tmp_path / "a").write_text("10.0.0.0/9 x\n")
    (tmp_path / "b").write_text("10.0.0.0/8 x\n")
    assert cfca("verify", tmp_path / "a", tmp_path / "b", tmp_path / "a", status=1).stdout == "10.0.0.0/8 - x -\n"
    cfca("verify", "--weak", tmp_path / "a", tmp_path / "b")
    cfca("verify", "--weak", tmp_path / "b", tmp_path / "a", status=1)


def test_a_bad_line_is_named_and_the_old_output_stays(tmp_path):
    (tmp_path / "out").write_text("old")
    result = cfca("aggregate", "-", "-o", tmp_path / "out", stdin="10.0.0.0/8 a\n10.1.2.3/8 b\n", status=2)
    assert "line 2" in result.stderr and "--clear-host-bits" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_closed_pipe_is_no_error(table):
    with subprocess.Popen([CFCA, "aggregate", table], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("what", ["table", "updates", "trace"])
def test_gen_depends_on_its_seed_alone(what, table):
    size = {
        "table": ["--routes", 99],
        "updates": ["--rib", table, "--count", 99],
        "trace": ["--rib", table, "--packets", 99],
    }
    first, again, other = (cfca("gen", what, *size[what], "--seed", seed) for seed in (1, 1, 2))
    assert first.stdout == again.stdout != other.stdout
    assert len(first.stdout.splitlines()) == 99 and "synthetic" in first.stderr


def test_completions():
    assert "aggregate" in cfca("completions", "bash").stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("network,size\n10.0.0.0,8\n", "may be a length"),
        ("Destination,Genmask\n10.0.0.0,255.0.0.0\n", "may be a length"),
        ("10.0.0.0/8,a\n11.0.0.0,8\n", "may be a length"),
        ("prefix ; hop\n10.0.0.0/8 ; a\n", "starts a comment"),
        ("10.0.0.0 0.0.0.255\n", "wildcard"),
        ("192.0.2.1,10.0.0.0/8\n", "where a next hop should be"),
        ("10.0.0.0/8 192.0.2.1\n11.0.0.0/8 192.0.", "cut-off address"),
    ],
)
def test_what_only_looks_like_a_next_hop_is_refused(text, cause):
    assert cause in cfca("aggregate", "-", stdin=text, status=2).stderr


def test_a_bare_list_with_holes_reads_back(tmp_path):
    (tmp_path / "list").write_text("10.0.0.0/24\n10.0.1.0/24\n10.0.2.0/24\n10.0.4.0/22\n")
    small = cfca("aggregate", tmp_path / "list", "--scheme", "ortc").stdout
    assert small == "10.0.0.0/21\n10.0.3.0/24 drop\n"
    cfca("verify", tmp_path / "list", "-", stdin=small)


def test_format_overrides_the_guess_for_each_table(tmp_path):
    (tmp_path / "pairs").write_text("10.0.0.0 10.0.0.255\n")
    assert "--format ranges" in cfca("aggregate", tmp_path / "pairs", status=2).stderr
    assert cfca("aggregate", tmp_path / "pairs", "--format", "plain").stdout == "10.0.0.0/32 10.0.0.255\n"
    cfca("verify", tmp_path / "pairs", "-", "--format", "ranges,auto", stdin="10.0.0.0/24\n")


def test_a_bgp_table_is_read_by_address_or_by_as():
    listing = "*  192.0.2.0    10.0.1.2        0 64501 64502 i\n*>              10.0.2.2    5   0 64502 i\n"
    assert cfca("aggregate", "-", stdin=listing).stdout == "192.0.2.0/24 10.0.2.2\n"
    by_as = cfca("aggregate", "-", "--format", "show-ip-bgp", "--next-hop", "as", stdin=listing)
    assert by_as.stdout == "192.0.2.0/24 AS64502\n" and "does nothing" not in by_as.stderr
