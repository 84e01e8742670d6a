"""What a key server can be told."""

from dataclasses import dataclass
from pathlib import Path

from ..protocol.settings import INTEGER, Address, check, parse_rate, plain, setting
from .mapping import Mapping, parse_mapping

MIN_KEY_BITS, DEFAULT_KEY_BITS = 8, 256
SAFE_KEY_BITS = 128  # a shorter key draws a warning


@dataclass(frozen=True)
class DeliverySettings:
    serve: Address | None = setting(
        None, "Serve ETSI GS QKD 014 and SKIP here.", "HOST:PORT", Address.parse
    )
    certs: Path | None = setting(None, "The certificates.", "DIR", plain(Path))
    sae: tuple[str, ...] = setting((), "An application here.", "NAME")
    peer_sae: tuple[str, ...] = setting((), "One at the peer.", "NAME")
    sae_cert: tuple[Mapping, ...] = setting(
        (), "Know an application by this part of its certificate.", "NAME=FIELD:TEXT", parse_mapping
    )
    min_key_bits: int = setting(MIN_KEY_BITS, "Refuse to serve a shorter key.", "N", INTEGER)
    export_share: float = setting(0, "Key kept for export.", "RATE", parse_rate, side="alice")

    def __post_init__(self) -> None:
        check(
            self.min_key_bits in range(MIN_KEY_BITS, DEFAULT_KEY_BITS + 1, 8),
            f"--min-key-bits is a multiple of 8, from {MIN_KEY_BITS} to {DEFAULT_KEY_BITS}",
        )
        if self.serve is None:
            unused = self.certs or self.sae or self.peer_sae or self.sae_cert
            return check(
                not unused, "--certs, --sae, --peer-sae and --sae-cert need --serve HOST:PORT"
            )
        check(bool(self.certs), "--serve needs --certs DIR: make one with `winnow certs`")
        check(bool(self.sae), "--serve needs --sae, the name of an application at this end")
        check(bool(self.peer_sae), "--serve needs --peer-sae, an application at the other end")
        check(not {*self.sae} & {*self.peer_sae}, "no name can be both --sae and --peer-sae")
        for name, _ in self.sae_cert:
            check(name in self.sae, f"--sae-cert names {name!r}: give that name as --sae too")
