"""The lab of docs/tutorial-operator.md: the network of border.py, before cfca has been started."""

import os
import shutil

from border import Border, traffic_command
from lab import main
from lab.network import Lab
from lab.router import REPOSITORY

HINTS = "  switch ip route               docs/tutorial-operator.md goes on from here"


def tutorial(lab: Lab) -> bool:
    network = Border(lab, flags=None)
    print("Waiting for BGP.", flush=True)
    network.wait_for_upstreams()
    # The reader's files go with the lab.
    shutil.copy(REPOSITORY / "packaging/cfca-bgp.toml", lab.path("cfca.toml"))
    for node in (network.server, network.switch):
        node.host.cmd(f"cd {lab.folder}")
    os.chdir(lab.folder)
    return main.prompt(lab, {"server": lab.path("cfca.sock")}, HINTS, {"traffic": traffic_command(network)})


if __name__ == "__main__":
    main.run(main.parser(__doc__, has_p4=False, has_table=False).parse_args(), tutorial)
