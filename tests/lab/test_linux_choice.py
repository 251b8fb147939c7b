"""Where Linux's messages do not tell which route it uses, or are lost."""

import ctypes
import os
import signal
import socket
from contextlib import suppress
from pathlib import Path

import pytest

from kernel import batch, paths_of, paths_taken
from lab.network import stop
from support import eventually

pytestmark = pytest.mark.long

PREFIX, ADDRESS = "2001:db8::/48", "2001:db8::1"
A, B = "fd00:2::2", "fd00:3::2"
SYS_PIDFD_GETFD = 438


def agrees(router, paths):
    eventually(lambda: paths_taken(router.node, ADDRESS) == paths, 10)
    eventually(lambda: paths_of(router.controller.ask("lookup", ADDRESS)) == paths, 10)


def restart(router):
    """The next controller has only a dump to go by."""
    stop(router.controller.process, signal.SIGTERM)
    router.controller.arguments += ("--grace", 0)
    router.controller.start()
    router.controller.wait()


@pytest.mark.parametrize("is_restarted", [False, True], ids=["from messages", "from a dump"])
def test_a_route_that_a_dump_hides_is_followed(router, is_restarted):
    batch(router.node, [f"route append {PREFIX} {way}" for way in (f"via {A}", "dev cfca1 pref high", f"via {B}")])
    if is_restarted:
        restart(router)
    agrees(router, {"dev:cfca1"})
    assert router.controller.ask("audit", "--repair")["clean"] and not router.controller.summary()["alarms"]
    batch(router.node, [f"route del {PREFIX} via {gateway}" for gateway in (A, B)])
    router.controller.wait()
    agrees(router, {"dev:cfca1"})
    batch(router.node, [f"route append {PREFIX} via {A}", f"route del {PREFIX} dev cfca1"])
    agrees(router, {A})


def test_there_is_an_alarm_where_linux_cannot_be_asked(router):
    router.node.run("ip -6 rule add from 3fff:9::/32 lookup main")
    batch(router.node, [f"route append {PREFIX} {way}" for way in (f"via {A}", "dev cfca1 pref high", f"via {B}")])
    eventually(lambda: any(PREFIX in alarm for alarm in router.controller.summary()["alarms"]), 10)
    # This makes a dump, which no longer shows the tie.
    router.controller.ask("audit", "--repair")
    assert any(PREFIX in alarm for alarm in router.controller.summary()["alarms"])
    (alarm,) = router.controller.summary()["named_alarms"]
    assert alarm["name"] == "linux_ipv6_route_unknown" and PREFIX in alarm["text"]
    router.node.run("ip -6 rule del from 3fff:9::/32 lookup main")
    eventually(lambda: not router.controller.summary()["alarms"], 10)
    agrees(router, {"dev:cfca1"})


def test_a_hidden_route_through_an_object_is_followed(router):
    batch(router.node, ["nexthop add id 1 via fd00:1::2 dev cfca1"])
    batch(router.node, [f"route append {PREFIX} {way}" for way in (f"via {A}", "nhid 1 pref high", f"via {B}")])
    restart(router)
    agrees(router, {"fd00:1::2"})
    batch(router.node, ["nexthop replace id 1 via fd00:1::3 dev cfca1"])
    agrees(router, {"fd00:1::3"})


def test_a_multipath_route_goes_from_under_an_object_with_no_alarm(router):
    batch(router.node, ["nexthop add id 1 via fd00:1::2 dev cfca1", "route add ::/0 nhid 1"])
    batch(router.node, [f"route add {PREFIX} nexthop via {A} nexthop via {B}"])
    agrees(router, {A, B})
    batch(router.node, [f"route del {PREFIX}"])
    agrees(router, {"fd00:1::2"})
    assert router.controller.ask("lookup", ADDRESS)["route"] == "::/0" and not router.controller.summary()["alarms"]


@pytest.fixture
def spare(router):
    """A link `x` that is no port, and whose other end is `y`."""
    router.node.run("ip link add name x type veth peer name y")
    batch(router.node, ["link set x up", "link set y up"])
    router.node.add_addresses("x", "fd00:9::1/64")


