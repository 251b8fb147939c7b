"""`cfca run --collect` in one namespace, with Linux as the judge of what it exports."""

import ipaddress
import random
import re
import signal
import socket
import time
import urllib.request
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

import exports
from lab.daemons import start_pmacct
from lab.network import Lab, stop
from lab.router import CFCA, Controller
from lab.table import Table
from lab.traffic import Traffic
from support import ROOT, cfca, eventually

PORT = 6343


class Box:
    """A host with gateways at 10.0.0.x and fd00::x on eth0."""

    def __init__(self, lab):
        self.lab, self.node, self.peer = lab, lab.node("box"), lab.node("peer")
        lab.link((self.node, "eth0"), (self.peer, "eth0"))
        self.node.add_addresses("eth0", "10.0.0.1/24", "fd00::1/64")
        self.socket = lab.cleanup.enter_context(self.node.call(partial(socket.socket, type=socket.SOCK_DGRAM)))

    def start(self, *flags, rib=None, l1=10):
        flags += ("--rib", self.lab.write("rib", rib)) if rib else ()
        self.controller = Controller(self.node, "cfca", ("--collect", PORT, "--export-table", 100, "--l1", l1, *flags))
        self.controller.wait()
        return self.controller

    def send(self, *addresses, packets=1):
        """Returns once they are counted."""
        before = self.controller.summary()["flow_records"]
        for start in range(0, len(addresses), 50):
            records = [(address, packets) for address in addresses[start : start + 50]]
            self.raw(exports.ipfix(records, number=before + start))
        self.controller.wait("the records", flow_records=before + len(addresses))

    def raw(self, datagram):
        self.socket.sendto(datagram, ("127.0.0.1", PORT))

    def listing(self, which="table 100 protocol 207"):
        return "".join(self.node.attempt(f"ip -{family} route show {which}").stdout for family in (4, 6))

    def exported(self):
        listing = self.listing()
        plain = cfca("aggregate", "-", "--scheme", "none", stdin=listing).stdout if listing else ""
        return dict(line.split() for line in plain.splitlines())

    def expect(self, routes):
        eventually(lambda: self.exported() == routes)

    def alarms(self):
        return " ".join(f"[{it['name']}] {it['text']}" for it in self.controller.summary()["named_alarms"])


@pytest.fixture
def box(lab):
    return Box(lab)


def plain(routes):
    return "".join(f"{prefix} {hop}\n" for prefix, hop in routes.items())


def first_hosts(routes):
    return [str(ipaddress.ip_network(prefix)[1]) for prefix in routes]


KINDS = {
    "1.0.0.0/24": "10.0.0.2",
    "2.0.0.0/24": "10.0.0.2+10.0.0.3*3",
    "3.0.0.0/24": "drop",
    "4.0.0.0/24": "fe80::9%eth0",
    "5.0.0.0/24": "dev:eth0",
    "6.0.0.0/24": "172.16.0.1%eth0",
    "2001:db8:1::/48": "fd00::2",
    "2001:db8:3::/48": "fd00::2+fd00::3",
    "2001:db8:5::/48": "drop",
}


def test_every_kind_of_route_is_exported_changed_taken_over_and_removed(box):
    foreign = ["1.0.0.0/24 via 10.0.0.7", "9.0.0.0/8 via 10.0.0.7", "2001:db8:1::/48 via fd00::7"]
    for route in foreign:
        box.node.run(f"ip route add {route} table 100 protocol static")
    others, controller = box.listing("table 100"), box.start(rib=plain(KINDS))
    assert box.exported() == {}
    box.send(*first_hosts(KINDS))
    box.expect(KINDS)

    changed = KINDS | {"1.0.0.0/24": "drop", "2001:db8:3::/48": "fd00::4", "2001:db8:5::/48": "fd00::2+fd00::4"}
    for prefix, hop in changed.items() - KINDS.items():
        assert controller.ask("route", "add", prefix, hop)["written"]
    assert box.exported() == changed

    stop(controller.process)
    controller.start()
    summary = controller.wait()
    assert (summary["l1_entries"], summary["l1_route_writes"], summary["l1_installs"]) == (len(KINDS), 0, 0)
    assert box.exported() == changed and controller.ask("audit")["clean"]
    stop(controller.process, signal.SIGTERM)
    assert controller.process.returncode == 0 and box.listing("table 100") == others


