"""Drives a switch with finsy, a P4Runtime client that we did not write.

Run as a program inside the switch's namespace: `peer.py SCENARIO` prints what it saw as JSON.
"""

import asyncio
import ipaddress
import json
import random
import socket
import sys
from functools import partial
from pathlib import Path

import finsy
import grpc
from finsy.proto import p4i, p4r, p4r_grpc
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_LSRR, IPOption_NOP, IPOption_RR
from scapy.layers.inet6 import ICMPv6EchoRequest, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, LLC, Dot1Q, Ether

BUILD = Path(__file__).resolve().parents[2] / "p4/build"
ADDRESS = "127.0.0.1:9559"
OWN_MAC = "02:00:00:00:00:01"
PORTS = (1, 2, 3)


def row(table, action, match, **parameters):
    return finsy.P4TableEntry(
        f"Router.{table}", match=finsy.P4TableMatch(match), action=finsy.P4TableAction(f"Router.{action}", **parameters)
    )


def wide(address):
    address = ipaddress.ip_address(address)
    return {"family": int(address.version == 6), "address": int(address) << (128 - address.max_prefixlen)}


def entry(level, prefix, next_hop, slot, generation=1):
    network = ipaddress.ip_network(prefix)
    family, bits = wide(network.network_address).values()
    match = {"family": family, "destination": (bits, network.prefixlen)} if network.prefixlen else {"family": family}
    return row(f"fib.{level}.entries", f"fib.{level}.found", match, next_hop=next_hop, slot=slot, generation=generation)


# LTHD's stages, the columns of L1 and of L2, and the counts at which L1, L2 and DRAM report.
TUNINGS = [(4, 3, 2, 4, 3, 2), (8, 1, 2, 0, 15, 1), (1, 10, 1024, 2, 1, 5), (6, 2, 1, 300, 6, 0), (3, 5, 7, 1, 2, 3)]


def settings(epoch, decay, sweep, tuning):
    names = ("lthd_stages", "l1_columns", "l2_columns", "l1_reports_at", "l2_reports_at", "dram_reports_at")
    values = dict(zip(names, tuning, strict=True), epoch=epoch, decay=decay, hits_sweep=epoch % 2)
    values |= dict(sample_every=epoch % 3, ipv4_default=100, ipv6_default=5)
    action = finsy.P4TableAction("Router.fib.configure", **values, l1_sweep=sweep, l2_sweep=sweep)
    return ~finsy.P4TableEntry("Router.fib.settings", action=action, is_default_action=True)


