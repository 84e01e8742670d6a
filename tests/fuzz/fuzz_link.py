"""A link that is up, against a peer who has the pads and may say anything.

The first byte chooses the side. Each part of the rest is a step: one byte for its kind, and a body.
"""

import copy
from contextlib import suppress

from fuzz_wire import MESSAGES

from winnow_qkd.protocol.errors import WinnowError
from winnow_qkd.protocol.link import events
from winnow_qkd.protocol.link.messages import Open, Piece
from winnow_qkd.protocol.link.storage import NewKey
from winnow_qkd.protocol.wire import decode, encode
from winnow_qkd.store import storage_of

from simulation import World

BREAK = b"\xc1"  # msgpack never uses it as a type
MESSAGE, NOTE, TICK, OPEN, DEPOSIT, CLOSE, RAW = range(7)

WORLD = World(0)
WORLD.connect()
while actions := [action for side in WORLD.sides.values() for action in side.actions()]:
    actions[0]()
    WORLD.alice.drain()
    WORLD.bob.drain()
ORDER = Open(1, (Piece(b"", 0, 8),), ())


def seeds():
    said = [
        bytes([kind]) + encode(channel, m)
        for m in MESSAGES
        for kind, channel in ((0, 0), (0, 1), (1, 0))
    ]
    begun = [bytes([OPEN]), b"\0" + encode(0, ORDER)]
    return [
        bytes([side]) + BREAK.join([begun[side], bytes([DEPOSIT]), step, bytes([CLOSE])])
        for side in (0, 1)
        for step in said
    ]


def take(link, peer, kind, body):
    if kind == MESSAGE and peer.pads.can_send():
        link.receive(peer.pads.seal(body))
    elif kind == NOTE:
        with suppress(WinnowError):
            link.receive(peer._notes.seal(decode(body)[1]))
    elif kind == TICK:
        link.tick(link._now + len(body))
    elif kind == OPEN and link.role == "alice" and link.is_up and len(link.blocks) < 16:
        link.open_block(ORDER)
    elif kind == DEPOSIT and link.is_up and link.blocks - link.with_key:
        link.with_key.add(channel := min(link.blocks - link.with_key))
        link.deposit(channel, NewKey(bytes(8)))
    elif kind == CLOSE and link.role == "alice" and link.is_up:
        link.close(True)
    elif kind == RAW:
        link.receive(body)


def one_input(data):
    ours, theirs = (WORLD.bob, WORLD.alice) if data[:1] == b"\1" else (WORLD.alice, WORLD.bob)
    link, peer, places = copy.deepcopy(ours.link), copy.copy(theirs.link), []
    peer.pads, peer._notes = copy.deepcopy((peer.pads, peer._notes))
    link.with_key = set()
    ours.db.rows("BEGIN")
    try:
        for step in filter(None, data[1:].split(BREAK)[:24]):
            take(link, peer, step[0] % 7, step[1:])
            while link.events:
                event = link.events.popleft()
                if isinstance(event, events.Ended):
                    return
                if isinstance(event, events.Send) and event.data[4] != 255:
                    assert event.data[4:12] not in places, "a pad was used twice"
                    places.append(event.data[4:12])
                elif isinstance(event, events.Write):
                    try:
                        result = event.job(storage_of(ours.db))
                    except WinnowError as error:
                        link.written(error=error)
                    else:
                        link.written(result)
    finally:
        ours.db.rows("ROLLBACK")
