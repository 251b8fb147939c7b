"""What BIRD, FRR and `ip` print of a table reads back as what the kernel has."""

from lab.daemons import BIRD_FOLDERS, FRR_FOLDERS, start_bird, start_frr
from lab.router import cfca
from support import eventually

ROUTES = 3000


def routes():
    """Prefixes, each with its gateways. None is a null route."""
    for number in range(ROUTES):
        ends = [[2], [3], [2, 3], None][number % 4]
        yield f"20.{number // 256}.{number % 256}.0/24", ends and [f"10.0.0.{end}" for end in ends]
        yield f"2001:db8:{number + 1:x}::/48", ends and [f"fe80::{end}" for end in ends]


def router(lab, folders):
    node = lab.node("router", folders)
    lab.link((node, "eth0"), (lab.node("peer"), "eth0"))
    node.add_addresses("eth0", "10.0.0.1/24")
    return node


def check(node, *listings):
    def kernel():
        return node.run("ip route") + node.run("ip -6 route show root 2000::/3")

    eventually(lambda: kernel().count("/48") == ROUTES and kernel().count("/24") == ROUTES + 1, 120)
    truth = node.lab.write("kernel.txt", kernel())
    for commands in listings:
        text = "".join(node.run(command) for command in commands)
        differences = cfca("verify", truth, node.lab.write("listing.txt", text), allowed=(0, 1))
        assert differences in ("the 2 tables forward alike\n", "fe80::/64 - dev:eth0\n"), commands


def test_bird_and_ip(lab):
    node, config = router(lab, BIRD_FOLDERS), "router id 10.0.0.1; protocol device {} protocol direct { ipv4; }\n"
    for family in (4, 6):
        config += f"protocol kernel {{ ipv{family} {{ export where source = RTS_STATIC; }}; }}\n"
        for preference in (200, 10):
            config += f"protocol static {{ ipv{family} {{ preference {preference}; }};\n"
            for prefix, gateways in routes():
                way = " ".join(f"via {gateway}%eth0" for gateway in gateways or ()) or "blackhole"
                config += f"route {prefix} {way if preference > 10 else 'prohibit'};\n" * (
                    (":" in prefix) == (family == 6)
                )
            config += "}\n"
    start_bird(node, config)
    linux = ([f"ip {flags} route", f"ip {flags} -6 route"] for flags in ("-j", "-j -p -d", "-o -d", "-color=always"))
    check(node, ["birdc show route"], ["birdc show route all"], *linux)


def test_frr(lab):
    node, commands = router(lab, FRR_FOLDERS), []
    for prefix, gateways in routes():
        paths = " ".join(f"nexthop via {gateway} dev eth0" for gateway in gateways or ())
        commands.append(f"route add {prefix} {paths}" if paths else f"route add blackhole {prefix}")
    node.run("ip -batch -", stdin="\n".join(commands))
    start_frr(node, "")
    eventually(lambda: node.attempt("vtysh -c 'show ipv6 route'").stdout.count("K>") >= ROUTES)
    words = ("", "json", "vrf all", "vrf all json")
    check(node, *([f"vtysh -c 'show {family} route {word}'" for family in ("ip", "ipv6")] for word in words))
