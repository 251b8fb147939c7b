"""The 2026 table, its updates looping and traffic running. Memory must stay flat and the audit clean."""

import argparse
import time

from common import memory, table_2026, updates_2026
from lab import main
from lab.network import Lab
from lab.star import Star
from lab.table import Table


def soak(lab: Lab, options: argparse.Namespace) -> bool:
    star = Star(lab, options.switch, Table(lab, options.rib or table_2026()))
    controller = star.start_controller(
        "--updates", updates_2026(), "--loop", "--update-rate", 30_000, "--l1", 2000, "--l2", 4000
    )
    controller.wait("it to take over", state="primary")
    sizes = []
    with star.traffic.background(
        star.table.trace("--packets", 500_000, "--zipf", 1.1, "--hosts", 30_000), 2000, 60 * options.minutes
    ):
        for minute in range(1, options.minutes + 1):
            time.sleep(60)
            sizes.append(memory(controller.process.pid, "VmRSS"))
            summary = controller.summary()
            counts = ", ".join(
                f"{summary[key]:,} {key}" for key in ("route_updates", "writes", "packets", "l1_evictions", "takeovers")
            )
            print(
                f"{minute:2} min: {sizes[-1]:.0f} MB, "
                f"the switch {memory(star.router.switch.pid, 'VmRSS'):.0f} MB; {counts}",
                flush=True,
            )
        audit = controller.ask("audit")
    # By half-time the updates have been round once, and have added all their prefixes.
    flat = sizes[-1] <= 1.02 * sizes[(len(sizes) - 1) // 2]
    print(f"Memory {'is flat' if flat else 'GROWS'}; the audit {'is clean' if audit['clean'] else audit['findings']}")
    return flat and bool(audit["clean"])


if __name__ == "__main__":
    parser = main.parser(__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    arguments = parser.parse_args()
    main.run(arguments, lambda lab: soak(lab, arguments))
