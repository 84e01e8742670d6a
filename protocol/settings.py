"""How a setting is declared, and those that bear on a key's secrecy.

A setting is a field of a frozen dataclass. Its flag, its key in the settings file and its help
follow from `setting(...)`, and a test holds the reference to them.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple, Self

from ..theory.length import Security
from .epsilon import LEAST_EPSILON, TAG_FAILURE
from .errors import InputError
from .reconcile.method import Method
from .terms import Terms

Parser = Callable[[str, str], Any]  # from the text, and the flag to name in an error


class Setting(NamedTuple):
    help: str
    metavar: str | None  # None for a switch
    parse: Parser | None
    side: str | None  # if only one daemon has it
    shown: str | None  # the default, as a user would write it


def setting(
    default: Any, help: str, metavar: str | None = None, parse: Parser | None = None, **more: str
) -> Any:
    """A tuple as the default means that the flag may be given many times."""
    about = Setting(help, metavar, parse, more.get("side"), more.get("shown"))
    return field(default=default, metadata={"setting": about})


REQUIRED = MISSING
_BYTE_UNITS = {
    **{f"{prefix}iB": 1024**power for power, prefix in enumerate("KMGT", 1)},
    **{f"{prefix}B": 1000**power for power, prefix in enumerate("kMGT", 1)},
}


def check(condition: bool, rule: str) -> None:
    if not condition:
        raise InputError(rule)


def parse_rate(text: str, option: str = "--qber") -> float:
    """A rate written as 0.03 or as 3%."""
    number = text.strip().removesuffix("%")
    try:
        rate = float(number) / (1 if number == text.strip() else 100)
    except ValueError:
        raise InputError(f"{option} {text!r} is no rate: write 0.03 or 3%") from None
    if number == text.strip() and 1 <= rate <= 100:
        raise InputError(f"{option} {text} is ambiguous: write {rate:g}% or {rate / 100:g}")
    check(0 <= rate <= 1, f"{option} {text} is not between 0 and 100%")
    return rate


def parse_count(text: str, option: str = "--bits") -> int:
    """A count written as 1048576, 1,048,576, 1e6 or 2^20."""
    plain = text.strip().replace("_", "").replace(",", "").replace("**", "^")
    try:
        base, caret, power = plain.partition("^")
        count = float(base) ** int(power) if caret else float(plain)
        if count == int(count) and 0 < count <= 2**53:
            return int(count)
    except (ValueError, OverflowError, ZeroDivisionError):
        pass
    raise InputError(f"{option} {text!r} is no positive count: write 1000000, 1e6 or 2^20")


def parse_bytes(text: str, option: str) -> int:
    """A count of bytes, which may have a unit: 4096, 2^12, 4KiB or 4 KiB."""
    number, unit = text.strip(), 1
    for name, size in _BYTE_UNITS.items():
        if number.endswith(name):  # case counts, since Mb would be bits
            number, unit = number[: -len(name)], size
            break
    try:
        count = float(number) * unit if "." in number else parse_count(number) * unit
        if count == int(count) and 0 < count <= 2**53:
            return int(count)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{option} {text!r} is no positive count of bytes: write 4096, 2^20 or 4KiB")


def plain(kind: Callable[[str], Any]) -> Parser:
    def parse(text: str, option: str) -> Any:
        try:
            return kind(text)
        except ValueError:
            whole = "whole " * (kind is int)
            raise InputError(f"{option} {text!r} is no {whole}number") from None

    return parse


INTEGER, NUMBER = plain(int), plain(float)


def parse_basis(text: str, option: str) -> int:
    names = {"0": 0, "z": 0, "+": 0, "1": 1, "x": 1}
    check(text.lower() in names, f"{option} is 0 or Z, or 1 or X")
    return names[text.lower()]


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
class Secrecy:
    """Either side may give these. Each travels in `Hello` under its own name."""

    epsilon: float = setting(1e-10, "The secrecy parameter per block.", "E", NUMBER)
    min_entropy: float | None = setting(None, "Your own proved rate per bit.", "RATE", parse_rate)
    max_qber: float | None = setting(None, "No key above this error rate.", "RATE", parse_rate)
    key_basis: int | None = setting(None, "Key from this basis alone.", "0|1", parse_basis)
    basis_share: float | None = setting(
        None, "The least share of either basis in sifted bits.", "RATE", parse_rate
    )

    def __post_init__(self) -> None:
        rate, most = self.min_entropy, self.max_qber
        check(0 <= self.epsilon < 1, f"--epsilon is at least {LEAST_EPSILON:g}, and below 1")
        check(
            self.epsilon >= LEAST_EPSILON,
            f"--epsilon {self.epsilon:g} cannot be met: the tags that verify a key and "
            f"authenticate the messages may fail with a chance of {TAG_FAILURE:.1e} in a block. "
            f"Neither side may ask for less than {LEAST_EPSILON:g}; the default is "
            f"{Security.epsilon:g}",
        )
        check(rate is None or 0 < rate <= 1, "--min-entropy is a rate above 0 and at most 1")
        check(most is None or 0 < most < 0.5, "--max-qber is an error rate above 0 and below 50%")
        check(self.key_basis in (None, 0, 1), "--key-basis is 0 or 1")
        share = self.basis_share
        check(share is None or 0 < share <= 0.5, "--basis-share is the rarer basis's: at most 50%")

    @classmethod
    def stated_in(cls, hello: object) -> Self:
        return cls(**{one.name: getattr(hello, one.name) for one in fields(cls)})

    def terms(self, method: Method, peer: Self | None = None) -> Terms:
        """Of two sides' settings, the stricter holds."""
        both = (self, peer or self)
        hers, his = (Security(side.epsilon, side.min_entropy, side.max_qber) for side in both)
        key_bases = {side.key_basis for side in both if side.key_basis is not None}
        check(len(key_bases) < 2, "the two sides name different bases in --key-basis")
        shares = [side.basis_share for side in both if side.basis_share]
        return Terms(
            method, hers.stricter(his), (), min(key_bases, default=None), min(shares, default=None)
        )
