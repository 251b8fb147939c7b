"""`show exits`, `show history`, `lookup` and `audit --fib`, beside a switch on loopback. tshark judges real exports."""

import datetime
import json
import shutil
import subprocess
import time
from collections import Counter

import pytest

import exports
from bgp_peer import SWITCH_ID
from lab.bgp import announce, withdraw
from support import DATA, cfca, cfca_json, eventually, needs_data

UP1, UP2, PEER, NONE = "10.0.1.2", "10.0.2.2", "10.0.3.2", "0.0.0.0"
FORWARDED, DROPPED = 64, 129
ROUTES = (
    announce(["0.0.0.0/0", "1.0.0.0/8"], UP1),
    announce(["2.0.0.0/8"], UP2),
    announce(["4.0.0.0/8"], PEER),
    announce(["10.0.1.0/24", "10.0.2.0/24", "10.0.3.0/24"], SWITCH_ID, []),
)
EXPORTS = sorted(DATA.glob("flows/*.pcap"))


def report(controller, *records):
    """Each is (destination, records, output interface)."""
    each = [(to, 1, interface, NONE, FORWARDED) for to, count, interface in records for _ in range(count)]
    controller.report(exports.ipfix_with_exits, each)


def test_each_exit_has_its_four_shares_and_lookup_says_where_packets_left(with_switch):
    controller, switch = with_switch(*ROUTES, flags=("--l1", 1, "--exit-group", "exchange=10.0.3.0/24"))
    assert "no routed traffic" in cfca("show", "exits").stdout and controller.summary()["verified_share"] is None
    report(controller, ("2.0.0.1", 100, 1))
    eventually(lambda: switch.routes == {"2.0.0.0/9": UP2})
    report(controller, ("1.0.0.1", 500, 1), ("2.0.0.1", 300, 2), ("4.0.0.1", 100, 1))

    found = cfca_json("show", "exits")
    views = ("default_only", "predicted", "measured", "full_table")
    rows = {
        it["name"]: [it["interfaces"], it["entries"], *(it[view]["share"] for view in views)] for it in found["exits"]
    }
    assert rows == {UP1: [[1], 0, 1, 0.7, 0.7, 0.5], UP2: [[2], 1, 0, 0.3, 0.3, 0.4], "exchange": [[], 0, 0, 0, 0, 0.1]}
    assert found["exits"][0]["default_only"]["bits_per_second"] == pytest.approx(8e6 / max(1, found["seconds"]))
    summary = controller.summary()
    assert (summary["predicted_share"], summary["verified_share"], summary["warnings"]) == (0.8, 0.8, [])
    assert "80.00% predicted, 80.00% verified" in cfca("show", "summary").stdout

    entry = cfca_json("lookup", "2.0.0.1")
    age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(entry["announced_since"])
    assert 0 <= age.total_seconds() < 30 and 0.1 < entry["score"] < 0.5 and entry["last_exit"] == f"{UP2} (interface 2)"
    assert f"leaving by {UP1} (interface 1)" in cfca("lookup", "4.0.0.1").stdout
    assert cfca_json("lookup", "4.0.0.1")["announced_since"] is None


def test_records_that_name_no_exit_give_no_figure_and_say_so(with_switch):
    controller, _ = with_switch(*ROUTES)
    controller.traffic(*["1.0.0.1"] * 300)
    summary = controller.summary()
    assert (summary["predicted_share"], summary["verified_share"], summary["alarms"]) == (1, None, [])
    assert "name no exit" in summary["warnings"][0] and "not verified" in cfca("show", "exits").stdout
    assert [it["measured"] for it in cfca_json("show", "exits")["exits"]] == [None]


def test_dropped_packets_earn_no_entry(with_switch):
    controller, switch = with_switch(*ROUTES)
    controller.report(
        exports.ipfix_with_exits, [("2.0.0.1", 900, 0, NONE, DROPPED), ("4.0.0.1", 1, 1, NONE, FORWARDED)]
    )
    eventually(lambda: switch.routes)
    summary = controller.summary()
    assert controller.cached() == {"4.0.0.0/9": PEER} and (summary["packets"], summary["flow_records_dropped"]) == (
        1,
        1,
    )


