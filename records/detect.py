"""What the first bytes of a file are. Packed bytes are what is left when nothing else fits."""

import codecs
import itertools
import re
import zlib

import numpy as np

SAMPLE_BYTES = 1 << 16
_WIDE_SAMPLE_BYTES = 1 << 12  # decoding bytes that are no text is slow

_PRINTABLE = bytes(range(32, 127)) + b"\t\n\r"
_KEY_TEXT = b"01 ,;\t\n\r"
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_ITEM_TYPES = ("<f8", ">f8", "<u8", ">u8", "<f4", ">f4", "<u4", ">u4", "<f2", "<u2", ">u2")

ZIP, MATLAB, HDF5 = "a zip archive", "a MATLAB file", "an HDF5 file"
NPY, GZIP = "a NumPy array", "a gzip archive"
WORKBOOK = "an Excel workbook"
LIBRARIES = {HDF5: "h5py", MATLAB: "scipy.io", WORKBOOK: "python_calamine"}
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
TIME_TAGS = "a file of time tags"

# Each pattern fixes about 40 bits or more, so that no packed key matches by chance.
_CONTAINERS = {
    ZIP: rb"PK\x03\x04[\0-\x3f]\0...\0|PK\x05\x06\0{4}",
    "a bzip2 archive": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "an xz archive": rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd[\0\x04\x20\x24\x60\x64\x80\x84\xa0\xa4]",
    "a 7z or RAR archive": rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
    "a tar archive": rb".{257}ustar[\0 ]",
    "an old Excel or Word file": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    MATLAB: rb"MATLAB \d\.\d MAT-file",
    HDF5: re.escape(HDF5_MAGIC),
    TIME_TAGS: rb"PQTTTR\0\0|PicoHarp 300|HydraHarp|SITT[\0-\x10]\0\0\0",
    "a Parquet or Arrow file": rb"PAR1\x15|ARROW1",
    "a LabVIEW TDMS file": rb"TDSm.\0\0\0",
    "an SQLite database": rb"SQLite format 3\0",
    "a PDF document": rb"%PDF-\d\.\d",
    "a picture": rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff...(JFIF|Exif)|GIF8[79]a",
    "a Python pickle, which is never loaded": (
        rb"\x80[\x02-\x05](\x95....\0{4}|[\]}]q\0[(KX\x88\x89]|c[\w.]{3,}\n|(\(K.K|[BX]...\0))"
        rb"|c[\w.]+\n\w+\n(p0\n|q\0)|\(lp0\n|\]q\0\(K"
    ),
}
_SIGNATURES = {
    ZIP: b"PK\x03\x04?\0???\0",
    MATLAB: b"MATLAB ?.? MAT-file",
    HDF5: HDF5_MAGIC,
    NPY: b"\x93NUMPY?\0",
}
_GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_FIELDS = rb"[\0-\x1f]....[\0\x02\x04][\0-\x13\xff]"  # flags, time, level and system


def container(head: bytes) -> str | None:
    """The kind of file, if it is one that wraps its data."""
    if is_gzip(head):
        return "a gzip archive within another"
    for kind, pattern in _CONTAINERS.items():
        if re.match(pattern, head, re.DOTALL):
            return kind
    return None


def damaged_container(head: bytes) -> str | None:
    """The kind of file, if this begins like one but for a single bit, or cannot be unpacked."""
    for kind, signature in _SIGNATURES.items():
        if len(head) >= len(signature) and _differing_bits(head, signature) <= 1:
            return kind
    if len(head) < 18 or _differing_bits(head, _GZIP_MAGIC) > 1:
        return None
    if head.startswith(_GZIP_MAGIC) and re.match(_GZIP_FIELDS, head[3:], re.DOTALL):
        return GZIP
    # Three bytes prove little, so the rest must unpack once the header is mended.
    for flags in (head[3], head[3] & 0x08):
        mended = _GZIP_MAGIC + bytes([flags]) + head[4:]
        if re.match(_GZIP_FIELDS, mended[3:], re.DOTALL) and is_gzip(mended):
            return GZIP
    return None


def _differing_bits(head: bytes, signature: bytes) -> int:
    """A question mark in the signature stands for any byte."""
    pairs = zip(head, signature, strict=False)
    return sum((ours ^ theirs).bit_count() for ours, theirs in pairs if theirs != ord("?"))


def remedy(kind: str) -> str:
    if kind == TIME_TAGS:
        return "They must first be matched into coincidences: use the time tagger's software."
    return "Unpack it, or save the bits as text, CSV or .npy."


def is_gzip(head: bytes) -> bool:
    if not head.startswith(_GZIP_MAGIC):
        return False
    stream = zlib.decompressobj(wbits=31)
    try:
        return bool(stream.decompress(head, SAMPLE_BYTES)) or stream.eof
    except zlib.error:
        return False


def is_npy(head: bytes) -> bool:
    return bool(re.match(rb"\x93NUMPY([\x01-\x03]\0|.?\Z)", head)) or head in (
        b"\x93NUM",
        b"\x93NUMP",
    )


