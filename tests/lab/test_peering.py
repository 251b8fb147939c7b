"""The peering lab: the ways in which a hot set could harm an operator's network, with FRR and real packets."""

import ipaddress

import pytest

from lab import feeds
from lab.daemons import gateways, start_egress_sflow_agent
from lab.network import Lab, stop
from lab.router import UnprivilegedController
from peering import (
    AGGREGATE,
    BLACKHOLE,
    DEFAULT,
    FLAGS,
    INSIDE_AGGREGATE,
    INSIDE_CUSTOMER,
    NEIGHBOURS,
    ONLY_BY_UP2,
    SECOND_SWITCH,
    Peering,
)
from support import eventually

pytestmark = pytest.mark.long

RATE = 3000
UP1, UP2 = (NEIGHBOURS[name][0] for name in ("up1", "up2"))


@pytest.fixture(scope="module")
def network():
    with Lab() as lab:
        network = Peering(lab)
        controller = network.start_cfca(network.servers[0])
        network.converge(controller)
        network.required = len(controller.cached())
        stop(controller.process)
        network.trace = network.table.trace("--packets", 3 * RATE, "--hosts", 20_000, "--zipf", 0.9)
        network.first_switchs_trace = [to for to in network.trace if network.table.lookup(to) != "up3"]
        network.traffic.prepare(network.trace)
        yield network
        print(lab.logs())


@pytest.fixture
def start(network):
    """Starts a cfca beside a switch, for one test."""
    started = []

    def start(*flags, switch=0, **size):
        started.append(network.start_cfca(network.servers[switch], *flags, **size))
        if switch == 0:
            network.converge(started[-1])
        return started[-1]

    yield start
    for controller in started:
        stop(controller.process)
    eventually(lambda: not any(map(network.installed, network.switches)))


def exits(network, trace):
    return [arrival and arrival.host for arrival in network.traffic.send(trace, RATE, seconds=20)]


def settled(network, controller, switch=0):
    """What the switch has installed, once that is cfca's hot set."""
    eventually(lambda: network.installed(network.switches[switch]) == controller.cached())
    return controller.cached()


def inside(prefix, entries):
    return [entry for entry in entries if ipaddress.ip_network(entry).overlaps(ipaddress.ip_network(prefix))]


def host(prefix):
    return str(ipaddress.ip_network(prefix)[1])


def keep_busy(network, controller, prefix):
    """Other traffic goes with it, which shows that cfca has had time to announce."""
    network.traffic.flood([host(prefix)] * RATE, RATE, 1)
    exits(network, network.trace)
    assert controller.summary()["l1_installs"] > 100


def shares(network, controller, trace):
    """Over one sending of `trace`: the share that cfca says took a best exit, and the share that did."""
    before = controller.summary()
    taken = exits(network, trace)
    after = controller.summary()
    hits, misses = (after[key] - before[key] for key in ("l1_hits", "dram_hits"))
    best = sum(way_out == network.table.lookup(to) for to, way_out in zip(trace, taken, strict=True))
    assert None not in taken
    return hits / (hits + misses), best / len(taken)


def test_the_example_installs_the_aggregate_and_the_blackhole_and_nothing_that_an_upstream_asks_for(network):
    installed = gateways(network.switch, "protocol bgp")
    assert f"blackhole {AGGREGATE}" in network.switch.run("ip route") and BLACKHOLE in installed
    assert not set(installed) & set(network.exits)


def test_a_busy_customer_inside_an_aggregate_leaves_the_aggregate_as_it_is(network, start):
    def seen_by_upstream():
        return network.neighbours["up1"].attempt(f"birdc show route {AGGREGATE} all").stdout

    before, controller = eventually(lambda: "as_path" in (seen := seen_by_upstream()) and seen), start()
    keep_busy(network, controller, INSIDE_AGGREGATE)
    assert inside(AGGREGATE, controller.cached()) == [] and seen_by_upstream() == before
    assert controller.ask("lookup", host(INSIDE_AGGREGATE))["class"] == "barred"
    assert controller.summary()["own_traffic"] > RATE / 2


@pytest.mark.parametrize("running", [(0,), (1,), (0, 1)], ids=["the first cfca", "the second", "both"])
def test_two_switches_never_loop(network, start, running):
    controllers = {switch: start(switch=switch) for switch in running}
    assert {network.table.lookup(to) for to in network.trace} == {"up1", "up2", "up3", "ix"}
    try:
        for switch, own_exits in ((1, {"up3"}), (0, {"up2", "ix"})):
            network.traffic.use_gateway(network.switches[switch].mac("customer"))
            for _ in range(2):
                taken = exits(network, network.trace[:RATE])
                assert None not in taken and len(taken) == RATE
            assert own_exits <= set(taken) if switch in running else True
    finally:
        network.traffic.use_gateway(network.switch.mac("customer"))
    for switch, controller in controllers.items():
        assert not {SECOND_SWITCH, "10.0.9.1"} & set(settled(network, controller, switch).values())


def test_a_blackhole_gets_no_entry(network, start):
    controller = start()
    keep_busy(network, controller, BLACKHOLE)
    assert inside(BLACKHOLE, controller.cached()) == []
    assert "under the blackhole" in controller.ask("lookup", host(BLACKHOLE))["reason"]


