"""The Debian package. It is installed over a throw-away overlay of the system, in a mount namespace."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from support import CFCA, ROOT

MISSING = [tool for tool in ("dh", "lintian", "systemd-analyze", "man") if not shutil.which(tool)]
pytestmark = [pytest.mark.long, pytest.mark.skipif(bool(MISSING), reason=f"not on PATH: {MISSING}")]


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    command = [ROOT / "packaging/build-deb", CFCA, tmp_path_factory.mktemp("deb")]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


@pytest.fixture
def system(package, tmp_path):
    """Runs shell scripts in a system that has the package. Its /run is empty, so no service manager is reached."""
    layers = tmp_path / "layers"
    layers.mkdir()
    setup = f"mount -t tmpfs tmpfs {layers}; mount -t tmpfs tmpfs /run\n"
    for folder in ("etc", "usr", "var"):
        setup += f"mkdir {layers}/{folder} {layers}/{folder}.work\n"
        options = f"lowerdir=/{folder},upperdir={layers}/{folder},workdir={layers}/{folder}.work"
        setup += f"mount -t overlay overlay -o {options} /{folder}\n"
    command = ["unshare", "--mount", "--net", "sh", "-ec", f"{setup}echo mounted; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        if holder.stdout.readline() != "mounted\n":
            pytest.skip("an overlay cannot be mounted here")

        def shell(script):
            inside = ["nsenter", f"--target={holder.pid}", "--mount", "--net", "bash", "-euc", script]
            result = subprocess.run(inside, capture_output=True, text=True, env={"PATH": "/usr/sbin:/usr/bin"})
            assert result.returncode == 0, script + result.stdout + result.stderr
            return result.stdout + result.stderr

        # Minimal systems tell dpkg to leave out all manuals.
        shell(f"dpkg --purge cfca; dpkg --path-include='*' --install {package}")
        yield shell


def test_lintian_finds_no_error(package):
    result = subprocess.run(["lintian", "--allow-root", "--fail-on", "error", package], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_it_has_manuals_completions_and_a_sound_unit_and_enables_nothing(system):
    assert all(words in system("MANWIDTH=200 man cfca-run") for words in ("CFCA-RUN(1)", "--announce-to", "--check"))
    assert "--limit" in system("man cfca-show-cache")
    completion = "source /usr/share/bash-completion/completions/cfca; COMP_WORDS=(cfca run --che); COMP_CWORD=2"
    assert system(f"set +u; {completion}; _cfca cfca --che run; echo $COMPREPLY") == "--check\n"
    assert system("systemd-analyze verify /lib/systemd/system/cfca.service") == ""
    system("systemd-analyze security --offline=yes --threshold=20 /lib/systemd/system/cfca.service")
    assert system("find /etc/systemd -name cfca.service") == ""


def test_the_units_commands_run_as_its_user_and_only_root_can_talk_to_it(system):
    unit = dict(re.findall(r"^(\w+)=(.*)", system("cat /lib/systemd/system/cfca.service"), re.M))
    as_user = f"setpriv --reuid {unit['User']} --regid {unit['User']} --clear-groups"
    printed = system(f"""
        ip link set lo up; ip address add 10.0.0.1/32 dev lo
        install -d -m 700 -o cfca /run/cfca /var/lib/cfca
        {as_user} {unit["ExecStartPre"]}
        {as_user} timeout 60 {unit["ExecStart"]} &
        trap 'kill $!; wait' EXIT
        timeout 30 sh -c 'until cfca show summary; do sleep 0.1; done'
        cfca run --check --config /etc/cfca/cfca.toml
        cfca route add 192.0.2.0/24 10.0.1.2
        grep 192.0.2.0 /var/lib/cfca/routes.json
        sed -i 's/^l1 = 1000/l1 = 600/' /etc/cfca/cfca.toml
        {as_user} {unit["ExecReload"]}
        echo '[' >> /etc/cfca/cfca.toml
        {as_user} {unit["ExecReload"]} || echo "reload exits with $?"
        ! setpriv --reuid nobody cfca show summary""")
    assert "10.0.0.2 (dry run)" in printed and "To reach cfca.service, use sudo" in printed
    assert "the hot set now has room for 600" in printed and "reload exits with 2" in printed


def test_removing_it_leaves_the_configuration_and_the_state(system, package):
    system("echo '# mine' >> /etc/cfca/cfca.toml; mkdir -p /var/lib/cfca; echo mine > /var/lib/cfca/routes.json")
    for action in (f"--install {package}", "--remove cfca"):
        system(f"dpkg {action}; grep -q mine /etc/cfca/cfca.toml; grep -q mine /var/lib/cfca/routes.json")
    system("test ! -e /usr/bin/cfca; dpkg --purge cfca; test ! -e /etc/cfca; test -e /var/lib/cfca/routes.json")


def test_it_starts_nothing_restarts_only_what_runs_and_stops_when_removed(system, package):
    system("""mkdir -p /run/systemd/system; rm -f /usr/sbin/policy-rc.d
        printf '#!/bin/sh\\necho "$*" >> /run/calls\\n' > "$(command -v systemctl)" """)

    def verbs_after(action):
        calls = system(f": > /run/calls; dpkg {action} > /dev/null; cat /run/calls")
        return set(re.findall(r"(\S*start|stop|enable) cfca.service", calls))

    assert verbs_after(f"--install {package}") == {"try-restart"}
    assert verbs_after("--purge cfca") == {"stop"}
    assert verbs_after(f"--install {package}") == set()


def test_its_binary_runs_the_border_lab(package, tmp_path):
    subprocess.run(["dpkg-deb", "--extract", package, tmp_path], check=True)
    command, environment = [sys.executable, ROOT / "topologies/border.py"], {"CFCA": str(tmp_path / "usr/bin/cfca")}
    result = subprocess.run(
        command, input="traffic 8000\n", env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0 and "and 0 were lost" in result.stdout, result.stdout + result.stderr
    assert float(re.search(r"([\d.]+)% took their best exit", result.stdout)[1]) > 70
