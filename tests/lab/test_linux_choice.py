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

PREFIX, ADDRESS = "2001:db8::/48", "2001:db8::1"
A, B = "fd00:2::2", "fd00:3::2"
SYS_PIDFD_GETFD = 438


def agrees(router, paths):
    assert paths_taken(router.node, ADDRESS) == paths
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
    router.node.run("ip -6 rule del from 3fff:9::/32 lookup main")
    eventually(lambda: not router.controller.summary()["alarms"], 10)
    agrees(router, {"dev:cfca1"})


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
