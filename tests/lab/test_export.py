"""The export lab, over BGP and through a Linux table. The tests go on from each other."""

import ipaddress
import signal
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from export import EXAMPLES, L1, OWN, Export, gateway
from lab.daemons import BIRD_FOLDERS, FRR_FOLDERS, gateways, start_bird, start_frr
from lab.network import Lab, stop
from lab.router import Controller
from support import cfca_json, eventually

pytestmark = pytest.mark.long

# The counts of the old destinations take some epochs to fade, and an epoch here is about 10 s.
RATE, SHIFT_AT, SECONDS = 3000, 15, 55


@pytest.fixture(scope="module", params=["bgp", "table"])
def export(request):
    with Lab() as lab:
        export = Export(lab, through_linux=request.param == "table")
        export.converge()
        export.trace = export.table.trace("--seconds", SECONDS, "--rate", RATE, "--shift-at", SHIFT_AT, "--hosts", 3000)
        export.recent = export.trace[-3 * RATE :]
        export.traffic.prepare(export.trace)
        yield export
        print(lab.logs())


def send(export, trace):
    """Every packet must reach the right upstream."""
    arrivals = export.traffic.send(trace, RATE, seconds=2 * SECONDS)
    assert [arrival and arrival.host for arrival in arrivals] == [export.table.lookup(to) for to in trace]
    return arrivals


def test_the_hot_set_follows_a_shift_as_in_the_simulator(export):
    capture = export.router.lab.path("sflow.pcap")
    tcpdump = export.server.start("tcpdump", "tcpdump", "-Z", "root", "-i", "lan0", "-Uw", capture, "udp port 6343")
    eventually(lambda: "listening" in export.router.lab.path(f"{export.server.name}-tcpdump.log").read_text())
    arrivals, warm_up = send(export, export.trace), 5
    stop(tcpdump, signal.SIGINT)
    flags = ["--rib", export.router.lab.write("rib.txt", export.controller.text("show", "routes", "--plain"))]
    simulated = cfca_json("simulate", *flags, "--flows", capture, "--l1", L1, "--l2", 0, "--warm-up", warm_up)
    measured, expected = export.bypassed(arrivals[warm_up * RATE :]), 1 - simulated["l1_miss_ratio"]
    before, after = (
        export.bypassed(arrivals[(SHIFT_AT - 3) * RATE : SHIFT_AT * RATE]),
        export.bypassed(arrivals[-3 * RATE :]),
    )
    print(f"bypassed: {measured:.2%}, simulated {expected:.2%}; before the shift {before:.2%}, at the end {after:.2%}")
    assert measured > 0.7 and abs(measured - expected) < 0.03 and after > max(0.8, before - 0.03)
    eventually(lambda: export.in_switch() == export.exported())
    assert L1 - 2 <= len(export.in_switch()) <= L1 and any(":" in prefix for prefix in export.in_switch())
    assert export.controller.ask("audit")["clean"]


def test_the_invented_prefixes_go_no_further_than_the_switch(export):
    listing = export.upstreams[0].run("birdc show route")
    assert {line.split()[0] for line in listing.splitlines() if "unicast" in line} == set(OWN)
    assert export.switch.run("vtysh -c", f"show bgp ipv4 {next(iter(export.in_switch()))}").count("no-advertise") == 1


def test_routes_change_under_hot_entries(export):
    """Each busy address gets a route of its own to the other upstream, and a busy route moves whole."""
    busy = [address for address, _ in Counter(export.recent).most_common(40)]
    other = {address: {"up1": "up2", "up2": "up1"}[export.table.lookup(address)] for address in busy}
    whole = next(address for address in busy if ":" not in address)
    changes = {str(ipaddress.ip_network(address)): other[address] for address in busy if address != whole}
    changes[export.controller.ask("lookup", whole)["route"]] = other[whole]
    old = [export.table.lookup(to) for to in export.recent]
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(export.traffic.send, export.recent, RATE)
        export.change(changes)
    for to, was, arrival in zip(export.recent, old, sending.result(), strict=True):
        assert arrival and arrival.host in (was, export.table.lookup(to))
    eventually(lambda: export.controller.ask("lookup", whole)["next_hop"] == gateway(other[whole], whole))
    eventually(lambda: export.controller.summary()["ready"] and export.in_switch() == export.exported())
    assert export.bypassed(send(export, export.recent)) > 0.7
    assert export.controller.ask("audit")["clean"]


def test_a_killed_controller_costs_no_packet_and_a_successor_carries_on(export):
    """A session's routes go with it. A table's stay, and are taken over."""
    stop(export.controller.process)
    if not export.through_linux:
        send(export, export.recent[:RATE])
        eventually(lambda: export.in_switch() == {})
        export.controller.start()
        export.converge()
        send(export, export.recent)
        assert export.bypassed(send(export, export.recent)) > 0.7
        return
    assert export.bypassed(send(export, export.recent)) > 0.7
    left = export.exported()
    export.controller.start()
    summary = export.controller.wait()
    assert export.exported() == left and (summary["l1_entries"], summary["l1_route_writes"]) == (len(left), 0)
    assert export.bypassed(send(export, export.recent)) > 0.7


def test_a_clean_stop_leaves_the_switch_its_default_route(export):
    stop(export.controller.process, signal.SIGTERM)
    assert gateways(export.router, "table 100") == {}
    eventually(lambda: export.in_switch() == {})
    assert export.bypassed(send(export, export.recent[:RATE])) == 0


def test_frr_can_be_the_sender(lab):
    host, switch = lab.node("host", FRR_FOLDERS), lab.node("switch", BIRD_FOLDERS)
    lab.link((host, "eth0"), (switch, "eth0"))
    for end, node in enumerate((host, switch), 1):
        node.add_addresses("eth0", f"10.0.0.{end}/24", f"fd00::{end}/64")
    routes = {"192.0.2.0/24": "10.0.0.9", "2001:db8::/32": "fd00::9"}
    rib = lab.write("rib", "".join(f"{prefix} {hop}\n" for prefix, hop in routes.items()))
    host.run("ip route add 203.0.113.0/24 via 10.0.0.9")
    start_frr(host, (EXAMPLES / "frr.conf").read_text())
    config = "router id 10.0.0.2; protocol device {}\n"
    for family, address in ((4, "10.0.0.1"), (6, "fd00::1")):
        config += f"protocol kernel {{ ipv{family} {{ export all; }}; }}\n"
        config += f"protocol bgp {{ local as 65000; neighbor {address} as 65000; direct;\n"
        config += f"  ipv{family} {{ import where (65535, 65282) ~ bgp_community; }}; }}\n"
    start_bird(switch, config)
    pins = [word for prefix in routes for word in ("--pin", prefix)]
    Controller(host, "cfca", ("--collect", 6343, "--export-table", 254, "--rib", rib, *pins))
    eventually(lambda: gateways(switch, "protocol bird") == routes)
