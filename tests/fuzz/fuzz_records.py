"""The readers. The first byte chooses the options, and the rest is the file."""

import io
from contextlib import ExitStack, suppress

from laboratory import WRITERS, Run

from winnow_qkd.protocol.errors import InputError
from winnow_qkd.records import Reading, whole
from winnow_qkd.records.opening import read_source
from winnow_qkd.records.source import Source

READINGS = [
    Reading(side="bob"),
    Reading(side="alice", intensities=("s", "d")),
    Reading(states="0,1,2,3", lost="blank"),
    Reading(states="00,01,10,11", skip_bytes=2),
    Reading(column="1", basis_column="2"),
    Reading(bits_alone=True),
    Reading(format="text"),
    Reading(format="hex"),
]
# These are parsed by other projects' compiled code, in which we could mend nothing.
NOT_OURS = (b"\x89HDF", b"MATLAB", b"xl/")


def seeds():
    files = [content for write, _ in WRITERS.values() for content in write(Run(48))]
    files += [b"0110" * 9, b"[0, 1, 1]", b"a0 3f c4 9b 77", b"bit,basis,intensity\n0,Z,s\n1,X,d\n"]
    return [bytes([first]) + content for content in files for first in (0, 1, 2)]


def one_input(data):
    if len(data) < 2 or any(mark in data for mark in NOT_OURS):
        return
    source = Source("input", io.BytesIO(data[1:]), len(data) - 1, live=data[0] >= 192)
    with suppress(InputError), ExitStack() as stack:
        chunks = list(read_source(source, READINGS[data[0] % len(READINGS)], stack))
        if chunks := [chunk for chunk in chunks if len(chunk)]:
            rows = whole(chunks)
            assert {len(bits) for bits in rows.strings()} == {len(rows)}
            assert rows.numbers is None or (rows.numbers[1:] > rows.numbers[:-1]).all()
