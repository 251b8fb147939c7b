"""A BGP peer on loopback that says what a test tells it to, and notes all that it hears."""

import socket
import subprocess
import threading
import time
from contextlib import suppress

import exports
from lab import bgp
from support import CFCA, cfca, cfca_json, eventually

SWITCH_ID = "198.51.100.200"


def networks(count):
    """Prefixes that do not aggregate."""
    return [f"{20 + number // 32768}.{number // 128 % 256}.{number % 128 * 2}.0/24" for number in range(count)]


def in_updates(prefixes, next_hop, **options):
    starts = range(0, len(prefixes), 500)
    return b"".join(bgp.announce(prefixes[start : start + 500], next_hop, **options) for start in starts)


class Peer:
    def __init__(self, host="127.0.0.1"):
        self.listener = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        self.listener.settimeout(30)
        self.address = f"{f'[{host}]' if ':' in host else host}:{self.listener.getsockname()[1]}"
        self.connection, self.is_reading, self.sending = None, threading.Event(), threading.Lock()

    def accept(self, *messages, **open_options):
        """Opens a session, and sends these messages."""
        self.hang_up()
        self.connection = self.listener.accept()[0]
        # What cfca has announced, the most that it has had at once, and its messages by type.
        self.routes, self.most_routes, self.updates, self.others = {}, 0, [], []
        self.last_heard = time.monotonic()
        self.is_reading.set()
        self.send(bgp.open_message(**open_options), bgp.message(bgp.KEEPALIVE), *messages)
        self.hung_up = threading.Event()
        self.threads = [threading.Thread(target=work, daemon=True) for work in (self._read, self._keep_alive)]
        for thread in self.threads:
            thread.start()
        return self

    def send(self, *messages):
        with self.sending:
            self.connection.sendall(b"".join(messages))

    def _keep_alive(self):
        with suppress(OSError):
            while not self.hung_up.wait(1):
                self.send(bgp.message(bgp.KEEPALIVE))

    def _read(self):
        with suppress(OSError), self.connection.makefile("rb") as stream:
            while self.is_reading.wait() and len(header := stream.read(19)) == 19:
                length = int.from_bytes(header[16:18])
                assert length <= 4096
                # The connection may end inside a message.
                if len(body := stream.read(length - 19)) == length - 19:
                    self._note(header[18], body)

    def _note(self, kind, body):
        self.last_heard = time.monotonic()
        if kind != bgp.UPDATE:
            return self.others.append((kind, body))
        update = bgp.read_update(body)
        for prefix in update.withdrawn:
            del self.routes[prefix]
        self.routes |= dict.fromkeys(update.announced, update.next_hop)
        self.most_routes = max(self.most_routes, len(self.routes))
        self.updates += [update] * bool(update.withdrawn or update.announced)

    def silence(self):
        """The seconds since the last message."""
        return time.monotonic() - self.last_heard

    def heard(self, kind):
        return [body for other, body in self.others if other == kind]

    def notification(self):
        """Waits for one, and returns its code and subcode."""
        return tuple(eventually(lambda: self.heard(bgp.NOTIFICATION))[0][:2])

    def hang_up(self):
        if self.connection:
            self.hung_up.set()
            self.is_reading.set()
            with suppress(OSError):
                self.connection.shutdown(socket.SHUT_RDWR)
            for thread in self.threads:
                thread.join()
            self.connection.close()
            self.connection = None

    def close(self):
        self.hang_up()
        self.listener.close()


class Running:
    """`cfca run`, at the socket that CFCA_SOCKET names."""

    def __init__(self, spawn, *flags):
        self.process = spawn("run", *flags)
        eventually(lambda: self._answers() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.stderr.read()

    def _answers(self):
        return subprocess.run([CFCA, "show", "bgp"], capture_output=True).returncode == 0

    def summary(self):
        return cfca_json("show", "summary")

    def ready(self):
        return eventually(lambda: (summary := self.summary())["ready"] and summary)

    def session(self, index=0):
        return cfca_json("show", "bgp")["sessions"][index]

    def routes(self):
        return dict(line.split() for line in cfca("show", "routes", "--plain").stdout.splitlines())

    def cached(self):
        return {entry["prefix"]: entry["next_hop"] for entry in cfca_json("show", "cache")["entries"]}

    def expect_routes(self, routes):
        eventually(lambda: self.routes() == routes)

    def alarm(self, name, words):
        """Waits for an alarm of this name that has these words, and returns its text."""

        def raised():
            summary = self.summary()
            assert summary["alarms"] == [alarm["text"] for alarm in summary["named_alarms"]]
            return [it["text"] for it in summary["named_alarms"] if it["name"] == name and words in it["text"]]

        return eventually(raised)[0]

    def report(self, build, records):
        """Sends records in the datagrams that `build` makes of them, and waits until they have been counted."""
        summary = self.summary()
        host, port = summary["collector"].split(":")
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as exporter:
            for start in range(0, len(records), 500):
                datagram = build(records[start : start + 500], number=summary["flow_records"] + start)
                exporter.sendto(datagram, (host, int(port)))
        eventually(lambda: self.summary()["flow_records"] == summary["flow_records"] + len(records))

    def traffic(self, *addresses, packets=1):
        """Reports a flow to each address."""
        self.report(exports.ipfix, [(address, packets) for address in addresses])

    def heat(self, addresses, until):
        """Keeps up traffic to these addresses until something holds."""
        return eventually(lambda: self.traffic(*addresses) or until())
