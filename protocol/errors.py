"""What can go wrong, named for the situation. Each message gives the cause and the remedy."""

CHECK_LINK = "Check the alignment of the link, and for an eavesdropper"


class WinnowError(Exception):
    """The base of all our errors. `status` is the command's exit status."""

    status = 1


class InputError(WinnowError, ValueError):
    """Wrong usage, or a file that cannot be read as a key."""

    status = 2


class StateError(WinnowError):
    """The state folder is missing, damaged, in use, or cannot be written."""

    status = 2


class NoKey(WinnowError):
    """These bits yield no secret key."""

    status = 3


class LinkError(WinnowError):
    """The connection or its authentication failed, or the peer broke the protocol."""

    status = 4
