"""One lab for each switch. The tests go on from each other, and the last takes an upstream away."""

import itertools
import signal

import pytest

from edge import CUSTOMER_HOST, Edge
from lab.network import Lab
from lab.router import cfca
from lab.tcp import transfer
from support import eventually

pytestmark = pytest.mark.long

PREFERRED_HOSTS, SHARED_HOSTS = ("198.19.1.1", "fd19:1::1"), ("198.19.2.1", "fd19:2::1")


@pytest.fixture(scope="module")
def edge(kind):
    with Lab() as lab:
        edge = Edge(lab, kind, hold=6)
        edge.start()
        edge.converge()
        yield edge
        print(lab.logs())


def hosts(arrivals):
    return {arrival and arrival.host for arrival in arrivals}


def test_the_switch_forwards_as_linux_does(edge):
    router, lab = edge.router.node, edge.router.node.lab

    def agree():
        linux = lab.write("linux.txt", router.run("ip route") + router.run("ip -6 route"))
        ours = lab.write("ours.txt", edge.controller.text("show", "routes", "--plain"))
        return edge.controller.summary()["routes"] > 20_000 and "alike" in cfca("verify", linux, ours, allowed=(0, 1))

    eventually(agree)
    assert edge.controller.ask("audit")["clean"]
    assert edge.controller.ask("lookup", PREFERRED_HOSTS[0])["source"] == "linux"
    assert "PERMANENT" not in router.run("ip neighbour")


@pytest.mark.parametrize("family", [0, 1], ids=["IPv4", "IPv6"])
def test_ping_traceroute_and_tcp(edge, family):
    target, source, gateway = PREFERRED_HOSTS[family], CUSTOMER_HOST[family], ("10.0.3.1", "fd00:3::1")[family]
    edge.customer.run(f"ping -c 1 -w 5 {gateway}")
    edge.customer.run(f"ping -c 1 -w 5 -I {source} {target}")
    hops = edge.customer.run(f"traceroute -n -q 1 -N 1 -m 4 -s {source} {target}").splitlines()[1:]
    assert len(hops) == 2 and hops[0].split()[1] == gateway
    assert transfer(edge.customer, edge.up1, target)


@pytest.mark.parametrize("host", SHARED_HOSTS)
def test_ecmp_uses_both_paths_and_keeps_each_flow_on_one(edge, host):
    flows = [hosts(edge.traffic.send([host] * 20, source_port=port)) for port in range(1000, 1040)]
    assert all(len(flow) == 1 for flow in flows) and set.union(*flows) == {"up1", "up2"}


@pytest.mark.parametrize(("family", "host"), [(4, PREFERRED_HOSTS[0]), (6, PREFERRED_HOSTS[1])])
def test_a_withdrawal_moves_traffic_that_was_hitting_l1(edge, family, host):
    def explanation():
        assert None not in edge.traffic.send([host] * 50)
        return edge.controller.ask("lookup", host)

    before = eventually(lambda: (found := explanation())["level"] == "L1" and found)
    assert hosts(edge.traffic.send([host] * 100)) == {"up1"}
    edge.birds["up1"].command(f"disable preferred{family}")
    eventually(lambda: explanation()["entry_next_hop"] != before["entry_next_hop"])
    assert hosts(edge.traffic.send([host] * 100)) == {"up2"}


def test_a_flood_of_expired_ttls_leaves_bgp_up(edge):
    def punted():
        return int(edge.router.node.run("grep cfca3: /proc/net/dev").split()[2])

    sessions, connections, before = edge.sessions(), edge.connections(), punted()
    edge.traffic.flood(itertools.repeat(PREFERRED_HOSTS[0]), ttl=1, rate=6000, seconds=8)
    assert len(sessions) == 6 and edge.sessions() == sessions
    assert len(connections) == 6 and edge.connections() == connections
    assert 1000 < punted() - before < 6000


def test_a_session_that_was_reset_and_is_up_again_has_a_new_connection(edge):
    before = edge.connections()
    edge.birds["customer"].command("restart r1_6")
    eventually(lambda: len(edge.sessions()) == 6 and len(edge.connections() - before) == 1)
    assert len(edge.connections() & before) == 5


def test_losing_an_upstream_moves_all_of_its_traffic(edge):
    trace = edge.table.trace("--packets", 5000, "--hosts", 2000, "--zipf", 1)
    assert hosts(edge.traffic.send(trace)) == {"up1", "up2"}
    # Nothing tells the router: its hold timer has to find out.
    edge.birds["up1"].process.send_signal(signal.SIGSTOP)

    def has_moved():
        routes = edge.controller.text("show", "routes", "--plain")
        return "10.0.1.2" not in routes and "fd00:1::2" not in routes

    eventually(has_moved)
    edge.controller.wait()
    assert hosts(edge.traffic.send(trace)) == {"up2"}
    assert edge.controller.ask("audit")["clean"]
