"""Everything that a daemon can be told, checked before it starts."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..protocol.errors import InputError
from ..protocol.reconcile import method_named
from ..theory.length import Security
from .formats import Reading

MIN_BLOCK_BITS = 1024


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        """HOST:PORT, or a port alone for loopback."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65536):
            raise InputError(f"{option} {text!r} is no address: write HOST:PORT, or a port alone")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class InputSettings:
    path: Path
    reading: Reading
    once: bool  # a folder is read as one key, and not watched
    invert: bool
    shift: int
    truncate: bool
    key_basis: int | None
    wait_seconds: float
    settle_seconds: float
    remove: bool
    retry: bool

    def __post_init__(self) -> None:
        check_key_basis(self.key_basis)
        _check(abs(self.shift) <= 1 << 27, "--shift is at most 2^27 bits either way")
        _check(0 <= self.wait_seconds < math.inf, "--wait is a number of seconds from 0")
        _check(0 <= self.settle_seconds < math.inf, "--settle is a number of seconds from 0")


@dataclass(frozen=True)
class DeliverySettings:
    address: Address
    certs: Path
    saes: tuple[str, ...]
    peer_saes: tuple[str, ...]

    def __post_init__(self) -> None:
        _check(bool(self.saes), "--serve needs --sae, the name of an application at this end")
        _check(bool(self.peer_saes), "--serve needs --peer-sae, an application at the other end")
        _check(not {*self.saes} & {*self.peer_saes}, "no name can be both --sae and --peer-sae")


@dataclass(frozen=True)
class Settings:
    role: str
    state: Path
    address: Address  # where Alice listens
    input: InputSettings
    method: str
    schedule: tuple[int, ...]  # block sizes
    block_bits: int
    blocks_in_flight: int
    security: Security
    timeout: float
    use_reserve: bool
    allow_downgrade: bool
    max_store_bytes: int
    metrics: Address | None
    delivery: DeliverySettings | None
    export_share: float

    def __post_init__(self) -> None:
        method = method_named(self.method)
        _check(
            MIN_BLOCK_BITS <= self.block_bits <= method.max_block_bits,
            f"--block-bits is from {MIN_BLOCK_BITS:,} to {method.max_block_bits:,} with "
            f"--method {method.name}",
        )
        _check(method.takes_schedule or not self.schedule, f"{method.name} takes no --schedule")
        _check(1 <= self.blocks_in_flight <= 16, "--blocks-in-flight is from 1 to 16")
        check_security(self.security)
        _check(0 < self.timeout <= 86_400, "--timeout is above 0, and at most 86400 seconds")


def check_security(security: Security) -> None:
    _check(1e-100 <= security.epsilon < 1, "--epsilon is at least 1e-100, and below 1")
    rate = security.min_entropy
    _check(rate is None or 0 < rate <= 1, "--min-entropy is a rate per bit, above 0 and at most 1")
    most = security.max_qber
    _check(most is None or 0 < most < 0.5, "--max-qber is an error rate above 0 and below 50%")


def check_key_basis(key_basis: int | None) -> None:
    _check(key_basis in (None, 0, 1), "--key-basis is 0 or 1")


def _check(condition: bool, rule: str) -> None:
    if not condition:
        raise InputError(rule)
