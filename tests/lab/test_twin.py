"""bmv2 and the twin get the same writes and packets from finsy, and must give the same back."""

import json
import sys
from pathlib import Path

import pytest

from lab.network import Lab
from lab.router import Router


def observe(kind):
    with Lab() as lab:
        router = Router(lab, "r1", kind)
        for port in (1, 2, 3):
            lab.link(router.port(port), (router.node, f"host{port}"))
            router.node.sysctl(f"net.ipv6.conf.host{port}.disable_ipv6=1")
            router.node.run(f"ip link set host{port} arp off")
        router.start_switch()
        return json.loads(router.node.run(sys.executable, Path(__file__).with_name("peer.py"), "exercise"))


@pytest.fixture(scope="module")
def twin():
    return observe("embedded")


@pytest.fixture(scope="module")
def truth(bmv2):
    return observe(bmv2)


def test_finsy_can_arbitrate_write_read_and_receive_digests_on_the_embedded_switch(twin):
    assert len(twin["tables"]) == 492 and len(twin["frames"]) > 1000
    assert {digest[0] for digest in twin["digests"]} == {0, 1, 2, 3}
    assert {punt[0] for punt in twin["punts"]} == {1, 2, 3, 4, 5, 6, 7}
    assert all(twin["counters"])
    assert all(any(column[f"stage{number}"] for column in twin["columns"]) for number in range(1, 9))
    assert all(twin["drops"][:12]) and twin["reset"][0] == 0
    assert all(twin["oddities"][name] for name in ("idle timeout", "direct meter", "cir above pir"))
    assert twin["refusals"] == [
        ["UNKNOWN", {"0": "ALREADY_EXISTS", "2": "NOT_FOUND", "3": "NOT_FOUND"}],
        ["UNKNOWN", {"4": "UNKNOWN", "5": "UNKNOWN"}],
        ["UNKNOWN", {"0": "UNIMPLEMENTED"}],
    ]


@pytest.mark.parametrize(
    "what",
    ["frames", "punts", "digests", "columns", "counters", "hits", "tables", "refusals", "drops", "oddities", "reset"],
)
def test_the_twin_gives_what_bmv2_gives(truth, twin, what):
    assert twin[what] == truth[what]
