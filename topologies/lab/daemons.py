"""BIRD, FRR and pmacct, as Debian ships them."""

import json
import subprocess
from pathlib import Path

from .network import Node, wait_for

# A node that runs one needs its own copy of these folders, for its sockets and configuration.
BIRD_FOLDERS = ("/run",)
FRR_FOLDERS = ("/run", "/var/tmp/frr", "/etc/frr")
_FRR = Path("/usr/lib/frr")


def start_bird(node: Node, config: str) -> subprocess.Popen[bytes]:
    node.run("mkdir -p /run/bird")
    return node.start("bird", "bird", "-f", "-c", node.lab.write(f"{node.name}-bird.conf", config))


def start_frr(node: Node, config: str) -> subprocess.Popen[bytes]:
    """Returns bgpd."""
    node.run("install -d -o frr -g frr /run/frr")
    node.run("touch /etc/frr/vtysh.conf /etc/frr/zebra.conf")
    node.run("tee /etc/frr/bgpd.conf", stdin=config)
    node.start("zebra", _FRR / "zebra", "--vty_port", 0)
    wait_for("zebra", lambda: node.attempt("test -S /run/frr/zserv.api").returncode == 0)
    return start_bgpd(node)


def start_bgpd(node: Node) -> subprocess.Popen[bytes]:
    return node.start("bgpd", _FRR / "bgpd", "--vty_port", 0)


def start_pmacct(node: Node, config: str) -> None:
    """Its plugins are processes that would outlive it. In a PID namespace of its own, they end when it does."""
    file = node.lab.write(f"{node.name}-pmacctd.conf", config)
    node.start("pmacct", "unshare", "--pid", "--fork", "--kill-child", "pmacctd", "-f", file)


def start_sflow_agent(switch: Node, interface: str) -> None:
    """Samples one in two of the UDP packets that come in, from 10.0.0.2 to a collector at 10.0.0.1."""
    config = f"pcap_interface: {interface}\npcap_direction: in\npcap_filter: udp\nplugins: sfprobe\n"
    config += "sampling_rate: 2\nsfprobe_agentip: 10.0.0.2\nsfprobe_receiver: 10.0.0.1:6343\n"
    start_pmacct(switch, config)


def gateways(node: Node, which: str) -> dict[str, str]:
    """Each of these routes of Linux, with its gateway."""
    found = {}
    for family, default, host in ((4, "0.0.0.0/0", 32), (6, "::/0", 128)):
        listing = node.attempt(f"ip -json -{family} route show {which}").stdout
        for route in json.loads(listing) if "]" in listing else []:
            prefix = default if route["dst"] == "default" else route["dst"]
            found[prefix if "/" in prefix else f"{prefix}/{host}"] = route.get("gateway", "")
    return found
