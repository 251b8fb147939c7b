"""`--host` against the real kernel, with routes set by hand."""

import signal
import time

import pytest

from lab.network import stop
from lab.traffic import packet_socket
from pair import Pair
from support import eventually

pytestmark = pytest.mark.long


@pytest.fixture
def pair(lab):
    return Pair(lab)


def test_metrics_replace_and_each_kind_of_route(pair):
    for prefix, host, one, two in (
        ("198.18.0.0/24", "198.18.0.1", "10.0.1.2", "10.0.2.2"),
        ("fd18::/48", "fd18::1", "fd00:1::2", "fd00:2::2"),
    ):
        for command, next_hop in (
            (f"add {prefix} via {one} metric 20", one),
            (f"add blackhole {prefix} metric 10", "drop"),
            (f"replace unreachable {prefix} metric 10", "unreachable"),
            (f"replace {prefix} metric 10 nexthop via {one} nexthop via {two} weight 3", f"{one}+{two}*3"),
            (f"replace {prefix} dev cfca2 metric 10", "dev:cfca2"),
            (f"del {prefix} metric 10", one),
            (f"del {prefix}", None),
        ):
            pair.ip(f"route add {prefix} via {two} table 7", f"route {command}", f"route del {prefix} table 7")
            pair.expect(host, next_hop)
            assert pair.agrees()


def test_linux_answers_for_an_unreachable_route(pair):
    pair.ip("route add unreachable 198.18.0.0/24")
    pair.expect("198.18.0.1", "unreachable")
    assert "Unreachable" in pair.hosts[0].attempt("ping -c 1 -W 2 198.18.0.1").stdout


@pytest.mark.parametrize("compatible", [0, 1])
def test_next_hop_objects(pair, compatible):
    pair.router.node.sysctl(f"net.ipv4.nexthop_compat_mode={compatible}")
    pair.ip("nexthop add id 1 via 10.0.1.2 dev cfca1", "nexthop add id 2 via fe80::2 dev cfca2")
    pair.ip("nexthop add id 3 group 1/2", "route add 198.18.0.0/24 nhid 3")
    pair.expect("198.18.0.1", "10.0.1.2+fe80::2%cfca2")
    pair.ip("nexthop replace id 1 via 10.0.1.3 dev cfca1")
    pair.expect("198.18.0.1", "10.0.1.3+fe80::2%cfca2")
    pair.ip("link set cfca2 down")
    pair.expect("198.18.0.1", "10.0.1.3")
    pair.ip("nexthop del id 3")
    pair.expect("198.18.0.1", None)


@pytest.mark.parametrize("loss", ["link set cfca2 down", "address del 10.0.2.1/24 dev cfca2"])
def test_routes_that_linux_drops_without_a_word(pair, loss):
    pair.ip("route add 198.18.0.0/24 via 10.0.2.2", "route add 198.19.0.0/24 nexthop via 10.0.1.2 nexthop via 10.0.2.2")
    pair.expect("198.18.0.1", "10.0.2.2")
    pair.ip(loss)
    pair.expect("198.18.0.1", None)
    pair.expect("198.19.0.1", "10.0.1.2")
    pair.ip(loss.replace("down", "up").replace("del", "add"))
    pair.expect("198.19.0.1", "10.0.1.2+10.0.2.2")


def test_a_netlink_overflow_is_repaired(pair):
    pair.ip("route add 198.18.0.0/24 via 10.0.2.2")
    pair.expect("198.18.0.1", "10.0.2.2")
    pair.controller.process.send_signal(signal.SIGSTOP)
    routes = (f"route add 20.{n >> 16}.{n >> 8 & 255}.{n & 255} via 10.0.{1 + n % 2}.2" for n in range(100_000))
    pair.ip(*routes, "route del 198.18.0.0/24")
    pair.controller.process.send_signal(signal.SIGCONT)
    pair.expect("198.18.0.1", None)
    assert "netlink overflowed" in pair.lab.logs() and pair.agrees() and pair.controller.ask("audit")["clean"]


def test_next_hops_are_resolved_unasked_and_kept_fresh(pair):
    settings = ("base_reachable_time_ms=500", "delay_first_probe_time=1", "retrans_time_ms=200")
    pair.router.node.sysctl(*(f"net.ipv4.neigh.cfca2.{setting}" for setting in settings))
    pair.controller.ask("route", "add", "198.18.0.0/24", "10.0.2.2")
    pair.await_gateway()
    pair.hosts[1].run("ip link set eth0 address 02:00:00:00:99:99")
    pair.await_gateway()
    assert {arrival.mac for arrival in pair.traffic.send(["198.18.0.1"] * 10)} == {"02:00:00:00:99:99"}


def test_after_a_restart_nothing_is_removed_until_the_routes_are_back(pair):
    route = "198.18.0.0/24 via 10.0.2.2"
    pair.ip(f"route add {route}")
    pair.await_gateway()
    pair.controller.wait()
    stop(pair.controller.process)
    pair.ip(f"route del {route}")
    pair.controller.start()
    pair.controller.wait("it to hold", state="holding")
    assert all(pair.traffic.send(["198.18.0.1"] * 1200, rate=200))
    assert pair.controller.summary()["state"] == "holding"
    pair.ip(f"route add {route}")
    assert pair.controller.wait(seconds=10)["dram_route_writes"] == 0
    assert all(pair.traffic.send(["198.18.0.1"] * 10))


