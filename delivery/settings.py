"""What a key server can be told."""

from dataclasses import dataclass
from pathlib import Path

from ..protocol.settings import Address, check, parse_rate, plain, setting


@dataclass(frozen=True)
class DeliverySettings:
    serve: Address | None = setting(None, "Serve ETSI GS QKD 014 here.", "HOST:PORT", Address.parse)
    certs: Path | None = setting(None, "The certificates.", "DIR", plain(Path))
    sae: tuple[str, ...] = setting((), "An application here.", "NAME")
    peer_sae: tuple[str, ...] = setting((), "One at the peer.", "NAME")
    export_share: float = setting(0, "Key kept for export.", "RATE", parse_rate, side="alice")

    def __post_init__(self) -> None:
        if self.serve is None:
            unused = self.certs or self.sae or self.peer_sae
            return check(not unused, "--certs, --sae and --peer-sae need --serve HOST:PORT")
        check(bool(self.certs), "--serve needs --certs DIR: make one with `winnow certs`")
        check(bool(self.sae), "--serve needs --sae, the name of an application at this end")
        check(bool(self.peer_sae), "--serve needs --peer-sae, an application at the other end")
        check(not {*self.sae} & {*self.peer_sae}, "no name can be both --sae and --peer-sae")