def test_a_restart_mends_what_changed_meanwhile_and_keeps_to_a_smaller_size(box):
    routes = {f"{number}.0.0.0/24": "10.0.0.2" for number in range(1, 7)}
    box.start(rib=plain(routes))
    box.send(*first_hosts(routes))
    box.expect(routes)
    stop(box.controller.process)
    routes = {prefix: "10.0.0.3" for prefix in list(routes)[1:]}
    box.start(rib=plain(routes), l1=4)
    assert 3 <= len(box.exported()) <= 4 and box.exported().items() <= routes.items()


def test_it_is_never_too_large_and_always_right_while_routes_and_traffic_change(box):
    chance, size = random.Random(1), 50
    table = Table(box.lab, None, 3000)
    routes = {
        prefix: f"{'fd00::' if ':' in prefix else '10.0.0.'}{chance.randint(2, 5)}" for prefix, _ in table.routes()
    }

    def write(chosen):
        box.node.run("ip -batch -", stdin="".join(f"route replace {p} via {routes[p]} table 7\n" for p in chosen))

    def has_all():
        return controller.text("show", "routes", "--plain") == plain(routes)

    write(routes)
    box.node.start("monitor", "ip", "-rcvbuf", 1 << 24, "monitor", "route")
    controller = box.start("--table", 7, l1=size)
    for seed in range(6):
        trace = table.trace("--packets", 3000, "--hosts", 400, "--zipf", 1, "--seed", seed)
        for start in range(0, len(trace), 500):
            box.send(*trace[start : start + 500])
        chosen = [controller.ask("lookup", address)["route"] for address in trace[:8]]
        routes |= {prefix: routes[prefix][:-1] + str(chance.randint(6, 9)) for prefix in chosen}
        write(chosen)
        eventually(has_all)
        controller.wait()
        for prefix, hop in routes.items():
            table.set(prefix, hop)
        for entry, hop in box.exported().items():
            network = ipaddress.ip_network(entry)
            assert {table.lookup(str(network[end])) for end in (0, -1)} == {hop}
        assert controller.ask("audit")["clean"]
    held, most = set(), 0
    for line in box.lab.path("box-monitor.log").read_text().splitlines():
        if "table 100" in line:
            (held.remove if line.startswith("Deleted") else held.add)(line.removeprefix("Deleted ").split()[0])
            most = max(most, len(held))
    assert most == size and controller.summary()["l1_evictions"] > size


def test_the_fallback_takes_no_room_and_pins_always_do(box):
    routes = {f"{number}.0.0.0/24": "10.0.0.2" for number in range(1, 5)} | {"7.0.0.0/24": "10.0.0.9"}
    pinned = {"8.0.0.0/9": "10.0.0.3", "8.128.0.0/9": "10.0.0.4"}
    controller = box.start("--fallback", "10.0.0.9", "--pin", "8.0.0.0/8", rib=plain(routes | pinned), l1=3)
    assert box.exported() == pinned
    box.send(*["7.0.0.1"] * 90, *["1.0.0.1"] * 10, packets=10)
    box.expect(pinned | {"1.0.0.0/24": "10.0.0.2"})
    assert [controller.summary()[key] for key in ("fallback_hits", "packets")] == [900, 1000]
    assert "which has this next hop" in controller.text("lookup", "7.0.0.1")

    controller.text("route", "add", "1.0.0.0/24", "10.0.0.9")
    assert box.exported() == pinned
    eventually(lambda: box.send(*["2.0.0.1"] * 5) or "2.0.0.0/24" in box.exported())
    controller.text("route", "add", "8.0.0.0/10", "10.0.0.5")
    box.expect({"8.0.0.0/10": "10.0.0.5", "8.64.0.0/10": "10.0.0.3", "8.128.0.0/9": "10.0.0.4"})
    assert box.alarms() == ""
    controller.text("route", "add", "8.0.0.0/11", "10.0.0.6")
    eventually(lambda: "[pins_do_not_fit] the pinned prefixes do not fit: they need 4 entries" in box.alarms())
    eventually(lambda: len(box.exported()) == 3)


