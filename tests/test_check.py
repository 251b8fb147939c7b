"""`cfca run --check` says what would run, refuses what `cfca run` refuses, and opens and changes nothing."""

import os
import shutil
import subprocess

import pytest

from support import CFCA, ROOT, cfca

BGP = "--asn 65000 --routes-from 127.0.0.2 --collect 6343"
ANNOUNCE = "--announce-to 127.0.0.2 --l1 10"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFCA_SOCKET", "cfca.sock")
    for name, text in {
        "rib": "10.0.0.0/9 a\n10.128.0.0/9 a\n",
        "bad-rib": "10.0.0.0/8 a\n10.0.0.1/8 b\n",
        "bad-state": "{",
        "password": "secret\n",
        "ports.toml": "[[port]]\nnumber = 1\n",
    }.items():
        (tmp_path / name).write_text(text)
    shutil.copytree(ROOT / "p4/build", "program")
    shutil.copytree(ROOT / "p4/build", "other-program")
    p4info = tmp_path / "other-program/cfca.p4info.bin"
    p4info.write_bytes(p4info.read_bytes().replace(b"hot_entry_t", b"new_entry_t"))


def test_the_packaged_configuration_only_measures():
    printed = cfca("run", "--check", "--config", ROOT / "packaging/cfca-bgp.toml").stdout
    for words in ("over BGP from 10.0.0.2", "UDP 10.0.0.1:6343", "up to 1,000 entries, only measured", "No error"):
        assert words in printed
    assert "nothing is sent to 10.0.0.2\n" in printed
    printed = cfca("run", "--check", "--config", ROOT / "packaging/cfca-bgp.toml", "--halve").stdout
    assert "halving   of every route\n" in printed


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not on PATH")
@pytest.mark.parametrize(
    "flags, words",
    [
        (f"{BGP} --announce-to 127.0.0.2 --metrics 9464", "announced to 127.0.0.2"),
        (f"{BGP} --announce-to 127.0.0.2 --fallback 192.0.2.1", "fallback  192.0.2.1\n"),
        ("--asn 1 --routes-from router.invalid --collect server.invalid:1 --exporter ::1", "from router.invalid"),
        ("--asn 1 --routes-from localhost --password-file 127.0.0.1=password --collect localhost:1", "TCP MD5 from"),
        ("--asn 1 --routes-from localhost --password-file password --metrics localhost:1", "from localhost"),
        ("--collect 6343 --export-table 100", "written to Linux table 100"),
        ("--switch localhost:9559 --rib rib --program program", "2 from rib, as 1 entries"),
        ("--host --config ports.toml -i 1@eth9", "cfca1"),
    ],
)
def test_it_opens_no_socket_and_writes_no_file(tmp_path, monkeypatch, flags, words):
    monkeypatch.delenv("CFCA_SOCKET")
    calls = "trace=%network,mkdir,mkdirat,openat,rename,renameat,renameat2,unlink,unlinkat"
    command = ["strace", "-fqq", "-e", calls, "-o", "calls", CFCA, "run", "--check", *flags.split()]
    assert words in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    made = (tmp_path / "calls").read_text().splitlines()
    assert made and [call for call in made if "O_RDONLY" not in call] == []


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--rib absent", "absent: No such file"),
        ("--rib bad-rib", "bad-rib, line 2"),
        ("--rib rib --updates rib", "not an update"),
        ("--state bad-state", "state file bad-state"),
        ("--socket rib", "a file of that name"),
        (f"--socket {'x' * 200}", "cannot listen on xxx"),
        ("--socket absent/socket", "its folder does not exist"),
        ("--metrics 65536", "cannot listen on 65536"),
        ("--switch nowhere", "not HOST:PORT"),
        ("--switch 127.0.0.1:1 --program absent", "--program absent: cfca.json"),
        ("--switch 127.0.0.1:1 --program program/cfca.json", "Give the folder"),
        ("--switch 127.0.0.1:1 --program other-program", "has no hot_entry_t"),
        ("--policy hot-set", "needs --collect"),
        ("--collect 6343 --export-table 100 --dry-run", "cannot hold back"),
        ("--switch 127.0.0.1:1 --asn 1 --announce-to 127.0.0.1 --dry-run", "cannot hold back"),
        (f"{BGP} --l1 524288 --l1-ipv6 1", "at most 524288"),
        (f"{BGP} {ANNOUNCE} --installed-community 70000:1", "at most 65535"),
        ("--l1 40000", "has room for 32768"),
        ("-i 1@a -i 1@b", "port 1 has two interfaces"),
        ("--collect 192.0.2.1:6343", "--exporter"),
        ("--collect 6343 --export-table 254", "its own routes back"),
        (f"{BGP} --password-file absent", "--password-file absent"),
        (f"{BGP} --password-file 127.0.0.3=password", "not one of the peers"),
        (f"{BGP} --fallback transit", "must be an IP address"),
        (f"{BGP} --exit-group up1=10.0.1.2 --upstream up1", "--upstream up1: with routes from BGP"),
        ("--asn 1 --routes-from fe80::1%lo:179", "needs --router-id"),
    ],
)
def test_it_refuses_what_run_refuses_in_the_same_words(flags, words):
    checked = cfca("run", "--check", *flags.split(), status=2)
    assert words in checked.stderr and checked.stdout == ""
    assert cfca("run", *flags.split(), status=2).stderr == checked.stderr


