"""The controller and the P4 program on bmv2, each in a lab of its own."""

import json
import os
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

from common import INSIDE, ROOT, Cost, Word, compare, in_turn, made, memory, output, table_2015, table_2026
from edge import Edge
from lab.network import Lab, stop, wait_for
from lab.router import CFCA, SWITCH_ADDRESS, Router, cfca
from lab.star import Star
from lab.table import Table


def _load(ours: bool) -> Cost:
    with Lab() as lab:
        router = Router(lab, "r1", "bmv2")
        router.start_switch()
        if not ours:
            return Cost(float(router.node.run(str(INSIDE), "replay", table_2015())), 0)
        options: list[Word] = ["--socket", lab.path("socket"), "--spread", "4", "--log-format", "json"]
        router.node.start("cfca", CFCA, "run", "--switch", SWITCH_ADDRESS, "--rib", table_2015(), *options)
        log = lab.path("r1-cfca.log")
        wait_for("the load", lambda: '"ready"' in log.read_text())
        lines = (json.loads(line) for line in log.read_text().splitlines() if line.startswith("{"))
        times = {line["message"]: datetime.fromisoformat(line["timestamp"]) for line in lines}
        cfca("audit", "--socket", lab.path("socket"))
        return Cost((times["ready"] - times["took over the switch"]).total_seconds(), 0)


def load() -> None:
    ours, replay = in_turn(partial(_load, True), partial(_load, False), rounds=5)
    compare("Loading the 2015 table, beside its encoded requests", [ours.seconds], [replay.seconds], "s")


def _forward(minimal: bool) -> Cost:
    """bmv2's processor time for one packet."""
    with Lab() as lab:
        star = Star(lab, "bmv2", Table(lab, None))
        trace = [host for host in star.table.trace("--packets", 100_000, "--hosts", 100) if ":" not in host]
        if minimal:
            output("p4c-bm2-ss", ROOT / "bench/minimal.p4", "-o", lab.path("minimal.json"))
            stop(star.router.switch)
            star.router.start_switch(program=lab.path("minimal.json"))
        else:
            star.start_controller().wait()

        def used() -> float:
            fields = Path(f"/proc/{star.router.switch.pid}/stat").read_text().split()
            return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

        star.traffic.send(trace[:10_000])
        before = used()
        if not all(star.traffic.send(trace)):
            raise RuntimeError("packets were lost")
        return Cost((used() - before) / len(trace), 0)


def forwarding() -> None:
    ours, minimal = in_turn(partial(_forward, False), partial(_forward, True), rounds=3)
    compare("bmv2's CPU time for an L1 hit, beside a minimal router", [ours.seconds], [minimal.seconds], "us", 1e6)


def latency() -> None:
    updates = made("latency.txt", "gen", "updates", "--rib", table_2015(), "--count", 2000)
    with Lab() as lab:
        star = Star(lab, "bmv2", Table(lab, table_2015()))
        with star.traffic.background(star.table.trace("--packets", 100_000), rate=3000, seconds=60):
            times = json.loads(star.router.node.run(str(INSIDE), "latency", table_2015(), updates))
    compare("An update until acknowledged, beside one bare write", times["ours"], times["peer"], "us", 1e6)


def default_flap() -> None:
    """The 2026 prefixes with 4,000 next hops. Traffic follows the defaults, which come and go every 0.25 s."""
    chance, listing = random.Random(1), output(CFCA, "aggregate", table_2026(), "--scheme", "none")
    prefixes = ["0.0.0.0/0", "::/0", *listing.split()[::2]]
    with Lab() as lab:
        rib = lab.write("worst.txt", "".join(f"{prefix} hop{chance.randrange(4000)}\n" for prefix in prefixes))
        star = Star(lab, "bmv2", Table(lab, rib))
        flap = lab.write("flap.txt", "0 W 0.0.0.0/0\n0 W ::/0\n0.25 A 0.0.0.0/0 hop1\n0.25 A ::/0 hop1\n0.5 W ::/0\n")
        controller = star.start_controller("--updates", flap, "--speed", 1, "--loop")
        entries = controller.wait(seconds=300)["dram_entries"]
        times = []
        with star.traffic.background(star.table.trace("--packets", 20_000, "--scan", 0.5), rate=2000, seconds=60):
            time.sleep(5)
            cached = controller.ask("show", "cache", "--limit", 200)["entries"]
            for prefix in [entry["prefix"] for entry in cached if entry["next_hop"] != "hop1"]:
                started = time.perf_counter()
                if not controller.ask("route", "add", prefix, "hop2")["written"]:
                    raise RuntimeError(f"{prefix} was not written")
                times.append(1000 * (time.perf_counter() - started))
        cfca("audit", "--socket", controller.socket)
    print(
        f"With {entries:,} entries and flapping defaults, `cfca route add` of a cached entry: "
        f"{statistics.median(times):.0f} ms, at most {max(times):.0f} of {len(times)}"
    )


def controller_memory() -> None:
    with Lab() as lab:
        router = Router(lab, "r1", "bmv2")
        router.start_switch()
        controller = router.start_controller("--rib", table_2026(), "--spread", 4)
        controller.wait()
        now, peak = (memory(controller.process.pid, field) for field in ("VmRSS", "VmHWM"))
        waits: list[float] = []
        with ThreadPoolExecutor(1) as pool:
            audit = pool.submit(cfca, "audit", "--socket", controller.socket)
            while not audit.done():
                started = time.perf_counter()
                controller.ask("route", "add", "192.0.2.0/24", f"hop{len(waits) % 2}")
                waits.append(time.perf_counter() - started)
            audit.result()
        after, during = (memory(controller.process.pid, field) for field in ("VmRSS", "VmHWM"))
    print(
        f"The controller with the 2026 table: {now:.0f} MB, at most {peak:.0f}; "
        f"{during:.0f} MB in an audit, {after:.0f} after.\n"
        f"The audit took {sum(waits):.1f} s, in which {len(waits)} route "
        f"changes took {1000 * statistics.median(waits):.0f} ms each, and at most {max(waits):.1f} s"
    )


def bgp() -> None:
    """Linux's table has its last change when `ip monitor` writes its last line."""
    with Lab() as lab:
        edge = Edge(lab, "bmv2", table_2015())
        router, monitor = edge.router.node, lab.path("r1-monitor.log")
        router.start("monitor", "ip", "-rcvbuf", 1 << 26, "monitor", "route")
        started = converged = time.time()
        edge.start()
        state = None
        while time.time() < max(converged, monitor.stat().st_mtime) + 15:
            summary = edge.controller.summary()
            if not summary["ready"] or state != (summary["route_updates"], True):
                state, converged = (summary["route_updates"], summary["ready"]), time.time()
            time.sleep(0.1)
        edge.converge()
        learned = monitor.stat().st_mtime
        linux = lab.write("linux.txt", router.run("ip route") + router.run("ip -6 route"))
        cfca("verify", linux, lab.write("ours.txt", edge.controller.text("show", "routes", "--plain")))
        cfca("audit", "--socket", edge.controller.socket)
    print(
        f"BGP: Linux had {summary['routes']:,} routes after {learned - started:.1f} s, and the switch "
        f"{converged - learned:.1f} s later; audit and verify pass"
    )
