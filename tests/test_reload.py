"""Changes without a cold start: a reload, and a restart from the saved traffic counts."""

import json
import os
import signal
import socket
import time

import pytest

import exports
from bgp_peer import SWITCH_ID
from lab.bgp import END_OF_RIB, announce
from support import cfca, cfca_json, eventually

UP1, UP2, UP3 = "192.0.2.1", "192.0.2.2", "192.0.2.3"
PREFIXES = [f"20.{number // 128}.{number % 128 * 2}.0/24" for number in range(600)]
HOSTS = [prefix.replace("0/24", "1") for prefix in PREFIXES]
ENTRIES = [prefix.replace("/24", "/25") for prefix in PREFIXES]
TABLE = (announce(["0.0.0.0/0"], UP1), announce(PREFIXES, UP2))


def log_line(controller, words):
    return next(line for line in controller.process.stderr if words in line)


@pytest.fixture
def configured(run, peers, tmp_path):
    """A controller with 100 entries, the earlier the busier. `configured.write` changes its file."""
    switch, path = peers(), tmp_path / "cfca.toml"
    settings = {"asn": 65000, "routes_from": switch.address, "announce_to": switch.address, "collect": 0, "l1": 100}

    def write(**changes):
        kept = {key: value for key, value in (settings | changes).items() if value is not None}
        path.write_text("[run]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in kept.items()))

    write()
    controller = run("--config", path)
    controller.write, controller.path = write, path
    controller.switch = switch.accept(*TABLE, END_OF_RIB, router_id=SWITCH_ID)
    controller.ready()
    for count in range(100, 0, -10):
        controller.traffic(*HOSTS[:count], packets=10)
    controller.traffic(*HOSTS[100:120])
    eventually(lambda: set(switch.routes) == set(ENTRIES[:100]))
    return controller


def test_a_lower_size_sends_only_the_withdrawals_that_it_needs_and_a_higher_one_needs_no_traffic(configured):
    switch, sent = configured.switch, len(configured.switch.updates)
    configured.write(l1=60)
    assert cfca_json("reload") | {"config": ""} == {
        "config": "",
        "applied": ["l1"],
        "needs_restart": [],
        "overridden": [],
        "l1_size": 60,
    }
    eventually(lambda: len(switch.routes) == 60)
    assert log_line(configured, "(reload): 0 installed, 40 withdrawn")
    assert sorted(prefix for update in switch.updates[sent:] for prefix in update.withdrawn) == sorted(ENTRIES[60:100])
    assert not any(update.announced for update in switch.updates[sent:])

    configured.write(l1=120)
    configured.process.send_signal(signal.SIGHUP)
    eventually(lambda: set(switch.routes) == set(ENTRIES[:120]))
    assert configured.session()["times_established"] == 1 and cfca_json("audit")["clean"]


def test_pins_keep_outs_and_exporters_change_with_no_reset(configured):
    switch = configured.switch
    configured.write(pin=[PREFIXES[500]], keep_out=PREFIXES[:2], exporter=["192.0.2.9"], hold_time=30)
    printed = cfca("reload").stdout
    assert "applied exporter, keep_out, pin\n" in printed and "needs a restart: hold_time\n" in printed
    eventually(lambda: set(switch.routes) == {*ENTRIES[2:100], ENTRIES[500], ENTRIES[500].replace(".0/", ".128/")})
    host, port = configured.summary()["collector"].split(":")
    with socket.socket(type=socket.SOCK_DGRAM) as exporter:
        exporter.sendto(exports.ipfix([(HOSTS[0], 1)]), (host, int(port)))
    eventually(lambda: configured.summary()["unlisted_datagrams"] == 1)

    assert cfca_json("reload")["needs_restart"] == ["hold_time"]
    configured.write()
    assert cfca_json("reload")["needs_restart"] == []
    configured.heat(HOSTS[:2], lambda: set(ENTRIES[:2]) <= set(switch.routes))
    assert configured.summary()["required_entries"] == 0 and cfca_json("audit")["clean"]
    assert configured.session()["times_established"] == 1


def test_a_bad_file_changes_nothing(configured):
    before = configured.cached()
    for change, words in [
        (lambda: configured.write(l1=10, pin=["20.0.0.1/8"]), "cfca.toml, line 7"),
        (lambda: configured.write(l1=10, keepout="20.0.0.0/8"), "Did you mean `keep_out`?"),
        (lambda: configured.write(l1=9_000_000), "cfca.toml, line 6"),
        (lambda: configured.write(l1=10, asn=None), "--asn"),
        (lambda: configured.write(l1=10, fallback="up1"), "it must be an IP address"),
        (lambda: configured.write(l1=10, exit_interface="exchange=3"), "neither an address nor an --exit-group"),
        (lambda: configured.write(l1=10, metrics="zz:zz"), "--metrics"),
        (lambda: configured.write(l1=10, rib="absent.txt"), "absent.txt: No such file"),
        (lambda: configured.path.write_bytes(b"[run\n"), "cfca.toml, line 1"),
        (configured.path.unlink, "No such file"),
        (lambda: os.mkfifo(configured.path), "not a file"),
    ]:
        change()
        error = cfca("reload", status=2).stderr
        assert words in error and "the settings stay as they were" in error
        configured.process.send_signal(signal.SIGHUP)
        assert log_line(configured, words) and log_line(configured, words)
    # As an editor leaves it for a moment.
    configured.path.unlink()
    configured.path.write_text("")
    assert cfca_json("reload")["applied"] == []
    assert configured.cached() == before and configured.summary()["l1_size"] == 100


@pytest.mark.parametrize("flags", [(), ("--collect", 0)], ids=["p4", "hot set"])
def test_sighup_ends_no_controller_that_has_no_file(run, table, flags):
    controller = run("--rib", table, *flags)
    controller.process.send_signal(signal.SIGHUP)
    assert log_line(controller, "started without --config") and controller.ready()


def test_a_p4_controller_names_all_that_has_changed(run, tmp_path):
    (path := tmp_path / "cfca.toml").write_text("[run]\nl1 = 5\nl2 = 7\n")
    controller = run("--config", path, "--l2", 9)
    path.write_text('[run]\nl1 = 6\nl2 = 8\n[[next_hop]]\nname = "a"\nport = 1\n')
    report = cfca_json("reload")
    assert (report["applied"], report["needs_restart"], report["overridden"]) == ([], ["l1", "[next_hop]"], ["l2"])
    assert controller.ready()["l1_size"] == 5


def test_sighup_while_the_table_is_read(spawn, tmp_path):
    os.mkfifo(rib := tmp_path / "rib")
    process = spawn("run", "--rib", rib, "--socket", tmp_path / "socket")
    with rib.open("w") as pipe:
        process.send_signal(signal.SIGHUP)
        pipe.write("10.0.0.0/8 a\n")
    assert any("not reloaded" in line for line in process.stderr) and process.poll() is None


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "cfca.sock.state.traffic"


def warm(with_switch):
    controller, switch = with_switch(*TABLE, flags=("--l1", 300))
    controller.heat(HOSTS[200:], lambda: len(switch.routes) == 300)
    return controller, dict(switch.routes)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
def test_the_saved_set_is_back_at_end_of_rib_by_todays_routes(with_switch, run, peers, saved, how):
    controller, before = warm(with_switch)
    if how == signal.SIGKILL:
        eventually(saved.exists)
    controller.process.send_signal(how)
    controller.process.wait()
    assert json.loads(saved.read_text())["version"] == 1 and not saved.with_suffix("").exists()

    switch = peers()
    sessions = ("--routes-from", switch.address, "--announce-to", switch.address)
    controller = run("--asn", 65000, "--collect", 0, *sessions, "--l1", 300, "--max-moves", 1)
    moved, served = (entry.replace("/25", "/24") for entry in list(before)[:2])
    switch.accept(*TABLE, announce([moved], UP3), announce([served], UP1), router_id=SWITCH_ID)
    eventually(lambda: controller.session()["routes_received"] == 601)
    assert switch.routes == {}
    switch.send(END_OF_RIB)
    started = time.monotonic()
    wanted = before | {moved.replace("/24", "/25"): UP3}
    del wanted[served.replace("/24", "/25")]
    eventually(lambda: wanted.items() <= switch.routes.items(), 3)
    print(f"{len(wanted)} entries were back {time.monotonic() - started:.2f} s after End-of-RIB")
    assert controller.summary()["flow_records"] == 0 and cfca_json("audit")["clean"]
    assert cfca_json("show", "history", moved)["events"][0]["cause"] == "restart"


def test_a_stop_without_the_table_keeps_the_saved_set(with_switch, run, peers, saved):
    controller, _ = warm(with_switch)
    controller.process.terminate()
    controller.process.wait()
    before, silent = saved.read_bytes(), peers()
    controller = run("--asn", 65000, "--collect", 0, "--routes-from", silent.address)
    controller.traffic(HOSTS[0])
    controller.process.terminate()
    assert controller.process.wait() == 0 and saved.read_bytes() == before


def test_counts_that_cannot_be_used_mean_a_cold_start_with_a_warning(with_switch, saved):
    controller, _ = warm(with_switch)
    assert "are missing" in log_line(controller, "cold start")
    controller.process.terminate()
    controller.process.wait()
    text = saved.read_text()
    good = json.loads(text)
    negative = good["traffic"] | {"counts": [["20.0.0.1/32", [-1] * 7]]}
    for contents, words in [
        (text[: len(text) // 2], "are damaged"),
        ("", "are damaged"),
        (json.dumps(good | {"traffic": negative}), "are damaged: a count is negative"),
        (json.dumps(good | {"version": 2}), "format version 2"),
        (json.dumps(good | {"saved": good["saved"] - 90_000}), "more than a day old"),
        (json.dumps(good | {"weight": "bytes"}), "another --weight"),
    ]:
        saved.write_text(contents)
        controller, switch = with_switch(*TABLE)
        line = log_line(controller, "cold start")
        assert "WARN" in line and words in line and str(saved) in line
        controller.heat(HOSTS[:1], lambda switch=switch: switch.routes)
        assert controller.cached() == {ENTRIES[0]: UP2}
        controller.process.kill()
        controller.process.wait()


def test_counts_that_cannot_be_saved_raise_an_alarm_until_they_can(with_switch, saved):
    saved.mkdir()
    controller, _ = warm(with_switch)
    assert str(saved) in controller.alarm("traffic_not_saved", "cannot be saved")
    saved.rmdir()
    eventually(lambda: saved.exists() and controller.summary()["alarms"] == [])
