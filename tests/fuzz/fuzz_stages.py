"""A real block, in which one message is replaced. Two bytes choose the block and the message."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from winnow_qkd import api
from winnow_qkd.alice import block as alice
from winnow_qkd.bob import block as bob
from winnow_qkd.protocol import check, wire
from winnow_qkd.protocol.conversation import converse
from winnow_qkd.protocol.detections import Detections
from winnow_qkd.protocol.errors import LinkError, WinnowError
from winnow_qkd.protocol.reconcile import METHODS
from winnow_qkd.protocol.terms import Context, Terms
from winnow_qkd.records.simulate import simulated_pair

# A side checks its own rows, on which the peer has no say. That is most of a short block's time.
check.check_rows = lambda *_: ([], [])
check.check_key = lambda *_: []

SIFTED = [Detections(key) for key in simulated_pair(6000, 0.02, np.random.default_rng(0))]
LASER = api.simulate_laser(60_000, ["s:0.5:0.6", "d:0.15:0.4"], loss=3, misalignment=0.002, seed=0)
RAW = [record._rows for record in LASER]
PLAIN = Terms(METHODS["winnow"])
BLOCKS = [
    *((SIFTED, Terms(method), {}) for method in METHODS.values()),
    (SIFTED, PLAIN, {"piece_ends": (3000, 6000)}),
    ([replace(rows[:9000], levels=()) for rows in RAW], PLAIN, {"losses": True}),
    (RAW, replace(PLAIN, intensities=LASER[0]._laser.intensities), {}),
]


def run_block(number, tap):
    (rows, terms, more), random = BLOCKS[number], np.random.default_rng(0).bytes
    halves = (
        side.distil(ours, Context(terms, random, **more))
        for side, ours in zip((alice, bob), rows, strict=True)
    )
    with suppress(WinnowError):
        converse(*halves, tap)


def seeds():
    for number in range(len(BLOCKS)):
        sent = []
        run_block(number, lambda _, message, sent=sent: sent.append(message) or message)
        for step, message in enumerate(sent[:32]):
            yield bytes([number, step]) + wire.encode(1, message)


def one_input(data):
    with suppress(LinkError):
        mail = [wire.decode(data[2:])[1], *[None] * data[1]]
        if data[0] < len(BLOCKS) and data[1] < 32:
            run_block(data[0], lambda _, real: (mail and mail.pop()) or real)
