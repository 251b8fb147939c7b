"""The controller on its embedded switch, which needs no root."""

import json
import re
import signal
import stat
import subprocess
import urllib.request

import pytest

from support import CFCA, cfca, cfca_json, eventually


@pytest.fixture
def socket(tmp_path, monkeypatch):
    monkeypatch.setenv("CFCA_SOCKET", str(tmp_path / "cfca.sock"))
    return tmp_path / "cfca.sock"


def ready():
    result = subprocess.run([CFCA, "show", "summary", "--json"], capture_output=True, text=True)
    return result.returncode == 0 and (summary := json.loads(result.stdout))["ready"] and summary


@pytest.mark.parametrize("scheme", ["cfca", "ortc", "fifa-t", "level4b", "hims"])
def test_it_loads_a_table_replays_updates_and_audits_clean(spawn, socket, table, tmp_path, scheme):
    updates, after = tmp_path / "updates", tmp_path / "after"
    cfca("gen", "updates", "--rib", table, "--count", 5000, "-o", updates)
    cfca("aggregate", table, "--updates", updates, "--scheme", "none", "-o", after)
    spawn("run", "--rib", table, "--updates", updates, "--spread", 4, "--scheme", scheme)
    summary = eventually(ready)
    assert (summary["route_updates"], summary["alarms"]) == (5000, [])
    assert summary["dram_entries"] == summary["entries"] and (summary["l1_size"] > 0) == (scheme == "cfca")
    assert cfca("show", "routes", "--plain").stdout == after.read_text()
    assert cfca_json("audit")["clean"]


def test_routes_from_the_cli_outrank_the_file_and_survive_a_kill(spawn, socket, tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 a\n10.1.0.0/16 b\n2001:db8::/32 a\n")
    command = ["run", "--rib", tmp_path / "rib", "--spread", 2]
    controller = spawn(*command)
    eventually(ready)
    assert stat.S_IMODE(socket.stat().st_mode) == 0o600
    assert cfca_json("route", "add", "2001:db8::/32", "b")["written"]
    cfca("route", "del", "10.1.0.0/16")
    assert "no route for exactly" in cfca("route", "del", "10.2.0.0/16", status=2).stderr
    assert "host bits" in cfca("route", "add", "10.0.0.1/8", "a", status=2).stderr
    assert "another controller is there" in cfca(*command, status=2).stderr
    controller.kill()
    controller.wait()

    spawn(*command)
    eventually(ready)
    found = cfca_json("lookup", "2001:db8::1")
    assert [found[key] for key in ("route", "source", "next_hop", "level")] == ["2001:db8::/32", "cli", "b", "DRAM"]
    assert found["actions"] == ["port 2, 02:00:00:01:00:02"]
    assert cfca_json("lookup", "10.1.2.3")["route"] == "10.0.0.0/8"
    assert cfca_json("route", "del", "2001:db8::/32")["next_hop"] == "a"


def test_a_state_file_of_version_1_opens_whole(spawn, socket, tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 a\n")
    (tmp_path / "state").write_text('{"version": 1, "routes": {"::/0": "x y"}, "deleted": ["10.0.0.0/8"]}')
    spawn("run", "--rib", tmp_path / "rib", "--state", tmp_path / "state")
    assert "have no port" in eventually(ready)["alarms"][0]
    (alarm,) = eventually(ready)["named_alarms"]
    assert alarm["name"] == "next_hop_without_port" and "have no port" in alarm["text"]
    assert cfca("show", "routes", "--plain").stdout == '::/0 "x y"\n'


@pytest.mark.parametrize(("text", "cause"), [('{"version": 2}', "format version 2"), ('{"version": 1, "rou', "line 1")])
def test_a_state_file_that_cannot_be_read_is_refused_and_kept(socket, tmp_path, text, cause):
    (tmp_path / "state").write_text(text)
    assert cause in cfca("run", "--state", tmp_path / "state", status=2).stderr
    assert (tmp_path / "state").read_text() == text


def test_a_route_that_cannot_be_stored_is_not_applied(spawn, socket, tmp_path):
    spawn("run", "--state", tmp_path / "absent/state")
    eventually(ready)
    assert "absent/state" in cfca("route", "add", "10.0.0.0/8", "a", status=2).stderr
    assert eventually(ready)["routes"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--scheme", "faqs", "--l1", 10], "overlap"),
        (["--l1", 40000], "room for 32768"),
        (["--switch", "nowhere"], "not HOST:PORT"),
        (["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_what_cannot_work_is_refused(socket, arguments, cause):
    assert cause in cfca("run", *arguments, status=2).stderr


def test_a_table_too_large_for_dram_says_what_it_needs(socket):
    hosts = "".join(f"{0x2000 + number:x}::1 b\n" for number in range(20000))
    error = cfca("run", "--rib", "-", "--spread", 2, stdin="::/1 a\n" + hosts, status=2).stderr
    assert re.search(r"need 226\d{4} entries, but the switch's DRAM table holds 2097152", error)


def test_a_restart_that_replays_its_updates_again_writes_nothing(spawn, socket, table, tmp_path):
    switch = spawn("switch", "--listen", "127.0.0.1:0", "--log-format", "json")
    cfca("gen", "updates", "--rib", table, "--count", 3000, "-o", tmp_path / "updates")
    address = json.loads(switch.stderr.readline())["address"]
    writes = []
    for _ in range(2):
        controller = spawn("run", "--switch", address, "--rib", table, "--updates", tmp_path / "updates", "--spread", 4)
        writes.append(eventually(ready)["dram_route_writes"])
        controller.terminate()
        controller.wait()
    assert writes[0] > 0 and writes[1] == 0


def test_metrics_and_json_logs(spawn, socket, table):
    controller = spawn("run", "--rib", table, "--spread", 4, "--metrics", 0, "--log-format", "json")
    address = next(line["address"] for line in map(json.loads, controller.stderr) if "address" in line)
    assert address.startswith("127.0.0.1:")
    entries = eventually(ready)["dram_entries"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics = direct.open(f"http://{address}/metrics").read().decode()
    assert f'cfca_entries{{level="dram"}} {entries}\n' in metrics and "cfca_routes 5000\n" in metrics
    controller.terminate()
    assert controller.wait() == 0 and not socket.exists()


@pytest.mark.long
def test_a_command_gives_up_on_a_frozen_controller(run):
    controller = run()
    controller.process.send_signal(signal.SIGSTOP)
    assert "has stopped answering" in cfca("show", "summary", status=2).stderr
