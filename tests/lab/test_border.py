"""The border lab, with the README's command as it is written. The tests go on from each other."""

import bisect
import gzip
import ipaddress
import random
import re
import shlex
import signal
import time
from pathlib import Path

import pytest

from border import CUSTOMERS, DEFAULTS, FLAGS, L1, LINKS, Border, gateway
from lab.daemons import BIRD_FOLDERS, start_bird
from lab.network import Lab, stop
from lab.router import UnprivilegedController
from support import DATA, ROOT, cfca_json, eventually, needs_data

pytestmark = pytest.mark.long

RATE, WARM_UP, SECONDS = 3000, 10, 30


def readme_flags():
    (command,) = re.findall(r"^cfca run --asn (?:.*\\\n)*.*", (ROOT / "README.md").read_text(), re.M)
    return shlex.split(command.replace("\\\n", " "), comments=True)[2:]


def real_table(lab):
    """20,000 real prefixes, in runs, so that they nest as they do in the whole. The next hops are synthetic."""
    with gzip.open(DATA / "tables/ris-2026.txt.gz", "rt") as file:
        lines = [line for line in file if "/" in line and not line.startswith("#")]
    starts = random.Random(1).sample(range(0, len(lines) - 500, 500), 40)
    return lab.write("real.txt", "".join(line for start in starts for line in lines[start : start + 500]))


@pytest.fixture(scope="module")
def border():
    with Lab() as lab:
        border = Border(lab, real_table(lab) if DATA.is_dir() else None, readme_flags())
        border.converge()
        border.trace = border.table.trace("--seconds", SECONDS, "--rate", RATE, "--hosts", 50_000, "--zipf", 0.9)
        border.recent = border.trace[-4 * RATE :]
        border.traffic.prepare(border.trace)
        yield border
        print(lab.logs())


def exits(border, trace):
    return [arrival and arrival.host for arrival in border.traffic.send(trace, RATE, seconds=2 * SECONDS)]


def on_best_exit(border, trace):
    """Whether each packet took its best exit. Any other must have taken the default."""
    taken = list(zip(exits(border, trace), map(border.table.lookup, trace), strict=True))
    assert all(way_out in (best, "up1") for way_out, best in taken)
    return [way_out == best for way_out, best in taken]


def settled(border):
    """What the switch has installed, once that is cfca's hot set."""
    return eventually(lambda: (installed := border.installed()) == border.controller.cached() and installed)


def warm(border):
    on_best_exit(border, border.recent)
    installed = settled(border)
    assert len(installed) > L1 / 2
    return installed


def span(prefix):
    network = ipaddress.ip_network(prefix)
    return (network.version, int(network[0])), (network.version, int(network[-1]) + 1)


def assert_no_address_is_misrouted(border, installed):
    """An entry can go wrong only at its first address, or where a real prefix starts or ends inside it."""
    edges = sorted({edge for prefix in [*border.routes, *CUSTOMERS] for edge in span(prefix)})
    for prefix, next_hop in installed.items():
        first, end = span(prefix)
        for version, number in [first, *edges[bisect.bisect(edges, first) : bisect.bisect_left(edges, end)]]:
            address = str(ipaddress.IPv4Address(number) if version == 4 else ipaddress.IPv6Address(number))
            assert gateway(border.table.lookup(address), prefix) == next_hop, (prefix, address)


def in_customer(border):
    listing = border.customer.run("birdc show route where source = RTS_BGP")
    return {line.split()[0] for line in listing.splitlines() if "unicast" in line} - set(CUSTOMERS)


def updates_to_customer(border):
    addresses = [gateway("customer", default) for default in DEFAULTS]
    return [border.vtysh(f"show bgp neighbors {it}")[it]["messageStats"]["updatesSent"] for it in addresses]


def test_the_readmes_command_is_the_labs_and_needs_no_privilege(border):
    assert readme_flags() == list(map(str, FLAGS))
    status = Path(f"/proc/{border.controller.process.pid}/status").read_text()
    assert re.search(r"Name:\tcfca\n.*Uid:\t65534\t65534\t.*CapEff:\t0+\n", status, re.S)
    assert border.server.attempt("ip route get", gateway("up1", "")).returncode != 0
    assert border.server.run("ss -Hltn") == "" and border.controller.summary()["alarms"] == []


