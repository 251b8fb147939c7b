"""BIRD and FRR, as Debian ships them."""

import subprocess
from pathlib import Path

from .network import Node, wait_for

# A node that runs one needs its own copy of these folders, for its sockets and configuration.
BIRD_FOLDERS = ("/run",)
FRR_FOLDERS = ("/run", "/var/tmp", "/etc/frr")
_FRR = Path("/usr/lib/frr")


def start_bird(node: Node, config: str) -> subprocess.Popen[bytes]:
    node.run("mkdir -p /run/bird")
    return node.start("bird", "bird", "-f", "-c", node.lab.write(f"{node.name}-bird.conf", config))


def start_frr(node: Node, config: str) -> None:
    node.run("install -d -o frr -g frr /run/frr")
    node.run("touch /etc/frr/vtysh.conf /etc/frr/zebra.conf")
    node.run("tee /etc/frr/bgpd.conf", stdin=config)
    node.start("zebra", _FRR / "zebra", "--vty_port", 0)
    wait_for("zebra", lambda: node.attempt("test -S /run/frr/zserv.api").returncode == 0)
    node.start("bgpd", _FRR / "bgpd", "--vty_port", 0)
