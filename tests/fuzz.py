"""Coverage-guided fuzzing of what reads the network: `make fuzz`. A refusal is the only way out."""

import sys
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["winnow_qkd"]):
    from winnow_qkd.alice import block as alice
    from winnow_qkd.auth import gate
    from winnow_qkd.bob import block as bob
    from winnow_qkd.protocol import wire
    from winnow_qkd.protocol.conversation import converse
    from winnow_qkd.protocol.detections import Detections
    from winnow_qkd.protocol.errors import LinkError, NoKey
    from winnow_qkd.protocol.link import frames, messages
    from winnow_qkd.protocol.reconcile import METHODS
    from winnow_qkd.protocol.terms import Context, Terms
    from winnow_qkd.records.simulate import simulated_pair


KEYS = simulated_pair(6000, 0.02, np.random.default_rng(0))
TERMS = [Terms(method) for method in METHODS.values()]
SPANS = ((0, 16), (32, 64))
LINK_MESSAGES = [
    messages.FreshKey(((b"name", None),), 0),
    messages.PoolAccounts((SPANS,), 1, False),
    messages.Beat(1, 2, messages.Status()),
    messages.Hello(
        *("winnow", (8,), 1024, 0.0, 1e-10, None, True, False, None, False, True),
        messages.Accounts(0, (1,), 2, *[(0,)] * 5),
    ),
    messages.Files(((b"name", 8, SPANS),)),
    messages.Open(1, ((b"name", 0, 8),), ((b"name", 8),)),
    messages.Deposit(1, 0, ((4, 0, 8),), ()),
]


def run_block(terms, tap):
    random = np.random.default_rng(0).bytes
    halves = (
        side.distil(Detections(key), Context(terms, random))
        for side, key in zip((alice, bob), KEYS, strict=True)
    )
    with suppress(LinkError, NoKey):
        converse(*halves, tap)


def frame(method, step, message):
    body = wire.encode(1, message)
    return frames.header(body, method << 8 | step) + body


def one_input(data):
    """A frame. Its position names a method, and the message of a real block that it replaces."""
    gate.version_of(data[: gate.OPENING_BYTES].ljust(gate.OPENING_BYTES))
    try:
        frames.take_frame(bytearray(data))
        position = int.from_bytes(data[4 : frames.HEADER_BYTES], "big")
        channel, forged = wire.decode(data[frames.HEADER_BYTES :])
    except LinkError:
        return
    assert wire.decode(wire.encode(channel, forged)) == (channel, forged)
    method, step = divmod(position, 256)
    if method < len(TERMS):
        mail = [forged, *[None] * step]
        run_block(TERMS[method], lambda _, real: (mail and mail.pop()) or real)


def write_corpus(folder):
    frames = [frame(len(TERMS), 0, message) for message in LINK_MESSAGES]
    for method, terms in enumerate(TERMS):
        sent = []
        run_block(terms, lambda _, message, sent=sent: sent.append(message) or message)
        frames += [frame(method, step, message) for step, message in enumerate(sent[:24])]
    folder.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(frames):
        (folder / f"seed-{number}").write_bytes(data)


if __name__ == "__main__":
    write_corpus(Path(sys.argv[1]))
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
