"""What cfca reads has a limit, and more than that is refused soon, briefly and in little memory."""

import gzip
import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress

import pytest

from support import CFCA, ROOT, cfca, cfca_json

MIB = 1 << 20
BGP = "--asn 65000 --routes-from 127.0.0.1:1"
LONG = "a" * MIB
DOTTED = ".".join("a" * 79)
TOO_DEEP = "it is nested more than 10 deep, which is the limit"

either_way = pytest.mark.parametrize("command", ["run", "run --check"])


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFCA_SOCKET", "cfca.sock")


def in_a_gigabyte(words):
    return ["sh", "-c", 'ulimit -v 1000000 && exec "$0" "$@"', CFCA, *words.split()]


def refusal(words, **options):
    result = subprocess.run(in_a_gigabyte(words), capture_output=True, text=True, timeout=10, **options)
    assert result.returncode == 2 and len(result.stderr.encode()) < 600, result.stderr[:1000]
    return result.stderr


def too_large(mebibytes):
    return f"it is larger than {mebibytes} MiB, which is the limit"


def sparse(path, size):
    path.touch()
    os.truncate(path, size)


@either_way
@pytest.mark.parametrize(
    "flags, name, mebibytes",
    [
        ("--config /dev/zero", "/dev/zero", 4),
        ("--state /dev/zero", "state file /dev/zero", 256),
        ("--state /dev/zero --collect 0", "state file /dev/zero", 256),
        ("--state huge", "state file huge", 256),
        (f"{BGP} --password-file /dev/zero", "--password-file /dev/zero", 1),
        (f"{BGP} --password-file 127.0.0.1=/dev/zero", "--password-file 127.0.0.1=/dev/zero", 1),
        ("--switch 127.0.0.1:1 --config tls.toml", 'tls.toml, line 2: `ca = "/dev/zero"`', 4),
        ("--switch 127.0.0.1:1 --program cfca.json.d", "--program cfca.json.d: cfca.json", 64),
        ("--switch 127.0.0.1:1 --program cfca.p4info.bin.d", "--program cfca.p4info.bin.d: cfca.p4info.bin", 64),
    ],
)
def test_an_endless_or_huge_file_is_refused_with_its_name_and_limit(tmp_path, command, flags, name, mebibytes):
    sparse(tmp_path / "huge", 4096 * MIB)
    (tmp_path / "tls.toml").write_text('[tls]\nca = "/dev/zero"\n')
    for endless in ("cfca.json", "cfca.p4info.bin"):
        shutil.copytree(ROOT / "p4/build", f"{endless}.d", ignore=shutil.ignore_patterns(endless))
        os.symlink("/dev/zero", f"{endless}.d/{endless}")
    assert f"{name}: {too_large(mebibytes)}" in refusal(f"{command} {flags}")


BAD_LINES = {
    "lists": ("l1 = " + "[" * MIB, TOO_DEEP),
    "tables": ("l1 = " + "{a=" * MIB, TOO_DEEP),
    "dotted key": ("a." * MIB + "a = 1", TOO_DEEP),
    "dotted section": ("[" + "a." * MIB + "a]", TOO_DEEP),
    "dotted keys in tables": ("l1 = " + f"{{{DOTTED} = " * 79 + "1" + "}" * 79, TOO_DEEP),
    "key": (f"{LONG} = 1", "no such flag"),
    "section": (f"[{LONG}]", "unknown field"),
    "number": (f'l1 = "{LONG}"', "not a whole number"),
    "prefix": (f'pin = "{LONG}"', "not an IPv4 or IPv6 address"),
    "address": (f'metrics = "{LONG}"', "expected HOST:PORT"),
    "not ascii": (f'weight = "{"é" * MIB}"', "none of packets, bytes"),
    "open string": (f'rib = "{LONG}', "string"),
    "widest list": ("l1 = [" + "1," * (2 * MIB - 20) + "]", "one value"),
    "many keys": ("".join(f"a{number:06} = 1\n" for number in range(300_000)), "no such flag"),
}


@either_way
@pytest.mark.parametrize("kind", BAD_LINES)
def test_a_deep_or_long_line_of_configuration_gets_a_short_error(tmp_path, command, kind):
    line, cause = BAD_LINES[kind]
    (tmp_path / "cfca.toml").write_text(f"[run]\n{line}\n")
    error = refusal(f"{command} --config cfca.toml")
    assert "cfca.toml, line 2: `" in error and cause in error


@either_way
@pytest.mark.parametrize("key", ["rib", "state", "socket"])
def test_a_long_path_gets_a_short_error(tmp_path, command, key):
    (tmp_path / "cfca.toml").write_text(f'[run]\n{key} = "{LONG}"\n')
    assert re.search("too long|must be shorter", refusal(f"{command} --config cfca.toml"))


