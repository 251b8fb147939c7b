"""Real processes are killed, frozen and meddled with, under traffic."""

import itertools
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from lab.network import stop
from lab.router import Router
from lab.star import Star
from lab.table import Table
from pair import Pair
from support import DATA, cfca, eventually, needs_data

pytestmark = pytest.mark.long

SIZES = ("--l1", 200, "--l2", 400)


@pytest.fixture
def star(lab, kind):
    return Star(lab, kind, Table(lab, None))


def warm_up(star, controller):
    controller.wait()
    trace = star.table.trace("--packets", 10000, "--hosts", 2000)
    assert all(star.traffic.send(trace, 8000))
    assert controller.summary()["l1_entries"] > 190
    return trace


@contextmanager
def unharmed_traffic(star, trace):
    """Every packet that is sent during the block must arrive at its next hop."""
    done, expected = threading.Event(), star.expected(trace)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(
            star.traffic.send, itertools.takewhile(lambda _: not done.is_set(), itertools.cycle(trace)), 3000
        )
        try:
            yield
        finally:
            done.set()
    arrivals = sending.result()
    assert len(arrivals) > 500 and arrivals == [expected[host] for host, _ in zip(itertools.cycle(trace), arrivals)]


def assert_warm_takeover(controller):
    summary = controller.wait()
    assert summary["dram_route_writes"] == 0 and summary["l1_entries"] - summary["l1_installs"] > 150
    later = eventually(lambda: (now := controller.summary())["packets"] > summary["packets"] + 1500 and now)
    assert later["l1_hits"] - summary["l1_hits"] > 0.8 * (later["packets"] - summary["packets"])
    assert controller.ask("audit")["clean"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=lambda how: how.name)
def test_a_controller_restart_loses_no_packet_and_leaves_l1_warm(star, how):
    controller = star.start_controller(*SIZES)
    with unharmed_traffic(star, warm_up(star, controller)):
        stop(controller.process, how)
        controller.start()
        assert_warm_takeover(controller)


def test_a_standby_writes_nothing_takes_over_and_is_deposed_again(star, lab):
    shared = (*SIZES, "--state", lab.path("state"))
    primary = star.start_controller(*shared)
    trace = warm_up(star, primary)
    standby = star.start_controller(*shared, "--election-id", 5, name="standby")
    standby.wait("it to stand by", state="standby")
    primary.ask("route", "add", "198.18.0.0/24", "lab-sink1")
    with unharmed_traffic(star, trace):
        assert standby.summary()["writes"] == 0
        stop(primary.process)
        assert_warm_takeover(standby)
        assert standby.ask("lookup", "198.18.0.1")["source"] == "cli"
        primary.start()
        writes = standby.wait("it to be deposed", state="standby")["writes"]
        assert_warm_takeover(primary)
        assert standby.summary()["writes"] == writes
    standby.wait("it to stand by with no alarm", state="standby", alarms=[])


def test_a_controller_that_is_killed_during_its_load_writes_only_the_rest(lab, kind):
    star = Star(lab, kind, Table(lab, None, routes=400_000))
    controller = star.start_controller()
    written = eventually(lambda: controller.summary()["dram_entries"])
    stop(controller.process)
    controller.start()
    summary = controller.wait()
    assert summary["dram_route_writes"] <= summary["entries"] - written
    assert controller.ask("audit")["clean"]


@pytest.mark.parametrize(
    "rib", [None, pytest.param(DATA / "tables/pch-2015.mrt.gz", marks=needs_data)], ids=["synthetic", "2015"]
)
def test_after_a_switch_restart_the_table_and_the_hot_entries_are_back(lab, kind, rib):
    star = Star(lab, kind, Table(lab, rib))
    controller = star.start_controller(*SIZES)
    trace = warm_up(star, controller)
    stop(star.router.switch)
    before = controller.wait("it to notice", state="connecting")
    assert before["alarms"] and not controller.ask("route", "add", "198.18.0.0/24", "lab-sink1")["written"]
    star.router.start_switch()
    controller.wait(takeovers=2, ready=True)
    eventually(lambda: controller.summary()["l1_entries"] >= before["l1_entries"])
    assert controller.ask("lookup", "198.18.0.1")["level"] == "DRAM" and controller.ask("audit")["clean"]
    expected = star.expected(trace)
    assert star.traffic.send(trace) == [expected[host] for host in trace]


def test_an_entry_that_got_hot_while_no_controller_ran_is_cached(star):
    controller = star.start_controller(*SIZES)
    controller.wait()
    stop(controller.process)
    host = next(host for host, way in star.expected(star.table.trace("--packets", 100)).items() if way)
    assert all(star.traffic.send([host] * 70_000))
    controller.start()
    controller.wait()
    with star.traffic.background([host], 1000, 30):
        eventually(lambda: controller.ask("lookup", host)["level"] == "L1", 20)


