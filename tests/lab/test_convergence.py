"""Failures: what they cost in writes and in packets."""

import itertools
import random
from threading import Thread

import pytest

from failure import SECONDS, lose_upstream
from lab.router import Router
from lab.traffic import Traffic
from support import DATA, cfca, eventually, needs_data

pytestmark = pytest.mark.long

ROUTES = 5000
HOST = "198.18.0.1"


class Fan:
    """A sender on port 1, and gateways on ports 2 to 4."""

    def __init__(self, lab, kind, compatible=1):
        router, self.hosts = Router(lab, "r1", kind), [lab.node(f"h{port}") for port in (1, 2, 3, 4)]
        self.node = router.node
        for port, host in enumerate(self.hosts, 1):
            lab.link(router.port(port), (host, "eth0"))
        self.controller = router.start_with_linux("--l1", 0, "--l2", 0)
        self.node.sysctl(f"net.ipv4.nexthop_compat_mode={compatible}")
        for port, host in enumerate(self.hosts, 1):
            self.node.add_addresses(f"cfca{port}", f"10.0.{port}.1/24")
            host.add_addresses("eth0", f"10.0.{port}.2/24")
            host.own("198.18.0.0/15")
        self.ip(*(f"nexthop add id {port} via 10.0.{port}.2 dev cfca{port}" for port in (2, 3, 4)))
        self.traffic = Traffic(self.hosts[0], ("10.0.1.2", "fd00:1::2"), self.node.mac("cfca1"), self.hosts[1:])

    def ip(self, *commands):
        self.node.run("ip -batch -", stdin="\n".join(commands))

    def load(self, way, paths):
        self.ip(*(f"route add 198.18.{n // 64}.{n % 64 * 4}/31 {way}" for n in range(ROUTES)))
        eventually(lambda: self.controller.summary()["routes"] > ROUTES)
        self.settle(paths)

    def settle(self, ports):
        """Waits until exactly these ports have a share, and returns the writes so far."""
        wanted = [f"port {port}, {self.hosts[port - 1].mac()}" for port in ports]
        eventually(lambda: self.controller.ask("lookup", HOST)["actions"] == wanted)
        return self.controller.wait()["writes"]

    def flows(self):
        arrivals = [self.traffic.send([HOST], source_port=port)[0] for port in range(1000, 1060)]
        return [arrival and arrival.host for arrival in arrivals]


MULTIPATH = " ".join(f"nexthop via 10.0.{port}.2" for port in (2, 3, 4))


@pytest.mark.parametrize("compatible", [0, 1])
def test_an_object_that_moves_takes_a_handful_of_writes(lab, kind, compatible):
    fan = Fan(lab, kind, compatible)
    fan.load("nhid 2", [2])
    before = fan.settle([2])
    fan.ip("nexthop replace id 2 via 10.0.3.2 dev cfca3")
    assert fan.settle([3]) - before < 10 and set(fan.flows()) == {"h3"}


def test_an_object_is_redefined_only_once_the_routes_before_it_have_left(lab, kind):
    fan = Fan(lab, kind)
    inner = (f"100.{64 + number // 1024}.{number // 4 % 256}.{number % 4 * 64}/27" for number in range(50_000))
    fan.ip(*(f"route add blackhole {prefix}" for prefix in inner), "route add 100.64.0.0/10 nhid 2")
    # These two keep the object in use, and have its next gateway resolved.
    fan.ip("route add 198.18.0.0/24 nhid 2", "route add 198.19.0.0/24 nhid 3", "route add 198.19.1.0/24 nhid 4")
    for host in fan.hosts[1:]:
        host.own("100.64.0.0/10")
    eventually(lambda: all(fan.traffic.send(["198.18.0.1", "198.19.0.1", "198.19.1.1"])))
    eventually(lambda: fan.controller.wait()["routes"] > 50_000)
    fan.controller.wait()

    moving = [f"100.{64 + number % 48}.{number % 251}.33" for number in range(400)]
    has_ended = []

    def change_and_wait():
        fan.ip("route replace 100.64.0.0/10 nhid 3", "nexthop replace id 2 via 10.0.4.2 dev cfca4")
        fan.settle([4])
        has_ended.append(True)

    change = Thread(target=change_and_wait)
    fan.traffic.prepare(moving)
    assert {arrival.host for arrival in fan.traffic.send(moving)} == {"h2"}
    change.start()
    arrivals = fan.traffic.send(itertools.takewhile(lambda _: not has_ended, itertools.cycle(moving)), rate=2000)
    change.join()
    assert has_ended and {arrival and arrival.host for arrival in arrivals} <= {"h2", "h3"}
    assert {arrival.host for arrival in fan.traffic.send(moving)} == {"h3"} and set(fan.flows()) == {"h4"}


