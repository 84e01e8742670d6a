"""Which form a file has, and the reader for it. Readers are loaded only when they are needed."""

from ..protocol.errors import InputError
from . import detect, labels
from .arrays import read_npy
from .base import EmptyInput, Key, Reading
from .binary import read_items, read_packed
from .columns import Columns
from .containers import explained
from .framing import refuse_lengths
from .limits import Limits
from .qcrypto import is_epoch, read_epochs
from .source import Source, damaged

_TEXT_FORMATS = ("text", "hex", "csv")
# From this size on, no packed key looks like text or like one byte per bit by chance.
_UNMISTAKABLE_BYTES = 256
_STATES = "--states 0,1,2,3, with the codes in the order H, V, D, A"


def recognise(source: Source, reading: Reading, any_symbols: bool = False) -> Key | Columns:
    """With `any_symbols`, the file holds bases or intensities, in whatever codes."""
    if detect.is_gzip(source.head):
        source = source.unzipped()
    if reading.skip_bytes:
        source = source.after(reading.skip_bytes)
    if not source.head:
        raise EmptyInput.at(source.name)
    if reading.format in ("auto", "npy", *_TEXT_FORMATS) and (found := _container(source, reading)):
        return found
    format = _detect(source.head) if reading.format == "auto" else reading.format
    if format == "npy":
        return _npy(source, reading, any_symbols)
    if reading.has_columns and (format not in _TEXT_FORMATS or reading.format in ("text", "hex")):
        raise InputError(
            f"{source.name} is read as {format}, which has no columns. "
            "Leave out --column and --basis-column, or give a table."
        )
    if format in _TEXT_FORMATS:
        return _text(source, reading, any_symbols)
    if format == "qcrypto":
        return read_epochs(source)
    return _binary(source, reading, format, any_symbols)


def _npy(source: Source, reading: Reading, any_symbols: bool) -> Key | Columns:
    with explained(source.name, detect.NPY):
        found = read_npy(source, reading, any_symbols)
    if isinstance(found, Columns) and not source.live and source.read(1):
        raise InputError(f"{source.name} goes on after its array. Save one array to a file.")
    return found


def _binary(source: Source, reading: Reading, format: str, any_symbols: bool) -> Key | Columns:
    """Bytes with no header of their own: packed, or a number for each bit or symbol."""
    guessed = reading.format == "auto" and format == "packed"
    count_bytes = detect.count_header(source.head, source.size)
    if guessed:
        _refuse_damaged(source)
    if guessed and _is_byte_a_symbol(source.head[count_bytes:], reading, any_symbols):
        format = "bytes"
    item = (format == "bytes" and detect.item_type(source.head)) or "u1"
    coded_bytes = format == "bytes" and (reading.lost or (any_symbols and item == "u1"))
    has_symbols = reading.states or coded_bytes
    if has_symbols and count_bytes and not reading.skip_bytes:
        source = source.after(count_bytes)
    elif guessed and count_bytes and not (has_symbols or any_symbols):
        raise InputError(
            f"{source.name} begins with a count of what follows, and does not say what that is. "
            f"If all of it is key, give --skip-bytes {count_bytes}. If it has two bits for each "
            "state, give their codes in the order H, V, D, A, as in --states 00,01,10,11."
        )
    if item == "u1":  # among wider numbers, a length is a stray value
        refuse_lengths(source)
    if reading.format in ("packed", "packed-lsb"):
        _refuse_unpacked(source)
    if has_symbols:
        return _symbols(source, reading, format)
    if format == "bytes":
        return read_items(source, item)
    if guessed and not any_symbols:
        _refuse_patterns(source)
    return read_packed(source, reading.format)


