"""The thesis's parameters and series in `cfca simulate`, `make thesis`, and the patches of docs/experiments.md."""

import csv
import gzip
import html
import json
import os
import re
import shutil
import subprocess

import pytest

from support import ROOT, cfca, cfca_json

RELEASED_SERIES = (
    "scheme,policy,l1_size,l2_size,packets,seconds,l1_miss_ratio,l2_miss_ratio,l1_installs,l2_installs,order"
)
PARAMETERS = ("l1_threshold", "l2_threshold", "lthd_window", "lthd_stages", "lthd_columns")
PAGE = (ROOT / "docs/experiments.md").read_text()


@pytest.fixture
def simulate(table):
    return ["simulate", "--rib", table, "--synthetic", "--packets", 40_000, "--rate", 5000, "--l1", 50, "--l2", 100]


def test_lists_of_parameters_multiply_only_for_the_policies_that_use_them(simulate):
    flags = ["--policy", "adaptive,lthd,heap", "--l1-threshold", "5,300", "--lthd-stages", "2,8", "--lthd-window", 2]
    runs = cfca_json(*simulate, *flags)
    assert [(run["policy"], *(run[key] for key in PARAMETERS)) for run in runs] == [
        ("adaptive", None, None, None, None, None),
        *(("lthd", threshold, 100, 2, stages, 10) for threshold in (5, 300) for stages in (2, 8)),
        *(("heap", threshold, 100, 2, None, None) for threshold in (5, 300)),
    ]
    assert runs[1]["l1_installs"] > 2 * runs[3]["l1_installs"] and runs[1]["l1_hits"] != runs[2]["l1_hits"]
    assert "lthd --l1-threshold 5 --lthd-window 2 --lthd-stages 8" in cfca(*simulate, *flags).stdout


@pytest.mark.parametrize(
    "flags",
    [
        "--l1-threshold 0",
        "--l2-threshold 65536",
        "--lthd-stages 9",
        "--lthd-columns 1025",
        "--lthd-window 0",
        "--series-interval 0",
    ],
)
def test_a_value_out_of_range_is_refused_by_its_flag(simulate, flags):
    assert flags.split()[0] in cfca(*simulate, "--policy", "lthd", *flags.split(), status=2).stderr


def test_too_many_runs_or_points_are_refused(simulate, table):
    many = ",".join(map(str, range(1, 1000)))
    lists = ["--policy", "lthd", "--l1-threshold", many, "--l2-threshold", many, "--lthd-columns", many]
    assert "more than 10000 runs" in cfca(*simulate, *lists, status=2).stderr
    long = ["simulate", "--rib", table, "--synthetic", "--packets", 1_100_000, "--series-interval", 1, "--json"]
    assert "a larger --series-interval" in cfca(*long, status=2).stderr