def test_a_twin_of_a_route_outlives_it(pair):
    route = "198.18.0.0/24 via 10.0.2.2"
    pair.ip(f"route add {route} proto static", f"route append {route} proto bird", f"route del {route} proto static")
    pair.ip("route append 10.0.2.0/24 dev cfca2 proto bird", "route del 10.0.2.0/24 dev cfca2 proto bird")
    pair.ip("route add 198.19.0.0/24 via 10.0.1.2")
    pair.expect("198.19.0.1", "10.0.1.2")
    pair.expect("198.18.0.1", "10.0.2.2")
    pair.expect("10.0.2.9", "dev:cfca2")


def test_routes_that_are_not_forwarded_and_ipv6_preferences(pair):
    pair.ip("route add default via 10.0.1.2", "nexthop add id 1 via 10.0.2.2 dev cfca2")
    pair.ip("route add local 198.18.0.0/24 dev lo table main", "route add local 198.18.1.0/24 dev lo")
    pair.ip("route add blackhole 198.18.2.0/24 nhid 1")
    pair.ip("route add fd18::/48 dev cfca1 pref low", "route append fd18::/48 dev cfca2 pref high")
    for address, next_hop in (("198.18.0.1", "linux"), ("198.18.1.1", "linux"), ("198.18.2.1", "drop")):
        pair.expect(address, next_hop)
    pair.expect("fd18::1", "dev:cfca2")
    for verb, next_hop in (("add", "linux"), ("del", "dev:cfca2")):
        pair.ip(f"route {verb} local fd18::/32 dev lo")
        pair.expect("fd18::1", next_hop)
    assert not any(pair.traffic.send(["198.18.0.1", "198.18.1.1", "198.18.2.1"]))
    pair.hosts[0].run("ping -c 1 -W 2 198.18.0.1")


def test_a_policy_rule_that_changes_forwarding_is_an_alarm(pair):
    pair.ip("rule add iif lo lookup 7", "rule add priority 70 from 10.0.1.0/24 lookup 7")
    alarm = eventually(lambda: pair.controller.summary()["named_alarms"])[0]
    assert alarm["name"] == "linux_policy_rule" and "priority 70" in alarm["text"]
    pair.ip("rule del priority 70")
    pair.controller.wait(alarms=[])


@pytest.mark.parametrize("manner", ["nud permanent", "nud noarp", "nud stale extern_learn"])
def test_a_neighbour_that_someone_has_set_is_used_and_left_alone(pair, manner):
    pair.ip("route add 198.18.0.0/24 via 10.0.2.9")
    pair.expect("198.18.0.1", "10.0.2.9")
    # The controller does not know of it yet when it next resolves its gateways.
    pair.controller.process.send_signal(signal.SIGSTOP)
    pair.ip(f"neighbour replace 10.0.2.9 dev cfca2 lladdr {pair.hosts[1].mac()} {manner}")
    before = pair.router.node.run("ip neighbour show nud all 10.0.2.9")
    time.sleep(0.5)
    pair.controller.process.send_signal(signal.SIGCONT)
    pair.await_gateway()
    assert all(pair.traffic.send(["198.18.0.1"] * 450, rate=100))
    assert pair.router.node.run("ip neighbour show nud all 10.0.2.9") == before


def test_a_port_is_closed_with_its_tap_and_a_tap_has_its_ports_carrier(pair):
    pair.ip("route add 198.18.0.0/24 via 10.0.2.2")
    pair.await_gateway()
    pair.ip("link set cfca1 down")
    pair.expect("10.0.1.9", None)
    assert pair.traffic.send(["198.18.0.1"] * 5) == [None] * 5
    assert pair.controller.summary()["drops"]["port_down"] >= 5
    for state in ("down", "up"):
        pair.hosts[1].run(f"ip link set eth0 {state}")
        eventually(lambda state=state: f"state {state.upper()}" in pair.router.node.run("ip link show cfca2"), 10)


def test_a_taps_mtu_follows_its_port_down_and_back_and_a_new_interface_is_not_the_port(pair):
    def await_tap(text):
        eventually(lambda: text in pair.router.node.run("ip link show cfca2"), 10)

    for mtu, expected in ((1400, 1400), (9000, 1500)):
        pair.ip(f"link set port2 mtu {mtu}")
        await_tap(f"mtu {expected}")
    pair.ip("link del port2", "link add port2 up type veth peer name other", "link set other up")
    time.sleep(0.5)
    await_tap("NO-CARRIER")


@pytest.mark.parametrize("frame", ["0180c2000014 020000000001 0020 fefe03 83", "0180c200000e 020000000001 88cc 02"])
def test_is_is_and_lldp_reach_the_tap(pair, frame):
    tap, frame = packet_socket(pair.router.node, "cfca1"), bytes.fromhex(frame).ljust(60, b"\0")
    tap.settimeout(5)
    packet_socket(pair.hosts[0], listens=False).send(frame)
    while tap.recv(2048) != frame:
        pass
    assert pair.controller.summary()["drops"]["not_ip"] == 0