def test_another_rate_than_the_given_one_is_in_the_summary_and_the_log(with_switch):
    controller, _ = with_switch(*ROUTES, flags=("--sampling", 512))
    controller.report(exports.sflow, [("2.0.0.1", 131_072)])
    words = "1 in 131072 (it is 512 with its bytes swapped), but --sampling is 512"
    assert words in cfca("show", "summary").stdout and words in cfca("show", "exporters").stdout
    assert any(words in line for line in controller.process.stderr)


def test_the_history_has_each_change_and_the_log_one_line_for_a_lost_exchange(with_switch):
    prefixes = [f"20.0.{2 * number}.0/24" for number in range(100)]
    controller, switch = with_switch(*ROUTES, announce(prefixes, PEER))
    controller.heat([prefix.replace("0/24", "1") for prefix in prefixes], lambda: len(switch.routes) == 100)
    time.sleep(1.1)
    moment = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    switch.send(announce(prefixes[:60], UP2) + withdraw(4, prefixes[60:]))
    line = next(line for line in controller.process.stderr if "the hot set has changed" in line)
    assert f"(route change): 0 installed, 40 withdrawn, 60 to another next hop. They were on {PEER}" in line

    def events(*words):
        listed = cfca_json("show", "history", *words)["events"]
        return [(it["action"], it["old_next_hop"], it["next_hop"], it["cause"]) for it in listed]

    first = [("install", None, PEER, "traffic"), ("change", PEER, UP2, "route change")]
    assert events("20.0.0.9") == events("20.0.0.0/23") == events("20.0.0.0/24", "--since", "10m") == first
    assert Counter(action for action, *_ in events("--since", moment)) == {"change": 60, "withdraw": 40}
    assert "160 earlier events are left out" in cfca("show", "history").stdout and events("9.0.0.0/8") == []
    assert "such as 90s" in cfca("show", "history", "--since", "yesterday", status=2).stderr
    assert "host bits" in cfca("show", "history", "20.0.0.1/24", status=2).stderr


GOOD_FIB = f"""default via {UP1} dev up1
2.0.0.0/9 via {UP2} dev up2 proto bgp
4.0.0.0/9 via {PEER} dev ix proto bgp
10.0.1.0/24 dev up1 proto kernel scope link
10.0.2.0/24 dev up2 proto kernel scope link
10.0.3.0/24 dev ix proto kernel scope link
"""


def test_an_audit_of_the_switchs_own_table(with_switch):
    controller, switch = with_switch(*ROUTES)
    controller.heat(["2.0.0.1", "4.0.0.1"], lambda: len(switch.routes) == 2)
    # Routes that cfca knows, or that no entry overrides.
    harmless = f"2.0.0.0/8 via {UP2} dev up2\nblackhole 2.0.7.0/24\nblackhole 9.0.0.0/8\n"
    for fib in (GOOD_FIB, GOOD_FIB + harmless, cfca("aggregate", "-", "--scheme", "none", stdin=GOOD_FIB).stdout):
        assert cfca("audit", "--fib", "-", stdin=fib).stdout.startswith("clean: ")

    for old, new, finding in [
        (f"2.0.0.0/9 via {UP2} dev up2 proto bgp\n", "", f"2.0.0.0/9: the entry goes to {UP2}, but it is missing"),
        (f"via {PEER}", f"via {UP1}", f"4.0.0.0/9: the entry goes to {PEER}, but the switch has it with {UP1}"),
        ("up2 proto bgp", "up2 proto bgp rt_offload_failed", f"2.0.0.0/9: the entry goes to {UP2}, but it is missing"),
        (f"default via {UP1}", f"default via {UP2}", f"0.0.0.0/0: cfca takes this resident route to go to {UP1}, but"),
        (f"default via {UP1} dev up1", "blackhole default", "0.0.0.0/0: cfca takes this resident route to go to"),
        (
            f"via {UP1} dev up1",
            f"\n\tnexthop via {UP1} dev up1\n\tnexthop via {UP2} dev up2",
            "0.0.0.0/0: cfca takes this",
        ),
        (f"default via {UP1} dev up1\n", "", "0.0.0.0/0: cfca takes this route to be resident"),
        ("10.0.2.0/24 dev up2 proto kernel scope link\n", "", "10.0.2.0/24: cfca takes this route to be resident"),
        (
            "4.0.0.0/9",
            "blackhole 4.0.0.0/7\n4.0.0.0/9",
            "4.0.0.0/7: the switch has a route to drop that cfca does not know",
        ),
        (
            "4.0.0.0/9",
            "blackhole 4.0.0.0/8\n4.0.0.0/9",
            "4.0.0.0/8: the switch has a route to drop that cfca does not know",
        ),
    ]:
        found = cfca_json("audit", "--fib", "-", stdin=GOOD_FIB.replace(old, new), status=1)
        assert found["faults"] == 1 and found["findings"][0].startswith(finding)
    assert "line 2" in cfca("audit", "--fib", "-", stdin=GOOD_FIB.replace("/9", "/99"), status=2).stderr
    assert "no route" in cfca("audit", "--fib", "-", status=2).stderr and cfca_json("audit")["clean"]


