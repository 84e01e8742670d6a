"""A whole connection, in which one message of the admission or the greeting is replaced."""

from contextlib import suppress

from winnow_qkd.protocol import wire
from winnow_qkd.protocol.errors import LinkError

from simulation import World


def connection(change):
    world = World(0, splits=False)
    world.check_no_key_is_one_sided = lambda: None
    world.in_step = False  # a peer who lies about its accounts can put the stores out of step
    world.connect()
    for side in world.sides.values():
        for name in ("_note", "_post"):
            send = getattr(side.link, name)
            setattr(side.link, name, lambda *words, send=send: send(*words[:-1], change(words[-1])))
    for _ in range(200):
        if not (actions := [action for side in world.sides.values() for action in side.actions()]):
            break
        actions[0]()
        world.alice.drain()
        world.bob.drain()


def seeds():
    sent = []
    connection(lambda message: sent.append(message) or message)
    return [bytes([step]) + wire.encode(0, message) for step, message in enumerate(sent)]


def one_input(data):
    with suppress(LinkError):
        mail = [wire.decode(data[1:])[1], *[None] * data[0]]
        if data[0] < 12:
            connection(lambda real: (mail and mail.pop()) or real)
