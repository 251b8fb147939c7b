"""A switch and its controller, in one namespace."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

from .network import Lab, LabError, Node, Word, wait_for

Kind = Literal["bmv2", "embedded"]

REPOSITORY = Path(__file__).resolve().parents[2]
CFCA = Path(os.environ.get("CFCA") or REPOSITORY / "target/release/cfca").resolve()
SWITCH_ADDRESS = "127.0.0.1:9559"


def best_switch() -> Kind:
    return "bmv2" if shutil.which("simple_switch_grpc") else "embedded"


def cfca(*words: Word, allowed: tuple[int, ...] = (0,), stdin: str = "", warns: bool = False) -> str:
    """With `warns`, the user sees the command's warnings."""
    result = subprocess.run(
        [CFCA, *map(str, words)], input=stdin, capture_output=True, text=True, timeout=300, check=False
    )
    if result.returncode not in allowed:
        raise LabError(result.stderr.strip())
    if warns:
        sys.stderr.write(result.stderr)
    return result.stdout


class Controller:
    def __init__(self, node: Node, name: str, arguments: tuple[Word, ...]) -> None:
        self.node, self.name, self.arguments = node, name, arguments
        self.socket = self._socket_path()
        # A new controller has no counts of an earlier one's. One that `start` starts again has its own.
        self.traffic_file = Path(f"{self.socket}.state.traffic")
        self.traffic_file.unlink(missing_ok=True)
        self.start()

    def _socket_path(self) -> Path:
        return self.node.lab.path(f"{self.node.name}-{self.name}.sock")

    def start(self) -> None:
        self.process = self.node.start(self.name, CFCA, "run", "--socket", self.socket, *self.arguments)
        self.wait("it to start", state=None)

    def text(self, *words: Word) -> str:
        return cfca(*words, "--socket", self.socket, allowed=(0, 1))

    def ask(self, *words: Word) -> Any:
        return json.loads(self.text(*words, "--json"))

    def summary(self) -> Any:
        return self.ask("show", "summary")

    def routes(self) -> dict[str, str]:
        return dict(line.split() for line in self.text("show", "routes", "--plain").splitlines())

    def cached(self) -> dict[str, str]:
        return {entry["prefix"]: entry["next_hop"] for entry in self.ask("show", "cache")["entries"]}

    def wait(self, what: str = "it to be ready", seconds: float = 120, **wanted: object) -> Any:
        """Waits for a summary with these values, by default a ready one. None is any value."""

        def matching() -> Any:
            if self.process.poll() is not None:
                raise LabError(f"the controller of {self.node.name} has stopped")
            try:
                summary = self.summary()
            except LabError:
                return None
            values = (wanted or {"ready": True}).items()
            return all(value in (None, summary[key]) for key, value in values) and summary

        return wait_for(f"{self.node.name}'s controller: {what}", matching, seconds)


class UnprivilegedController(Controller):
    """It runs as `nobody`, with no capability, and with no argument but those given."""

    def _socket_path(self) -> Path:
        return self.node.lab.path(f"{self.node.name}-{self.name}") / "cfca.sock"

    def start(self) -> None:
        # The checkout may be closed to others, so it runs from a folder of its own.
        home = self.socket.parent
        if not home.exists():
            self.node.lab.folder.chmod(0o711)
            home.mkdir()
            shutil.copy(CFCA, home / "cfca")
            shutil.chown(home, "nobody")
        # A change of user clears the signal that ends a daemon with the lab.
        as_nobody = shlex.split("setpriv --reuid nobody --regid nogroup --clear-groups --pdeathsig KILL")
        command = ("env", f"CFCA_SOCKET={self.socket}", home / "cfca", "run", *self.arguments)
        self.process = self.node.start(self.name, *as_nobody, *command)
        self.wait("it to start", state=None)


class Router:
    """The switch has an interface `portN` for each port. With --host, Linux has `cfcaN`."""

    def __init__(self, lab: Lab, name: str, kind: Kind, private: tuple[str, ...] = ()) -> None:
        self.node, self.kind = lab.node(name, private), kind
        self.ports: list[int] = []

    def port(self, number: int) -> tuple[Node, str]:
        """One end of a link."""
        self.ports.append(number)
        return self.node, f"port{number}"

    def start_switch(self, *bmv2_options: Word, program: Word = "--no-p4", cpu_port: int = 255) -> None:
        for port in self.ports:
            # These interfaces are the switch's. Linux must not speak on them.
            self.node.run(f"ip link set port{port} arp off")
            self.node.sysctl(f"net.ipv6.conf.port{port}.disable_ipv6=1")
        interfaces = [word for port in self.ports for word in ("-i", f"{port}@port{port}")]
        command: list[Word] = [CFCA, "switch", "--listen", SWITCH_ADDRESS, *interfaces]
        if self.kind == "bmv2":
            own: list[Word] = ["--grpc-server-addr", SWITCH_ADDRESS, "--cpu-port", cpu_port, *bmv2_options]
            command = ["simple_switch_grpc", "--device-id", 1, *interfaces, program, "--", *own]
        self.switch = self.node.start("switch", *command)
        wait_for(
            "the switch to listen",
            lambda: SWITCH_ADDRESS in self.node.run("ss -Hltn").replace("[::ffff:127.0.0.1]", "127.0.0.1"),
        )

    def start_controller(self, *arguments: Word, name: str = "cfca") -> Controller:
        return Controller(self.node, name, ("--switch", SWITCH_ADDRESS, *arguments))

    def start_with_linux(self, *arguments: Word) -> Controller:
        """Starts the switch, and a controller with --host."""
        self.node.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        ports = "".join(f"[[port]]\nnumber = {port}\n" for port in self.ports)
        self.start_switch()
        config = self.node.lab.write(f"{self.node.name}.toml", ports)
        controller = self.start_controller("--host", "--config", config, *arguments)
        controller.wait()
        return controller
