"""The command line that the labs share, and the Mininet prompt."""

import argparse
import re
import shlex
import shutil
import signal
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from mininet.cli import CLI
from mininet.log import output, setLogLevel
from mininet.node import Host

from .network import Lab, LabError
from .router import CFCA, best_switch

WHERE_TO_GET_BMV2 = """\
bmv2's simple_switch_grpc is not on PATH. To get it, see https://github.com/p4lang/behavioral-model#installing-bmv2
It must be built with P4Runtime (--with-pi). cfca is tested with bmv2 1.15.5 (commit 9674187f)."""


def parser(description: str | None, has_p4: bool = True, has_table: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if has_p4:
        kinds = ["bmv2", "embedded"]
        options.add_argument("--switch", choices=kinds, default=best_switch(), help="default: bmv2 if it is on PATH")
    else:
        options.set_defaults(switch=None)
    if has_table:
        options.add_argument("--rib", type=Path, help="a routing table; default: a synthetic one")
    return options


def run(options: argparse.Namespace, *bodies: Callable[[Lab], bool]) -> None:
    """Runs each body in a lab of its own, cleans up whatever happens, and exits."""
    if options.switch == "bmv2" and not shutil.which("simple_switch_grpc"):
        sys.exit(f"{WHERE_TO_GET_BMV2}\nThe embedded switch needs no installing: SWITCH=embedded")
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    if options.switch:
        name = "bmv2 (simple_switch_grpc)" if options.switch == "bmv2" else "cfca's embedded switch"
        print("Switch:", name, flush=True)
        if not shutil.which("simple_switch_grpc"):
            print(WHERE_TO_GET_BMV2, file=sys.stderr)
    try:
        for body in bodies:
            with Lab() as lab:
                try:
                    if not body(lab):
                        sys.exit(1)
                except LabError:
                    print(lab.logs(), file=sys.stderr)
                    raise
        sys.exit(0)
    except LabError as error:
        print(f"The lab failed: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("\nInterrupted. The lab has been taken down.", file=sys.stderr)
        sys.exit(130)


class Prompt(CLI):  # type: ignore[misc]
    def do_iperf(self, _line: str) -> None:
        """Not available: Mininet's would end every iperf on the machine."""
        print(self.do_iperf.__doc__)

    do_iperfudp = do_iperf

    def do_switch(self, line: str) -> None:
        """switch COMMAND: runs a command on the node of that name. The labs have none of Mininet's own switches."""
        self.default(f"switch {line}")

    def waitForNode(self, node: Host) -> None:
        has_foreground_part = ";" in self.lastcmd or not self.lastcmd.endswith("&")
        if has_foreground_part:
            super().waitForNode(node)
            return
        # The shell announces a background job as "[1] 4711". Mininet hides that only if it
        # comes in the same read as what follows it, so the whole answer is read first.
        printed = node.waitOutput()
        output(re.sub(r"\[\d+\] \d+\r\n", "", printed))


def packet_count(line: str) -> int | None:
    """The argument of `traffic`, as in `20000` or `20,000`. If it is wrong, this says so and returns None."""
    digits = line.strip().replace(",", "") or "20000"
    if digits.isdecimal() and 0 < int(digits) <= 200_000:
        return int(digits)
    print("Give a number of packets from 1 to 200,000.")
    return None


def prompt(
    lab: Lab,
    sockets: Mapping[str, Path],
    hints: str,
    commands: Mapping[str, Callable[[str], None]] | None = None,
) -> bool:
    """Leaves the user at the Mininet prompt, where `ROUTER cfca ...` talks to that router."""
    for name, path in sockets.items():
        folder, socket = shlex.quote(str(CFCA.parent)), shlex.quote(str(path))
        lab.net[name].cmd(f"export PATH={folder}:$PATH CFCA_SOCKET={socket}; stty rows 24 cols 80")
        print(f"From another terminal: sudo {CFCA} top --socket {socket}")
    print(f"Logs and configurations are in {lab.folder}. Try:\n{hints}\nCtrl-D takes the lab down.")
    setLogLevel("output")
    extra = {f"do_{name}": staticmethod(command) for name, command in (commands or {}).items()}
    type("LabPrompt", (Prompt,), extra)(lab.net)
    return True