def test_the_flags_that_bmv2_lacks_are_named(lab, bmv2):
    router = Router(lab, "r1", bmv2)
    router.start_switch(cpu_port=200)
    for name, arguments, flag in (
        ("switch_unreachable", ("--device-id", 7), "--device-id"),
        ("cpu_port_silent", (), "--cpu-port 255"),
    ):
        controller = router.start_controller(*arguments, name=name)
        assert flag in eventually(lambda controller=controller: controller.summary()["alarms"])[0]
        assert controller.summary()["named_alarms"][0]["name"] == name
        assert "has cleared" not in lab.path(f"r1-{name}.log").read_text()
        stop(controller.process)


def test_bmv2_forwards_on_while_the_controller_is_frozen(lab, bmv2):
    pair = Pair(lab, bmv2)
    pair.ip("route add 198.18.0.0/24 via 10.0.2.2")
    pair.await_gateway()
    pair.controller.process.send_signal(signal.SIGSTOP)
    pair.hosts[0].start("ping", "ping", "-q", "-i", 0.002, "-s", 1400, "-w", 12, "-W", 1, "-l", 64, "10.0.1.1")
    with pair.traffic.background(["10.0.1.1"], 1000, 12):
        assert all(pair.traffic.send(["198.18.0.1"] * 2000, rate=200))


def test_metrics_neither_jump_nor_alert_at_a_failover(star):
    def metric(name):
        script = "import urllib.request as r; print(r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9100/metrics').read().decode())"
        lines = star.router.node.run(sys.executable, "-c", script).splitlines()
        return sum(int(line.split()[-1]) for line in lines if line.startswith(name))

    primary = star.start_controller(*SIZES)
    trace = warm_up(star, primary)
    standby = star.start_controller(*SIZES, "--election-id", 5, "--metrics", 9100, name="standby")
    standby.wait("it to stand by", state="standby")
    assert (metric("cfca_ready"), metric("cfca_primary")) == (1, 0)
    stop(primary.process)
    standby.wait()
    assert metric("cfca_packets_total") == 0
    star.traffic.send(trace[:100])
    assert (metric("cfca_packets_total"), metric("cfca_primary")) == (100, 1)


def test_a_frozen_switch_is_noticed(star):
    controller = star.start_controller(*SIZES)
    controller.wait()
    star.router.switch.send_signal(signal.SIGSTOP)
    assert "stopped answering" in controller.wait("it to notice", state="connecting")["alarms"][0]
    star.router.switch.send_signal(signal.SIGCONT)
    assert controller.wait()["takeovers"] == 2


def test_another_clients_meddling_is_undone(star):
    controller = star.start_controller(*SIZES)
    controller.wait()
    star.router.node.run(sys.executable, Path(__file__).with_name("peer.py"), "depose")
    assert controller.wait(takeovers=2, ready=True)["l1_route_writes"] == 1
    assert controller.ask("audit")["clean"]


def test_audit_finds_a_write_behind_the_controllers_back_and_repair_mends_it(star):
    controller = star.start_controller(*SIZES)
    controller.wait()
    star.router.node.run(sys.executable, Path(__file__).with_name("peer.py"), "bypass")
    assert "L1 hides" in cfca("audit", "--socket", controller.socket, status=1).stdout
    report = controller.ask("audit", "--repair")
    assert report["clean"] and report["repaired"] > 0


def test_tls_with_a_client_certificate(lab, bmv2):
    def certify(name, *options):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}".split()
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command, *files, *options], cwd=lab.folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certify("ca")
    certify("other")
    certify("switch", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify("client", *signed)
    router = Router(lab, "r1", bmv2)
    files = {"cacert": "ca.pem", "cert": "switch.pem", "key": "switch.key"}
    options = [word for option, name in files.items() for word in (f"--grpc-server-{option}", lab.path(name))]
    router.start_switch("--grpc-server-ssl", "--grpc-server-with-client-auth", *options)

    identity = 'certificate = "client.pem"\nkey = "client.key"\n'
    for name, tls in (("anonymous", 'ca = "ca.pem"\n'), ("distrustful", f'ca = "other.pem"\n{identity}')):
        refused = router.start_controller("--config", lab.write(f"{name}.toml", f"[tls]\n{tls}"), name=name)
        assert (
            eventually(lambda refused=refused: (summary := refused.summary())["alarms"] and summary)["takeovers"] == 0
        )
    router.start_controller("--config", lab.write("good.toml", f'[tls]\nca = "ca.pem"\n{identity}')).wait()