@pytest.mark.parametrize("policy", ["lthd", "heap", "adaptive", "lru", "hot-set"])
def test_the_series_adds_up(simulate, table, tmp_path, policy):
    cfca("gen", "updates", "--rib", table, "--count", 3000, "--rate", 500, "-o", tmp_path / "updates")
    files = ["--updates", tmp_path / "updates", "--series", tmp_path / "series.csv"]
    run = cfca_json(*simulate, *files, "--policy", policy, "--series-interval", 3000)
    text = (tmp_path / "series.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert text.startswith(RELEASED_SERIES + ",")
    assert [int(row["packets"]) for row in rows] == [*range(3000, 40_000, 3000), 40_000]
    for key in ("l1_entries", "l2_entries", "l1_evictions", "l2_evictions", "l1_route_writes", "dram_route_writes"):
        assert int(rows[-1][key]) == run[key], key
    # Only a route change takes an entry out of L1 with no eviction.
    removed = run["l1_installs"] - run["l1_evictions"] - run["l1_entries"]
    assert run["l1_entries"] > 40 and abs(removed) <= run["l1_route_writes"] > 0
    assert run["tcam_changes"] == run["l1_installs"] + run["l1_route_writes"]
    assert run["tcam_writes"] == run["tcam_changes"] + run["l1_evictions"]


def test_a_cache_that_never_fills_gets_a_warning(simulate, tmp_path):
    flags = ["--policy", "lthd,lru,best-fixed", "--report", tmp_path / "report.html"]
    assert cfca(*simulate, *flags).stderr == ""
    (warning,) = cfca(*simulate[:-1], 9000, *flags).stderr.splitlines()
    assert re.search(r"warning: the L2 of 9,000 entries never filled.*: cfca lthd, cfca lru\. ", warning)
    assert "never filled" in (tmp_path / "report.html").read_text()


def test_updates_that_leave_no_writes_for_the_caches_are_pointed_out(simulate, table, tmp_path):
    for rate, starves in ((100, False), (100_000, True)):
        cfca("gen", "updates", "--rib", table, "--count", 8 * rate, "--rate", rate, "-o", tmp_path / "updates")
        assert ("--write-budget" in cfca(*simulate, "--updates", tmp_path / "updates").stderr) == starves
    files = (f"RIB={table}", f"UPDATES={tmp_path}/updates", f"TRACE={split_trace(table, tmp_path, 1)[0]}")
    assert "--write-budget" in make_thesis(tmp_path, *files, status=2)


def split_trace(table, folder, parts=4):
    lines = cfca("gen", "trace", "--rib", table, "--packets", 40_000, "--rate", 5000).stdout.splitlines(keepends=True)
    files, size = [folder / f"part{number}.gz" for number in range(parts)], len(lines) // parts
    for number, file in enumerate(files):
        file.write_bytes(gzip.compress("".join(lines[number * size : (number + 1) * size]).encode()))
    return files


def test_a_trace_in_many_files(simulate, table, tmp_path):
    files, command = split_trace(table, tmp_path), ["simulate", "--rib", table, "--l1", 50, "--l2", 100, "--trace"]
    whole, parts = cfca_json(*simulate), cfca_json(*command, *files)
    assert parts | {"synthetic": True} == whole
    assert "part0.gz: it starts 4.0 s before" in cfca(*command, files[1], files[0]).stderr
    assert "absent" in cfca(*command, *files, tmp_path / "absent", status=2).stderr
    assert "would overwrite it" in cfca(*command, *files, "--series", files[2], status=2).stderr


def test_a_page_keeps_text_as_text(tmp_path):
    text = "<script>&"
    plot = {"x_label": text, "y_label": text, "lines": [[text, [[0, 0], [1, 2]]]]}
    blocks = [{kind: text} for kind in ("heading", "subheading", "text", "note", "code")]
    blocks += [{"facts": [[text, text]]}, {"table": {"headings": [text], "rows": [[text]]}}, {"plot": plot}]
    blocks += [{"claim": {"holds": None, "title": text, "paragraphs": [text]}}]
    page = cfca("internal", "page", "-", stdin=json.dumps({"title": text, "blocks": blocks})).stdout
    assert "<script" not in page and page.count(html.escape(text)) == 16


def make_thesis(folder, *variables, flags="", status=0):
    command = ["make", "--old-file=release", "thesis", f"FLAGS=--seconds 3 --folder {folder} {flags}", *variables]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert result.returncode == status, result.stderr
    return result.stderr if status else html.unescape((folder / "thesis.html").read_text())


def check_complete(page):
    titles = " ".join(re.findall(r"<h3>(.*?)</h3>", page))
    for number in (
        "4.1",
        "4.4",
        *(f"4.{n}" for n in range(8, 14)),
        "5.1",
        "5.2",
        "5.3",
        "5.4",
        "5.6",
        "5.7",
        "5.8",
        "5.9",
    ):
        assert re.search(rf" {number}\b", titles), number
    claims = re.findall(r'<div class="claim (\w+)">(.*?)</div>', page)
    assert len(claims) >= 25 and {"holds", "fails"} <= {verdict for verdict, _ in claims}
    for verdict, text in claims:
        assert (verdict == "fails") == ("Measured cause: " in text or "no measured cause" in text), text


@pytest.mark.long
def test_make_thesis_on_synthetic_inputs(tmp_path):
    page = make_thesis(tmp_path)
    check_complete(page)
    assert "The traffic is synthetic" in page and "3,000,000 packets in 3 s" in page and "(21,495)" in page


@pytest.mark.long
def test_make_thesis_on_a_users_files(table, tmp_path):
    folder = tmp_path / "it's a <b> [folder]; $too"
    folder.mkdir()
    split_trace(table, folder)
    cfca("gen", "updates", "--rib", table, "--count", 100, "-o", folder / "updates")
    table.write_text(table.read_text() + "no route\n")
    files = (f"RIB={table}", f"UPDATES={folder}/updates", f"TRACE={folder}/part*.gz")
    page = make_thesis(tmp_path / "out", *files, flags="--skip-bad")
    check_complete(page)
    assert "4 files, from" in page and "40,000 packets in 8 s" in page and "100 applied" in page
    assert "The traffic is synthetic" not in page and "never filled" in page and "over 100 updates" in page
    # No cache filled, and the updates are few, so there is nothing to judge these by.
    for claim in (
        "CFCA makes 46% fewer",
        "CFCA misses less",
        "Updates write more",
        "CFCA writes less",
        "LTHD misses 29%",
    ):
        assert f"Not tested. {claim}" in page


def test_make_thesis_refuses_inputs_that_it_cannot_use(table, tmp_path):
    (tmp_path / "bad").write_text("no packet\n")
    assert "give RIB=" in make_thesis(tmp_path, f"TRACE={table}", status=2)
    assert "no file matches" in make_thesis(tmp_path, f"RIB={table}", "TRACE=absent*", status=2)
    assert "no file matches" in make_thesis(tmp_path, f"RIB={table}", flags="--trace ' '", status=2)
    assert "is a folder" in make_thesis(tmp_path, f"RIB={table}", f"TRACE={tmp_path}", status=2)
    assert "bad, line 1" in make_thesis(tmp_path, f"RIB={table}", f"TRACE={tmp_path}/bad", status=2)


def test_the_page_of_experiments_shows_its_files_as_they_are():
    files = [(ROOT / "topologies" / name).read_text() for name in ("example.py", "read_tables.py")]
    assert re.findall(r"```python\n(.*?)```", PAGE, re.S) == files


@pytest.mark.long
def test_the_patches_add_a_policy_and_a_scheme(simulate, table, tmp_path):
    copy = tmp_path / "copy"
    for name in ("src", "proto", "p4", "bench", "fuzz"):
        shutil.copytree(ROOT / name, copy / name)
    for name in ("Cargo.toml", "Cargo.lock", "build.rs", "README.md"):
        shutil.copy(ROOT / name, copy)
    for patch in re.findall(r"```diff\n(.*?)```", PAGE, re.S):
        subprocess.run(["git", "apply"], cwd=copy, input=patch, text=True, check=True)
    # As an example, it shares the tests' dependencies and leaves their binary alone.
    (copy / "examples").mkdir()
    shutil.copy(copy / "src/main.rs", copy / "examples/patched.rs")
    build = ["cargo", "build", "--offline", "--example", "patched", "--config", "profile.dev.package.cfca.opt-level=0"]
    subprocess.run(build, cwd=copy, env=os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target")}, check=True)

    def patched(*words):
        command = [ROOT / "target/debug/examples/patched", *map(str, words)]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    eager, lthd = json.loads(patched(*simulate, "--policy", "eager,lthd", "--check", "--json"))
    assert eager["wrong"] == 0 and eager["l1_hits"] > 10_000 and eager["l1_installs"] > 10 * lthd["l1_installs"]
    assert "policy eager" in patched("run", "--check", "--policy", "eager", "--socket", tmp_path / "socket")
    assert patched("aggregate", table, "--scheme", "mine") == cfca("aggregate", table, "--scheme", "none").stdout