@needs_data
def test_as_much_traffic_takes_its_best_exit_as_in_the_simulator_and_the_customer_hears_of_no_move(border):
    eventually(lambda: in_customer(border) == set(border.routes))
    updates, capture = updates_to_customer(border), border.lab.path("sflow.pcap")
    tcpdump = border.server.start("tcpdump", "tcpdump", "-Z", "root", "-i", "eth0", "-Uw", capture, "udp port 6343")
    eventually(lambda: "listening" in border.lab.path("server-tcpdump.log").read_text())
    counted = on_best_exit(border, border.trace)[WARM_UP * RATE :]
    stop(tcpdump, signal.SIGINT)

    rib = border.lab.write("routes.txt", border.controller.text("show", "routes", "--plain"))
    flags = ("--l1", L1, "--halve", "--fallback", "10.0.1.2,fd00:1::2", "--warm-up", WARM_UP)
    expected = 1 - cfca_json("simulate", "--rib", rib, "--flows", capture, *flags)["l1_miss_ratio"]
    measured = sum(counted) / len(counted)
    by_default = sum(border.table.lookup(to) == "up1" for to in border.trace[WARM_UP * RATE :]) / len(counted)
    summary, installed = border.controller.summary(), settled(border)
    print(f"on the best exit: {measured:.2%}, simulated {expected:.2%}, with the default alone {by_default:.2%}")
    print(f"{summary['l1_installs']} installs, {summary['l1_evictions']} evictions, {summary['bgp_messages']} UPDATEs")
    assert abs(measured - expected) < 0.03 and by_default + 0.2 < measured < 0.97

    assert L1 - 2 <= len(installed) <= L1 and {":" in prefix for prefix in installed} == {False, True}
    assert_no_address_is_misrouted(border, installed)
    assert summary["l1_evictions"] > 50 and updates_to_customer(border) == updates
    assert in_customer(border) == set(border.routes) and border.controller.ask("audit")["clean"]


def test_a_real_route_for_an_announced_prefix_wins_and_reaches_the_customer(border):
    installed = warm(border)
    chosen = [next(prefix for prefix in sorted(installed) if (":" in prefix) == is_v6) for is_v6 in (False, True)]
    border.change(dict.fromkeys(chosen, "up1"))
    eventually(lambda: in_customer(border) == set(border.routes))
    border.converge()
    assert not set(chosen) & set(settled(border))
    assert_no_address_is_misrouted(border, warm(border))


def test_a_real_route_wins_even_with_local_pref_0(border):
    """As in a graceful shutdown (RFC 8326), and with a long path too."""
    prefix = next(prefix for prefix in sorted(settled(border)) if ":" not in prefix)
    lines = [
        f"ip prefix-list DRAINED permit {prefix}",
        "route-map DRAIN permit 10",
        "match ip address prefix-list DRAINED",
    ]
    lines += ["set local-preference 0", "set origin incomplete", f"set as-path prepend {' '.join(['64999'] * 40)}"]
    lines += ["route-map DRAIN permit 20", "router bgp 65000", "address-family ipv4 unicast"]
    lines += [f"neighbor {gateway(name, prefix)} route-map DRAIN in" for name in ("up1", "up2")]
    border.configure(*lines)
    border.change({prefix: "up2"})
    eventually(lambda: prefix in in_customer(border))
    assert all(path["locPrf"] == 0 for path in border.vtysh(f"show bgp ipv4 unicast {prefix}")["paths"])
    border.converge()
    assert prefix not in settled(border)


