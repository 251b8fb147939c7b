"""What Linux does not tell of its IPv6 routes. No cfca runs here: these are the facts that it works round."""

import json
import platform

import pytest

from kernel import name, paths_taken

PREFIX, ADDRESS = "2001:db8::/48", "2001:db8::1"


@pytest.fixture
def node(lab):
    node = lab.node("r1")
    node.sysctl("net.ipv6.conf.all.forwarding=1")
    lab.link((node, "eth0"), (lab.node("h1"), "eth0"))
    node.add_addresses("eth0", "fd00::1/64")
    return node


def named_route(node, address):
    return json.loads(node.run(f"ip -json route get fibmatch {address}"))[0]


@pytest.fixture
def dump(node):
    """Of a prefix whose route in use lies between two paths of a multipath route."""
    for route in ("via fd00::2", "dev eth0 pref high", "via fd00::3"):
        node.run(f"ip route append {PREFIX} {route}")
    return json.loads(node.run(f"ip -json -6 route show {PREFIX}"))


def test_a_dump_starts_with_a_multipath_route_that_is_not_in_use(node, dump):
    assert {name(path) for path in dump[0]["nexthops"]} == {"fd00::2", "fd00::3"}
    assert paths_taken(node, ADDRESS) == {"dev:eth0"}


def test_a_dump_hides_the_route_in_use_if_that_lies_between_two_paths(dump):
    rest = [(name(route), route["pref"]) for route in dump[1:]]
    if rest == [("dev:eth0", "high")]:
        pytest.skip(f"Linux {platform.release()} lists the route, so no test here meets a hidden one")
    assert rest == []


def test_a_lookup_names_another_route_that_shares_the_object(node):
    node.run("ip nexthop add id 1 via fd00::2 dev eth0")
    for prefix in (PREFIX, "3fff::/20"):
        node.run(f"ip route add {prefix} nhid 1")
    # Linux keeps the first answer for each processor.
    questions = "".join(f"route get fibmatch {address}\n" for address in (ADDRESS, "3fff::1"))
    answers = node.run("taskset 1 ip -json -batch -", stdin=questions)
    assert [json.loads(line)[0]["dst"] for line in answers.splitlines()] == [PREFIX, PREFIX]