@pytest.mark.parametrize(("way", "compatible"), [("nhid 9", 0), ("nhid 9", 1), (MULTIPATH, 1)])
def test_a_link_that_goes_down_moves_only_its_own_flows(lab, kind, way, compatible):
    fan = Fan(lab, kind, compatible)
    fan.ip("nexthop add id 9 group 2/3/4")
    fan.load(way, [2, 3, 4])
    flows, before = fan.flows(), fan.settle([2, 3, 4])
    fan.ip("link set cfca3 down")
    eventually(lambda: fan.controller.ask("lookup", HOST)["next_hop"] == "10.0.2.2+10.0.4.2")
    assert fan.settle([2, 4]) - before < 50 and set(flows) == {"h2", "h3", "h4"}
    assert all(new == old or (old == "h3" and new) for old, new in zip(flows, fan.flows(), strict=True))
    assert fan.controller.ask("audit")["clean"]


def test_a_gateway_that_stops_answering_loses_its_share_until_it_answers(lab, kind):
    fan = Fan(lab, kind)
    settings = ("base_reachable_time_ms=500", "delay_first_probe_time=1", "retrans_time_ms=100")
    fan.node.sysctl(*(f"net.ipv4.neigh.cfca3.{setting}" for setting in settings))
    fan.load(MULTIPATH, [2, 3, 4])
    flows, before = fan.flows(), fan.settle([2, 3, 4])
    fan.hosts[2].run("ip link set eth0 arp off")
    assert fan.settle([2, 4]) - before < 50
    assert all(new == old or (old == "h3" and new) for old, new in zip(flows, fan.flows(), strict=True))
    fan.hosts[2].run("ip link set eth0 arp on")
    fan.settle([2, 3, 4])
    assert set(fan.flows()) == {"h2", "h3", "h4"}


@pytest.mark.parametrize("order", ["traffic", "prefix"])
def test_traffic_returns_after_an_upstream_is_lost(lab, bmv2, order):
    # At a higher rate, bmv2 drops packets whenever BIRD and the controller keep both cores busy.
    losses = lose_upstream(lab, bmv2, None, 20_000, order, rate=300)
    print(losses)
    assert losses.is_clean and losses.after > 0 and losses.seconds < SECONDS - 2


@needs_data
def test_a_full_table_with_defaults_and_4000_next_hops_loads_and_its_defaults_flap_cheaply(lab, kind):
    chance, listing = random.Random(1), cfca("aggregate", DATA / "tables/ris-2026.txt.gz", "--scheme", "none").stdout
    prefixes = ["0.0.0.0/0", "::/0", *listing.split()[::2]]
    rib = lab.write("rib.txt", "".join(f"{prefix} hop{chance.randrange(4000)}\n" for prefix in prefixes))
    router = Router(lab, "r1", kind)
    router.start_switch()
    controller = router.start_controller("--rib", rib, "--spread", 4)
    before = controller.wait(seconds=300)
    assert before["routes"] == len(prefixes) and before["dram_entries"] > 1_600_000
    for words in (("del", "0.0.0.0/0"), ("del", "::/0"), ("add", "0.0.0.0/0", "hop1"), ("add", "::/0", "hop1")):
        assert controller.ask("route", *words)["written"]
    assert controller.summary()["dram_route_writes"] - before["dram_route_writes"] == 4
    assert controller.ask("audit")["clean"]
