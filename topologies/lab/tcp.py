"""A TCP transfer between two hosts."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from .network import Node

_TIMEOUT = 30


def transfer(client: Node, server: Node, address: str, size: int = 1 << 20) -> bool:
    """Sends `size` bytes to the server at `address`, and returns whether exactly those arrived."""
    data = random.Random(1).randbytes(size)
    listen = partial(socket.create_server, ("::", 0), family=socket.AF_INET6, dualstack_ipv6=True)
    with server.call(listen) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(_TIMEOUT)

        def receive() -> bytes:
            with listener.accept()[0] as connection:
                connection.settimeout(_TIMEOUT)
                return b"".join(iter(partial(connection.recv, 1 << 16), b""))

        received = pool.submit(receive)
        with client.call(partial(socket.create_connection, (address, listener.getsockname()[1]), _TIMEOUT)) as out:
            out.sendall(data)
        return received.result() == data
