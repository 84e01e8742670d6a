"""What is not plainly a key is refused, with its place and a remedy, and never misread."""

import base64
import bz2
import contextlib
import lzma
import pickle
import re
import string

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from winnow_qkd.protocol.errors import InputError
from winnow_qkd.records import FORMATS, EmptyInput, Reading, from_values, open_key, read_key

from examples import ALL_FORMS, epoch, npy, random_bits, read, save, spelled

VALUES = random_bits(4000)
PACKED = np.packbits(VALUES).tobytes()
STRAYS = [c for c in string.printable if c not in "01,; \t\n\r\f\v"] + list("é€密\0\x1a\xa0")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("refusals") / "key"


def refusal(path, content, **options):
    with pytest.raises(InputError) as caught:
        read(path, content, **options)
    message = str(caught.value)
    assert str(path) in message
    assert not re.search("[01]{8}", message.replace(str(path), ""))
    return caught.value


@settings(max_examples=300)
@given(
    st.sampled_from(["", " ", ",", "\n", "\r\n"]),
    st.sampled_from([20, 500]),
    st.integers(1, 498),
    st.sampled_from(STRAYS),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_one_stray_character_gives_its_line_and_column(
    path, separator, count, index, stray, encoding
):
    index = 1 + index % (count - 2)
    cells = list(spelled(VALUES[:count]))
    cells[index] = stray
    place = (index + 1, 1) if "\n" in separator else (1, index * (1 + len(separator)) + 1)
    error = refusal(path, separator.join(cells).encode(encoding, "replace"))
    assert "line {}, column {}:".format(*place) in str(error)


@pytest.mark.parametrize("first", ["x", "2", "-1", "0.5", "nan", "Ture", "#1", "01xx01", "#N/A"])
def test_a_faulty_first_line_is_no_title(path, first):
    assert "line 1," in str(refusal(path, f"{first}\n" + spelled(VALUES, "\n")))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"01" * 1_500_000 + b"\xe9" + b"01", "line 1, column 3000001"),
        (b"0\r\n" * 1_000_000 + b"1l\r\n", "line 1000001, column 2"),
        (PACKED * 3000 + spelled(VALUES).encode(), "near byte"),
        (bytes(1 << 21) + VALUES.tobytes(), "near byte"),
        (VALUES.tobytes() + b"\2", "byte 4,001"),
        (PACKED.hex()[:99] + "g" + PACKED.hex()[100:], "line 1, column 100"),
        (PACKED.hex()[:-1], "odd number"),
        (str(VALUES), "left out"),
        (str(VALUES.tolist())[:-10], "cut short"),
        ("0,1,1,,0,1", "missing"),
        ('"0"\n""\n"1"\n', "line 2.*missing"),
        ("bit\nabout 0\n1\n0\n", "line 2"),
        ("20240110\n" + PACKED.hex(), "line 1 may be a date"),
        ('n,bit,note\n5,1,a\n6,0,"b\nc"\n7,1,d\n8,1,e\n', "line 3.*quoted cell"),
        ("0 1 1.0 1 0 1 1", "column 6"),
        ("1000\n" + spelled(VALUES[:1000], "\n"), "count"),
        ("2381904759823475", "--format hex"),
        ("0,1\n1,1\n0,0\n", "--format text"),
        ("1,0\n0,0\n1,0\n", "--column"),
        ("[(0, 1), (1, 1), (0, 0)]", "--format text"),
        ("bit,other\n0,1\n1,1\n", r"1 \(bit\), 2 \(other\).*--column"),
        ("a,b\n0,1\n1,x\n1,0\n", "several columns"),
        ("t,bit\n5,no\n6,1\n7,0\n", r"2 \(bit\).*--lost"),
        ("t,bit\n5,1\n6,1\n7,0,1\n8,1\n9,0\n", "line 4.*3 cells"),
        ("t,bit\n5,1\n#6,1\n7,0\n8,1\n", "line 3"),
        (npy(VALUES)[:-1], "cut short"),
        (npy(VALUES)[:40], "cut short"),
        (npy(VALUES) * 2, "goes on"),
        (npy(VALUES * 2), "neither 0 nor 1"),
        (npy(VALUES.reshape(-1, 2)), "--column"),
        (npy(VALUES.astype(object)), "never loaded"),
        (epoch(VALUES)[:-1], "cut short"),
        (epoch(VALUES)[:9], "cut short"),
        (epoch(VALUES) + b"\0", "goes on"),
        (b"\7" + epoch(VALUES)[1:], "final key"),
        (epoch(VALUES)[:12] + b"\2\0\0\0" + PACKED, "2 bits per entry"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_the_message_names_the_cause(path, content, words):
    error = refusal(path, content)
    assert re.search(words, str(error))
    assert not isinstance(error, EmptyInput)


NOT_KEYS = {
    "base64": base64.b64encode(PACKED),
    "short base64": base64.b64encode(PACKED[:32]),
    "base64 lines": base64.encodebytes(PACKED),
    "printed bytes": str(PACKED[:32]),
    "prose": "The key is in the other file.\nAsk Bob for it.\n",
    "Russian": ("Ключ лежит в другом файле.\n" * 20).encode("cp1251"),
    "Chinese": ("密钥在另一个文件里面\n" * 20).encode("utf-16"),
    "decimal bytes": " ".join(map(str, PACKED)),
    "hex dump": "".join(f"{i:08x}: {PACKED[i : i + 16].hex(' ')}\n" for i in range(0, 496, 16)),
    "text header": b"# sifted key of the second run\n" + PACKED,
    "0 and 255": (VALUES * 255).tobytes(),
    "signs": (VALUES.astype("<i4") * 2 - 1).tobytes(),
    "symbols": (VALUES + 2 * VALUES[::-1]).tobytes(),
    "bytes as int32": np.frombuffer(PACKED, np.uint8).astype("<i4").tobytes(),
    "time tags": np.cumsum(np.frombuffer(PACKED, np.uint16), dtype="<u8").tobytes(),
    "bzip2": bz2.compress(PACKED),
    "xz": lzma.compress(PACKED),
    "HDF5": b"\x89HDF\r\n\x1a\n" + PACKED,
    "PDF": b"%PDF-1.7\n" + PACKED,
    **{
        f"pickled {type(value).__name__} {protocol}": pickle.dumps(value, protocol)
        for protocol in range(6)
        for value in (VALUES, VALUES.tolist(), PACKED)
    },
}


@pytest.mark.parametrize("kind", NOT_KEYS)
def test_other_files_are_not_taken_for_keys(path, kind):
    assert not isinstance(refusal(path, NOT_KEYS[kind]), EmptyInput)


@pytest.mark.parametrize("content", [spelled(VALUES), VALUES.tobytes()], ids=["text", "bytes"])
def test_unpacked_bits_are_not_read_as_packed_even_on_request(path, content):
    assert "not packed" in str(refusal(path, content, format="packed-lsb"))


def test_the_format_settles_what_is_ambiguous(path):
    assert read(path, "0,1\n1,1\n", format="text").bits == from_values("0111")
    assert read(path, "0,1\n1,1\n", column="1").bits == from_values("01")
    assert read(path, "0110", format="hex").bits.to_packed() == b"\x01\x10"
    assert read(path, b"01", format="packed").bits.to_packed() == b"01"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": "c"}, r"no column 'c'.*1 \(a\), 2 \(b\)"),
        ({"column": "3"}, "no column"),
        ({"column": "a", "basis_column": "1"}, "same column"),
        ({"column": "a", "basis_column": "b"}, "line [34].*not a basis"),
        ({"column": "a", "format": "packed"}, "no columns"),
    ],
)
def test_wrong_columns(path, options, words):
    assert re.search(words, str(refusal(path, "a,b\n0,Z\n1,X\n1,Y\n", **options)))


