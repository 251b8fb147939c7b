"""`--host` against the real kernel, with routes set by hand."""

import signal

import pytest

from lab.network import stop
from lab.router import Router, cfca
from lab.traffic import Traffic
from support import eventually


class Pair:
    """h1 and h2, on ports 1 and 2."""

    def __init__(self, lab):
        self.lab, self.router = lab, Router(lab, "r1", "embedded")
        self.hosts = [lab.node("h1"), lab.node("h2")]
        for port, host in enumerate(self.hosts, 1):
            lab.link(self.router.port(port), (host, "eth0"))
        self.controller = self.router.start_with_linux("--grace", 20)
        for port, host in enumerate(self.hosts, 1):
            self.router.node.add_addresses(f"cfca{port}", f"10.0.{port}.1/24", f"fd00:{port}::1/64")
            host.add_addresses("eth0", f"10.0.{port}.2/24", f"fd00:{port}::2/64")
            host.run(f"ip route add default via 10.0.{port}.1")
        self.hosts[1].own("198.18.0.0/15")
        self.traffic = Traffic(self.hosts[0], ("10.0.1.2", "fd00:1::2"), self.router.node.mac("cfca1"), self.hosts[1:])

    def ip(self, *commands):
        self.router.node.run("ip -batch -", stdin="\n".join(commands))

    def expect(self, address, next_hop):
        eventually(lambda: self.controller.ask("lookup", address)["entry_next_hop"] == next_hop, 10)

    def agrees(self):
        linux = self.lab.write("linux.txt", self.router.node.run("ip route") + self.router.node.run("ip -6 route"))
        ours = self.lab.write("ours.txt", self.controller.text("show", "routes", "--plain"))
        return "alike" in cfca("verify", linux, ours, allowed=(0, 1))

    def await_gateway(self):
        eventually(lambda: self.controller.ask("lookup", "198.18.0.1")["actions"] == [f"port 2, {self.hosts[1].mac()}"])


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
