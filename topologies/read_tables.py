"""Reads the caches with p4runtime-shell, while the controller goes on driving the switch."""

from ipaddress import ip_address

import p4runtime_sh.shell as sh

sh.setup(device_id=1, grpc_addr="127.0.0.1:9559", election_id=(0, 1))
for level in ("l1", "l2"):
    for entry in sh.TableEntry(f"Router.fib.{level}.entries").read():
        match, is_ipv6 = entry.match["destination"].lpm, any(entry.match["family"].exact.value)
        address = ip_address(match.value.rjust(16, b"\0")[: 16 if is_ipv6 else 4])
        print(level, f"{address}/{match.prefix_len}")
sh.teardown()