@pytest.mark.parametrize("flag", ["--full-table-at 10.0.0.1", "--installed-community 1:1"])
def test_a_bgp_switchs_flag_is_refused_for_a_linux_table(flag):
    error = cfca("run", "--check", "--collect", 6343, "--export-table", 100, *flag.split(), status=2).stderr
    assert "cannot be used with" in error


@pytest.fixture
def as_a_user():
    """Root has another default socket, and may write anywhere. In a user namespace, it is an ordinary user."""
    prefix = ["unshare", "--map-user=1000"] if os.geteuid() == 0 else []
    if subprocess.run([*prefix, "true"]).returncode != 0:
        pytest.skip("root cannot make a user namespace here")
    return lambda *words: subprocess.run([*prefix, CFCA, *words], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    "damage, flags, words",
    [
        ("chmod 777 cfca", "", "others can write there"),
        ("touch cfca/cfca.sock", "", "a file of that name"),
        ("chmod 500 cfca", "", "Permission denied"),
        ("chmod 500 cfca", "--socket cfca/other", "Permission denied"),
    ],
)
def test_it_refuses_a_place_for_the_socket_that_run_refuses(as_a_user, tmp_path, monkeypatch, damage, flags, words):
    monkeypatch.delenv("CFCA_SOCKET")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    (tmp_path / "cfca").mkdir(0o700)
    assert as_a_user("run", "--check", *flags.split()).returncode == 0
    subprocess.run(damage.split(), check=True)
    checked, started = as_a_user("run", "--check", *flags.split()), as_a_user("run", *flags.split())
    assert (checked.returncode, started.returncode) == (2, 2)
    assert words in checked.stderr and checked.stderr == started.stderr


@pytest.mark.parametrize("host", ["10.0.0.256", "10.0.2", "10.0.0.0/24", "a b"])
def test_a_mistyped_address_is_not_taken_for_a_name(host):
    error = cfca("run", "--check", "--asn", 1, "--routes-from", host, status=2).stderr
    assert "neither an IP address nor a host name" in error


