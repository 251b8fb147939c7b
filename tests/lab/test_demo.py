import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lab.star import Star
from lab.table import Table
from support import ROOT, cfca_json, eventually

DEMO = [sys.executable, ROOT / "topologies/demo.py"]


def test_the_demo_passes(kind):
    for policy in ("adaptive", "lthd"):
        options = ["--switch", kind, "--packets", "30000", "--policy", policy, "--l1", "8", "--l2", "8"]
        result = subprocess.run([*DEMO, *options], capture_output=True, text=True, timeout=200)
        assert result.returncode == 0, result.stdout + result.stderr
        assert "30,000 sent, 0 lost, 0 at a wrong next hop" in result.stdout
        evictions = [line.split()[6] for line in result.stdout.splitlines() if line.startswith(("L1 ", "L2 "))]
        assert evictions != ["0", "0"]


def test_ctrl_c_leaves_nothing_behind(kind, tmp_path):
    command = [*DEMO, "--switch", kind]
    with subprocess.Popen(["env", f"TMPDIR={tmp_path}", *command], stdout=subprocess.PIPE, text=True) as demo:
        assert any("L1 hits" in line for line in demo.stdout)
        children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 130
    assert len(children) >= 8
    eventually(lambda: not any(Path(f"/proc/{child}").exists() for child in children), 5)
    assert not list(tmp_path.iterdir())


def test_the_prompt_has_the_cli_at_hand():
    session = "traffic 500\nr1 cfca show cache --limit 1\nsender ping -c 1 10.0.2.2\n"
    result = subprocess.run([*DEMO, "--prompt"], input=session, capture_output=True, text=True, timeout=100)
    output = result.stdout + result.stderr
    assert result.returncode == 0 and all(text in output for text in ("sink1: ", "NEXT HOP", "1 received")), output


@pytest.mark.long
def test_adaptive_follows_a_shift_as_it_does_in_the_simulator(lab, kind):
    star, rate, sizes = Star(lab, kind, Table(lab, None)), 4000, ["--l1", 100, "--l2", 200]
    controller = star.start_controller(*sizes)
    controller.wait()
    trace = star.table.trace("--seconds", 12, "--rate", rate, "--shift-at", 4, "--hosts", 3000)
    star.traffic.prepare(trace)
    hits = [0]
    for start in range(0, len(trace), 2 * rate):
        assert all(star.traffic.send(trace[start : start + 2 * rate], rate))
        hits.append(controller.summary()["l1_hits"])
    before, last = ((hits[end] - hits[end - 1]) / (2 * rate) for end in (2, 6))
    simulated = cfca_json(
        "simulate", "--rib", star.table.path, "--trace", "-", "--rate", rate, *sizes, stdin="\n".join(trace)
    )
    print(f"L1 hits: {hits[-1] / len(trace):.2%} on {kind}, {simulated['l1_hits'] / len(trace):.2%} simulated")
    print(f"before the shift {before:.2%}, and 6 to 8 s after it {last:.2%}")
    assert last > before - 0.02
    assert abs(hits[-1] - simulated["l1_hits"]) < 0.02 * len(trace)
