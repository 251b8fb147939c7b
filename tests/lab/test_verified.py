"""The border lab with a switch that installs all, none or a part of the hot set. The sinks know the truth."""

import ipaddress
import signal
import time

import pytest

from border import FLAGS, INTERFACE_INDICES, L1, Border, gateway
from lab.network import Lab, stop
from lab.router import UnprivilegedController
from support import eventually

pytestmark = pytest.mark.long

RATE, SECONDS = 3000, 5
# So many sendings are what `verified_share` looks back on.
RECENT = 4
FAMILIES = ("4", "6")


@pytest.fixture(scope="module")
def border():
    with Lab() as lab:
        border = Border(lab, flags=None)
        border.trace = border.table.trace("--packets", RECENT * SECONDS * RATE, "--hosts", 50_000, "--zipf", 0.9)
        border.traffic.prepare(border.trace)
        yield border
        print(lab.logs())


@pytest.fixture
def start(border):
    """Starts a cfca that has learnt nothing of the interfaces. Afterwards, the install filter is put right again."""

    def start():
        border.controller = UnprivilegedController(border.server, "cfca", FLAGS)
        border.converge()
        return border.controller

    yield start
    stop(border.controller.process)
    eventually(lambda: border.installed() == {})
    for family in FAMILIES:
        border.configure(f"route-map INSTALL{family} permit 10", "match community FROM-CFCA", "no match ip address")


def send_until(border, is_done):
    """For at most 60 s. Returns the summary, and each recent packet's destination and sink."""
    arrivals, started, size = [], time.monotonic(), SECONDS * RATE
    for turn in range(60 // SECONDS):
        part = border.trace[turn % RECENT * size :][:size]
        sinks = [arrival and arrival.host for arrival in border.traffic.send(part, RATE)]
        arrivals += zip(part, sinks, strict=True)
        summary = border.controller.summary()
        assert time.monotonic() - started < 60
        if is_done(turn, summary):
            print(f"after {time.monotonic() - started:.0f} s: {summary['alarms']}")
            return summary, arrivals[-RECENT * size :]
    raise AssertionError(summary)


def assert_verified(border, summary, arrivals):
    truth = sum(sink == border.table.lookup(to) for to, sink in arrivals) / len(arrivals)
    print(f"predicted {summary['predicted_share']:.2%}, verified {summary['verified_share']:.2%}, sinks {truth:.2%}")
    assert abs(summary["verified_share"] - truth) < 0.02
    return truth


def alarm_of(border):
    summary, arrivals = send_until(border, lambda _, summary: summary["alarms"])
    assert assert_verified(border, summary, arrivals) < summary["predicted_share"] - 0.05
    (alarm,) = summary["named_alarms"]
    assert alarm["name"] == "entries_not_used"
    return alarm["text"]


def audit(border):
    fib = border.lab.write("fib.txt", border.switch.run("ip route") + border.switch.run("ip -6 route"))
    return border.controller.ask("audit", "--fib", fib)


def test_a_healthy_switch_and_then_a_blackhole_that_cfca_does_not_hear_of(border, start):
    controller = start()
    summary, arrivals = send_until(border, lambda turn, _: turn == 8)
    assert abs(assert_verified(border, summary, arrivals) - summary["predicted_share"]) < 0.02
    assert summary["alarms"] == summary["warnings"] == []
    for row in controller.ask("show", "exits")["exits"]:
        (name,) = (name for name in INTERFACE_INDICES if row["name"] == gateway(name, row["name"]))
        count = sum(sink == name and (":" in to) == (":" in row["name"]) for to, sink in arrivals)
        assert row["interfaces"] == [INTERFACE_INDICES[name]]
        assert abs(row["measured"]["share"] - count / len(arrivals)) < 0.02

    eventually(lambda: audit(border)["clean"])
    entry = next(prefix for prefix in controller.cached() if ":" not in prefix)
    route = ipaddress.ip_network(entry).supernet(new_prefix=7)
    border.switch.run(f"ip route add blackhole {route}")
    findings = audit(border)["findings"]
    border.switch.run(f"ip route del {route}")
    assert len(findings) == 1 and findings[0].startswith(f"{route}: the switch has a route to drop that cfca does not")


def test_a_filter_that_admits_nothing(border, start):
    border.configure("bgp community-list standard MISTYPED permit no-export")
    for family in FAMILIES:
        border.configure(f"route-map INSTALL{family} permit 10", "match community MISTYPED")
    controller = start()
    assert "uses none of the announced entries" in alarm_of(border) and border.installed() == {}
    assert controller.ask("audit")["clean"] and audit(border)["faults"] >= L1 - 2


def test_a_switch_that_admits_a_part(border, start):
    # FRR has no limit on the routes that it installs. This filter admits a quarter of the IPv4 entries, by two bits.
    border.configure(
        "access-list FITS permit 0.0.0.0 255.252.255.255",
        "route-map INSTALL4 permit 10",
        "match ip address FITS",
    )
    start()
    text = alarm_of(border)
    installed, said = len(border.installed()), int(text.split("about ")[1].split()[0])
    print(f"{installed} entries are installed")
    assert "only a part" in text and 0.1 * L1 < installed < 0.7 * L1 and abs(said - installed) < 0.1 * L1


def test_after_kill_9_the_saved_set_is_back_in_frr_with_no_traffic(border, start):
    controller = start()
    send_until(border, lambda turn, _: turn == 0)
    saved, sent = controller.traffic_file, time.time()
    eventually(lambda: saved.exists() and saved.stat().st_mtime > sent, 60)
    before = controller.cached()
    stop(controller.process, signal.SIGKILL)
    eventually(lambda: border.installed() == {})

    controller.start()
    eventually(lambda: controller.ask("show", "bgp")["sessions"][0]["table_complete"], 60)
    complete = time.monotonic()
    eventually(lambda: len(border.installed().items() & before.items()) >= 0.9 * len(before), 3)
    print(
        f"{len(border.installed().items() & before.items())} of {len(before)} after {time.monotonic() - complete:.2f} s"
    )
    assert len(before) >= L1 - 2 and controller.summary()["flow_records"] == 0
