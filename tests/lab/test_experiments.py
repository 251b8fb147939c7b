"""The replay lab, and the labs of docs/experiments.md."""

import csv
import os
import re
import subprocess
import sys

import pytest

from lab.star import Star
from lab.table import Table
from support import DATA, ROOT, cfca, needs_data, released_p4_build
from tutorial import follow, read_steps

REPLAY = [sys.executable, ROOT / "topologies/replay.py"]


def replay(folder, *flags):
    """What it prints, and the switch's and the simulator's series."""
    result = subprocess.run(
        [*REPLAY, "--folder", folder, *map(str, flags)], capture_output=True, text=True, timeout=400
    )
    print(result.stdout)
    assert result.returncode == 0, result.stderr
    assert "0 lost or at a wrong next hop" in result.stdout
    for ours, theirs in re.findall(r"misses: ([\d.]+)% on \w+, ([\d.]+)% simulated", result.stdout):
        assert abs(float(ours) - float(theirs)) <= 2
    series = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for name in ("switch.csv", "simulator.csv")
    )
    return result.stdout + result.stderr, *series


def lowest_since_full(series, cache):
    entries = [int(row[f"{cache}_entries"]) / int(row[f"{cache}_size"]) for row in series]
    return min(entries[entries.index(1) :])


@pytest.mark.long
@needs_data
@pytest.mark.parametrize("policy", ["lthd", "adaptive"])
def test_the_backbone_sample_does_on_bmv2_what_it_does_in_the_simulator(bmv2, tmp_path, policy):
    files = ["--rib", DATA / "tables/ris-2026.txt.gz", "--trace", DATA / "traces/backbone-2019.txt.gz"]
    _, measured, simulated = replay(tmp_path, *files, "--switch", bmv2, "--policy", policy)
    assert lowest_since_full(measured, "l2") >= 0.97 and lowest_since_full(simulated, "l2") >= 0.97


@pytest.mark.long
def test_other_parameters_work_on_the_switch_and_l2_stays_full(kind, tmp_path):
    parameters = ["--l1-threshold", 8, "--l2-threshold", 3, "--lthd-window", 4, "--lthd-stages", 7, "--lthd-columns", 3]
    flags = ["--switch", kind, "--policy", "lthd", "--l1", 60, "--l2", 1000, "--rate", 2500, "--seconds", 14]
    _, measured, simulated = replay(tmp_path, *flags, *parameters)
    assert list(measured[0]) == list(simulated[0]) and measured[0]["lthd_stages"] == "7"
    assert [row["packets"] for row in measured] == [row["packets"] for row in simulated]
    assert lowest_since_full(measured, "l2") >= 0.97 and lowest_since_full(simulated, "l2") >= 0.97
    for key in ("l1_evictions", "l2_evictions"):
        ours, theirs = int(measured[-1][key]), int(simulated[-1][key])
        assert theirs > 100 and 0.8 < ours / theirs < 1.25, key
    page = (tmp_path / "replay.html").read_text()
    assert page.count("<svg") == 3 and f"L1, {kind}" in page and "L1, simulator" in page


def test_the_switch_does_not_hold_a_report_back(lab, kind):
    """One that waited 100 ms for others would leave each destination in DRAM for ten of its twenty packets."""
    star = Star(lab, kind, Table(lab, lab.write("table.txt", "".join(f"198.18.{2 * n}.0/24 a\n" for n in range(10)))))
    controller = star.start_controller("--policy", "lthd")
    controller.wait()
    assert all(star.traffic.send([f"198.18.{2 * n}.1" for n in range(10) for _ in range(20)], 100))
    assert 10 <= controller.summary()["dram_hits"] < 70


def test_a_fast_trace_in_two_files_with_no_table_is_slowed_down_and_routed(tmp_path):
    addresses = ["198.51.100.7", "2001:db8::1", "203.0.113.9", "127.0.0.1"]
    for file in range(2):
        lines = (f"{file / 1000 + index / 1e6:.6f} {addresses[index % 4]}\n" for index in range(1000))
        (tmp_path / f"a part {file}.txt").write_text("".join(lines))
    flags = ["--switch", "embedded", "--trace", tmp_path / "a part *.txt", "--packets", 1600, "--rate", 400]
    printed, measured, _ = replay(tmp_path / "out", *flags)
    assert all(text in printed for text in ("first 1,600 packets", "400 packets are left out", "times slower"))
    assert "the L1 of 1,000 entries never filled" in printed
    assert (measured[-1]["packets"], measured[-1]["l1_entries"]) == ("1200", "3")
    assert float(measured[-1]["seconds"]) > 2.9


@pytest.mark.parametrize("flags, status", [([], 0), (["--switch", "bmv2"], 1)])
def test_a_lab_without_bmv2_says_where_to_get_it(tmp_path, flags, status):
    for folder in os.environ["PATH"].split(":"):
        for program in filter(lambda path: path.name != "simple_switch_grpc", (ROOT / folder).glob("*")):
            if not (tmp_path / program.name).is_symlink():
                (tmp_path / program.name).symlink_to(program)
    command, environment = (
        [sys.executable, ROOT / "topologies/example.py", *flags],
        os.environ | {"PATH": str(tmp_path)},
    )
    result = subprocess.run(command, env=environment, input="", capture_output=True, text=True, timeout=100)
    assert result.returncode == status, result.stderr
    assert "behavioral-model#installing-bmv2" in result.stderr
    assert re.search(r"tested with (bmv2 [\d.]+)", result.stderr)[1] in (ROOT / "docs/labs.md").read_text()


@pytest.mark.long
@pytest.mark.skipif(not (ROOT / "target/shell/installed").exists(), reason="`make p4runtime-shell` has not been run")
def test_the_example_topology_and_p4runtime_shell(kind):
    print(follow(read_steps("docs/experiments.md"), 0, f"SWITCH={kind}"))


@pytest.mark.long
@pytest.mark.parametrize("policy", ["adaptive", "lthd"])
def test_a_build_of_the_released_p4_program_still_forwards_and_evicts(lab, bmv2, policy):
    star = Star(lab, bmv2, Table(lab, None, routes=5000))
    flags = ["--policy", policy, "--l1", 8, "--l2", 8, "--program", released_p4_build(lab.path("released"))]
    controller = star.start_controller(*flags)
    controller.wait()
    trace = star.table.trace("--packets", 20_000, "--rate", 4000, "--shift-at", 2, "--hosts", 500)
    expected = star.expected(trace)
    assert star.traffic.send(trace, 4000) == [expected[address] for address in trace]
    assert controller.summary()["l1_evictions"] > 0 and controller.ask("show", "hitters")["hitters"]
    cfca("audit", "--socket", controller.socket)