def test_a_dry_run_finds_the_routes_that_its_entries_would_override(with_switch):
    controller, _ = with_switch(*ROUTES, flags=["--dry-run"])
    controller.heat(["2.0.0.1"], lambda: list(controller.cached()) == ["2.0.0.0/9"])
    without_entries = "".join(line for line in GOOD_FIB.splitlines(keepends=True) if "proto bgp" not in line)
    assert cfca_json("audit", "--fib", "-", stdin=without_entries)["clean"]
    for route in ("2.0.0.0/8", "2.0.0.0/9"):
        (finding,) = cfca_json("audit", "--fib", "-", stdin=f"{without_entries}blackhole {route}", status=1)["findings"]
        assert finding.startswith(f"{route}: the switch has a route to drop") and "would override" in finding


def frr_json(**state):
    route = {
        "protocol": "bgp",
        "selected": True,
        "nexthops": [{"ip": UP2, "active": True, "fib": state.pop("fib", True)}],
    }
    return json.dumps({"2.0.0.0/9": [route | state], "9.0.0.0/8": [route | {"nexthops": [{"ip": UP2, "fib": True}]}]})


def test_a_route_that_a_listing_marks_as_not_installed_is_missing(with_switch):
    controller, switch = with_switch(announce(["2.0.0.0/8"], UP2))
    controller.heat(["2.0.0.1"], lambda: switch.routes)
    frr = "".join(f"B>* {prefix} [20/0] via {UP2}, up2, weight 1, 00:01:00\n" for prefix in ("9.0.0.0/8", "2.0.0.0/9"))
    eos = f"VRF: default\n B E 9.0.0.0/8 [20/0] via {UP2}, Ethernet2\n B I 2.0.0.0/9 [200/0] via {UP2}, Ethernet2\n"
    warning = "WARNING: Some of the routes are not programmed in\nhardware, and they are marked with '*'.\n"

    def linux(*flags):
        route = {"dst": "2.0.0.0/9", "gateway": UP2, "dev": "up2", "flags": flags}
        return json.dumps([route, route | {"dst": "9.0.0.0/8", "flags": []}])

    for good, bad in [
        *((frr, frr.replace("B>* 2", f"B>{mark} 2")) for mark in "qro "),
        *(
            (frr_json(), frr_json(**{key: key in ("queued", "failed")}))
            for key in ("fib", "offloaded", "queued", "failed")
        ),
        (warning + eos, warning + eos.replace(" B I", "*B I")),
        (linux("rt_offload"), linux("rt_offload_failed")),
    ]:
        assert cfca_json("audit", "--fib", "-", stdin=good)["clean"]
        assert "it is missing" in cfca_json("audit", "--fib", "-", stdin=bad, status=1)["findings"][0], bad


@pytest.mark.parametrize("command", [("show", "exits"), ("show", "history"), ("audit", "--fib", "-")])
def test_a_p4_switch_has_none_of_these(run, command):
    run()
    assert "runs without --collect" in cfca(*command, stdin=GOOD_FIB, status=2).stderr


