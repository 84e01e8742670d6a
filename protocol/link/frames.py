"""A frame is a length, a pool position, a msgpack body and a tag."""

import struct
from typing import NamedTuple

from ...auth.gate import Challenge
from ...auth.tag import TAG_BYTES
from .. import wire
from ..errors import LinkError
from .messages import CONTROL, PEER

_HEADER = struct.Struct(">IQ")
HEADER_BYTES = _HEADER.size
NOTE = (1 << 64) - 1  # in place of a position: the frame is sealed by the gate, and has no pad


class Frame(NamedTuple):
    position: int
    header: bytes
    body: bytes
    tag: bytes


def header(body: bytes, position: int) -> bytes:
    if len(body) > wire.MAX_BODY_BYTES:
        raise LinkError(f"a message would exceed {wire.MAX_BODY_BYTES:,} bytes: lower --block-bits")
    return _HEADER.pack(len(body), position)


def take_frame(unread: bytearray) -> Frame | None:
    """Remove the first frame, if all of it is there."""
    if len(unread) < HEADER_BYTES:
        return None
    length, position = _HEADER.unpack_from(unread)
    if length > wire.MAX_BODY_BYTES:
        raise LinkError(f"a frame claims {length:,} bytes, past the limit: the link is corrupted")
    if len(unread) < (end := HEADER_BYTES + length + TAG_BYTES):
        return None
    with memoryview(unread) as view:
        cuts = (0, HEADER_BYTES), (HEADER_BYTES, end - TAG_BYTES), (end - TAG_BYTES, end)
        frame = Frame(position, *(bytes(view[start:stop]) for start, stop in cuts))
    del unread[:end]
    return frame


class Notes:
    """Frames that cost no pad."""

    def __init__(self, challenge: Challenge, role: str) -> None:
        self._ours, self._theirs = challenge.seal(role), challenge.seal(PEER[role])

    def seal(self, note: wire.Message) -> bytes:
        body = wire.encode(CONTROL, note)
        return header(body, NOTE) + body + self._ours.tag(body)

    def unseal(self, frame: Frame) -> wire.Message:
        if frame.position != NOTE or not self._theirs.passes(frame.body, frame.tag):
            raise LinkError("a frame failed authentication: it was altered, lost or replayed")
        return wire.decode(frame.body)[1]
