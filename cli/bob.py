"""winnow bob"""

from ..bob.session import daemon
from .daemons import daemon_command

command = daemon_command("bob", daemon, "Run Bob's daemon, which corrects his key to hers.")
