"""The server's folder of certificates, as it was read at one moment."""

import re
import ssl
from collections.abc import Collection, Iterator
from pathlib import Path

from . import psk
from .certificates import load_into
from .validity import periods_in


class Credentials:
    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self.folder = folder
        self.context = load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), folder, "server")
        # A client without a certificate gets as far as the standard's 401, and no further.
        self.context.verify_mode = ssl.CERT_OPTIONAL
        # Tickets would let a client go on for ever without showing its certificate again.
        self.context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
        self.context.num_tickets = 0
        self.periods = {file: periods_in(folder / file) for file in ("server.pem", "ca.pem")}
        packed = b"".join((folder / "ca.pem").read_bytes().split())
        self.authorities = frozenset(re.findall(rb"-----BEGIN.*?-----END", packed))
        self.psks = psk.read_keys(folder, names)

    def server_fault(self) -> str | None:
        """Every certificate of the server's chain must be valid."""
        fault = next(filter(None, (period.fault() for period in self.periods["server.pem"])), None)
        return fault and f"our certificate {self.folder / 'server.pem'} {fault}"

    def authority_fault(self) -> str | None:
        """One valid authority is enough, as while an old one is being replaced."""
        faults = [period.fault() for period in self.periods["ca.pem"]]
        if faults and all(faults):
            return f"our authority {self.folder / 'ca.pem'} {faults[-1]}"
        return None

    def trouble(self) -> str | None:
        fault = self.server_fault() or self.authority_fault()
        return fault and f"{fault}: replace it, and send the daemon SIGHUP"

    def warnings(self) -> Iterator[str]:
        for file, periods in self.periods.items():
            path = self.folder / file
            if not periods:
                yield f"the dates in {path} cannot be read, so its expiry will draw no warning"
            for warning in filter(None, (period.warning() for period in periods)):
                yield f"a certificate in {path} {warning}: replace it, and send the daemon SIGHUP"
