"""A topology to copy: a sender, a switch and two sinks."""

from lab import main
from lab.network import Lab
from lab.router import Router
from lab.traffic import Traffic


def experiment(lab: Lab) -> bool:
    router = Router(lab, "r1", options.switch)
    sender, *sinks = (lab.node(name) for name in ("sender", "east", "west"))
    for port, host in enumerate([*sinks, sender], 1):
        lab.link(router.port(port), (host, "eth0"))
    for sink in sinks:
        sink.own("0.0.0.0/0")
    router.start_switch()
    table = lab.write("table.txt", "198.51.100.0/24 east\n203.0.113.0/24 west\n")
    controller = router.start_controller("--rib", table, "--spread", 2, "--policy", "lthd", "--l1-threshold", 30)
    controller.wait()
    traffic = Traffic(sender, ("10.0.0.1", "fd00::1"), "02:00:00:00:00:03", sinks)
    arrivals = traffic.send(["198.51.100.7"] * 100 + ["203.0.113.9"], rate=100)
    print("They arrived at", *sorted({arrival.host for arrival in arrivals if arrival}))
    return main.prompt(lab, {"r1": controller.socket}, "  r1 cfca show cache")


options = main.parser(__doc__, has_table=False).parse_args()
main.run(options, experiment)
