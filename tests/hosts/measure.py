"""Measures links, and what hosts send over them."""

import socket
import threading
import time
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor

from network import Host

PORT = 9000
PATIENCE_S = 30


def connect(source: Host, target: Host) -> tuple[socket.socket, socket.socket]:
    with target.inside():
        server = socket.create_server((target.ip, PORT + source.number))
    with server, source.inside():
        near = socket.create_connection((f"{target.name}.example", PORT + source.number), PATIENCE_S)
        far, _ = server.accept()
    far.settimeout(PATIENCE_S)
    return near, far


def link(source: Host, target: Host, size: int) -> tuple[float, float]:
    """The least round trip in ms, and the bits a second at which `size` bytes then arrive."""
    near, far = connect(source, target)
    with near, far, ThreadPoolExecutor() as pool:
        trips = []
        for _ in range(5):
            started = time.monotonic()
            for sender, receiver in ((near, far), (far, near)):
                sender.sendall(b"x")
                receiver.recv(1)
            trips.append(time.monotonic() - started)

        started = time.monotonic()
        pool.submit(near.sendall, bytes(size))
        with far.makefile("rb") as stream:
            received = len(stream.read(size))
        return min(trips) * 1000, received * 8 / (time.monotonic() - started)


class Meter:
    """Reads each host's interface counter ten times a second, until the test ends."""

    def __init__(self, hosts: list[Host]) -> None:
        # The time before a reading, the reading, and the time after it.
        self.samples: dict[Host, list[tuple[float, int, float]]] = {host: [] for host in hosts}
        threading.Thread(target=self.read, daemon=True).start()

    def read(self) -> None:
        while True:
            for host, samples in self.samples.items():
                samples.append((time.monotonic(), host.bytes_sent(), time.monotonic()))
            time.sleep(0.1)

    def peak_bps(self, host: Host, window_s: float, start: float, end: float) -> float:
        """The highest rate over any `window_s` between two times. A reading that was held up can't inflate it."""
        samples = [sample for sample in self.samples[host] if start <= sample[0] <= end]
        rates = []
        for before, sent, _ in samples:
            index = bisect_left(samples, (before + window_s,))
            if index < len(samples):
                _, sent_later, after = samples[index]
                rates.append((sent_later - sent) * 8 / (after - before))
        return max(rates)