def test_a_hidden_route_returns_with_its_carrier(router, spare):
    router.node.sysctl("net.ipv6.conf.all.ignore_routes_with_linkdown=1")
    batch(router.node, [f"route append {PREFIX} {way}" for way in (f"via {A}", "dev x pref high", f"via {B}")])
    router.controller.ask("audit", "--repair")
    for state, paths in (("down", {A, B}), ("up", {"dev:x"})):
        router.node.run(f"ip link set y {state}")
        agrees(router, paths)


def test_a_path_dies_and_returns_with_ipv6_on_its_link(router):
    batch(router.node, [f"route add {PREFIX} nexthop via fe80::2 dev cfca2 nexthop via fe80::3 dev cfca3"])
    for is_disabled, paths in ((0, {"fe80::2", "fe80::3"}), (1, {"fe80::3"}), (0, {"fe80::2", "fe80::3"})):
        router.node.sysctl(f"net.ipv6.conf.cfca2.disable_ipv6={is_disabled}")
        agrees(router, paths)


def test_a_path_returns_when_its_link_is_no_longer_dormant(router, spare):
    batch(router.node, [f"route add {PREFIX} nexthop via fe80::2 dev x nexthop via fe80::3 dev cfca3"])
    batch(router.node, ["link set x down", "link set x mode dormant", "link set x up"])
    eventually(lambda: "state DORMANT" in router.node.run("ip link show x"))
    agrees(router, {"fe80::3"})
    router.node.run("ip link set x state up")
    agrees(router, {"fe80::2", "fe80::3"})


def test_a_multipath_route_outlives_a_link_that_goes_in_silence(router, spare):
    router.node.sysctl("net.ipv6.route.skip_notify_on_dev_down=1")
    # With this rule Linux is not asked, so its messages alone must do.
    router.node.run("ip -6 rule add from 3fff:9::/32 lookup main")
    batch(router.node, [f"route add {PREFIX} nexthop via fd00:9::2 nexthop via {B}"])
    agrees(router, {"fd00:9::2", B})
    router.node.run("ip link delete x")
    agrees(router, {B})


def discard_notifications(pid):
    """Empties the socket on which a stopped controller hears from Linux."""
    libc, process = ctypes.CDLL(None), os.pidfd_open(pid)
    for path in Path(f"/proc/{pid}/fd").iterdir():
        if str(path.readlink()).startswith("socket:"):
            with socket.socket(fileno=libc.syscall(SYS_PIDFD_GETFD, process, int(path.name), 0)) as copy:
                is_subscribed = copy.family == socket.AF_NETLINK and copy.getsockname()[1] != 0
                with suppress(BlockingIOError):
                    while is_subscribed:
                        copy.recv(1 << 16, socket.MSG_DONTWAIT)
    os.close(process)


def test_an_audit_finds_what_the_controller_has_missed_and_repair_mends_it(router):
    node, controller, pid = router.node, router.controller, router.controller.process.pid
    batch(node, [f"route add 198.18.{number}.0/24 via 10.0.2.2" for number in (1, 2)])
    assert controller.ask("audit", "--repair")["clean"]
    os.kill(pid, signal.SIGSTOP)
    os.waitid(os.P_PID, pid, os.WSTOPPED)
    changes = ["route del 198.18.1.0/24", "route replace 198.18.2.0/24 via 10.0.3.2", f"route add {PREFIX} via {A}"]
    batch(node, [*changes, "neighbour replace 10.0.1.7 dev cfca1 lladdr 02:00:00:00:00:07 nud permanent"])
    discard_notifications(pid)
    os.kill(pid, signal.SIGCONT)

    assert controller.ask("audit")["findings"] == [
        "198.18.1.0/24: Linux has none, but the controller has 10.0.2.2",
        "198.18.2.0/24: Linux has 10.0.3.2, but the controller has 10.0.2.2",
        f"{PREFIX}: Linux has {A}, but the controller has none",
        "neighbour 10.0.1.7 on port 1: Linux has 02:00:00:00:00:07, but the controller has none",
    ]
    report = controller.ask("audit", "--repair")
    assert (report["clean"], report["repaired"]) == (True, 4)
    found = [controller.ask("lookup", address)["entry_next_hop"] for address in ("198.18.1.1", "198.18.2.1", ADDRESS)]
    assert found == [None, "10.0.3.2", A]