@pytest.mark.parametrize(
    "doubtful, sound, words",
    [
        ("--exporter 192.0.2.1", "--exporter 127.0.0.2", "listens only on loopback"),
        ("--announce-to 127.0.0.2", "--announce-to 127.0.0.2 --l1 10", "up to 15000 routes"),
        ("--policy lthd", "--policy hot-set", "the policy is always hot-set"),
        ("--order prefix", "--order traffic", "--order is for a P4 switch"),
        ("--ipv6-cost 4 --l1-ipv6 10", "--ipv6-cost 4", "has no effect with --l1-ipv6"),
        ("--l1 0", "--l1 1", "stays empty"),
        ("--pin 10.1.0.0/16 --keep-out 10.0.0.0/8", "--pin 10.0.0.0/8 --keep-out 10.1.0.0/16", "has no effect"),
        (f"{ANNOUNCE} --fallback 127.0.0.2", f"{ANNOUNCE} --fallback 192.0.2.1", "the switch itself"),
        (f"{ANNOUNCE} --fallback ::2 --switch-address ::2", f"{ANNOUNCE} --fallback ::2", "the switch itself"),
    ],
)
def test_it_warns_of_a_likely_slip(doubtful, sound, words):
    assert words in cfca("run", "--check", *f"{BGP} {doubtful}".split()).stderr
    assert cfca("run", "--check", *f"{BGP} {sound}".split()).stderr == ""


@pytest.mark.parametrize("flags", ["--export-table 100", "--asn 1 --routes-from 127.0.0.1 --announce-to 127.0.0.1"])
def test_it_warns_of_a_hot_sets_back_end_beside_a_p4_switch(flags):
    assert "without --collect" in cfca("run", "--check", "--switch", "127.0.0.1:1", *flags.split()).stderr


def test_it_warns_of_a_collector_on_a_peers_address():
    flags = ("run", "--check", "--asn", 1, "--routes-from", "192.0.2.2", "--exporter", "192.0.2.2", "--collect")
    assert "the address of a BGP peer" in cfca(*flags, "192.0.2.2:6343").stderr
    assert cfca(*flags, "192.0.2.1:6343").stderr == ""


def test_it_warns_of_a_next_hop_without_a_port():
    flags = ("run", "--check", "--rib", "rib")
    assert 'such as "a", have no port' in cfca(*flags).stderr
    assert cfca(*flags, "--spread", 1).stderr == ""
    assert cfca(*flags, "--host", "--config", "ports.toml").stderr == ""


@pytest.mark.parametrize(
    "key, value",
    [
        ("collect", "192.0.2.1"),
        ("collect", "192.0.2.1:6343"),
        ("metrics", "99999"),
        ("announce_to", "10.0.0.256"),
        ("fallback", "transit"),
        ("l1", "600000"),
    ],
)
def test_a_value_that_is_refused_late_has_its_line_unless_the_command_line_gave_it(tmp_path, key, value):
    keys = {key: value, "asn": "1", "routes_from": "127.0.0.2", "collect": "6343"} | {key: value}
    (tmp_path / "cfca.toml").write_text("[run]\n" + "".join(f'{name} = "{text}"\n' for name, text in keys.items()))
    command, flag = ("run", "--check", "--config", "cfca.toml"), "--" + key.replace("_", "-")
    assert f'cfca.toml, line 2: `{key} = "{value}"`: {flag}' in cfca(*command, status=2).stderr
    assert f"error: {flag}" in cfca(*command, flag, value, status=2).stderr


def test_it_leaves_a_running_controller_alone(run):
    controller = run("--rib", "rib", "--spread", 1)
    cfca("run", "--check", "--rib", "rib", "--spread", 1)
    assert controller.ready()["takeovers"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_and_a_password_as_windows_saves_them(tmp_path, encoding):
    # With its byte-order mark, the password would be too long.
    (tmp_path / "secret").write_text("x" * 80 + "\r\n", encoding=encoding)
    settings = '[run]\r\nasn = 65000\r\nroutes_from = "127.0.0.1"\r\npassword_file = "secret"\r\n'
    (tmp_path / "windows.toml").write_text(settings, encoding=encoding)
    report = cfca("run", "--check", "--config", tmp_path / "windows.toml", "--socket", tmp_path / "socket").stdout
    assert "AS 65000" in report and "TCP MD5 from" in report
