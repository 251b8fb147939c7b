"""Linux is the oracle: after bursts of random changes, `cfca lookup` must say what `ip route get` says."""

import ipaddress
import json
import os
import random
import signal
import time

import pytest

from kernel import PORTS, batch, linux_says, paths_of

pytestmark = pytest.mark.long

PREFIXES = [
    *("0.0.0.0/0", "198.18.0.0/15", "198.18.0.0/16", "198.18.1.0/24", "198.18.1.0/25", "198.19.7.7/32", "10.0.2.0/24"),
    *("::/0", "2001:db8::/32", "2001:db8:1::/48", "2001:db8:1::/64", "2001:db8:2::7/128", "fd00:2::/64"),
]
PROBES = [
    *("203.0.113.1", "198.19.0.1", "198.18.0.1", "198.18.1.200", "198.18.1.1", "198.19.7.7", "10.0.2.99", "10.0.3.99"),
    *("3fff::1", "2001:db8:9::1", "2001:db8:1:1::1", "2001:db8:1::1", "2001:db8:2::7", "fd00:2::99", "fd00:3::99"),
]


class Changes:
    """Commands for `ip`. Linux refuses many of them, which does no harm."""

    def __init__(self, seed):
        self.chance = random.Random(seed)

    def gateway(self, is_v6):
        port, host = self.chance.choice(PORTS), self.chance.choice((2, 3))
        return f"{f'fd00:{port}::' if is_v6 else f'10.0.{port}.'}{host} dev cfca{port}"

    def object_id(self, is_v6):
        return self.chance.randint(1, 6) + 10 * is_v6

    def route(self):
        pick, prefix = self.chance.choice, self.chance.choice(PREFIXES)
        is_v6, verb = ":" in prefix, pick(("add", "add", "append", "prepend", "replace", "replace", "del", "del"))
        head = f"{prefix} metric {pick((10, 10, 20))} proto {pick(('static', 'bird'))}"
        head += f" pref {pick(('low', 'medium', 'medium', 'high'))}" if is_v6 else ""
        paths = (f"nexthop via {self.gateway(is_v6)} weight {pick((1, 1, 3))}" for _ in range(pick((2, 3))))
        bodies = [f"{head} via {self.gateway(is_v6)}"] * 4 + [f"{head} nhid {self.object_id(is_v6)}"] * 3
        bodies += [f"{head} {' '.join(paths)}"] * 2 + [f"{head} dev cfca{pick(PORTS)}"]
        bodies += [f"{pick(('blackhole', 'unreachable', 'prohibit'))} {head}"]
        return f"route {verb} {pick([*bodies, *[prefix] * 12 * (verb == 'del')])}"

    def next_hop(self):
        is_v6 = self.chance.random() < 0.5
        number = self.object_id(is_v6)
        if self.chance.random() < 0.15:
            return f"nexthop del id {number}"
        if number % 10 > 4:
            members = self.chance.sample(range(1 + 10 * is_v6, 5 + 10 * is_v6), self.chance.choice((2, 3)))
            return f"nexthop replace id {number} group {'/'.join(map(str, members))}"
        return f"nexthop replace id {number} via {self.gateway(is_v6)}"

    def neighbour(self):
        gateway = self.gateway(self.chance.random() < 0.5)
        mac, state = f"02:00:00:00:77:{self.chance.randrange(99):02}", self.chance.choice(("permanent", "noarp"))
        return self.chance.choice(
            [f"neighbour replace {gateway} lladdr {mac} nud {state}"] * 3 + [f"neigh del {gateway}"]
        )

    def address(self):
        port = self.chance.choice(PORTS)
        address = self.chance.choice((f"10.0.{port}.1/24", f"fd00:{port}::1/64"))
        return f"address {self.chance.choice(('add',) * 7 + ('del',))} {address} dev cfca{port}"

    def link(self):
        return f"link set cfca{self.chance.choice(PORTS)} {self.chance.choice(('up',) * 7 + ('down',))}"

    def burst(self, count):
        kinds = (self.route, self.next_hop, self.neighbour, self.address, self.link)
        return [kind() for kind in self.chance.choices(kinds, (10, 4, 2, 3, 1), k=count)]


