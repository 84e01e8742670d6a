"""Two network namespaces, joined by a cable that delays and loses IP packets, and can go dead.

The packets pass through this process, because not every kernel has netem.
"""

import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections import deque

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def ip(*words):
    subprocess.run(["ip", *words], check=True)


class Cable:
    def __init__(self, addresses, delay_seconds, loss):
        """`addresses` has one for each of the two namespaces, by its name."""
        self.dead, self.carried, self.lost = False, 0, 0
        self._delay, self._loss, self._open = delay_seconds, loss, True
        self._ends = [self._plug_in(name, address) for name, address in addresses.items()]
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        for end in self._ends:
            os.close(end)

    @staticmethod
    def _plug_in(namespace, address):
        end = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(end, _TUNSETIFF, struct.pack("16sH22x", b"cable", _TUN_WITHOUT_HEADER))
        ip("netns", "add", namespace)
        ip("link", "set", "cable", "netns", namespace)
        ip("-n", namespace, "address", "add", f"{address}/24", "dev", "cable")
        for device in ("lo", "cable"):
            ip("-n", namespace, "link", "set", device, "up")
        return end

    def _carry(self):
        under_way, chance = deque(), random.Random(1)
        while self._open:
            pause = max(0, under_way[0][0] - time.monotonic()) if under_way else 0.1
            for end in select.select(self._ends, [], [], pause)[0]:
                packet, far_end = os.read(end, 65536), self._ends[end == self._ends[0]]
                if self.dead:
                    continue
                if chance.random() < self._loss:
                    self.lost += 1
                else:
                    under_way.append((time.monotonic() + self._delay, far_end, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                os.write(*under_way.popleft()[1:])
                self.carried += 1