@either_way
@pytest.mark.parametrize("start", ['{"version": 1, "', '{"version": 1, "deleted": ["', '{"version": "'])
@pytest.mark.parametrize("length, cause", [(MIB // 2, "Mend it"), (250 * MIB, too_large(1))], ids=["long", "huge"])
def test_a_long_word_in_the_state_file_gets_a_short_error(tmp_path, command, start, length, cause):
    end = '"]}' if "[" in start else '": 1}'
    (tmp_path / "state").write_text(start + "a" * length + end)
    error = refusal(f"{command} --state state")
    (tmp_path / "state").unlink()
    assert "state file state: it is damaged" in error and cause in error


def test_a_configuration_of_exactly_the_limit_is_read_from_a_pipe():
    pins = [f"{10 + number // 65536}.{number // 256 % 256}.{number % 256}.0/24" for number in range(100_000)]
    text = f"[run]\ncollect = 6343\nkeep_out = {json.dumps(pins)}\n#".ljust(4 * MIB, "x")
    assert pins[-1] in cfca("run", "--check", "--config", "/dev/stdin", stdin=text).stdout
    assert too_large(4) in refusal("run --check --config /dev/stdin", input=text + "x")


def test_a_state_file_with_a_large_table_opens_whole(run, tmp_path):
    routes = {f"2001:{number >> 16:x}:{number & 65535:x}::/48": "2001:db8::1" for number in range(250_000)}
    (tmp_path / "state").write_text(json.dumps({"version": 1, "routes": routes, "deleted": []}, indent=2))
    assert run("--state", "state").summary()["routes"] == len(routes)


@pytest.mark.parametrize("is_endless", [False, True])
def test_a_huge_traffic_file_means_a_cold_start(tmp_path, is_endless):
    traffic = tmp_path / "state.traffic"
    if is_endless:
        traffic.symlink_to("/dev/zero")
    else:
        sparse(traffic, 4096 * MIB)
    flags = "--collect 0 --state state"
    checked = subprocess.run(in_a_gigabyte(f"run --check {flags}"), capture_output=True, text=True, timeout=10)
    assert checked.returncode == 0 and "state.traffic" in checked.stderr and too_large(512) in checked.stderr
    with subprocess.Popen(in_a_gigabyte(f"run {flags}"), stderr=subprocess.PIPE, text=True) as controller:
        try:
            line = next(line for line in controller.stderr if "cold start" in line)
            assert "state.traffic" in line and too_large(512) in line
            assert any("ready" in line for line in controller.stderr)
        finally:
            controller.kill()


def test_a_reload_refuses_the_same_and_the_controller_goes_on(run, tmp_path):
    (config := tmp_path / "cfca.toml").write_text("[run]\ncollect = 0\nl1 = 7\n")
    run("--config", "cfca.toml")
    deepest = "l1 = " + "".join(f"{{{'.'.join('a' * (10 - depth))} = " for depth in range(10)) + "1" + "}" * 10
    for line, cause in [*BAD_LINES.values(), (deepest, "a string"), (LONG * 4, too_large(4))]:
        config.write_text(f"[run]\n{line}\n")
        error = refusal("reload")
        assert "cfca.toml" in error and cause in error
    assert cfca_json("show", "summary")["l1_size"] == 7


def test_the_admin_socket_refuses_long_words_and_large_messages(run, tmp_path):
    controller = run("--collect", 0)
    for command in ("lookup {}", "route add {} a", "route add 10.0.0.0/8 {}", "show routes {}"):
        assert "stopped answering" not in refusal(command.format("a" * 100_000))
    (tmp_path / "fib").write_text("".join(f"10.{number}.0.0/16 {LONG[:30_000]}\n" for number in range(200)))
    assert f"the limit is: {4 * MIB} bytes" in refusal("audit --fib fib")
    assert controller.ready()


def test_the_metrics_server_refuses_an_endless_request(run):
    controller = run("--metrics", 0)
    line = next(line for line in controller.process.stderr if "serving metrics" in line)
    with socket.create_connection(("127.0.0.1", re.search(r"address=\S+:(\d+)", line)[1]), timeout=10) as client:
        with suppress(ConnectionError):  # The server has hung up.
            client.sendall(b"GET /metrics HTTP/1.1\r\nCookie: " + b"a" * 4 * MIB)
        assert client.recv(100).startswith(b"HTTP/1.1 431")
    assert controller.ready()


def test_an_endless_page_is_refused():
    with open("/dev/zero") as zeros:
        assert f"standard input: {too_large(256)}" in refusal("internal page page.html", stdin=zeros)


def test_a_device_is_not_copied_for_a_sweep(table):
    assert "it is binary" in refusal(f"simulate --rib {table} --trace /dev/zero --l1 1,2")


@pytest.mark.parametrize("count, cause", [(690_000, "more than 300000 brackets and dots"), (299_000, "line 2")])
def test_a_configuration_of_many_small_tables(tmp_path, count, cause):
    (tmp_path / "tables.toml").write_text("[run]\npin=[" + "{a=1}," * count + "]\n")
    assert cause in refusal("run --check --config tables.toml")


def gzip_of(start, element, mebibytes):
    """A file that repeats `element`. Gzip's members may follow each other, so it is quickly made."""
    return gzip.compress(start.encode()) + gzip.compress(element.encode() * (MIB // len(element))) * mebibytes


@pytest.mark.parametrize(
    ("start", "element", "cause"),
    [
        ('{"prefixes": [[', "0,", "4 MiB of JSON"),
        ('[{"dst": [', "[0],", "4 MiB of JSON"),
        ('[{"nexthops": [', '{"":0},', "4 MiB of JSON"),
        ('{"prefixes": [', "{},", "4 MiB of JSON"),
        ('{"prefixes": ["', "a", "4 MiB of JSON"),
        ('{"', "a", "4 MiB of JSON"),
        ("10.0.0.0/8 ", "a", "longer than 1 MiB"),
        ('prefix,hop\n10.0.0.0/8,"', "a\n", "a quote is not closed"),
    ],
)
def test_a_small_file_that_unpacks_to_gigabytes_is_refused_in_little_memory(tmp_path, start, element, cause):
    (tmp_path / "table.gz").write_bytes(gzip_of(start, element, 2048))
    assert cause in refusal("aggregate table.gz")
