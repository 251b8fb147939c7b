#!/usr/bin/python3
"""Sends UDP packets from the tutorial's sender to the switch."""

import argparse
import ipaddress
import socket

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.sendrecv import sendp

MOST_PACKETS = 10_000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("address", type=ipaddress.ip_address)
parser.add_argument("count", type=int, nargs="?", default=1)
arguments = parser.parse_args()
address, count = str(arguments.address), arguments.count
if not 1 <= count <= MOST_PACKETS:
    parser.error(f"the count must be from 1 to {MOST_PACKETS}")
# Only the lab's sender has an interface of this name.
if "lab0" not in [name for _, name in socket.if_nameindex()]:
    parser.error("run this at the lab's prompt, as `sender ./send.py ...`")

ip = IPv6(src="fd00:1::2", dst=address) if ":" in address else IP(src="10.0.1.2", dst=address)
packet = Ether(src="02:00:00:00:01:01", dst="02:00:00:00:00:01") / ip / UDP(sport=4242, dport=4242)
sendp(packet, iface="lab0", count=count, inter=0.001, verbose=False)
print(f"sent {count} to {address}")
