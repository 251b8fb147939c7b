"""Two hosts, and a router with Linux behind it whose routes are set by hand."""

from lab.router import Router, cfca
from lab.traffic import Traffic
from support import eventually


class Pair:
    """h1 and h2, on ports 1 and 2."""

    def __init__(self, lab, kind="embedded"):
        self.lab, self.router = lab, Router(lab, "r1", kind)
        self.hosts = [lab.node("h1"), lab.node("h2")]
        for port, host in enumerate(self.hosts, 1):
            lab.link(self.router.port(port), (host, "eth0"))
        self.controller = self.router.start_with_linux("--grace", 20)
        for port, host in enumerate(self.hosts, 1):
            self.router.node.add_addresses(f"cfca{port}", f"10.0.{port}.1/24", f"fd00:{port}::1/64")
            host.add_addresses("eth0", f"10.0.{port}.2/24", f"fd00:{port}::2/64")
            host.run(f"ip route add default via 10.0.{port}.1")
        self.hosts[1].own("198.18.0.0/15")
        self.traffic = Traffic(self.hosts[0], ("10.0.1.2", "fd00:1::2"), self.router.node.mac("cfca1"), self.hosts[1:])

    def ip(self, *commands):
        self.router.node.run("ip -batch -", stdin="\n".join(commands))

    def expect(self, address, next_hop):
        eventually(lambda: self.controller.ask("lookup", address)["entry_next_hop"] == next_hop, 10)

    def agrees(self):
        linux = self.lab.write("linux.txt", self.router.node.run("ip route") + self.router.node.run("ip -6 route"))
        ours = self.lab.write("ours.txt", self.controller.text("show", "routes", "--plain"))
        return "alike" in cfca("verify", linux, ours, allowed=(0, 1))

    def await_gateway(self):
        eventually(lambda: self.controller.ask("lookup", "198.18.0.1")["actions"] == [f"port 2, {self.hosts[1].mac()}"])