def test_moves_are_limited_and_the_heaviest_go_first(box):
    routes = {f"1.0.{2 * number}.0/24": "10.0.0.2" for number in range(100)}
    box.start("--max-moves", 10, rib=plain(routes), l1=100)
    started = time.monotonic()
    box.send(*first_hosts(routes), *["1.0.198.1"] * 20)
    exported = eventually(lambda: len(found := box.exported()) >= 10 and found)
    assert "1.0.198.0/24" in exported and len(exported) <= 3 + 10 * (time.monotonic() - started)


def test_a_next_hop_that_linux_refuses_raises_an_alarm_and_leaves_no_wrong_route(box):
    controller = box.start(rib="1.0.0.0/24 10.0.0.2\n")
    box.send("1.0.0.1")
    box.expect({"1.0.0.0/24": "10.0.0.2"})
    assert controller.ask("route", "add", "1.0.0.0/24", "10.9.0.2")["written"] and box.exported() == {}
    eventually(lambda: re.search('"10.9.0.2": Linux says', box.alarms()))
    box.node.add_addresses("eth0", "10.9.0.1/24")
    eventually(lambda: box.send("1.0.0.1") or box.exported() == {"1.0.0.0/24": "10.9.0.2"})
    assert box.alarms() == ""
    controller.text("route", "add", "2.0.0.0/24", "transit")
    eventually(lambda: '"transit": a Linux route needs an address' in box.alarms())


def test_meddling_is_found_and_mended(box):
    routes = {f"{number}.0.0.0/24": "10.0.0.2" for number in range(1, 4)}
    controller = box.start(rib=plain(routes))
    box.send(*first_hosts(routes))
    box.expect(routes)
    ours = "table 100 protocol 207 metric 20700"
    edits = ("del 1.0.0.0/24", "replace 2.0.0.0/24 via 10.0.0.8", "add 9.0.0.0/8 dev eth0")
    box.node.run("ip -batch -", stdin="".join(f"route {edit} {ours}\n" for edit in edits))
    # It mends them by itself after a second, so an audit that is slower than that finds nothing.
    findings = controller.ask("audit")["findings"]
    assert controller.summary()["takeovers"] > 1 or findings == [
        "1.0.0.0/24: the hot set has 10.0.0.2, but table 100 has no route",
        "2.0.0.0/24: the hot set has 10.0.0.2, but table 100 has 10.0.0.8",
        "9.0.0.0/8: the hot set has no route, but table 100 has dev:eth0",
    ]
    box.expect(routes)
    box.node.run("ip link set eth0 down")
    controller.wait("it to notice", l1_entries=0)
    box.node.run("ip link set eth0 up")
    eventually(lambda: box.send(*first_hosts(routes)) or box.exported() == routes)
    assert controller.ask("audit")["clean"]


def test_bad_and_unlisted_datagrams_are_counted_and_every_view_works(box):
    flags = ("--exporter", "127.0.0.1", "--sampling", 10, "--metrics", 9464)
    controller = box.start(*flags, rib="1.0.0.0/24 10.0.0.2\n")
    record = [("1.0.0.1", 3)]
    box.send("1.0.0.1")
    box.expect({"1.0.0.0/24": "10.0.0.2"})
    with box.node.call(partial(socket.socket, type=socket.SOCK_DGRAM)) as stranger:
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(exports.ipfix(record), ("127.0.0.1", PORT))
    for datagram in (b"", exports.ipfix(record)[:-1], exports.netflow5(record, 100), exports.sflow(record)):
        box.raw(datagram)
    controller.wait("the datagrams", flow_records=3, bad_datagrams=2, unlisted_datagrams=1, l1_hits=303, dram_hits=10)
    assert controller.ask("show", "cache")["entries"][0]["packets"] == 303
    assert "2 datagrams were bad" in controller.text("show", "summary")
    assert "exported to table 100" in controller.text("lookup", "1.0.0.1")
    assert "hitters" in controller.ask("show", "hitters")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics = box.node.call(lambda: opener.open("http://127.0.0.1:9464/metrics").read().decode())
    assert re.search(r"cfca_bad_datagrams_total\S* 2\n", metrics) and 'packets_total{level="l1"} 303' in metrics


