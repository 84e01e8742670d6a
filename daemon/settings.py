"""Everything that a daemon can be told, checked before it starts."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from ..delivery import DeliverySettings
from ..delivery.settings import MIN_KEY_BITS
from ..protocol import wire
from ..protocol.choice import AUTO
from ..protocol.errors import InputError
from ..protocol.laser import Laser
from ..protocol.link.messages import MAX_BLOCKS_IN_FLIGHT, NO_ACCOUNTS, Hello
from ..protocol.reconcile import METHODS, method_named
from ..protocol.reconcile.method import Method
from ..protocol.settings import (
    INTEGER,
    NUMBER,
    REQUIRED,
    Address,
    Secrecy,
    check,
    parse_basis,
    parse_bytes,
    parse_count,
    plain,
    setting,
)
from ..protocol.terms import FEATURES
from ..records import Reading
from ..theory.schedule import MAX_PASSES, SIZES, block_sizes

MIN_BLOCK_BITS = 1024
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 10.0, 600.0
_BUSY_BLOCKS = 5  # in flight, which keep both sides at work on a link without delay
_ADDRESS = Address("127.0.0.1", 7470)


def parse_schedule(text: str, option: str = "--schedule") -> tuple[int, ...]:
    """The counts of passes in a schedule written as 3,1,0,1,3."""
    parts = [part.strip() for part in text.strip().strip("{}[]").split(",")]
    if len(parts) != len(SIZES) or not all(part.isdecimal() and len(part) < 10 for part in parts):
        raise InputError(
            f"{option} {text!r} is no schedule: give five counts, of the passes with groups of "
            "8, 16, 32, 64 and 128 bits, such as 3,1,0,1,3"
        )
    counts = tuple(map(int, parts))
    check(0 < sum(counts) <= MAX_PASSES, f"{option} {text}: give 1 to {MAX_PASSES} passes")
    return counts


@dataclass(frozen=True)
class LinkSettings:
    state: Path = setting(REQUIRED, "This side's state folder.", "DIR", plain(Path))
    listen: Address | None = setting(
        None, f"Wait for the peer here. Alice's default: {_ADDRESS}.", "HOST:PORT", Address.parse
    )
    connect: Address | None = setting(
        None, f"Call the peer there. Bob's default: {_ADDRESS}.", "HOST:PORT", Address.parse
    )
    timeout: float = setting(30, "How long the peer may be silent.", "SECONDS", NUMBER)
    use_reserve: bool = setting(False, "Allow the pool's reserve to be spent.")
    allow_downgrade: bool = setting(False, "Accept an older protocol than before.")
    max_store_bytes: int = setting(
        1 << 30, "The most key to store.", "N", parse_bytes, shown="2^30"
    )

    def __post_init__(self) -> None:
        check(0 < self.timeout <= 86_400, "--timeout is above 0, and at most 86400 seconds")
        check(
            not (self.listen and self.connect),
            "give --listen or --connect, not both: one side listens, and the other connects",
        )

    def listens(self, role: str) -> bool:
        return bool(self.listen) or (role == "alice" and not self.connect)

    @property
    def address(self) -> Address:
        return self.listen or self.connect or _ADDRESS


@dataclass(frozen=True)
class Alignment:
    """What makes the two sides' rows agree."""

    invert: bool = setting(False, "Flip every bit.")
    invert_basis: int | None = setting(None, "Flip the bits of one basis.", "0|1", parse_basis)
    shift: int = setting(0, "Drop N of Bob's first bits, or add -N.", "N", INTEGER, side="bob")
    truncate: bool = setting(False, "Cut the longer input.")

    def __post_init__(self) -> None:
        check(abs(self.shift) <= 1 << 27, "--shift is at most 2^27 bits either way")


@dataclass(frozen=True)
class InputSettings:
    reading: Reading
    alignment: Alignment
    input: Path = setting(
        REQUIRED, "A file, - for stdin, or a folder to watch.", "PATH", plain(Path)
    )
    once: bool = setting(False, "Read a folder as one key, and exit.")
    follow: bool = setting(False, "Keep following a file, however long it rests.")
    pair: str | None = setting(
        None, "Pair files by a pattern, or in `order`.", "REGEX", side="alice"
    )
    wait: float | None = setting(
        None, "Close a short block after this, and not by need.", "SECONDS", NUMBER
    )
    settle: float = setting(1, "Read a file unchanged this long.", "SECONDS", NUMBER)
    remove_input: bool = setting(False, "Delete each file that has given its key.")
    retry: bool = setting(
        False, "Look again at finished files, and count a followed one from its start."
    )

    def __post_init__(self) -> None:
        check(0 <= (self.wait or 0) < math.inf, "--wait is a number of seconds from 0")
        check(0 <= self.settle < math.inf, "--settle is a number of seconds from 0")
        check(not (self.once and self.follow), "give --once or --follow, not both")
        try:
            re.compile(self.pair or "")
        except re.error as error:
            raise InputError(
                f"--pair is `order`, or a regular expression such as (\\d+): {error}"
            ) from None

    def idle_options(self) -> Iterator[str]:
        """A remark on each option that has no effect with this kind of input."""
        is_stdin = str(self.input) == "-"
        if not (is_stdin or self.input.exists()):
            return  # the reader says so, or waits for it
        if self.input.is_dir() and not self.once:
            if self.follow:
                yield "--follow has no effect on a watched folder, whose growing files are followed"
            return
        if self.pair:
            yield "--pair has no effect, since the input is no watched folder"
        file_that_ends = self.input.is_file() and not (is_stdin or self.follow)
        if self.remove_input and not file_that_ends:
            yield "--remove-input has no effect on a pipe, with --follow or on a folder read --once"