def differences(node, controller):
    neighbours = {entry["dst"]: entry for entry in json.loads(node.run("ip -json neighbour show nud all"))}
    for address in PROBES:
        theirs, found = linux_says(node, address), controller.ask("lookup", address)
        ours = paths_of(found)
        if ours != theirs:
            yield address, theirs, found
        known = [neighbours[path] for path in theirs if "lladdr" in neighbours.get(path, {})]
        actions = {f"port {entry['dev'][-1]}, {entry['lladdr']}" for entry in known}
        if not all(any(action in line for line in found["actions"]) for action in actions):
            yield address, actions, found


@pytest.mark.parametrize("seed", range(int(os.environ.get("CFCA_LAB_SEEDS", 2))))
def test_lookups_agree_with_linux_after_random_bursts(router, seed):
    node, controller, changes = router.node, router.controller, Changes(seed)
    for port, host in zip(PORTS, router.hosts, strict=True):
        # Linux gives no flow to an object whose gateway does not answer.
        host.add_addresses("eth0", f"fd00:{port}::2/64", f"fd00:{port}::3/64")
    node.sysctl(f"net.ipv4.nexthop_compat_mode={seed % 2}")
    node.run("ip link add probe up type veth peer name spare")
    filler = [f"blackhole {ipaddress.ip_address(0x64400000 + number)}" for number in range(40_000)]
    for number in range(18):
        if number % 6 == 5:
            controller.process.send_signal(signal.SIGSTOP)
            batch(node, (f"route {verb} {route}" for verb in ("add", "del") for route in filler))
            batch(node, changes.burst(100))
            controller.process.send_signal(signal.SIGCONT)
        batch(node, changes.burst(changes.chance.choice((3, 30, 300))))
        deadline = time.monotonic() + 40
        while (found := list(differences(node, controller))) and time.monotonic() < deadline:
            time.sleep(0.2)
        assert not found, f"after burst {number}:\n{node.run('ip route')}{node.run('ip -6 route')}"
    assert controller.ask("audit")["clean"] and "netlink overflowed" in node.lab.logs(1000)


def test_no_ipv6_route_is_lost_when_the_tree_changes_during_a_dump(router):
    node, controller = router.node, router.controller
    doomed = [f"2001:db7:{number:x}::/48 via fd00:2::2" for number in range(20_000)]
    lasting = [f"2001:db8:{number:x}::/48 via fd00:{1 + number % 2 * 2}::2" for number in range(20_000)]
    batch(node, (f"route add {route}" for route in doomed + lasting))
    before = controller.wait(routes=40_007, ready=True)
    batch(node, ["address del 10.0.2.1/24 dev cfca2", *(f"route del {route}" for route in doomed)])
    after = controller.wait(routes=20_006, ready=True)
    # Not even for a moment.
    assert after["route_updates"] - before["route_updates"] == 20_001


def test_routes_that_move_to_a_new_object_during_a_dump_are_never_withdrawn(router):
    node, controller = router.node, router.controller
    prefixes = [f"100.{64 + (number >> 8)}.{number & 255}.0/24" for number in range(16_000)]
    batch(node, ["nexthop add id 1 via 10.0.1.2 dev cfca1", *(f"route add {prefix} nhid 1" for prefix in prefixes)])
    before = controller.wait(routes=16_007, ready=True)
    commands = []
    for number in range(16):
        # Linux does not say which routes go with an IPv4 address, so that brings a dump.
        commands += [f"address {verb} 10.9.0.1/32 dev cfca3" for verb in ("add", "del")]
        commands += [f"nexthop add id {2 + number} via 10.0.2.2 dev cfca2"]
        commands += [f"route replace {prefix} nhid {2 + number}" for prefix in prefixes[number::16]]
    batch(node, commands)
    assert controller.ask("audit")["clean"]
    assert controller.wait()["route_updates"] - before["route_updates"] == 16_000