def test_what_would_be_unsafe_is_refused(box):
    box.start()
    for flags, message in (
        ("--collect 6344 --export-table 100", "another cfca exports to it"),
        ("--collect 6344 --export-table 254", "would read its own routes back"),
        ("--collect 6344 --export-table 7 --table 7", "would read its own routes back"),
        ("--collect 10.0.0.1:6344 --export-table 7", "List your routers with --exporter"),
        ("--collect 6344 --export-table 7 --scheme ortc", "overlap"),
        ("--collect 6344 --export-table 7 --l1 524289", "at most 524288"),
    ):
        result = box.node.attempt(f"{CFCA} run {flags} --socket", box.lab.path("other"))
        assert result.returncode == 2 and message in result.stderr


def test_the_units_commands_remove_what_a_crash_leaves(box):
    box.start(rib=plain(KINDS))
    box.send(*first_hosts(KINDS))
    box.expect(KINDS)
    stop(box.controller.process)
    assert box.exported() == KINDS
    for command in re.findall("ExecStopPost=-(.*)", (ROOT / "packaging/cfca-export.service").read_text()):
        box.node.run(command)
    assert box.exported() == {}


@pytest.mark.parametrize("protocol", ["sflow", "5", "9", "10"])
def test_a_real_exporter(box, protocol):
    """pmacct speaks sFlow, and softflowd the others. Each sees one packet in two."""
    routes = {"1.0.0.0/24": "10.0.0.2"} | ({} if protocol == "5" else {"2001:db8::/32": "fd00::2"})
    controller = box.start(rib=plain(routes))
    if protocol == "sflow":
        config = f"pcap_interface: eth0\nplugins: sfprobe\nsampling_rate: 2\nsfprobe_receiver: 127.0.0.1:{PORT}\n"
        start_pmacct(box.node, config)
    else:
        flags = f"-d -i eth0 -n 127.0.0.1:{PORT} -v {protocol} -s 2 -t maxlife=1 -t expint=1 -c none"
        box.node.start("exporter", "softflowd", *flags.split(), "-p", box.lab.path("pid"))
    box.node.own(*routes)
    traffic = Traffic(box.peer, ("10.0.0.2", "fd00::2"), box.node.mac(), [box.node])
    hosts = [host for host in first_hosts(routes) for _ in range(100)]
    eventually(lambda: traffic.flood(hosts, 2000, 1) or box.exported() == routes)
    summary = controller.summary()
    assert summary["bad_datagrams"] == summary["flow_records_without_rate"] == 0 == summary["l1_hits"] % 2
    (exporter,) = controller.ask("show", "exporters")["exporters"]
    assert [rate["one_in"] for rate in exporter["rates"]] == [2] and exporter["repeated_datagrams"] == 0


def processes_in(namespace):
    """The names of those that are in this network namespace."""
    names = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "ns/net").readlink() == namespace:
                names.append((process / "comm").read_text().strip())
    return names


def test_pmaccts_plugin_ends_with_its_lab():
    with Lab() as lab:
        node = lab.node("switch")
        namespace = Path(f"/proc/{node.host.pid}/ns/net").readlink()
        start_pmacct(node, f"pcap_interface: lo\nplugins: sfprobe\nsfprobe_receiver: 127.0.0.1:{PORT}\n")
        eventually(lambda: processes_in(namespace).count("pmacctd") == 2)
    eventually(lambda: processes_in(namespace) == [])


def test_a_table_whose_next_hops_are_all_the_machines_gateway_raises_an_alarm(box):
    """That is what a routing daemon makes of BGP's next hops on a server that has no link to them."""

    def route(gateway_of):
        routes = (f"route replace 20.{number}.0.0/16 via {gateway_of(number)}" for number in range(250))
        box.node.run("ip -batch -", stdin="\n".join(routes))

    route(lambda _: "10.0.0.2")
    box.start()
    assert "goes to 10.0.0.2" in eventually(box.alarms) and "--routes-from" in box.alarms()
    assert "[linux_single_gateway]" in box.alarms()
    route(lambda number: f"10.0.0.{2 + (number % 10 == 0)}")
    eventually(lambda: not box.alarms())
