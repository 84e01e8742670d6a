"""Moving stored key to a file, so that a crash at any moment neither loses it nor repeats it.

The key is written to a draft beside the file. One commit then makes the export final, and
whoever comes next finishes what a crash left: a draft is deleted before it, published after it.
"""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..protocol import spans
from ..protocol.errors import InputError, NoKey
from ..protocol.link.messages import DELIVERY, Stock
from ..protocol.spans import Span
from . import issued, key_files, locks, stocks
from .database import Database
from .files import create_private, overwrite, sync, sync_folder

_STEP_BYTES = 1 << 22
_HEAD_BYTES = 32
_DENSE, _SPARSE = 256, 8  # digests for each piece of an export: at its start, and later


class Exported(NamedTuple):
    """The two sides number their key alike. A crash can leave some positions unused."""

    file: Path
    size_bytes: int
    start: int
    stop: int


@contextmanager
def excluded(db: Database) -> Iterator[Exported | None]:
    """No export is under way. Gives an interrupted one, if it had become final."""
    with db.locked("export", patience_seconds=20):
        yield _finish(db)


def export(db: Database, target: Path, form: str, bits: int | None = None) -> Exported:
    """Move exactly so many of the oldest bits, or else all that fit the form."""
    if bits is not None:
        _check_bits(bits, form)
    with excluded(db):
        if os.path.lexists(target):
            raise InputError(f"{target} exists, and is never overwritten: name a new file")
        span, size = _extent(db, form, bits)
        draft = target.absolute().with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        plan = {"draft": str(draft), "target": str(target.absolute()), "stop": None}
        _record(db, plan)
        digests: list[int] = []
        try:
            with create_private(draft) as file:
                file.writelines(key_files.encode_key(form, _key(db, span, digests), size))
                file.flush()
                sync(file.fileno())
            sync_folder(draft.parent)
            with db.writing():
                issued.note(db, digests)
                _record(db, {**plan, "size": size, "start": span.start, "stop": span.stop})
        except OSError as error:
            raise InputError(
                f"cannot write {target} ({error.strerror}); the key is still in the store"
            ) from error
        finally:
            _finish(db)
        return Exported(target.absolute(), size, *span)


def _check_bits(bits: int, form: str) -> None:
    unit, most = 8 * key_files.unit_bytes(form), key_files.max_bytes(form)
    if bits % unit:
        raise InputError(f"--bits must be a multiple of {unit} in the form {form}")
    if most and bits > 8 * most:
        raise InputError(f"--bits is at most {8 * most:,} in the form {form}")


def _key(db: Database, span: Span, digests: list[int]) -> Iterator[bytes]:
    """The key in pieces, whose digests are added to the list."""
    start = b""
    for _, data in stocks.read(db, Stock.EXPORT, span):
        digests += issued.digests_of(data, _DENSE if len(digests) < _DENSE else _SPARSE)
        if len(start) < _HEAD_BYTES:  # the first piece may be shorter than a digest's window
            start += data[:_HEAD_BYTES]
            digests += issued.digests_of(start, 1)
        yield data


def _extent(db: Database, form: str, bits: int | None) -> tuple[Span, int]:
    """The oldest confirmed key that fills whole units of the form."""
    with db.reading():
        held = stocks.held_spans(db, Stock.EXPORT, 0, stocks.marks(db, Stock.EXPORT).settled)
    size = min(spans.total(held), key_files.max_bytes(form) or spans.END)
    if bits is not None:
        if 0 < 8 * size < bits:
            raise NoKey(
                f"only {8 * size:,} of the {bits:,} bits are ready, and they stay in the store: "
                "wait for more key, or lower --bits"
            )
        size = bits // 8
    size = left = size - size % key_files.unit_bytes(form)
    for span in held:
        if 0 < left <= span.size:
            return Span(held[0].start, span.start + left), size
        left -= span.size
    aside = sum(stocks.level(db, stock) for stock in DELIVERY.values())
    raise NoKey(
        f"{8 * spans.total(held)} bits are too few for this form, and stay in the store"
        if held
        else f"there is no key to export: {8 * aside:,} bits are set aside for delivery. They "
        "return when the daemons next meet without --serve; --export-share keeps some for export"
        if aside
        else "there is no key to export: run the daemons on fresh input first"
    )


def _record(db: Database, plan: Mapping[str, object] | None) -> None:
    with db.writing():
        db.set("export", plan and json.dumps(plan))


def _finish(db: Database) -> Exported | None:
    if db.get("export") is None:
        return None
    plan = json.loads(db.get("export"))
    draft, target = Path(plan["draft"]), Path(plan["target"])
    if plan["stop"] is None:
        if os.path.lexists(draft):
            with suppress(OSError), draft.open("r+b") as file:  # its key stays in use
                overwrite(file)
            draft.unlink()
        _record(db, None)
        return None

    if "size" not in plan:  # an earlier version began it
        held = stocks.held_spans(db, Stock.EXPORT, 0, plan["stop"])
        plan |= {"size": spans.total(held), "start": held[0].start if held else plan["stop"]}
    published = _publish(draft, target)
    with db.writing():
        stocks.note_given(db, Stock.EXPORT, ours=plan["stop"])
    while (start := stocks.first_position(db, Stock.EXPORT)) < plan["stop"]:
        with db.writing():  # in steps, so that a running daemon need not wait
            stocks.take(db, Stock.EXPORT, Span(start, min(start + _STEP_BYTES, plan["stop"])))
        db.scrub(shrink=True)
        locks.give_way()
    _record(db, None)
    if not published:
        raise InputError(f"{target} could not be created, so the key is in {draft}: rename it")
    return Exported(target, plan["size"], plan["start"], plan["stop"])


def _publish(draft: Path, target: Path) -> bool:
    """Rename without overwriting, also on file systems that have no hard links."""
    if not draft.exists():
        return target.exists()
    try:
        create_private(target).close()
        draft.replace(target)
    except OSError:
        return False
    sync_folder(target.parent)
    return True