def tables():
    """Port 1 has Linux behind it, port 2 has not, and port 3 is closed. There is a next hop of every kind."""

    def forward(table, match, port):
        return row(
            f"next_hop.{table}", "next_hop.forward", match, port=port, source=0xA0 + port, destination=0xB0 + port
        )

    def next_hop(number, action, **parameters):
        return row("next_hop.next_hops", f"next_hop.{action}", {"next_hop": number}, **parameters)

    rows = [forward("next_hops", {"next_hop": port}, port) for port in PORTS]
    rows += [next_hop(4, "multipath", buckets=300), next_hop(5, "drop"), next_hop(6, "punt")]
    rows += [next_hop(7, "attached", port=3)]
    rows += [next_hop(8, "via", port=2, family=1, gateway=wide("fe80::1")["address"])]
    rows += [forward("paths", {"next_hop": 4, "bucket": bucket}, 1 + bucket % 3) for bucket in range(290)]
    rows += [forward("neighbours", {"port": 2, **wide("fe80::1")}, 2)]
    rows += [forward("neighbours", {"port": 3, **wide(f"11.{number}.0.1")}, 3) for number in range(64)]
    rows += [row("host.ports", "host.router_port", {"port": 1}, mac=OWN_MAC)]
    rows += [row("host.ports", "host.closed", {"port": 3})]
    rows += [row("next_hop.port_mtus", "next_hop.limit", {"port": 3}, mtu=90)]
    rows += [row("next_hop.route_mtus", "next_hop.limit", {"next_hop": 2}, mtu=80)]
    rows += [row("host.addresses", "host.deliver", wide(address)) for address in ("11.0.0.2", "2001:db8::2")]
    for number in range(60):
        for family, prefix in enumerate((f"11.{number}.0.0/16", f"2001:db8:{number:x}::/48")):
            rows += [entry(("l1", "l2", "dram")[number % 3], prefix, 1 + number % 10 % 9, number // 3 * 2 + family)]
    edges = ("0.0.0.0/0", "11.2.0.1/32", "2001:db8:2::1/128")
    return rows + [entry("dram", prefix, 3, 100 + slot) for slot, prefix in enumerate(edges)]


def any_frame(chance):
    number, host = int(chance.random() ** 2 * 64), chance.choice((1, 1, 1, 2))
    ttl = chance.choice((64,) * 12 + (0, 1, 2, 255))
    if chance.random() < 0.5:
        to = chance.choice((f"11.{number}.0.{host}",) * 20 + ("224.0.0.5", "224.0.1.1", "255.255.255.255"))
        odd = ({"options": [IPOption_RR()]}, {"flags": "MF"}, {"frag": 9}, {"chksum": 7}, {"ihl": 4}, {"version": 5})
        odd += ({"options": [IPOption_NOP(), IPOption_LSRR(routers=["11.0.0.9"])]}, {"options": chance.randbytes(8)})
        odd += ({"len": chance.randrange(16, 50)}, {"src": chance.choice(("0.0.0.0", "127.0.0.1", "224.0.0.1"))})
        header = IP(**{"src": "10.0.0.1", "dst": to, "ttl": ttl} | chance.choice(({},) * 40 + odd))
    else:
        to = chance.choice((f"2001:db8:{number:x}::{host}",) * 20 + ("fe80::9", "ff02::1", "ff0e::1"))
        odd = ({"version": 4}, {"plen": chance.randrange(30)}, {"src": chance.choice(("::", "fe80::1", "ff02::1"))})
        header = IPv6(**{"src": "fd00::1", "dst": to, "hlim": ttl} | chance.choice(({},) * 30 + odd))
    port = chance.randrange(65536)
    body = chance.choice(
        (UDP(sport=port), UDP(sport=port), TCP(dport=port), ICMP(), ICMPv6ND_NS(), ICMPv6EchoRequest())
    )
    ethernet = Ether(
        src="02:00:00:00:00:09", dst=chance.choice((OWN_MAC,) * 20 + ("02:00:00:00:00:07", "ff:" * 5 + "ff"))
    )
    arp = ARP(hwsrc="02:00:00:00:00:09", psrc="10.0.0.1", pdst="11.0.0.2")
    payload = chance.choice(
        (header / body / chance.randbytes(chance.choice((9, 9, 9, 50))),) * 30
        + (arp, Dot1Q() / header / body, LLC() / b"IS-IS")
    )
    frame = bytes(ethernet / payload)
    return frame[: chance.randrange(14, len(frame))] if chance.random() < 0.05 else frame


async def refusal(switch, *updates):
    try:
        await switch.write(updates)
    except finsy.P4ClientError as error:
        return [error.code.name, {index: detail.canonical_code.name for index, detail in error.details.items()}]


def oddities(p4info):
    """Writes that cfca never makes, but another client may."""

    def fresh(number, **extras):
        update = (+entry("l1", f"12.{number}.0.0/16", 1, 0)).encode_update(p4info)
        update.entity.table_entry.MergeFrom(p4r.TableEntry(**extras))
        return update

    def meter(cir, pir, index=5):
        config = finsy.P4MeterConfig(cir=cir, cburst=9, pir=pir, pburst=9)
        return ~finsy.P4MeterEntry("rates", index=index, config=config)

    zero, cached = finsy.P4CounterData(byte_count=0, packet_count=0), entry("l2", "11.1.0.0/16", 2, 0)
    return {
        "idle timeout": fresh(0, idle_timeout_ns=10**9),
        "direct meter": fresh(1, meter_config=p4r.MeterConfig(cir=1, cburst=1, pir=1, pburst=1)),
        "counter data": fresh(2, counter_data=p4r.CounterData(packet_count=5)),
        "cir above pir": meter(9, 1),
        "cir below pir": meter(1, 9),
        "meter out of range": meter(1, 9, 99),
        "counter reset": ~finsy.P4CounterEntry("packets", index=0, data=zero),
        "counter out of range": ~finsy.P4CounterEntry("packets", index=99, data=zero),
        "reset of all counters": ~finsy.P4CounterEntry("drops", data=zero),
        "direct counter reset": ~finsy.P4DirectCounterEntry(table_entry=cached, data=zero),
    }


async def exercise(switch):
    """The same writes, frames and requests every time. The hosts' ends are the interfaces hostN."""
    chance, seen = random.Random(1), {"frames": [], "punts": [], "columns": [], "digests": []}
    wires = {port: socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0) for port in PORTS}
    for port, wire in wires.items():
        wire.bind((f"host{port}", 3))
    packets, loop = aiter(switch.read_packets(queue_size=10000)), asyncio.get_running_loop()
    first_packet = asyncio.ensure_future(anext(packets))

    one_at_a_time = asyncio.Lock()

    async def stream(message):
        async with one_at_a_time:
            await switch.write([message])

    async def collect_digests():
        async for digest in switch.read_digests("hot_entry_t", queue_size=10000):
            seen["digests"] += [list(item.values()) for item in digest]
            await stream(digest.ack())

    def request(kind, level=0, index=0, generation=0, count=0, port=0, payload=b""):
        fields = dict(request=kind, port=port, level=level, index=index, generation=generation, count=count)
        return stream(finsy.P4PacketOut(payload, **fields))

    async def next_packet():
        nonlocal first_packet
        waiting, first_packet = first_packet or anext(packets), None
        return await asyncio.wait_for(waiting, 10)

    async def barrier(port):
        """A last frame comes back once all before it from that port are through."""
        marker = bytes(Ether(src=OWN_MAC, dst=OWN_MAC) / IP(src="10.0.0.1", dst="11.0.0.2", id=4242) / UDP())
        if port == 1:
            wires[1].send(marker)
            while (packet := await next_packet()).payload != marker:
                seen["punts"].append([packet["punt"], packet["port"], packet.payload.hex()])
        else:
            # Without Linux, only a forwarded frame comes back. It counts as a hit on both switches.
            wires[port].send(marker[:-8] + b"sentinel")
            while not (frame := await asyncio.wait_for(loop.sock_recv(wires[1], 2048), 10)).endswith(b"sentinel"):
                seen["frames"].append([1, frame.hex()])

    switch.create_task(collect_digests())
    await switch.insert([*tables(), finsy.P4DigestEntry("hot_entry_t", max_list_size=1)])
    for step in range(40):
        # Windows with LTHD fed by hits come first, and then halving with the sweeping hand.
        epoch, tuning = step // 4 * (1 if step < 32 else 3), TUNINGS[step // 3 % len(TUNINGS)]
        await switch.write([settings(epoch, *((16, 0) if step < 16 else (1, 41)), tuning)])
        port = 2 if step % 4 == 3 else 1
        wires[3].send(any_frame(chance))
        for _ in range(4):
            # Fewer than bmv2 queues for a port.
            for _ in range(25):
                wires[port].send(any_frame(chance))
            await barrier(port)
        number = chance.randrange(20)
        await switch.modify([entry("l1", f"11.{3 * number}.0.0/16", 1, 2 * number, generation=2 + step)])
        await request(3, step % 2, chance.randrange(40), chance.choice((1, 1, 9)), chance.choice((5, 65535)))
        await request(0, port=2, payload=any_frame(chance))
        await request(1, level=2)
        await request(1, index=1024)
        await request(5, step % 2, chance.choice((0, 0, 0, 1, 1024)), count=chance.randrange(10))
        for level, column in [(cache, index) for cache in (0, 1) for index in range(min(10, tuning[1 + cache]))]:
            await request(2 if step % 5 == 4 else 1, level, column)
            seen["columns"].append((await next_packet()).metadata)
        await asyncio.sleep(0.02)
        for port, wire in wires.items():
            try:
                while True:
                    seen["frames"].append([port, wire.recv(2048).hex()])
            except BlockingIOError:
                pass
    await asyncio.sleep(0.5)
    seen["frames"].sort()

    async def read(what):
        return [found async for found in switch.read(what)]

    seen["counters"] = [counter.data.packet_count for counter in await read(finsy.P4CounterEntry("packets"))]
    seen["drops"] = [counter.data.packet_count for counter in await read(finsy.P4CounterEntry("drops"))]
    hits = await read(finsy.P4DirectCounterEntry(table_entry=finsy.P4TableEntry("Router.fib.l2.entries")))
    seen["hits"] = sorted([str(hit.table_entry.match), hit.data.packet_count] for hit in hits)
    seen["tables"] = sorted(
        str((found.table_id, found.match, found.action)) for found in await read(finsy.P4TableEntry())
    )
    duplicate, absent = (partial(entry, "dram", prefix, 1, 0) for prefix in ("0.0.0.0/0", "12.0.0.0/8"))
    addresses = [+row("host.addresses", "host.deliver", wide(f"fd00::{number:x}")) for number in range(4096)]
    seen["refusals"] = [
        await refusal(switch, +duplicate(), ~duplicate(), ~absent(), -absent()),
        await refusal(switch, *addresses[:4090]) or await refusal(switch, *addresses[4090:]),
        await refusal(switch, ~finsy.P4RegisterEntry("Router.fib.dram_counts.cells", index=0, data=1)),
    ]
    seen["oddities"] = {name: await refusal(switch, update) for name, update in oddities(switch.p4info).items()}
    seen["reset"] = [counter.data.packet_count for counter in await read(finsy.P4CounterEntry("packets"))]
    return seen


def meddling():
    """Hides 0.0.0.0/1 behind an entry of L1."""
    return +entry("l1", "0.0.0.0/1", 1, 7)


async def depose(switch):
    await switch.write([meddling()])
    # An entry of no family. bmv2 takes it, and the embedded switch does not.
    await refusal(switch, +row("fib.dram.entries", "fib.dram.found", {"family": 7}, next_hop=1, slot=0, generation=0))


async def bypass(switch):
    """Writes under the primary's election id, so that the primary hears nothing of it."""
    request = p4r.WriteRequest(device_id=1, updates=[meddling().encode_update(switch.p4info)])
    request.election_id.high, request.election_id.low = divmod(switch.primary_id, 1 << 64)
    async with grpc.aio.insecure_channel(ADDRESS) as channel:
        await p4r_grpc.P4RuntimeStub(channel).Write(request)


async def main(scenario):
    p4info = p4i.P4Info.FromString((BUILD / "cfca.p4info.bin").read_bytes())
    options = {
        exercise: finsy.SwitchOptions(p4info=p4info, p4blob=BUILD / "cfca.json"),
        depose: finsy.SwitchOptions(initial_election_id=(1 << 100) + 99),
        bypass: finsy.SwitchOptions(initial_election_id=1),
    }
    async with finsy.Switch("switch", ADDRESS, options[scenario]) as switch:
        assert switch.is_primary == (scenario is not bypass)
        print(json.dumps(await scenario(switch)))


if __name__ == "__main__":
    asyncio.run(main({"exercise": exercise, "depose": depose, "bypass": bypass}[sys.argv[1]]))
