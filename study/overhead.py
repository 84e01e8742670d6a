"""What a block costs on the daemons' link, beyond the messages that also pass in memory."""

from ..auth.tag import PAD_BITS, TAG_BYTES
from ..protocol.link.frames import HEADER_BYTES

FRAME_BYTES = HEADER_BYTES + TAG_BYTES  # around each body
STAGE_MESSAGES = 8  # of the estimate, verification and amplification
DAEMON_MESSAGES = 4  # which open a block and store its key
BUNDLED_MESSAGES = 2  # of all those, which go under the pad of another
DAEMON_CROSSINGS = 2  # how often those make a side wait for the link


def auth_bits(round_trips: int) -> int:
    """For one block whose reconciliation takes so many round trips."""
    return PAD_BITS * (2 * round_trips + STAGE_MESSAGES + DAEMON_MESSAGES - BUNDLED_MESSAGES)
