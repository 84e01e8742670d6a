"""One key in every form in which it may be saved."""

import io
import struct

import numpy as np

from winnow_qkd.api.memory import Uncounted
from winnow_qkd.records import Reading, read_key


def random_bits(count, seed=0, ones=0.5):
    return (np.random.default_rng(seed).random(count) < ones).astype(np.uint8)


def spelled(values, separator="", zero="0", one="1"):
    return separator.join([one if value else zero for value in values.tolist()])


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def epoch(values, number=0xB0A1C2D3):
    packed = np.packbits(values).tobytes().ljust((len(values) + 31) // 32 * 4, b"\0")
    words = np.frombuffer(packed, ">u4").astype("<u4")
    return struct.pack("<iIIi", 0x103, number, len(values), 1) + words.tobytes()


def wrapped(values, width, separator):
    return "\n".join(
        spelled(values[i : i + width], separator) for i in range(0, len(values), width)
    )


def table(values, header, row):
    return header + "".join(row.format(i=i, bit=bit) for i, bit in enumerate(values.tolist()))


SAVETXT = ("0.000000000000000000e+00", "1.000000000000000000e+00")
FORMS = {
    "one line": lambda v: spelled(v),
    "a bit a line": lambda v: spelled(v, "\r\n") + "\r\n",
    "old Mac": lambda v: spelled(v, "\r"),
    "spaces": lambda v: spelled(v, " "),
    "commas": lambda v: spelled(v, ","),
    "semicolons": lambda v: spelled(v, "; "),
    "wrapped": lambda v: wrapped(v, 64, ""),
    "wrapped with spaces": lambda v: wrapped(v, 16, " "),
    "list": lambda v: str(v.tolist()),
    "list of strings": lambda v: str([str(bit) for bit in v.tolist()]),
    "list of scalars": lambda v: f"[{spelled(v, ', ', 'np.int64(0)', 'np.int64(1)')}]",
    "numpy print": lambda v: f"[{wrapped(v, 37, ' ')}]",
    "numpy repr": lambda v: f"array([{spelled(v, ', ', '0.', '1.')}], dtype=float32)",
    "savetxt": lambda v: "# sifted key\n" + spelled(v, "\n", *SAVETXT),
    "decimal commas": lambda v: spelled(v, "\n", "0,000", "1,000"),
    "words": lambda v: spelled(v, "\n", "FALSE", "True"),
    "titled": lambda v: "Alice's key, run 1\n2024-01-10\n\n" + spelled(v) + " # the end\n",
    "code page": lambda v: ("Schlüssel\n% größer\n" + spelled(v, "\n")).encode("cp1252"),
    "UTF-8 mark": lambda v: spelled(v, "\n").encode("utf-8-sig"),
    "UTF-16": lambda v: spelled(v, "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda v: (spelled(v) + "\n").encode("utf-16-be"),
    "UTF-32": lambda v: spelled(v).encode("utf-32"),
    "npy bool": lambda v: npy(v.astype(bool)),
    "npy float column": lambda v: npy(v.astype(">f4")[:, None]),
    "qcrypto": epoch,
    "one column": lambda v: table(v, "bit\n", "{bit}\n"),
}
# These cannot be told from other forms in a handful of bits.
LONGER_FORMS = {
    "bytes": lambda v: v.tobytes(),
    "int64": lambda v: v.astype("<i8").tobytes(),
    "int16": lambda v: v.astype(">i2").tobytes(),
    "float64": lambda v: v.astype("<f8").tobytes(),
    "pandas": lambda v: table(v, ",0\n", "{i},{bit}\n"),
    "CSV": lambda v: table(v, "Run 7\n\nn,Bit,decoy\n", "{i},{bit},0\n"),
    "CSV quoted": lambda v: table(v, '"a, b","bit"\r\n', '"x, {i}","{bit}"\r\r\n'),
    "TSV bare": lambda v: table(v, "", "{i},5\t{bit},0\n"),
    "aligned": lambda v: table(v, "# time  bit\n", "{i:8}  {bit}  \n"),
}
WHOLE_BYTE_FORMS = {
    "packed": lambda v: np.packbits(v).tobytes(),
    "hex": lambda v: np.packbits(v).tobytes().hex(),
    "hex lines": lambda v: "Final key\n" + np.packbits(v).tobytes().hex("\n", -32).upper(),
    "hex bytes": lambda v: ", ".join(f"0x{byte:02x}" for byte in np.packbits(v).tolist()),
}
ALL_FORMS = FORMS | LONGER_FORMS | WHOLE_BYTE_FORMS


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(path, content, **options):
    return read_key(save(path, content), Reading(**options))


class Unlimited(Uncounted):
    """An account that sets no limit to the leak."""

    def check_leak(self):
        pass

    def length(self):
        return 1