def test_the_simulator_has_the_exits_and_the_best_default_in_every_output(tmp_path):
    routes = [(f"20.0.{2 * number}.0/24", "up1" if number < 10 else "<b>up2") for number in range(40)]
    (tmp_path / "rib").write_text("".join(f"{prefix} {hop}\n" for prefix, hop in routes))
    hosts = [(prefix.replace("0/24", "1"), 1) for prefix, _ in routes]
    seconds = (
        exports.netflow5(hosts[start : start + 20], second=at, number=40 * at + start)
        for at in range(41)
        for start in (0, 20)
    )
    (tmp_path / "flows").write_bytes(exports.capture(seconds))
    command = ["simulate", "--rib", tmp_path / "rib", "--flows", tmp_path / "flows", "--l1", 10, "--fallback", "up1"]

    run = cfca_json(*command, "--warm-up", 10)
    up1, up2 = sorted(run["exits"], key=lambda it: it["entries"])
    assert [up1[view]["share"] for view in ("default_only", "full_table")] == [1, 0.25] and up2["measured"] is None
    assert up2["entries"] == 10 and up2["predicted"]["share"] + 0.25 == pytest.approx(
        1 - run["l1_miss_ratio"], abs=0.01
    )
    assert up1["default_only"]["bits_per_second"] == pytest.approx(800 * run["packets"] / (run["seconds"] - 10))
    choices = [(it["next_hop"], round(it["share_with_hot_set"], 1)) for it in run["default_choices"]]
    assert choices == [("<b>up2", 1), ("up1", 0.5)]
    assert [it["next_hop"] for it in cfca_json(*command, "--upstream", "up1")["default_choices"]] == ["up1"]

    text, page = cfca(*command, "--report", tmp_path / "page").stdout, (tmp_path / "page").read_text()
    assert "DEFAULT ALONE" in text and "The best IPv4 default would be <b>up2, which would gain" in text
    assert "Traffic by exit" in page and "would be &lt;b&gt;up2" in page and "<b>" not in page


def fields(tree):
    """Each name and value in a part of tshark's JSON, in order."""
    for name, value in tree:
        yield (name, value)
        if isinstance(value, list) and all(isinstance(it, tuple) for it in value):
            yield from fields(value)


def exits_for_tshark(path):
    """Each record's output interface, next hop and BGP next hop."""
    protocol = "sflow" if path.name.startswith("sflow") else "cflow"
    command = ["tshark", "-2", "-r", path, "-d", f"udp.port==1-65535,{protocol}", "-T", "json"]
    packets = json.loads(subprocess.run(command, capture_output=True, check=True).stdout, object_pairs_hook=list)
    found = Counter()
    for name, record in (field for packet in packets for field in fields(packet)):
        if not name.lower().startswith(("flow ", "pdu ", "expanded flow sample")) or not isinstance(record, list):
            continue
        values = list(fields(record))

        def first(*names, values=values):
            return next((value for name, value in values if name in names and value not in ("0", NONE, "::")), None)

        if protocol == "cflow":
            interface = first("cflow.outputint")
            hops = first("cflow.nexthop", "cflow.nexthopv6"), first("cflow.bgpnexthop", "cflow.bgpnexthopv6")
        elif not first("ip.dst", "ipv6.dst"):
            continue
        else:
            is_single = (
                first("sflow.flow_sample.output_interface.format", "sflow.flow_sample.output_interface_format") is None
            )
            interface = first("sflow.flow_sample.output_interface_value") if is_single else None
            hops = [
                first("sflow_245.nexthop", "sflow_245.nexthop.v6", values=list(fields(dict(values).get(kind, []))))
                for kind in ("Extended router data", "Extended gateway data")
            ]
        found[None if interface in (None, str(0x3FFFFFFF)) else int(interface), *hops] += 1
    del found[None, None, None]
    return found


@needs_data
@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not on PATH")
def test_the_exits_of_the_real_exports_are_tsharks(tmp_path):
    (tmp_path / "rib").write_text("0.0.0.0/0 a\n")
    named = Counter()
    for path in EXPORTS:
        ours = Counter()
        for exporter in cfca_json("simulate", "--rib", tmp_path / "rib", "--flows", path)["exporters"]:
            for it in exporter["exits"]:
                ours[it["interface"], it["next_hop"], it["bgp_next_hop"]] += it["records"]
        assert ours == exits_for_tshark(path), path.name
        named.update((path.name[:5], field) for key in ours for field, value in enumerate(key) if value)
    print(len(EXPORTS), "files", named)
    assert {field for _, field in named} == {0, 1, 2} and {kind for kind, _ in named} == {"netfl", "ipfix", "sflow"}
