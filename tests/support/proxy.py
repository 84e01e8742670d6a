"""A proxy between Bob and Alice that records frames and can tamper with them.

It reads the wire as docs/protocol.md describes it, with none of the product's code.
"""

import asyncio
import itertools
import struct
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import msgpack

OTHER = {"alice": "bob", "bob": "alice"}


@dataclass
class Frame:
    connection: int
    sender: str
    position: int | None  # None for a note
    raw: bytes

    def __post_init__(self):
        self.channel, self.kind, self.fields = msgpack.unpackb(self.raw[12:-16])

    def unbundled(self):
        if self.kind != "Bundle":
            return [self]
        raws = (bytes(12) + body + bytes(16) for body in self.fields["bodies"])
        return [Frame(self.connection, self.sender, self.position, raw) for raw in raws]

    @property
    def kinds(self):
        return [part.kind for part in self.unbundled()]


class Cut(Exception):
    """Raised by a tamperer to end the connection, before this message or after it."""

    def __init__(self, after=False):
        self.after = after


def relay(frame):
    return [(OTHER[frame.sender], frame.raw)]


class Proxy:
    """`tamper(frame)` returns the (receiver, bytes) to send in place of a message."""

    def __init__(self, alice_port, tamper=relay):
        self.alice_port, self.tamper = alice_port, tamper
        self.frames, self.messages, self.openings, self.connections = [], [], [], 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self._tasks = set()
        return self

    async def __aexit__(self, *error):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @contextmanager
    def in_thread(self):
        loop = asyncio.new_event_loop()
        loop.run_until_complete(self.__aenter__())
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield self
        finally:
            asyncio.run_coroutine_threadsafe(self.__aexit__(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    async def _serve(self, from_bob, to_bob):
        self._tasks.add(asyncio.current_task())
        writers, pumps = {"bob": to_bob}, []
        try:
            with suppress(OSError, Cut, asyncio.CancelledError):
                from_alice, writers["alice"] = await asyncio.open_connection(
                    "127.0.0.1", self.alice_port
                )
                self.connections += 1
                pumps = [
                    asyncio.create_task(self._pump(self.connections, sender, reader, writers))
                    for sender, reader in (("alice", from_alice), ("bob", from_bob))
                ]
                await asyncio.gather(*pumps)
        finally:
            for pump in pumps:
                pump.cancel()
            for writer in writers.values():
                writer.close()
            self._tasks.discard(asyncio.current_task())

    async def _pump(self, connection, sender, reader, writers):
        onward = writers[OTHER[sender]]
        with suppress(asyncio.IncompleteReadError):
            for size in (40, 32):  # the opening, and the proof
                onward.write(data := await reader.readexactly(size))
                if sender == "bob":
                    self.openings.append(data)
            while True:
                header = await reader.readexactly(12)
                length, position = struct.unpack(">IQ", header)
                raw = header + await reader.readexactly(length + 16)
                if position == 2**64 - 1:
                    onward.write(raw)
                    continue
                frame = Frame(connection, sender, position, raw)
                self.frames.append(frame)
                self.messages += frame.unbundled()
                try:
                    for receiver, data in self.tamper(frame):
                        writers[receiver].write(data)
                except Cut as cut:
                    onward.write(raw if cut.after else b"")
                    raise
        onward.write_eof()

    def assert_no_pad_was_used_twice(self):
        positions = [frame.position for frame in self.frames]
        assert positions and len(set(positions)) == len(positions)

    def assert_nothing_was_used_twice(self):
        self.assert_no_pad_was_used_twice()
        pieces, reconciled = {}, []
        for frame in self.messages:
            if frame.kind == "Open":
                pieces[frame.connection, frame.fields["block"]] = frame.fields["pieces"]
            elif frame.kind == "Proceed":
                reconciled += pieces[frame.connection, frame.channel]
        reconciled.sort()
        for (name, _, stop), (next_name, start, _) in itertools.pairwise(reconciled):
            assert name != next_name or stop <= start
