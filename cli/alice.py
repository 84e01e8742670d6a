"""winnow alice"""

from ..alice.session import daemon
from .daemons import daemon_command

command = daemon_command(
    "alice", daemon, "Run Alice's daemon, which leads and holds the reference key."
)
