"""The opening, frames and messages."""

import winnow_qkd.api  # noqa: F401 (it defines every message of a block)
from winnow_qkd.auth import gate
from winnow_qkd.protocol import wire
from winnow_qkd.protocol.errors import LinkError
from winnow_qkd.protocol.link import frames, messages

from simulation import HELLO

SPANS = ((0, 16), (32, 64))
MESSAGES = [
    HELLO,
    messages.FreshKey(((b"name", None),), 0),
    messages.PoolAccounts((SPANS,), 1, False),
    messages.Beat(1, 2, messages.Status(), 1, "text", 2, 3),
    messages.Holdings((SPANS,) * 3),
    messages.Files(((b"name", 8, SPANS),), (messages.Extent(1),)),
    messages.Open(2, ((b"name", 0, 8),), ((b"name", 8),), (True,), True, "soft"),
    messages.Deposit(1, 0, ((4, 0, 8),), ()),
    messages.Stored(),
    messages.Committed(1),
    messages.Close(True),
    messages.Remark("text"),
    messages.Bundle((wire.encode(1, messages.Stored()), wire.encode(0, messages.Committed(1)))),
]


def seeds():
    return [wire.encode(0, message) for message in MESSAGES]


def one_input(data):
    gate.version_of(data[: gate.OPENING_BYTES].ljust(gate.OPENING_BYTES))
    try:
        channel, message = wire.decode(data)
        assert wire.decode(wire.encode(channel, message)) == (channel, message)
        frames.take_frame(bytearray(frames.header(data, 0) + data))
    except LinkError:
        pass