def test_an_upstream_goes_and_returns(border):
    link, up2 = LINKS["up2"], border.neighbours["up2"]
    with border.traffic.background(border.recent, RATE // 3, 30):
        up2.run("ip link set eth0 down")
        # Every route now has the default's next hop, which needs no entry.
        eventually(lambda: set(border.controller.routes().values()).isdisjoint(gateway("up2", it) for it in DEFAULTS))
        eventually(lambda: border.installed() == border.controller.cached() == {})
    assert set(exits(border, border.recent[:RATE])) == {"up1"}

    up2.run("ip link set eth0 up")
    up2.add_addresses("eth0", f"fd00:{link}::2/64")
    border.converge()
    assert_no_address_is_misrouted(border, warm(border))
    assert in_customer(border) == set(border.routes)


def test_the_switchs_bgp_restarts(border):
    border.restart_bgp()
    eventually(lambda: border.controller.ask("show", "bgp")["sessions"][0]["times_established"] == 2)
    border.converge()
    assert_no_address_is_misrouted(border, warm(border))
    assert in_customer(border) == set(border.routes) and border.controller.summary()["alarms"] == []


@pytest.mark.parametrize("how", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
def test_no_route_outlives_cfca_by_15_seconds(border, how):
    warm(border)
    border.controller.process.send_signal(how)
    started = time.monotonic()
    eventually(lambda: border.installed() == {}, 15)
    print(f"the routes were gone after {time.monotonic() - started:.1f} s")
    assert set(exits(border, border.recent[:RATE])) == {"up1"} and in_customer(border) == set(border.routes)
    if how == signal.SIGSTOP:
        border.controller.process.send_signal(signal.SIGCONT)
        eventually(lambda: border.controller.ask("show", "bgp")["sessions"][0]["times_established"] == 3)
        border.converge()


def test_one_of_two_feeds_is_lost_and_then_both(border):
    """The feeds are two sessions of a route reflector, so the switch's session stays up throughout."""
    stop(border.controller.process)
    reflector = border.lab.node("reflector", BIRD_FOLDERS)
    for link, other in ((4, border.switch), (5, border.server), (6, border.server)):
        border.lab.link((reflector, f"link{link}"), (other, f"link{link}"))
        reflector.add_addresses(f"link{link}", f"10.0.{link}.2/24")
        other.add_addresses(f"link{link}", f"10.0.{link}.1/24")
    lines = ["router bgp 65000", "neighbor 10.0.4.2 remote-as 65000"]
    lines += [
        line for family in (4, 6) for line in (f"address-family ipv{family}", "neighbor 10.0.4.2 activate", "exit")
    ]
    border.configure(*lines)
    both = "ipv4 { import all; export all; }; ipv6 { import all; export all; };"
    session = "protocol bgp link{0} {{ local as 65000; neighbor 10.0.{0}.1 as 65000; {1} {2} }}\n"
    config = "router id 10.0.4.2; protocol device {}\n" + session.format(4, "connect delay time 1;", both)
    start_bird(reflector, config + "".join(session.format(link, "passive; rr client;", both) for link in (5, 6)))

    flags = ["--routes-from=10.0.5.2", "--routes-from=10.0.6.2", "--asn", 65000, *FLAGS[4:]]
    controller = border.controller = UnprivilegedController(border.server, "cfca", tuple(flags))
    border.converge()
    eventually(lambda: all(session["table_complete"] for session in controller.ask("show", "bgp")["sessions"]))
    assert_no_address_is_misrouted(border, warm(border))
    # The exporter holds its last samples back for a moment.
    before = eventually(lambda: (first := controller.summary()) and not time.sleep(2) and is_same(first, controller))
    installed = settled(border)

    reflector.run("birdc disable link5")
    eventually(lambda: controller.ask("lookup", border.recent[0])["peer"] == "10.0.6.2")
    after = controller.wait()
    assert "10.0.5.2 is down" in after["alarms"][0] and border.installed() == installed
    assert all(after[key] == before[key] for key in ("routes", "bgp_messages", "dram_route_writes"))

    reflector.run("birdc disable link6")
    eventually(lambda: border.installed() == {})
    assert controller.ask("show", "bgp")["sessions"][2]["times_established"] == 1

    reflector.run("birdc enable link5")
    border.converge()
    assert_no_address_is_misrouted(border, warm(border))


def is_same(earlier, controller):
    now = controller.summary()
    return all(now[key] == earlier[key] for key in ("flow_records", "bgp_messages")) and now