@pytest.mark.parametrize(
    "content",
    ["", " \r\n", "\ufeff", b"\xff\xfe", "# to come\n", "[]", "bit,basis\n"]
    + [form(VALUES[:0]) for form in (npy, epoch)],
)
def test_no_bits(path, content):
    with pytest.raises(EmptyInput), open_key(save(path, content), Reading()):
        pass


def test_a_missing_file_and_an_unknown_format(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_key(tmp_path / "absent", Reading())
    with pytest.raises(InputError, match="packed-lsb"):
        read_key(tmp_path, Reading("binary"))


@settings(max_examples=300)
@given(
    st.sampled_from(list(ALL_FORMS)),
    st.integers(0, 200),
    st.integers(0, 200),
    st.binary(max_size=4) | st.text('01,;\t \n"#[.x', max_size=6).map(str.encode),
    st.builds(Reading, st.just("auto") | st.sampled_from(FORMATS), st.sampled_from([None, "2"])),
)
def test_damage_gives_bits_or_a_message(path, form, start, lost, patch, reading):
    content = save(path, ALL_FORMS[form](VALUES[:40])).read_bytes()
    save(path, content[:start] + patch + content[start + lost :])
    with contextlib.suppress(InputError):
        assert len(read_key(path, reading).bits)


@given(st.text(st.characters(categories=["L", "N", "P"]) | st.sampled_from("01 \n"), min_size=1))
def test_text_is_never_packed(path, text):
    with contextlib.suppress(InputError), open_key(save(path, text), Reading()) as key:
        assert key.format != "packed"


@pytest.mark.parametrize("format", ["auto", "hex"])
def test_decimal_numbers_are_not_read_as_hex(path, format):
    content = "\n".join(f"{int.from_bytes(PACKED[i : i + 32]):078}" for i in range(0, 480, 32))
    assert "decimal numbers" in str(refusal(path, content, format=format))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (npy(np.frombuffer(PACKED, np.uint8)), {}),
        ((VALUES + 2 * VALUES[::-1]).tobytes(), {"states": "0,1,2,3"}),
    ],
    ids=["npy", "a byte a state"],
)
def test_a_header_or_padding_is_not_read_as_packed_on_request(path, content, options):
    assert "not packed" in str(refusal(path, content, format="packed", **options))
