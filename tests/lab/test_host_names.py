"""A TCP server that is given a host name listens on the first of its addresses that works."""

import pytest

from support import CFCA, eventually


@pytest.mark.parametrize("command", ["run --metrics", "switch --listen"])
@pytest.mark.parametrize("has_ipv6, expected", [(True, "[::1]:9000"), (False, "127.0.0.1:9000")])
def test_a_name_with_an_address_in_each_family(lab, monkeypatch, command, has_ipv6, expected):
    monkeypatch.setenv("CFCA_SOCKET", str(lab.path("cfca.sock")))
    node, hosts = lab.node("server"), lab.write("hosts", "::1 both\n127.0.0.1 both\n")
    node.sysctl(f"net.ipv6.conf.lo.disable_ipv6={int(not has_ipv6)}")
    script = f"mount --bind {hosts} /etc/hosts && exec {CFCA} {command} both:9000"
    node.start("cfca", "unshare", "--mount", "sh", "-c", script)
    assert eventually(lambda: node.run("ss -Hltn")).split()[3] == expected
