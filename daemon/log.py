"""The daemon's log. What a call gives as `extra` becomes fields of its JSON line."""

import logging

log = logging.getLogger("winnow")
