"""Alarms that no test of a feature raises on its way. Alerts match on their names."""

import socket

from lab.bgp import END_OF_RIB, announce


def test_a_switch_that_refuses_the_connection(run):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{not_listening.getsockname()[1]}"
        assert run("--switch", address).alarm("switch_unreachable", f"switch {address}")


def test_paths_too_unequal_for_the_buckets(run, tmp_path):
    (tmp_path / "rib").write_text("10.0.0.0/8 a+b*3\n20.0.0.0/8 a+b*5000\n")
    controller = run("--rib", tmp_path / "rib", "--spread", 4)
    assert controller.alarm("multipath_unbalanced", '1 multipath set, such as "a+b*5000"')


def test_routes_from_bgp_that_need_too_many_entries(run, peers):
    feed = peers()
    controller = run("--asn", 65000, "--collect", 0, "--routes-from", feed.address, "--hold-time", 60)
    # Extension cuts the /16 into about a hundred pieces around each of these hosts.
    hosts = [f"2001:{number // 256:x}:{number % 256:x}00::1/128" for number in range(250_000)]
    updates = [announce(hosts[start : start + 200], "2001:db8:a::2") for start in range(0, len(hosts), 200)]
    feed.accept(announce(["2001::/16"], "2001:db8:a::1"), *updates, END_OF_RIB)
    assert controller.alarm("bgp_routes_out_of_date", "20,000,000")
