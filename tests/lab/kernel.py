"""Changes Linux's routes, and asks it where packets go."""

import json

PORTS = (1, 2, 3)
REFUSALS = {
    "Invalid argument": {"drop"},
    "No route to host": {"unreachable"},
    "Permission denied": {"unreachable"},
    "Network is unreachable": set(),
}
# A path with a sixteenth of the weight gets none of these once in 10^11 times.
FLOWS = 400


def batch(node, commands):
    node.attempt("ip -force -batch -", stdin="\n".join(commands))


def name(path):
    return path.get("gateway") or f"dev:{path['dev']}"


def paths_taken(node, address):
    """Where Linux sends many flows to an IPv6 address."""
    questions = (f"route get {address} from 3fff:1::{flow + 1:x}" for flow in range(FLOWS))
    answers = node.run("ip -json -batch -", stdin="\n".join(questions))
    return {name(json.loads(line)[0]) for line in answers.splitlines()}


def linux_says(node, address):
    """The paths that Linux uses. test_linux_alone.py shows why an IPv6 route is no guide to those."""
    # For packets of its own, Linux may prefer another IPv4 default of the same metric.
    arrival = "" if ":" in address else "from 192.0.2.1 iif probe"
    answer = node.attempt(f"ip -json route get fibmatch {address} {arrival}")
    if answer.returncode != 0:
        return REFUSALS[answer.stderr.strip().removeprefix("RTNETLINK answers: ")]
    if ":" in address:
        return paths_taken(node, address)
    route = json.loads(answer.stdout)[0]
    if "nhid" in route:
        objects = {found["id"]: found for found in json.loads(node.run("ip -json nexthop"))}
        return {name(objects[member["id"]]) for member in objects[route["nhid"]].get("group", [{"id": route["nhid"]}])}
    return {name(path) for path in route.get("nexthops", [route]) if "dead" not in path["flags"]}


def paths_of(lookup):
    """The paths of the entry in what `cfca lookup` says."""
    return {path.split("*")[0].split("%")[0] for path in (lookup["entry_next_hop"] or "").split("+") if path}