@dataclass(frozen=True)
class BlockSettings:
    """Alice's hold for the link."""

    method: str = setting("winnow", f"One of {', '.join(METHODS)}, or {AUTO}.", "M", side="alice")
    schedule: tuple[int, ...] | None = setting(
        None, "Fixed first passes.", "3,1,0,1,3", parse_schedule, side="alice"
    )
    block_bits: int | None = setting(
        None, "Bits per block, at most.", "N", parse_count, side="alice"
    )
    blocks_in_flight: int | None = setting(None, "Blocks at once.", "N", INTEGER, side="alice")

    def __post_init__(self) -> None:
        method = self.chosen
        check(
            MIN_BLOCK_BITS <= self.most_bits <= method.max_block_bits,
            f"--block-bits is from {MIN_BLOCK_BITS:,} to {method.max_block_bits:,} with "
            f"--method {method.name}",
        )
        takes_schedule = method.takes_schedule and self.method != AUTO
        check(takes_schedule or not self.schedule, f"{self.method} takes no --schedule")
        at_once = 1 if self.blocks_in_flight is None else self.blocks_in_flight
        check(1 <= at_once <= MAX_BLOCKS_IN_FLIGHT, "--blocks-in-flight is from 1 to 16")

    @property
    def chosen(self) -> Method:
        """With `auto`, the one to fall back on."""
        return method_named("winnow" if self.method == AUTO else self.method)

    @property
    def most_bits(self) -> int:
        return self.block_bits or self.chosen.block_bits

    def at_once(self, method: Method, block_bits: int, round_trip: float) -> int:
        """Enough to hide the link's delay, as far as their rows fit the memory."""
        if self.blocks_in_flight is not None:
            return self.blocks_in_flight
        room = method.blocks_in_flight * method.block_bits // block_bits
        wanted = _BUSY_BLOCKS + int(round_trip / 0.005)
        return max(2, min(room, wanted, MAX_BLOCKS_IN_FLIGHT))


@dataclass(frozen=True)
class OutputSettings:
    name: str | None = setting(None, "The link's name, for logs and metrics.", "NAME")
    json: bool = setting(False, "Print the totals as JSON at exit.")
    log_format: str = setting("text", "The form of the log.", "text|json")
    metrics: Address | None = setting(
        None, "Serve a status page and metrics.", "HOST:PORT", Address.parse
    )

    def __post_init__(self) -> None:
        check(self.log_format in ("text", "json"), "--log-format is text or json")
        check(len(self.name or "") <= 100, "--name is at most 100 characters")


@dataclass(frozen=True)
class Settings:
    """Each group is a panel of the help."""

    link: LinkSettings
    input: InputSettings
    blocks: BlockSettings
    secrecy: Secrecy
    laser: Laser
    delivery: DeliverySettings
    output: OutputSettings

    def idle_options(self) -> Iterator[str]:
        """A remark on each option that has no effect here."""
        yield from self.input.idle_options()
        if self.delivery.serve is None and self.delivery.min_key_bits != MIN_KEY_BITS:
            yield "--min-key-bits has no effect without --serve"

    def hello(self, watching: bool) -> Hello:
        return Hello(
            method=self.blocks.chosen.name,
            schedule=block_sizes(self.blocks.schedule) if self.blocks.schedule else (),
            block_bits=self.blocks.most_bits,
            export_share=float(self.delivery.export_share),
            folder=watching,
            sifting=self.input.reading.basis_column is not None
            or self.secrecy.key_basis is not None
            or bool(self.laser.intensity),
            truncate=self.input.alignment.truncate,
            serving=self.delivery.serve is not None,
            intensities=self.laser.intensities,
            max_store_bytes=self.link.max_store_bytes,
            sae=tuple(map(wire.text, self.delivery.sae)),
            peer_sae=tuple(map(wire.text, self.delivery.peer_sae)),
            min_key_bits=self.delivery.min_key_bits,
            accounts=NO_ACCOUNTS,
            features=FEATURES,
            **asdict(self.secrecy),
        )