def _is_byte_a_symbol(head: bytes, reading: Reading, any_symbols: bool) -> bool:
    if not (reading.states or reading.lost or any_symbols):
        return False
    stated = {*labels.codes_of(reading.states), *labels.lost_marks(reading.lost)}
    found = {str(byte) for byte in set(head[: detect.SAMPLE_BYTES])}
    return detect.few_values(head) or (len(head) >= _UNMISTAKABLE_BYTES and found <= stated)


def _text(source: Source, reading: Reading, any_symbols: bool) -> Key | Columns:
    from .layout import read_any_text
    from .lines import Text

    text = Text(source, detect.text_encoding(source.head) or "utf-8")
    return read_any_text(text, reading, any_symbols)


def _container(source: Source, reading: Reading) -> Key | Columns | None:
    kind = detect.container(source.head)
    if kind is None:
        return None
    if kind == detect.HDF5 or source.head[512:520] == detect.HDF5_MAGIC:
        kind = detect.HDF5
    if kind in (detect.HDF5, detect.MATLAB):
        from .isolated.tables import read_arrays

        with explained(source.name, kind):
            return read_arrays(source, kind)
    if kind == detect.ZIP:
        from .isolated.tables import read_workbook
        from .zipped import open_zip, read_npz

        with explained(source.name, kind):
            file = source.whole()
            archive = open_zip(file, Limits(source.name, source.stored_bytes))
            if any(name.endswith(".npy") for name in archive.namelist()):
                return read_npz(source.name, archive)
        if "xl/workbook.xml" in archive.namelist():
            return read_workbook(source, reading)
    raise InputError(f"{source.name} is {kind}. {detect.remedy(kind)}")


def _symbols(source: Source, reading: Reading, format: str) -> Columns:
    from .symbols import byte_symbols

    packed, codes = format != "bytes", sorted(labels.codes_of(reading.states))
    if packed and codes not in ([*"0123"], ["00", "01", "10", "11"]):
        raise InputError(
            f"{source.name} is read as packed bytes, with two bits a state. Give their four codes "
            "in the order H, V, D, A, as in --states 00,01,10,11."
        )
    return byte_symbols(source, packed, format == "packed-lsb", as_digits="00" in codes)


def _detect(head: bytes) -> str:
    """The family of forms. "text" includes hex and tables, and "packed" is all that is left."""
    if detect.is_npy(head):
        return "npy"
    if is_epoch(head):
        return "qcrypto"
    if detect.item_type(head):
        return "bytes"
    return "text" if detect.text_encoding(head) else "packed"


def _refuse_damaged(source: Source) -> None:
    if kind := detect.damaged_container(source.head):
        raise damaged(source.name, kind)


def _refuse_patterns(source: Source) -> None:
    head = source.head
    if detect.few_values(head):
        raise InputError(
            f"{source.name} does not look like a key: its bytes take only a few values. If each "
            f"is a state, give {_STATES}; --lost names the code of a lost pulse."
        )
    if detect.is_time_tags(head):
        raise InputError(f"{source.name} is {detect.TIME_TAGS}. {detect.remedy(detect.TIME_TAGS)}")
    if reason := detect.structure(head):
        raise InputError(
            f"{source.name} does not look like a key: {reason}. Save the bits alone as text of "
            "0 and 1, or as a table. --skip-bytes passes over a header."
        )


def _refuse_unpacked(source: Source) -> None:
    """Even on request: the error rate would look fine while most bits are known to everyone."""
    if len(source.head) < _UNMISTAKABLE_BYTES:
        return
    if kind := detect.NPY if detect.is_npy(source.head) else detect.container(source.head):
        raise InputError(
            f"{source.name} is {kind}, not packed bytes: its header would be no secret. "
            "Leave out --format, or save the bytes alone."
        )
    per_bit = detect.item_type(source.head) or detect.few_values(source.head)
    if per_bit or detect.text_encoding(source.head):
        raise InputError(
            f"{source.name} holds {'one number per bit' if per_bit else 'text'}, not packed "
            "bytes: read as such, most of its bits would be no secret. Leave out --format."
        )
