"""What an event costs the controller follows what it changes, and what is gone is forgotten."""

import contextlib
import ctypes
import itertools
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from kernel import batch
from support import eventually

pytestmark = pytest.mark.long


def resident_mb(controller):
    lines = Path(f"/proc/{controller.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) / 1000 for line in lines if line.startswith("RssAnon"))


def processor_time(controller, without=None):
    """In nanoseconds. The process's clock includes the threads that have ended."""
    pid, clock = controller.process.pid, ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0
    total = time.clock_gettime_ns(clock.value)
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if (thread / "comm").read_text().strip() == without:
                total -= int((thread / "schedstat").read_text().split()[0])
    return total


def test_next_hops_that_come_and_go_leave_no_memory_behind(router):
    node, controller = router.node, router.controller
    base = controller.wait(routes=7, ready=True)["routes"]

    def come_and_go(first):
        ids = range(first, first + 1000)
        batch(node, [f"nexthop add id {id} via 10.0.2.{2 + id % 200} dev cfca2" for id in ids])
        batch(node, [f"route add 100.64.{id % 1000 // 4}.{id % 4 * 64}/27 nhid {id}" for id in ids])
        controller.wait(routes=base + 1000, ready=True)
        batch(node, [f"route del 100.64.{id % 1000 // 4}.{id % 4 * 64}/27" for id in ids] + ["nexthop flush"])
        controller.wait(routes=base, ready=True)

    for first in range(1, 10_000, 1000):
        come_and_go(first)
    before = resident_mb(controller)
    for first in range(10_001, 110_000, 1000):
        come_and_go(first)
    assert resident_mb(controller) - before < 5


def show_one_prefix(router, number):
    assert len(router.controller.ask("show", "routes", "198.18.0.0/24")["routes"]) == 1


def replace_one_object(router, number):
    gateway = f"10.0.3.{2 + number % 2}"
    router.node.run(f"ip nexthop replace id 1 via {gateway} dev cfca3")
    eventually(lambda: router.controller.ask("lookup", "198.18.0.1")["next_hop"] == gateway)


def delete_one_object(router, number):
    for command, next_hop in (
        ("nexthop add id 2 via 10.0.3.2 dev cfca3\nroute add 198.19.0.0/24 nhid 2", "10.0.3.2"),
        ("nexthop del id 2", None),
    ):
        batch(router.node, [command])
        eventually(lambda next_hop=next_hop: router.controller.ask("lookup", "198.19.0.1")["next_hop"] == next_hop)


def flap_one_link(router, number):
    for state, next_hop in (("down", None), ("up", "dev:cfca1")):
        router.node.run(f"ip link set cfca1 {state}")
        eventually(lambda next_hop=next_hop: router.controller.ask("lookup", "10.0.1.9")["next_hop"] == next_hop)


def wait_in_vain(router, number):
    """As the events wait: the controller ticks, and answers one lookup after another."""
    until = time.monotonic() + 0.3
    eventually(lambda: router.controller.ask("lookup", "10.0.1.9") and time.monotonic() > until)


class Cost(NamedTuple):
    processor_ns: int
    seconds: float


def cost(router, event):
    # Linux walks its own table to list a link's routes, and that time is the netlink thread's.
    without = "netlink" if event is flap_one_link else None
    router.controller.wait()
    before, started = processor_time(router.controller, without), time.monotonic()
    for number in range(10):
        event(router, number)
    return Cost(processor_time(router.controller, without) - before, time.monotonic() - started)


def ratio(router, event, small, waiting):
    large, longer_wait_ns = cost(router, event), 0
    if event is flap_one_link:
        # Linux's walk takes seconds with a large table. What it costs to wait for that is not the event's cost.
        longer_wait_ns = max(large.seconds - small.seconds, 0) * waiting.processor_ns / waiting.seconds
    return (large.processor_ns - longer_wait_ns) / small.processor_ns


def test_a_small_event_costs_little_more_beside_a_large_table(router):
    """Processor time is compared within one run, and a walk of the table costs several times the margin."""
    node, controller = router.node, router.controller
    events = (show_one_prefix, replace_one_object, delete_one_object, flap_one_link)
    batch(node, ["nexthop add id 1 via 10.0.3.9 dev cfca3", "route add 198.18.0.0/24 nhid 1"])
    controller.wait(routes=8, ready=True)
    alone = {event: cost(router, event) for event in events}
    # Measured with the small table, so that a tick or a lookup that walks the large one still counts.
    waiting = cost(router, wait_in_vain)

    objects = range(10, 20_010)
    prefixes = [f"100.{64 + number // 4096}.{number // 16 % 256}.{number % 16 * 16}/29" for number in range(200_000)]
    batch(node, (f"nexthop add id {id} via 10.0.2.2 dev cfca2" for id in objects))
    try:
        batch(node, (f"route add {prefix} nhid {id}" for prefix, id in zip(prefixes, itertools.cycle(objects))))
        eventually(lambda: controller.summary()["routes"] >= 200_007, 120)
        assert controller.ask("audit", "--repair")["clean"]
        ratios = {event.__name__: ratio(router, event, alone[event], waiting) for event in events}
    finally:
        # Linux would walk the whole table for each object that it removes with the namespace.
        batch(node, (f"route del {prefix}" for prefix in prefixes))
    print(ratios)
    assert max(ratios.values()) < 5, ratios
