"""A Mininet network that is cut off from the machine's, and the processes that run in it."""

import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self, TypeVar

from mininet.net import Mininet

T = TypeVar("T")
Word = str | int | float | Path

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


class LabError(Exception):
    """Something that the lab depends on did not happen."""


def wait_for(what: str, condition: Callable[[], T | None], seconds: float = 60, pause: float = 0.05) -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s for {what}")
        time.sleep(pause)
    return result


def _check(result: int) -> None:
    if result != 0:
        raise LabError(f"cannot use network namespaces: {os.strerror(ctypes.get_errno())}")


@contextmanager
def _namespace(pid: int | None) -> Iterator[None]:
    """Moves this thread into a process's network namespace, or into a new one."""
    with open("/proc/thread-self/ns/net") as home:
        if pid is None:
            _check(_libc.unshare(_CLONE_NEWNET))
        else:
            with open(f"/proc/{pid}/ns/net") as target:
                _check(_libc.setns(target.fileno(), _CLONE_NEWNET))
        try:
            yield
        finally:
            _check(_libc.setns(home.fileno(), _CLONE_NEWNET))


def stop(process: subprocess.Popen[bytes], how: signal.Signals = signal.SIGKILL) -> None:
    process.send_signal(how)
    process.wait()


class Node:
    """A Mininet host: one network namespace."""

    def __init__(self, lab: "Lab", name: str, private: Sequence[str]) -> None:
        self.lab, self.name = lab, name
        self.host = lab.net.addHost(name, ip=None, privateDirs=list(private))
        self.run("ip link set lo up")
        self.sysctl(
            "net.ipv6.conf.default.accept_dad=0", "net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0"
        )

    def _words(self, command: str, more: Sequence[Word]) -> list[str]:
        return ["mnexec", "-da", str(self.host.pid), *shlex.split(command), *map(str, more)]

    def attempt(self, command: str, *more: Word, stdin: str = "") -> subprocess.CompletedProcess[str]:
        words = self._words(command, more)
        return subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=60, check=False)

    def run(self, command: str, *more: Word, stdin: str = "") -> str:
        """Runs a command to its end, and returns what it printed. `more` are further arguments."""
        result = self.attempt(command, *more, stdin=stdin)
        if result.returncode != 0:
            raise LabError(f"{self.name}: `{command}` failed: {result.stdout}{result.stderr}")
        return result.stdout

    def start(self, log: str, *words: Word) -> subprocess.Popen[bytes]:
        """Starts a daemon, which ends with the lab even if the lab is killed."""
        with self.lab.path(f"{self.name}-{log}.log").open("ab") as file:
            command = self._words("setpriv --pdeathsig KILL", words)
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        self.lab.cleanup.callback(stop, process)
        return process

    def sysctl(self, *settings: str) -> None:
        self.run("sysctl -qw", *settings)

    def call(self, function: Callable[[], T]) -> T:
        """Calls `function` in this namespace. A socket that it makes stays there."""
        with _namespace(self.host.pid):
            return function()

    def add_addresses(self, interface: str, *addresses: str) -> None:
        for address in addresses:
            self.run(f"ip address add {address} dev {interface}")

    def own(self, *prefixes: str) -> None:
        """Makes every address of these prefixes this host's own, bar those with longer routes."""
        for prefix in prefixes:
            self.run(f"ip route add local {prefix} dev lo table main")

    def mac(self, interface: str = "eth0") -> str:
        return self.run(f"ip -brief link show {interface}").split()[2]


class Lab:
    """Everything that is started in a lab is stopped, by its process id, when the lab is left."""

    def __enter__(self) -> Self:
        with ExitStack() as self.cleanup:
            self.folder = Path(tempfile.mkdtemp(prefix="cfca-lab-"))
            self.cleanup.callback(shutil.rmtree, self.folder)
            # Mininet takes the namespace that it starts in for the root, so that is a new one too.
            self.cleanup.enter_context(_namespace(None))
            # Its own initialisation would change the machine's limits.
            Mininet.inited = True
            self.net = Mininet(controller=None, build=False)
            self.cleanup.callback(self._stop_network)
            self.cleanup = self.cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
        self.cleanup.close()
        signal.signal(signal.SIGINT, before)

    def _stop_network(self) -> None:
        # The links go with their namespaces.
        for host in self.net.hosts:
            shell = host.shell
            host.terminate()
            stop(shell)

    def path(self, name: str) -> Path:
        return self.folder / name

    def write(self, name: str, text: str) -> Path:
        self.path(name).write_text(text)
        return self.path(name)

    def node(self, name: str, private: Sequence[str] = ()) -> Node:
        """`private` are folders of which the node gets its own, empty copy."""
        return Node(self, name, private)

    def link(self, *ends: tuple[Node, str]) -> None:
        (left, left_name), (right, right_name) = ends
        self.net.addLink(left.host, right.host, intfName1=left_name, intfName2=right_name)
        for node, name in ends:
            # A software switch forwards frames as they are, so they must be whole and summed.
            node.run(f"ethtool -K {name} tx off tso off gso off gro off")

    def logs(self, lines: int = 15) -> str:
        """The end of each daemon's log."""
        tails = (
            (log.name, log.read_text(errors="replace").splitlines()[-lines:])
            for log in sorted(self.folder.glob("*.log"))
        )
        return "\n".join(f"{name}: {line}" for name, tail in tails for line in tail)
