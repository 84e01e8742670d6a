"""When the certificates in a file are valid, and what to say about that."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

NOTICE = timedelta(days=30)  # how long before its end a certificate draws a warning


class Period(NamedTuple):
    start: datetime
    end: datetime

    def fault(self) -> str | None:
        """Why the certificate is not valid now, to follow its name in a sentence."""
        now = datetime.now(UTC)
        if now > self.end:
            return f"expired on {_shown(self.end)}"
        return f"is not valid before {_shown(self.start)}" if now < self.start else None

    def warning(self) -> str | None:
        ends_soon = self.end - datetime.now(UTC) < NOTICE
        return self.fault() or (f"expires on {_shown(self.end)}" if ends_soon else None)


def periods_in(path: Path) -> list[Period]:
    """Empty if the dates cannot be read. OpenSSL accepts some files that this parser does not."""
    try:
        certificates = x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError, x509.InvalidVersion):
        return []
    return [Period(one.not_valid_before_utc, one.not_valid_after_utc) for one in certificates]


def _shown(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d at %H:%M} UTC"