@pytest.mark.parametrize("prefix", [INSIDE_CUSTOMER, ONLY_BY_UP2], ids=["inside a customer", "only by up2"])
def test_a_quiet_route_whose_miss_would_not_arrive_has_its_entries_before_its_first_packet(network, start, prefix):
    controller = start("--fallback", UP1)
    eventually(lambda: len(inside(prefix, network.installed(network.switch))) == 2, 10)
    assert exits(network, [host(prefix)]) == ["up2"]
    assert controller.ask("lookup", host(prefix))["class"] == "required"


def test_the_share_served_is_the_sinks_and_no_neighbour_hears_of_a_move(network, start):
    updates, controller = network.updates_sent(), start(l1=network.required + 50)
    assert controller.summary()["default_next_hops"] == [UP1]
    exits(network, network.trace)
    claimed, measured = shares(network, controller, network.trace)
    summary, installed = controller.summary(), settled(network, controller)
    print(f"claimed {claimed:.2%}, measured {measured:.2%}, with {summary['required_entries']} required entries")
    assert abs(claimed - measured) < 0.03 and summary["l1_evictions"] > 0
    assert UP1 not in installed.values() and set(installed.values()) & set(network.feeds.exchange.values())
    assert network.updates_sent() == updates and summary["alarms"] == [] and controller.ask("audit")["clean"]


def test_with_room_for_the_whole_trace_the_entries_lead_to_many_next_hops(network, start):
    controller = start()
    exits(network, network.trace)
    installed = settled(network, controller)
    assert UP1 not in installed.values() and len(set(installed.values())) > 5


def test_a_dry_run_predicts_the_same_and_sends_nothing(network, start):
    controller = start("--dry-run")
    exits(network, network.trace)
    claimed, by_default = shares(network, controller, network.trace)
    assert claimed > by_default + 0.05 and controller.cached() and network.installed(network.switch) == {}
    assert controller.ask("show", "bgp")["sessions"][0]["updates_sent"] == 0


def test_a_default_over_two_upstreams_serves_no_route_by_one_of_them(network, start):
    controller = start("--fallback", f"{UP1},{UP2}")
    equal = ("route-map up1 permit 10", "set local-preference 100")
    network.configure(*equal, "router bgp 65000", "bgp bestpath as-path multipath-relax")
    try:
        eventually(lambda: network.switch.run("ip route show default").count("nexthop") == 2, 60)
        exits(network, network.first_switchs_trace)
        # The first has no route behind the other switch, so a loop cannot hide a wrong share.
        for trace in (network.first_switchs_trace, network.trace):
            claimed, measured = shares(network, controller, trace)
            # Half of the misses take their best exit by chance.
            assert claimed < measured + 0.03 and controller.summary()["fallback_hits"] == 0
    finally:
        network.configure(
            equal[0], "set local-preference 200", "router bgp 65000", "no bgp bestpath as-path multipath-relax"
        )
        eventually(lambda: gateways(network.switch, "default") == {DEFAULT: UP1}, 60)


def test_no_entry_repeats_a_default_that_has_moved(network, start):
    controller = start("--fallback", UP1)
    exits(network, network.trace)
    assert UP2 in settled(network, controller).values()
    network.neighbours["up1"].run("birdc disable switch")
    try:
        eventually(lambda: UP1 not in controller.routes().values())
        assert gateways(network.switch, "default") == {DEFAULT: UP2}
        taken = exits(network, network.trace)
        by_up2 = [entry for entry, hop in settled(network, controller).items() if hop == UP2]
        assert len(controller.cached()) > 10 and by_up2 == inside(INSIDE_CUSTOMER, by_up2)
        assert None not in taken
        assert "fallback_mismatch" in [alarm["name"] for alarm in controller.summary()["named_alarms"]]
    finally:
        network.neighbours["up1"].run("birdc enable switch")


def test_an_exchange_is_measured_as_one_exit_and_only_an_upstream_is_offered_as_a_default(network):
    """A second agent samples on egress, so that its samples name their exits."""
    indices = {"up1": 11, "up2": 12, "ix": 13}
    start_egress_sflow_agent(network.switch, indices, port=6344)
    flags = [str(flag).replace(":6343", ":6344") for flag in FLAGS]
    controller = UnprivilegedController(
        network.servers[0], "exits", (*flags, "--l1=1000", f"--exit-group=ix={feeds.EXCHANGE_LAN}")
    )
    try:
        network.converge(controller)
        trace = network.trace * 8
        taken = [way_out for _ in range(12) for way_out in exits(network, network.trace)][-len(trace) :]
        found, alarms = controller.ask("show", "exits"), controller.summary()["named_alarms"]
        print(controller.text("show", "exits"))
    finally:
        stop(controller.process)
    truth = sum(way_out == network.table.lookup(to) for to, way_out in zip(trace, taken, strict=True)) / len(trace)
    assert abs(found["verified_share"] - truth) < 0.02 and alarms == []
    rows = {row["name"]: row for row in found["exits"]}
    for name, way_out in ((UP1, "up1"), (UP2, "up2"), ("ix", "ix")):
        assert rows[name]["interfaces"] == [indices[way_out]]
        assert abs(rows[name]["measured"]["share"] - taken.count(way_out) / len(taken)) < 0.02
    assert {choice["next_hop"] for choice in found["default_choices"]} == {UP1, UP2}
