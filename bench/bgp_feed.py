"""A full table over BGP, as a ready-made stream, into cfca and into BIRD."""

import random
import re
import socket
import struct
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial

from common import CFCA, Cost, compare, memory, output, table_2026
from lab import bgp
from lab.daemons import BIRD_FOLDERS, start_bird
from lab.network import Lab, Node, Word, wait_for
from lab.router import Controller

ROUNDS = 5
PREFIXES_PER_UPDATE = 4
FEEDER, RECEIVER = "10.0.0.2", "10.0.0.1"
# No filter, no kernel protocol and no resolving of next hops: the least that BIRD can do.
BIRD = f"""router id {RECEIVER}; protocol device {{}}
protocol bgp feed {{ local {RECEIVER} as 65000; neighbor {FEEDER} as 65000; direct; connect delay time 1;
  ipv4 {{ import all; export none; gateway direct; }}; ipv6 {{ import all; export none; gateway direct; }}; }}
"""
# Starts a receiver. Gives its process, and a way to ask whether it is done.
Start = Callable[[Node], tuple[subprocess.Popen[bytes], Callable[[], bool]]]


@cache
def _stream() -> tuple[bytes, int]:
    """The UPDATEs, and the number of routes. Each has an AS path and communities of its own, which are synthetic.

    Neighbouring prefixes with one next hop share an UPDATE, and the UPDATEs of a family come in no order.
    """
    groups: dict[tuple[int, str], list[str]] = defaultdict(list)
    words = output(CFCA, "aggregate", table_2026(), "--scheme", "none").split()
    for prefix, hop in zip(words[::2], words[1::2], strict=True):
        groups[bgp.family_of(prefix), hop].append(prefix)
    chance, updates = random.Random(1), defaultdict[int, list[bytes]](list)
    for number, ((family, _), prefixes) in enumerate(groups.items(), 1):
        # On the receiver's link, so that BIRD need not look for them.
        next_hop = f"10.0.{1 + number // 250}.{1 + number % 250}" if family == 4 else f"fd00::1:{number:x}"
        for start in range(0, len(prefixes), PREFIXES_PER_UPDATE):
            path = [64_500 + number % 400, *(chance.randrange(1, 60_000) for _ in range(chance.randint(1, 5)))]
            tags = bgp.attribute(bgp.COMMUNITIES, struct.pack("!HHHH", path[0], 1, path[1], 2), 0xC0)
            chunk = prefixes[start : start + PREFIXES_PER_UPDATE]
            updates[family].append(bgp.announce(chunk, next_hop, path, more=tags))
    for of_family in updates.values():
        chance.shuffle(of_family)
    return b"".join(updates[4] + updates[6]) + bgp.END_OF_RIB, len(words) // 2


def _feed(start: Start) -> Cost:
    """From the first UPDATE until the receiver says that it is done."""
    stream, _ = _stream()
    with Lab() as lab:
        feeder, receiver = lab.node("feeder"), lab.node("receiver", BIRD_FOLDERS)
        lab.net.addLink(feeder.host, receiver.host, intfName1="eth0", intfName2="eth0")
        feeder.add_addresses("eth0", f"{FEEDER}/16")
        receiver.add_addresses("eth0", f"{RECEIVER}/16", "fd00::1/64")
        with feeder.call(partial(socket.create_server, (FEEDER, 179))) as listener:
            process, is_done = start(receiver)
            listener.settimeout(30)
            with listener.accept()[0] as session:
                session.sendall(bgp.open_message(router_id=FEEDER) + bgp.message(bgp.KEEPALIVE))
                time.sleep(0.5)
                sending = threading.Thread(target=session.sendall, args=(stream,))
                started = time.perf_counter()
                sending.start()
                wait_for("the table", is_done)
                cost = Cost(time.perf_counter() - started, memory(process.pid, "VmHWM"))
                sending.join()
    return cost


def _bird(node: Node) -> tuple[subprocess.Popen[bytes], Callable[[], bool]]:
    def has_all() -> bool:
        counts = re.findall(r"(\d+) imported", node.attempt("birdc show protocols all feed").stdout)
        return sum(map(int, counts)) == _stream()[1]

    return start_bird(node, BIRD), has_all


def _cfca(flags: tuple[Word, ...], node: Node) -> tuple[subprocess.Popen[bytes], Callable[[], bool]]:
    controller = Controller(node, "cfca", ("--asn", 65000, "--routes-from", FEEDER, *flags))

    def is_ready() -> bool:
        summary = controller.summary()
        return bool(summary["ready"] and summary["routes"] == _stream()[1])

    return controller.process, is_ready


def bgp_feed() -> None:
    modes: dict[str, tuple[Word, ...]] = {
        "announcing, so halved": ("--collect", 6343, "--announce-to", FEEDER),
        "measuring, not halved": ("--collect", 6343),
    }
    starts: list[Start] = [_bird, *(partial(_cfca, flags) for flags in modes.values())]
    bird, *ours = zip(*([_feed(start) for start in starts] for _ in range(ROUNDS)), strict=True)
    for mode, runs in zip(modes, ours, strict=True):
        job = f"the 2026 table over BGP, {mode}; BIRD"
        compare(job, [run.seconds for run in runs], [run.seconds for run in bird], "s")
        compare("  the most memory", [run.mib for run in runs], [run.mib for run in bird], "MB")
