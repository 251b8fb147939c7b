import pytest

from lab.network import Lab
from lab.tcp import transfer
from lab.traffic import Traffic
from multi import Multi
from support import eventually

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def multi(kind):
    with Lab() as lab:
        multi = Multi(lab, kind)
        multi.converge()
        yield multi
        print(lab.logs())


def path(multi, address):
    return [
        line.split()[1] for line in multi.hosts[1].run(f"traceroute -n -q 1 -N 1 -m 6 -w 1 {address}").splitlines()[1:]
    ]


def test_frr_uses_next_hop_objects(multi):
    assert "nhid" in multi.routers[1].node.run("ip route show proto bgp")


@pytest.mark.parametrize(
    "hops", [["10.0.1.1", "10.0.13.3", "10.0.3.2"], ["fd00:1::1", "fd00:13::3", "fd00:3::2"]], ids=["IPv4", "IPv6"]
)
def test_ping_traceroute_and_tcp(multi, hops):
    multi.hosts[1].run(f"ping -c 1 -w 5 {hops[-1]}")
    assert path(multi, hops[-1]) == hops
    assert transfer(multi.hosts[1], multi.hosts[3], hops[-1])


def test_ecmp_uses_both_paths_and_keeps_each_flow_on_one(multi):
    sinks = [multi.hosts[2], multi.hosts[3]]
    traffic = Traffic(multi.hosts[1], ("10.0.1.2", "fd00:1::2"), multi.routers[1].node.mac("cfca4"), sinks)
    for host in ("198.18.0.1", "fd18::1"):
        flows = [
            {arrival and arrival.host for arrival in traffic.send([host] * 10, source_port=port)}
            for port in range(1000, 1030)
        ]
        assert all(len(flow) == 1 for flow in flows) and set.union(*flows) == {"h2", "h3"}


def test_traffic_goes_round_a_link_that_is_down(multi):
    multi.routers[1].node.run("ip link set cfca3 down")
    multi.routers[3].node.run("ip link set cfca1 down")
    eventually(lambda: path(multi, "10.0.3.2") == ["10.0.1.1", "10.0.12.2", "10.0.23.3", "10.0.3.2"])
    eventually(lambda: path(multi, "fd00:3::2") == ["fd00:1::1", "fd00:12::2", "fd00:23::3", "fd00:3::2"])
    assert all(controller.ask("audit")["clean"] for controller in multi.controllers.values())