def text_encoding(head: bytes) -> str | None:
    """The codec if this is text. "utf-8" stands for every encoding that extends ASCII.

    A byte-order mark alone proves nothing: a packed key can begin with one.
    """
    sample = head[:SAMPLE_BYTES]
    for encoding in _WIDE_ENCODINGS:
        if _is_wide_text(sample[:_WIDE_SAMPLE_BYTES], encoding):
            return encoding
    return "utf-8" if _is_narrow_text(sample.removeprefix(codecs.BOM_UTF8)) else None


def _is_wide_text(sample: bytes, encoding: str) -> bool:
    decoded = sample.decode(encoding, "replace")
    text = decoded.removeprefix("\ufeff")
    plain = _count(text.encode("ascii", "ignore"), _PRINTABLE)
    if text == decoded:
        return plain >= 2 and plain > 0.5 * len(text)
    return plain >= 0.3 * len(text) or (len(text) >= 64 and _is_clean(text))


def _is_narrow_text(sample: bytes) -> bool:
    if 2 * _count(sample, _KEY_TEXT) >= len(sample):
        return True
    if re.search(rb"[\r\n][01 ,;\t\r\n]{6,}\Z", sample[-64:]):
        return True  # a few bits below a title in a legacy code page
    lines = sample.splitlines()[:-1]
    rows = sum(bool(re.search(rb"\w[,;\t ]|[,;\t ]\w", line)) for line in lines)
    if rows >= max(4, 0.9 * len(lines)) and not re.search(rb"[\0-\x08\x0e-\x1f]", sample):
        return True  # a table with notes in a legacy code page
    # Whatever a key's bias, at most 40% of its packed bytes are printable, give or take chance.
    if _count(sample, _PRINTABLE) / len(sample) > max(0.6, 0.4 + 2.2 / len(sample) ** 0.5):
        return True
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample, len(sample) < 64)
    return _is_clean(text)


def _is_clean(text: str) -> bool:
    return "\ufffd" not in text and "".join(text.split()).isprintable()


def _count(data: bytes, wanted: bytes) -> int:
    return len(data) - len(data.translate(None, wanted))


def item_type(head: bytes) -> str | None:
    """The NumPy type, if each bit is stored as a whole number or float of its own."""
    sample = head[:SAMPLE_BYTES] if any(head[:SAMPLE_BYTES]) else head
    if sample.count(0) == len(sample):
        return None
    for name in _ITEM_TYPES:
        size = np.dtype(name).itemsize
        count = len(sample) // size
        items = np.frombuffer(sample, f"u{size}", count)
        ones = np.count_nonzero(items == np.ones(1, name).view(items.dtype))
        # A few single bytes can look like wider integers by chance.
        convincing = name[1] == "f" or (count * (size - 1) >= 24 and ones < count)
        if convincing and ones and ones == np.count_nonzero(items):
            return name
    strays = len(sample) - _count(sample, b"\0\1")
    return "u1" if 4 * strays <= sample.count(1) and 10 * strays <= len(sample) else None


def few_values(head: bytes) -> bool:
    counts = np.bincount(np.frombuffer(head[:SAMPLE_BYTES], np.uint8), minlength=2)
    most = 6 if counts.sum() >= 256 else 4
    return bool(2 <= np.count_nonzero(counts) <= most and np.sort(counts)[-2] >= 8)


def count_header(head: bytes, size: int | None) -> int:
    """The size of a first number that counts the bytes, states or bits after it; else 0."""
    for width, order in itertools.product((8, 4), ("big", "little")):
        count, rest = int.from_bytes(head[:width], order), (size or 0) - width  # type: ignore[arg-type]
        if rest >= 64 and any(-(-count // each) == rest for each in (1, 4, 8)):
            return width
    return 0


def is_time_tags(head: bytes) -> bool:
    """Whether 64-bit numbers, alone or in pairs, rise all the way."""
    words = np.frombuffer(head, "<i8", min(len(head) // 8, 512))
    series = (words, words[::2], words[1::2]) if len(words) >= 128 else ()
    return any(np.all(some[1:] >= some[:-1]) and len(set(some)) > 32 for some in series)


def structure(head: bytes) -> str | None:
    """Why these bytes, which are not text, are no packed key either."""
    if len(head) >= 24 and _count(head[:24], _PRINTABLE) == 24:
        return "it begins with text and goes on in binary"
    sample = np.frombuffer(head[:SAMPLE_BYTES], np.uint8)
    # In a packed key, every place in a byte or word is 1 equally often. Words get more slack, so
    # that a key which repeats itself is read, and then refused for that.
    for width, slack in (1, 0.2), (8, 0.75):
        if rows := len(sample) // width:
            shares = np.unpackbits(sample[: rows * width]).reshape(rows, -1).mean(axis=0)
            has_fixed_place = np.abs(shares - 0.5).max() > 0.49
            if np.ptp(shares) > (0.2 if has_fixed_place else slack) + 4.5 / rows**0.5:
                return "its bytes follow a pattern, as numbers, records or text do"
    return None
